"""`certify`: the three checks in turn, and their verdict in the user's terms."""

import contextvars
from collections.abc import Callable
from dataclasses import replace
from math import sqrt
from typing import Any

import numpy as np
from scipy.optimize import OptimizeResult

from ..linalg.types import Array, Breakdown
from ..objective.calls import Functions, Objective
from ..presolve import Reduction
from ..problem.reading import read_feasible_set
from ..solver.composed import Solver
from ..solver.result import at_point
from ..status import Clock, Status, Stop
from . import stationarity
from .descent import Way, bend, line_search
from .placement import Placement, violation
from .report import Audit

TOL = 1e-6  # other solvers stop sooner than `minimize`


def certify(
    fun: Callable[..., Any],
    x: Any,
    jac: Any = None,
    bounds: Any = None,
    constraints: Any = (),
    tol: float | None = None,
    *,
    args: Any = (),
    hess: Any = None,
    hessp: Any = None,
    seed: int | None = None,
) -> Audit:
    """Say whether x is feasible, first-order optimal and second-order optimal, and find a way down if it is not.

    The arguments are those of `minimize`. x is a point or a SciPy result, from any solver. It may lie on the
    boundary, or outside by `tol`: f is called only at strictly feasible points, so one beside x stands in for it.

    tol: for the relative violation and the relative first-order gap; 1e-6 by default.
    seed: of the search for negative curvature.

    The answer has `feasible`, `first_order` and `second_order`, and is true if all three are. It also has
    `row_multipliers` and `bound_multipliers`, with gradient + A'y + z = 0, and for a feasible point that fails a
    `direction`: x + direction is feasible, and f is lower there by `decrease`.
    """
    functions = Functions.read(fun, jac, hess, hessp, args)
    solver = Solver(tol=TOL if tol is None else tol, seed=seed)
    x = x.get("x") if isinstance(x, OptimizeResult) else x
    if x is None:
        raise TypeError("x must be a point, or a result that has one, not None")
    region, given = read_feasible_set(x, bounds, constraints, "x")
    assert given is not None
    context, clock, tol = contextvars.copy_context(), Clock(None), solver.settings.tol
    with np.errstate(all="ignore"):
        feasibility, worst = violation(region, given)
        unknown = np.full(region.rows.m, np.nan), np.full(len(given), np.nan)
        audit = Audit(f"The point is not feasible: {worst}", feasibility <= tol, feasibility, tol, *unknown)
        if not audit.feasible:
            return audit
        try:
            reduction = Reduction(region, given, clock)
        except Stop as stop:
            message = f"The point meets the constraints to the tolerance, but f cannot be called. {stop.message}"
            return replace(audit, message=message)
        return _examine(audit, Objective(functions, reduction, clock, context), given, solver)


def _examine(audit: Audit, objective: Objective, given: Array, solver: Solver) -> Audit:
    """The optimality of a feasible point."""
    reduction, tol = objective.reduction, solver.settings.tol
    site = Placement(reduction, given)
    size = np.maximum(1.0, abs(given))
    size[reduction.free] = site.reach[: len(reduction.free)]
    moved = float((abs(reduction.expand(site.near) - given) / size).max())
    if moved > max(sqrt(tol), 10 * tol):
        return replace(
            audit,
            message=f"The point meets the constraints to the tolerance, but the nearest point found that meets them "
            f"exactly is {moved:.2g} of a variable's size away, so its optimality cannot be judged.",
        )
    point = objective.evaluate(site.near)
    if not (np.isfinite(point.f) and np.isfinite(objective.gradient(point)).all()):
        return replace(audit, fun=point.f, message="The point is feasible, but f or its gradient is not finite there.")

    # The gap is relative to |f|. How much f varies stands in where f is near 0, or is mostly a constant.
    variation = stationarity.variation(objective, site, point, np.random.default_rng(solver.settings.seed))
    scale = max(min(abs(point.f), 1e3 * variation), 1e-2 * abs(point.f), min(1.0, variation))
    stationarity.sharpen(objective, site, point, 0.1 * tol * scale)
    first = stationarity.check(objective, site, point, scale, tol)
    result = at_point(objective, point, first.multipliers, None, Stop(Status.OPTIMAL, ""), {})
    audit = replace(audit, fun=point.f, first_order=first.holds, residual=first.residual, tolerance=first.tolerance)
    audit = replace(audit, row_multipliers=result.row_multipliers, bound_multipliers=result.bound_multipliers)

    def failed(message: str, way: Way | None) -> Audit:
        if way is None:
            return replace(audit, message=f"{message} No step was found that lowers f.")
        gain = f"f is {way.decrease:.3g} lower at x + direction." if way.decrease else "Rounding hides the fall in f."
        direction = reduction.expand(way.x) - given
        return replace(audit, message=f"{message} {gain}", direction=direction, decrease=way.decrease)

    if not first.holds:
        way = None
        if first.step is not None and objective.gradient(point) @ first.step < 0:
            way = line_search(objective, site, point, first.step)
        return failed("The point is feasible, but not stationary.", way)
    try:
        least, way = bend(objective, site, point, first.multipliers, variation, solver)
    except Breakdown as error:
        return replace(audit, message=f"The point is stationary. Curvature was not checked: {error}.")
    audit = replace(audit, curvature=least)
    if way is not None:
        return failed("The point is stationary, but not a minimum: f bends down along a feasible direction.", way)
    message = "The point is stationary, and no direction of negative curvature was found."
    if first.tolerance > tol:
        message += f" Noise in f or its gradient limits the tolerance to {first.tolerance:.2g}."
    return replace(audit, second_order=True, message=message)
