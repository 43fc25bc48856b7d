"""Tests a given `hess` or `hessp` against the gradient, before the certificate takes its word that f curves upward.

People pass J'J, Fisher's information or a damped model as `hess`. Those give good steps, and are never negative.
"""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from ..linalg import box
from ..linalg.types import Array
from ..objective import second_differences
from ..objective.iterate import Iterate
from ..presolve.placement import Placement
from .report import Candidate, Curvature

MARGIN = 100.0  # times the share of a length that the probe covers, which is about its relative error
CRAMPED = 1e-2  # of its length: a variable nearer to a bound is probed by a move off it
SINGULAR = 1e3  # times f's scale: a curvature over a length that is a trace amount's, and holds for no such move


def with_sound_hessian(at: Candidate, search: Callable[[Candidate], Curvature], moving: Array) -> Curvature:
    """The search. If it finds no way down by a Hessian that fails the test, it is made again without that."""
    objective, found = at.iterate.objective, search(at)
    given = objective.functions
    if found.step is not None or not (given.hess or given.hessp) or _agrees(at.iterate, moving):
        return found
    objective.functions = replace(given, hess=None, hessp=None)
    try:
        return search(replace(at, iterate=Iterate(objective, at.iterate.point)))
    finally:
        objective.functions = given


def _agrees(iterate: Iterate, moving: Array) -> bool:
    """Whether H d is the change in the gradient over one short move d; or without `jac`, d'H d that in f's slope."""
    objective, x, typical = iterate.objective, iterate.x, iterate.scale() / max(1, iterate.problem.columns)
    share = iterate.gradient_step()[0] if objective.functions.jac else second_differences.precision(iterate)
    d, weights = _probe(iterate, moving, share)
    if not d.any():
        return True
    image = iterate.hessian_product(d)
    if objective.functions.jac:
        miss, expected = (
            abs(objective.gradients_at((x + d)[None])[0] - iterate.gradient - image) * weights,
            abs(image) * weights,
        )
        return not miss[moving].max() > MARGIN * share * (expected[moving].max() + share * typical)
    near, far = objective.values(x + np.outer([0.5, 1.0], d)) - iterate.f
    miss, noise = abs(4 * (far - 2 * near) - d.dot(image)), objective.noise_level(iterate.scale())
    return not miss > MARGIN * share * abs(d).dot(abs(image)) + noise


def _probe(iterate: Iterate, moving: Array, share: float) -> tuple[Array, Array]:
    """A feasible move of each variable by about this share of its weight: its length, or its room if that is less.

    A variable on a bound with no multiplier has no room, and yet may hide the way down. It moves inward instead.
    """
    problem, x, reach, lengths = iterate.problem, iterate.x, iterate.reach, iterate.lengths
    d = iterate.downhill(
        np.sin(np.arange(1.0, len(x) + 1) ** 2) / lengths, lengths
    )  # the seeded draws stay as they were
    d *= share / (box.largest_share(d, lengths) or 1.0)
    if np.count_nonzero(cramped := moving & (lengths < CRAMPED * reach)):
        inward = Placement(problem, x, reach=reach).deeper(share, cramped) - x
        with np.errstate(all="ignore"):
            smooth = cramped & (abs(iterate.hessian_product(inward)) * reach < SINGULAR * share * iterate.scale())
        if np.count_nonzero(smooth):
            inward = (
                inward if (smooth == cramped).all() else Placement(problem, x, reach=reach).deeper(share, smooth) - x
            )
            d, lengths = d + inward, np.where(smooth, reach, lengths)
    return x + d - x, lengths
