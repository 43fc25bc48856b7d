"""One fit: the solve, and its result in SciPy's terms."""

from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace
from functools import partial
from itertools import count
from typing import Any, NamedTuple

import numpy as np
import scipy.sparse as sp
from scipy.optimize import OptimizeResult
from scipy.sparse.linalg import LinearOperator, aslinearoperator

from ...linalg.types import EPS, Array
from ...objective.calls import Objective
from ...objective.functions import Residuals
from ...objective.workers import opened, read_workers
from ...problem.arrays import positive
from ...problem.forms import Polyhedron
from ...problem.reading import spreads
from ...problem.signatures import signature
from ...solver.result import Result
from ...solver.task import Task
from ...status import Status, Stop
from ..single import run
from . import arguments
from .differences import ResidualDifferences
from .losses import Loss
from .residuals import Sample, SumOfLosses

CODES = {
    Status.OPTIMAL: 1, Status.ITERATION_LIMIT: 0, Status.TIME_LIMIT: 0, Status.EVALUATION_LIMIT: 0,
    Status.INFEASIBLE: -1, Status.INTERRUPTED: -2,
}  # fmt: skip
STALLED = -3  # SciPy has no code for it, since it calls a small step success
RUNS_OFF = "The cost kept falling as x grew far beyond x0. Give a start of the right size, or bounds."
SHARED = (
    "active_mask", "row_active_mask", "x_snapped", "row_multipliers", "bound_multipliers", "nit", "certificate",
    "conflict", "strategies",
)  # fmt: skip


class Fit(NamedTuple):
    """The result, and what a covariance needs besides."""

    result: OptimizeResult
    region: Polyhedron
    sample: Sample | None
    objective: Objective | None


def fit(
    fun: Any, x0: Any, jac: Any = None, bounds: Any = None, *, ftol: Any = None, xtol: Any = None, gtol: Any = None,
    loss: Any = "linear", f_scale: Any = 1.0, diff_step: Any = None, jac_sparsity: Any = None, max_nfev: Any = None,
    verbose: Any = 0, args: Any = (), kwargs: Any = None, callback: Any = None, workers: Any = None,
    constraints: Any = (), solver: Any = "default", **unused: Any,
) -> Fit:  # fmt: skip
    """`least_squares`, whose docstring has the arguments."""
    arguments.warn_of_unused(unused)
    args = tuple(args) if isinstance(args, tuple | list) or (callable(fun) and spreads(fun, args)) else (args,)
    central, sparsity, workers = arguments.is_central(jac), arguments.read_sparsity(jac_sparsity), read_workers(workers)
    total = SumOfLosses(
        arguments.with_arguments(fun, "fun", args, kwargs),
        arguments.with_arguments(jac, "jac", args, kwargs) if callable(jac) else None,
        Loss(loss, f_scale),
        arguments.read_limit(max_nfev),
    )
    options = arguments.read_options({"ftol": ftol, "xtol": xtol, "gtol": gtol}, verbose)
    bounds, solver, gradient = arguments.read_bounds(bounds), arguments.with_gauss_newton(solver), total.gradient
    task = Task.read(
        total.cost, x0, args, total.jac and gradient, None, None, bounds, constraints, None, None, solver, options
    )
    steps = None if diff_step is None else positive(diff_step, len(task.region.lb), "diff_step")
    objectives: list[Objective] = []
    with opened(1 if total.jac else workers) as side_by_side:
        differences = None if total.jac else ResidualDifferences(total, sparsity, steps, central, side_by_side)
        derivatives = differences.derivatives if differences else total.given_derivatives

        def residuals(x: Array) -> Residuals:
            if (sample := total.at(x)).derivatives or not differences:
                return sample.derivatives or derivatives(sample)
            with np.errstate(all="ignore"):
                return derivatives(sample)

        def attach(objective: Objective) -> None:
            objectives.append(objective)
            total.lengths = objective.lengths
            if differences:
                differences.attach(objective)
            else:
                objective.predict = partial(total.predicted_gradient, objective.reduction)

        functions = replace(task.functions, args=(), residuals=residuals, attach=attach)
        found = run(replace(task, functions=functions), _observer(total, callback))
        if total.first is None and total.nfev and found.status is Status.STALLED:
            raise ValueError(f"Residuals are not finite in the initial point, {found.x}.")
        sample = None if total.first is None else total.at(found.x, limited=False)
        if sample and sample.derivatives is None and found.status is not Status.INTERRUPTED:
            with np.errstate(all="ignore"), suppress(Stop):
                derivatives(sample)
    result = _result(found, total, sample, task.region)
    if verbose:
        print(result.message)
        print(
            f"Calls of fun {result.nfev}, initial cost {total.first or 0:.4e}, final cost {result.cost:.4e}, "
            f"optimality {result.optimality:.2e}."
        )
    return Fit(result, task.region, sample, objectives.pop() if objectives else None)


