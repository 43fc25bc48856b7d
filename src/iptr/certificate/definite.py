"""Shows in a few products that f curves upward on a face, given a model of its Hessian.

Conjugate gradients solve H d = r for a random r, and the model preconditions them. While every curvature that they meet
is positive, no part of r along an eigenvector with a value of zero or less can shrink. So once the residual is far
below what a random r has along any one direction, there is no such eigenvector. That holds for every positive definite
preconditioner, and the core factorises this one itself: a wrong model wastes a few products, and hides nothing.
"""

from collections.abc import Callable
from contextlib import suppress
from typing import Any

import numpy as np

from ..linalg.lanczos import MISS
from ..linalg.systems.system import System
from ..linalg.types import Array, Breakdown
from ..objective import second_differences
from ..objective.iterate import Iterate
from ..problem.forms import Problem
from .report import Candidate

FEWEST = 3  # free directions: in fewer, the search is as quick, and finds the true least value
FEWEST_BY_VALUES = 14  # without jac, every pair of n directions costs n / 2 products, and a proof may take 7
AFFORDABLE = 4e7  # flops: a dearer dense factor may cost more than the products that it saves
SLIGHT = 1e-12  # of f's scale: what a free variable adds to the model, since a system needs a positive diagonal
STIFF = 10.0  # times its slope over its distance: this outweighs even the concavity of a root at its bound
GRACE = 2  # products before the residual must keep pace with its goal: the first ones often raise it


def _system(problem: Problem, model: Any, diagonal: Array) -> System | None:
    """The system factorised for the model plus the diagonal, if that is a matrix, and positive definite on ker A."""
    k, systems = problem.columns, problem.systems
    if type(model) is not np.ndarray or model.dtype != float:
        return None
    if model.shape == (k,):
        whole = diagonal.copy()
        whole[:k] += abs(model)
        return systems.best if whole.sum() < np.inf and systems.best.factor(whole) else None
    if model.shape != (k, k) or systems.nullspace_cost > AFFORDABLE:
        return None
    return systems.nullspace if systems.nullspace.factor(diagonal, model.copy()) else None


def least_if_definite(at: Candidate, moving: Array, most: int) -> float | None:
    """The least curvature met, if `most` products show the Hessian to be positive definite on the moving variables."""
    iterate, functions = at.iterate, at.iterate.objective.functions
    freedom, by_values = (
        int(np.count_nonzero(moving)) - iterate.problem.m,
        iterate.objective.by_values and not functions.hessp,
    )
    if functions.hess or freedom < (FEWEST_BY_VALUES if by_values else FEWEST):
        return None
    # Stiffening the other variables changes no curvature among these.
    held = np.where(moving, 0.0, STIFF * abs(iterate.reduced(at.y)) / iterate.scaling)
    with suppress(Breakdown):
        if system := _system(
            iterate.problem, at.model, held + SLIGHT * iterate.scale() / (iterate.reach * iterate.reach)
        ):
            product = second_differences.products(iterate, moving, 0) if by_values else iterate.hessian_product
            residual = at.rng.standard_normal(len(held)) * moving / iterate.reach
            return _solved(iterate, system, product, held, residual, min(most, freedom // 2 if by_values else freedom))
    return None


def _solved(
    iterate: Iterate, system: System, product: Callable[[Array], Array], held: Array, residual: Array, steps: int
) -> float | None:
    """Conjugate gradients on H + diag(held), from the residual `residual`. They give up once they fall behind."""
    problem, p, least, before = iterate.problem, np.zeros(len(residual)), np.inf, np.inf
    for k in range(steps + 1):
        descent, y = system.solve(residual)
        if len(y):
            residual += problem.rows.tdot(y)
        scaled = residual * iterate.reach
        if (left := float(scaled.dot(scaled)) / MISS**2) < 1:
            return least if k else None
        if k == steps or (k > GRACE and not left < (steps / MISS**2) ** ((steps + GRACE - k) / steps)):
            break
        size = -float(residual.dot(descent))
        p = descent + (size / before) * p
        image, x = product(p), p[: problem.columns]
        if not ((curvature := float(p.dot(image))) > 0 and size > 0):
            break
        image += held * p
        residual += (size / p.dot(image)) * image
        least, before = min(least, curvature / float(x.dot(x))), size
    return None
