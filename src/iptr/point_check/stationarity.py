"""The multipliers that make the certificate's gap least, or a step that shows it to be large.

By duality the least gap is the most that the linearised f can fall within the box `site.below`, `site.above`.
"""

from contextlib import suppress
from typing import NamedTuple

import numpy as np

from ..certificate.gap import explained, gap
from ..linalg import box
from ..linalg.types import Array, Breakdown
from ..objective.calls import Objective, Point
from ..objective.site import Site
from ..presolve.linear_programs import equilibrated, solve_lp
from ..status import Clock
from .placement import Placement

LIGHTEST = 1e-8  # of its size: the weight of a variable on a bound, in the least squares
SHIFT = 1e-4  # of the way to the inner point, for differences that have no room where they are
LOOSEST = 1e-3  # the most that noise may add to the tolerance
LARGE = 1e5  # nonzeros, from which the least-squares step is preferred to the linear program's


class Stationarity(NamedTuple):
    multipliers: Array
    residual: float
    tolerance: float
    step: Array | None  # from `site.near`, feasible and downhill

    @property
    def holds(self) -> bool:
        return self.residual <= self.tolerance


def sharpen(objective: Objective, site: Placement, point: Point, goal: float) -> None:
    """At a degenerate vertex a difference has no room either way. Extrapolate the gradient from further inside."""
    if point.noise is None or point.noise @ site.reach <= goal or not objective.problem.m:
        return
    first, second = (objective.evaluate(site.along(site.near, site.inner - site.near, k * SHIFT)) for k in (1, 2))
    gradient = 2 * objective.gradient(first) - objective.gradient(second)
    assert first.noise is not None and second.noise is not None
    noise = 2 * first.noise + second.noise
    if np.isfinite(gradient).all() and 10 * noise @ site.reach < point.noise @ site.reach:
        point.gradient, point.noise = gradient, noise


def variation(objective: Objective, site: Placement, point: Point, rng: np.random.Generator) -> float:
    """How much f changes over about one size of each variable, from three values."""
    problem, inner = site.problem, site.inner
    _, _, scaling, reach = box.geometry(inner, problem.lb, problem.ub, problem.unit)
    lengths = np.minimum(scaling, reach)
    d, probes = rng.standard_normal(problem.n) * lengths, [inner]
    with suppress(Breakdown):
        if problem.m:
            problem.systems.best.factor(lengths**-2)
            d = problem.systems.best.step(d / lengths**2)
        if (far := float((abs(d) / reach).max(initial=0.0))) > 0:
            probes += [site.along(inner, v, 0.5 * min(1 / far, site.room(inner, v))) for v in (d, -d)]
    changes = np.array([abs(objective.value(probe) - point.f) for probe in probes])
    return float(changes[np.isfinite(changes)].max(initial=0.0))


def check(objective: Objective, site: Placement, point: Point, scale: float, tol: float) -> Stationarity:
    """Least squares settle most points. A degenerate or a failing one takes a linear program."""
    problem, gradient = site.problem, objective.gradient(point)
    rows, near = problem.rows, Site(objective, point)

    def judged(y: Array, step: Array | None) -> Stationarity:
        total = gap(near, y, site.x)
        residual = total / scale if scale else (np.inf if total else 0.0)
        excused = 0.0 if residual <= tol or not scale else explained(near, y, 0.0, np.inf) / scale
        tolerance = tol + min(excused, LOOSEST)
        return Stationarity(y, residual, tolerance, step)

    down = np.minimum(site.below, site.near - problem.lb)
    up = np.minimum(site.above, problem.ub - site.near)
    if not problem.m:
        return judged(np.zeros(0), np.where(gradient > 0, -down, np.where(gradient < 0, up, 0.0)))
    y, step = _least_squares(site, gradient)
    fitted = judged(y, step / max(float(np.maximum(-step / (down + 1e-300), step / (up + 1e-300)).max()), 1e-300))
    if fitted.holds:
        return fitted
    assert fitted.step is not None
    if -gradient @ fitted.step > (tol + LOOSEST) * scale and rows.tocsr().nnz > LARGE:
        return fitted
    exact = _linear_program(site, gradient + rows.tdot(y), scale)
    if exact is None:
        return fitted
    best = judged(y + exact[0], np.clip(exact[1], -down, up))
    return best if best.residual <= fitted.residual else fitted._replace(step=best.step)


def _least_squares(site: Placement, gradient: Array) -> tuple[Array, Array]:
    """The y that brings the reduced gradient nearest to zero, weighted by the room, and the step against it."""
    problem = site.problem
    room = np.minimum(site.below, site.above)
    y, step = np.zeros(problem.m), np.zeros(problem.n)
    with suppress(Breakdown):
        problem.systems.best.factor(np.clip(room, LIGHTEST * site.reach, site.reach) ** -2)
        step, y = problem.systems.best.solve(gradient)
    step[room < LIGHTEST * site.reach] = 0.0
    return np.nan_to_num(y, posinf=0.0, neginf=0.0), np.nan_to_num(step, posinf=0.0, neginf=0.0)


def _linear_program(site: Placement, gradient: Array, scale: float) -> tuple[Array, Array] | None:
    """(y, d) for: minimise gradient'd subject to A d = 0, within the box. HiGHS sees costs in units of the scale."""
    problem, reach = site.problem, site.reach
    A, factors = equilibrated(problem.rows.tocsr(), reach)
    cost = gradient * reach
    largest = float(abs(cost).max())
    size = max(min(scale, largest), 1e-9 * largest) or 1.0
    bounds = np.column_stack([-site.below / reach, site.above / reach])
    answer = solve_lp(Clock(None), cost / size, A_eq=A, b_eq=np.zeros(problem.m), bounds=bounds)
    return (-size * factors * answer.eqlin.marginals, answer.x * reach) if answer.status == 0 else None
