"""`certify`: the three checks in turn, and their verdict in the user's terms."""

import contextvars
from collections.abc import Callable
from dataclasses import replace
from math import sqrt
from numbers import Real
from typing import Any

import numpy as np
from scipy.optimize import OptimizeResult

from ..certificate.gap import fitted_multipliers
from ..certificate.kkt import RelativeGap
from ..certificate.linearised import Linearised, attempts
from ..certificate.report import Candidate
from ..linalg.stream import stream
from ..linalg.types import Array, Breakdown
from ..objective.calls import Objective
from ..objective.constrained.samples import Samples
from ..objective.functions import Functions, Point
from ..objective.iterate import Iterate
from ..objective.measuring.front import as_zeros, measure
from ..presolve.linearity import LinearityTest
from ..presolve.placement import Placement, violation
from ..presolve.reduction import Reduction
from ..problem.reading import read_feasible_set
from ..solver.composed import Solver
from ..solver.nonlinear import derivatives_at
from ..solver.result import derivatives
from ..status import Clock, Stop
from .descent import line_search
from .multipliers import least_gap, refine
from .nonlinear import linearised_at, restored_way, with_violation
from .report import Audit

TOL = 1e-6  # other solvers stop sooner than `minimize`
CONSTANT = 1e-2  # of |f|: the least scale of an f that is mostly a constant
VARIES = 1e-3  # of |f|: an f that varies by less is mostly a constant
MOVED = 10  # times a loose tolerance: how far meeting the rows may move a point that is still to be judged
NOT_FINITE = "The point is feasible, but f or a gradient is not finite there."
SADDLE = "The point is stationary, but not a minimum: f bends down along a feasible direction."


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

    Parameters
    ----------
    fun : callable
        As for `minimize`. It is called only at strictly feasible points.
    x : array_like or OptimizeResult
        A point or a result, from any solver. It may lie on the boundary, or outside by `tol`; a point beside it then
        stands in for it.
    jac, bounds, constraints : optional
        As for `minimize`. Under nonlinear constraints, the curvature is that of the Lagrangian.
    tol : float, default 1e-6
        For the relative violation and the relative first-order gap.
    args, hess, hessp : optional
        As for `minimize`.
    seed : int, default 0
        Seeds the probes and the search for negative curvature.

    Returns
    -------
    Audit
        True if all three checks pass. It prints as a summary; the notes list its fields.

    Notes
    -----
    - `feasible`, `feasibility`: whether the largest violation of a row or a bound, relative to the size of its terms,
      is within `tol`; and that violation.
    - `first_order`, `residual`: whether the point is feasible and its relative gap is within `tolerance`; and that gap.
    - `tolerance`: `tol`, or more where noise explains the excess, within the solver's caps.
    - `second_order`, `curvature`: whether, besides, the search found no way down; and the least curvature found, or
      None if there is no direction to search.
    - `row_multipliers`, `bound_multipliers`: y and z with gradient + A'y + z = 0, as in a `Result`.
    - `direction`, `decrease`: for a feasible point that fails, ``x + direction`` is strictly feasible, and f is lower
      there by `decrease`, which is 0 if rounding hides the fall. It meets the nonlinear constraints to 1e-8, or as well
      as x does. `direction` is None if the point passes or no step was found.
    - `fun`, `message`: f at the point, and the verdict in words. The message names the worst violation of an infeasible
      point. f is not called at one that violates a bound or a linear row.

    Examples
    --------
    >>> audit = iptr.certify(lambda x: -x @ x, [0.0], jac=lambda x: -2 * x, bounds=[(-1, 1)])
    >>> audit.first_order, audit.second_order
    (True, False)
    """
    functions = Functions.read(fun, jac, hess, hessp, args)
    if isinstance(tol, Real) and tol == 0:
        raise ValueError("the option tol must be a positive number, not 0")
    solver = Solver(tol=TOL if tol is None else tol, seed=seed)
    x = x.get("x") if isinstance(x, OptimizeResult) else x
    if x is None:
        raise TypeError("x must be a point, or a result that has one, not None")
    region, given = read_feasible_set(x, bounds, constraints, "x", functions.args, LinearityTest)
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
        samples = Samples(functions, reduction, clock, context) if region.nonlinear else None
        objective = samples.objective if samples else Objective(functions, reduction, clock, context)
        return _examine(audit, objective, samples, given, solver)


def _examine(audit: Audit, objective: Objective, samples: Samples | None, given: Array, solver: Solver) -> Audit:
    """The optimality of a point that meets the linear constraints. `samples` has the nonlinear ones, if any."""
    reduction, tol = objective.reduction, solver.settings.tol
    iterate = Placement(reduction.problem, reduction.contract(given), reduction.start)
    size = np.maximum(1.0, abs(given))
    size[reduction.free] = iterate.reach[: len(reduction.free)]
    moved = float((abs(reduction.expand(iterate.near) - given) / size).max())
    if moved > max(sqrt(tol), MOVED * tol):
        return replace(
            audit,
            message=f"The point meets the constraints to the tolerance, but the nearest point found that meets them "
            f"exactly is {moved:.2g} of a variable's size away, so its optimality cannot be judged.",
        )
    objective.be_thorough()
    objective.lengths.start_at(iterate.clipped)
    if samples is not None:
        return _with_nonlinear(audit, samples, iterate, given, solver)
    point = objective.evaluate(iterate.near)
    if not (np.isfinite(point.f) and np.isfinite(objective.gradient(point)).all()):
        return replace(audit, fun=point.f, message=NOT_FINITE)
    return _verdict(audit, objective, point, iterate, given, solver)


def _with_nonlinear(audit: Audit, samples: Samples, place: Placement, given: Array, solver: Solver) -> Audit:
    samples.central, sample = True, samples.at(place.near)
    if not (audit := with_violation(audit, samples, sample)).feasible:
        return audit
    if not (np.isfinite(sample.f) and np.isfinite(sample.gradient(1.0, np.ones(len(sample.values)))).all()):
        return replace(audit, fun=sample.f, message=NOT_FINITE)
    linearised, place, stacked = linearised_at(samples, sample, place, solver.settings.tol)
    verdicts = []
    for by_values in attempts(samples):
        near = linearised.with_multipliers(linearised.multipliers(stacked), by_values)
        verdicts.append(_verdict(audit, near.objective, near.point, place, given, solver, (linearised, stacked)))
        if verdicts[-1].first_order:
            return verdicts[-1]
    return verdicts[0]


def _verdict(
    audit: Audit, objective: Objective, point: Point, iterate: Placement, given: Array, solver: Solver,
    nonlinear: tuple[Linearised, Array] | None = None,
) -> Audit:  # fmt: skip
    """The first-order and second-order checks. `nonlinear` has the linearised problem, and multipliers for it."""
    reduction, tol, rng = objective.reduction, solver.settings.tol, stream(solver.settings.seed)
    try:
        near, y = Iterate(objective, point), np.zeros(objective.problem.m)
        y = fitted_multipliers(near, y, 0.0, near.lengths) if len(y) else y
        near = measure(near, near.reduced(y), rng)
        near = as_zeros(near, near.reduced(y), rng) or near
        iterate.reach = near.reach
        if objective.differences:
            refine(objective, iterate, point, tol * near.scale())
        near = Iterate(objective, point)
        # Other solvers stop sooner than `minimize`, but an f that is mostly a constant must not excuse them.
        share = min(1.0, max(objective.lengths.variation / (VARIES * abs(point.f)), CONSTANT)) if point.f else 1.0
        y, step = least_gap(iterate, near, share * near.scale(), tol)
        at, conditions = Candidate(near, y, 0.0, rng, iterate.x), RelativeGap(share * tol, 2)
        found, curvature = conditions.check(at)
    except Breakdown as error:
        return replace(audit, fun=point.f, message=f"The point is feasible, but it could not be checked: {error}.")
    if nonlinear is None:
        _, y, z = derivatives(objective, point, at.y)
    else:
        linearised, stacked = nonlinear[0], nonlinear[1] if objective.differences else at.y
        found, (_, y, z) = linearised.completed(found, near, stacked, tol), derivatives_at(linearised, stacked)
    audit = replace(audit, fun=point.f, curvature=found.curvature)
    audit = replace(audit, residual=found.residual / share, tolerance=max(tol, found.tolerance / share))
    audit = replace(audit, first_order=found.order > 0, second_order=found.holds)
    audit = replace(audit, row_multipliers=y, bound_multipliers=z)
    if found.holds:
        return replace(audit, message=conditions.claim(found))
    steps = [step] if curvature is None else [curvature.vector]
    ways = (
        restored_way(linearised, iterate, near, d) if nonlinear else line_search(objective, iterate, point, d)
        for d in steps
        if curvature or near.gradient @ d < 0
    )
    message = SADDLE if found.order else "The point is feasible, but not stationary."
    if (way := max(filter(None, ways), key=lambda way: way.decrease, default=None)) is None:
        return replace(audit, message=f"{message} No step was found that lowers f.")
    gain = f"f is {way.decrease:.3g} lower at x + direction." if way.decrease else "Rounding hides the fall in f."
    return replace(audit, message=f"{message} {gain}", direction=reduction.expand(way.x) - given, decrease=way.decrease)
