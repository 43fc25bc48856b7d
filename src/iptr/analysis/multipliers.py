"""The multipliers that make the certificate's gap least, or a step that shows it to be large.

By duality the least gap is the most that the linearised f can fall within the bounds and each variable's horizon.
"""

from contextlib import suppress

import numpy as np

from ..certificate.gap import gap, horizon
from ..linalg.types import Array, Breakdown
from ..objective.calls import Objective
from ..objective.functions import Point
from ..objective.iterate import Iterate
from ..presolve.linear_programs import equilibrated, solve_lp
from ..presolve.placement import Placement
from ..status import Clock

LIGHTEST = 1e-8  # of its size: the weight of a variable on a bound, in the least squares
SHIFT = 1e-4  # of the way to the inner point, for differences that have no room where they are
SLIGHT = 0.1  # of the goal, an error that does not matter; and of an error, one that is worth exchanging it for
SPAN = 1e-9  # of the largest cost: HiGHS cannot resolve a smaller unit
CLEARLY = 1e-3  # of f's scale: a fall that no multipliers or noise can explain away
LARGE = 1e5  # nonzeros, from which the least-squares step is preferred to the linear program's


def refine(objective: Objective, iterate: Placement, point: Point, goal: float) -> None:
    """At a degenerate vertex a difference has no room either way. Extrapolate the gradient from further inside."""
    if point.noise is None or point.noise @ iterate.reach <= SLIGHT * goal or not objective.problem.m:
        return
    first, second = (
        objective.evaluate(iterate.along(iterate.near, iterate.inner - iterate.near, k * SHIFT)) for k in (1, 2)
    )
    gradient = 2 * objective.gradient(first) - objective.gradient(second)
    assert first.noise is not None and second.noise is not None
    noise = 2 * first.noise + second.noise
    if np.isfinite(gradient).all() and noise @ iterate.reach < SLIGHT * point.noise @ iterate.reach:
        point.gradient, point.noise = gradient, noise


def least_gap(iterate: Placement, near: Iterate, scale: float, tol: float) -> tuple[Array, Array]:
    """Multipliers, and a step downhill. Least squares settle most points; the rest take a linear program."""
    problem, gradient = iterate.problem, near.gradient
    down, up = np.minimum(near.shape[:2], horizon(near))
    if not problem.m:
        return np.zeros(0), np.where(gradient > 0, -down, np.where(gradient < 0, up, 0.0))
    y, step = _least_squares(iterate, gradient, np.minimum(down, up))
    step /= float(np.nan_to_num(np.maximum(-step / down, step / up)).max()) or 1.0
    fitted, fails = gap(near, y, iterate.x), -gradient @ step > (tol + CLEARLY) * scale
    if fitted <= tol * scale or (fails and problem.rows.tocsr().nnz > LARGE):
        return y, step
    change, step = _linear_program(iterate, near.reduced(y), scale, np.column_stack([-down, up])) or (0.0, step)
    return y + change if gap(near, y + change, iterate.x) <= fitted else y, np.clip(step, -down, up)


def _least_squares(iterate: Placement, gradient: Array, room: Array) -> tuple[Array, Array]:
    """The y that brings the reduced gradient nearest to zero, weighted by the room, and the step against it."""
    problem = iterate.problem
    y, step = np.zeros(problem.m), np.zeros(problem.n)
    with suppress(Breakdown):
        problem.systems.best.factor(np.clip(room, LIGHTEST * iterate.reach, iterate.reach) ** -2)
        step, y = problem.systems.best.solve(gradient)
    step[room < LIGHTEST * iterate.reach] = 0.0
    return np.nan_to_num(y, posinf=0.0, neginf=0.0), np.nan_to_num(step, posinf=0.0, neginf=0.0)


def _linear_program(iterate: Placement, gradient: Array, scale: float, box: Array) -> tuple[Array, Array] | None:
    """(y, d) for: minimise gradient'd subject to A d = 0, within the box. HiGHS sees costs in units of the scale."""
    problem, reach = iterate.problem, iterate.reach
    A, factors = equilibrated(problem.rows.tocsr(), reach)
    cost = gradient * reach
    largest = float(abs(cost).max())
    size = max(min(scale, largest), SPAN * largest) or 1.0
    bounds = box / reach[:, None]
    answer = solve_lp(Clock(None), cost / size, A_eq=A, b_eq=np.zeros(problem.m), bounds=bounds)
    return (-size * factors * answer.eqlin.marginals, answer.x * reach) if answer.status == 0 else None