def _observer(total: SumOfLosses, callback: Any) -> Callable[[Array], None]:
    """Keeps what is known at each iterate, and tells the user's callback."""
    if callback is not None and not callable(callback):
        raise TypeError(f"callback must be a function or None, not {type(callback).__name__}")
    by_name, steps = False, count(1)
    with suppress(TypeError, ValueError):
        by_name = callback is not None and set(signature(callback).parameters) == {"intermediate_result"}

    def observe(x: Array) -> None:
        total.arrive(sample := total.at(x))
        if by_name:
            fields = {"x": x.copy(), "fun": sample.residuals.copy(), "cost": sample.cost}
            callback(intermediate_result=OptimizeResult(fields, nit=next(steps), nfev=total.nfev))
        elif callback is not None:
            callback(x.copy())

    return observe


def _result(found: Result, total: SumOfLosses, sample: Sample | None, region: Polyhedron) -> OptimizeResult:
    m, n = total.size or 0, len(found.x)
    residuals, cost = (sample.residuals, sample.cost) if sample else (np.full(m, np.nan), np.nan)
    jacobian, gradient = np.broadcast_to(np.nan, (m, n)), np.full(n, np.nan)
    if sample and sample.derivatives:
        jacobian = modified_jacobian(sample.derivatives, total.loss.linear)
        with np.errstate(all="ignore"):
            gradient = sample.derivatives.jacobian.T @ sample.derivatives.slopes
        if sample.measured and (unseen := _unseen(found, region)).any():
            gradient[unseen], scale = np.nan, np.where(unseen, np.nan, 1.0)
            jacobian = jacobian @ sp.diags_array(scale, format="csr") if sp.issparse(jacobian) else jacobian * scale
    if found.status is Status.UNBOUNDED and cost >= 0:
        found.update(status=Status.STALLED, message=RUNS_OFF)
    free = not region.rows.m and np.isinf(region.lb).all() and np.isinf(region.ub).all()
    return OptimizeResult(
        message=found.message,
        success=found.success,
        status=CODES.get(found.status, STALLED),
        reason=found.status,
        x=found.x,
        cost=cost,
        fun=residuals,
        jac=jacobian,
        grad=gradient,
        optimality=float(abs(gradient).max()) if free else found.certificate.residual if found.certificate else np.nan,
        nfev=total.nfev,
        njev=total.njev,
        **{name: found[name] for name in SHARED},
    )


def _unseen(found: Result, region: Polyhedron) -> Array:
    """The variables whose own columns feasible differences cannot give."""
    if found.certificate is not None:
        return np.asarray(np.isnan(found.jac))
    return np.asarray((region.lb == region.ub) | (region.rows.abs_tdot(1.0 * (region.cl == region.cu)) > 0))


def modified_jacobian(derivatives: Residuals, linear: bool = False) -> Any:
    """diag(sqrt(phi'')) J, as in SciPy, where phi'' is no less than the rounding of 1."""
    jacobian, _, curvatures = derivatives
    if linear:
        return jacobian
    scale = np.sqrt(np.maximum(curvatures, EPS))
    if isinstance(jacobian, np.ndarray):
        return jacobian * scale[:, None]
    diagonal = sp.diags_array(scale, format="csr")
    return (aslinearoperator(diagonal) if isinstance(jacobian, LinearOperator) else diagonal) @ jacobian
