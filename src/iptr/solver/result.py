"""The result, in the user's terms."""

from dataclasses import replace
from typing import Any

import numpy as np
from scipy.optimize import OptimizeResult

from ..certificate.report import Certificate
from ..linalg.types import Array
from ..objective.calls import Objective
from ..objective.functions import Point
from ..objective.iterate import Iterate
from ..problem.forms import Polyhedron
from ..status import Status, Stop
from .active_set import in_users_terms

AGAIN = "It seemed so at first. Pass result.x as x0, and it will be taken as nonlinear."


class Result(OptimizeResult):
    """What `minimize` and `multistart` return: a SciPy ``OptimizeResult`` that prints as a short summary.

    Attributes
    ----------
    x : ndarray
        The point. It is strictly inside the bounds, but for variables that the constraints pin.
    fun : float
        f at x; NaN if f was never finite at a feasible point.
    jac : ndarray
        The gradient at x. Differences cannot see across an equality, so without `jac` the entries that one touches are
        NaN.
    success : bool
        Whether the certificate holds at x.
    status : Status
        Why the run ended.
    message : str
        The same in words, with what to do about it.
    certificate : Certificate or None
        What was checked at x; None if the run ended before it had a gradient there; `jac` and the multipliers are then
        NaN.
    row_multipliers, bound_multipliers : ndarray
        y and z, with ``jac + A.T @ y + z = 0``. Each is negative at a lower side and positive at an upper one. Rows are
        numbered through all the constraints, in order, and A has the Jacobian of a nonlinear one. Where they are
        dependent, or the set has no interior, these are one valid choice of many. Without every `jac`, those that
        depend on a linear equality are NaN.
    multipliers : ndarray
        The rows' multipliers in SLSQP's order and signs: the equalities, then the inequalities.
    active_mask, row_active_mask : ndarray of int
        For each variable, and each row: -1 if its lower side binds, 1 if its upper side does, and else 0. A variable
        that is merely tiny, such as a trace amount, has 0.
    x_snapped : ndarray or None
        x with the active variables exactly on their bounds, and the rows restored by moving only the others. f is not
        called there. None if the run reached no point, or a factorisation fails.
    nit, escapes : int
        Accepted steps, and how many of them left a saddle.
    nfev, njev, nhev : int
        Calls of `fun`; gradients; calls of `hess` or `hessp`. The certificate's are included.
    strategies : dict
        The name of what ran, by hook. For ``auto``, what it chose.
    history : list of named tuples
        For each iterate: `iteration`, `fun`, `residual`, `barrier`, `escapes` and `nfev`. Thinned evenly above 2000.
    conflict : object or None
        If infeasible: its `rows`, `lower` and `upper` are the indices of a few rows and bounds that cannot all hold.
        Within those bounds, one of those rows is always missed by its `miss` or more.
    ray : ndarray or None
        If unbounded as x runs off: the direction along which f kept falling.
    minima : list
        Only from `multistart`, as are the next three: the distinct certified minima, best first. Each has `x`, `fun`
        and the `count` of starts that reached it.
    starts, failed : int
        How many starts finished, and how many of those have no certificate.
    failures : dict
        The failed starts, by status or type of exception: ``{"stalled": 1, "ZeroDivisionError": 2}``.
    """

    __module__ = "iptr"

    def __getattr__(self, name: str) -> Any:
        if name == "hess_inv" and name not in self:
            raise AttributeError(
                "The result has no hess_inv: a solver's model of the Hessian is no basis for error bars, and ignores "
                "the constraints. Use iptr.covariance(fun, result.x, ...), with the same bounds and constraints."
            )
        return super().__getattr__(name)

    def __repr__(self) -> str:
        if "certificate" not in self:
            return str(super().__repr__())
        with np.printoptions(precision=6, threshold=8, edgeitems=3, linewidth=100):
            lines = {
                "status": f"{self.status.name.lower()}: {self.message}",
                "fun": f"{self.fun:.10g}",
                "x": str(self.x),
            }
        certificate = self.certificate
        if certificate is not None:
            order = ("not stationary", "first order", "second order")[certificate.order]
            lines["certificate"] = (
                f"{order}, residual {certificate.residual:.2g} (tolerance {certificate.tolerance:.2g})"
            )
            if certificate.curvature is not None:
                lines["certificate"] += f", least curvature {certificate.curvature:.3g}"
        lines["work"] = f"iterations {self.nit}, escapes {self.escapes}, calls of f {self.nfev}, gradients {self.njev}"
        lines["strategies"] = ", ".join(f"{hook} {name}" for hook, name in self.strategies.items())
        if "minima" in self:
            lines["minima"] = f"{len(self.minima)} distinct"
        return "\n".join(f"{label:>11}: {text}" for label, text in lines.items())

    def _repr_pretty_(self, printer: Any, cycle: bool) -> None:
        printer.text(repr(self))


def without_point(region: Polyhedron, x: Array | None, ending: Stop, strategies: dict[str, str]) -> Result:
    """The result of a run that reached no feasible point."""
    n, m = len(region.lb), region.rows.m
    x, y = np.full(n, np.nan) if x is None else x.copy(), np.full(m, np.nan)
    masks = {"active_mask": np.zeros(n, int), "row_active_mask": np.zeros(m, int), "x_snapped": None}
    return _result(region, x, np.nan, (np.full(n, np.nan), y, np.full(n, np.nan)), masks, ending, strategies)


def at_least_value(objective: Objective, x: Array, ending: Stop, strategies: dict[str, str]) -> Result:
    """The result at the best point that f was called at, whose gradient is not known; at x if f was never finite."""
    reduction, found = objective.reduction, objective.least < np.inf
    result = without_point(reduction.region, reduction.expand(objective.least_at if found else x), ending, strategies)
    result.update(
        fun=objective.least if found else np.nan, nfev=objective.nfev, njev=objective.njev, nhev=objective.nhev
    )
    return result


def at_point(
    iterate: Iterate, y: Array, side: Array, certificate: Certificate, ending: Stop, strategies: dict[str, str]
) -> Result:
    """The result at a feasible point, with multipliers y and `side` for the bounds that bind."""
    objective, reduction = iterate.objective, iterate.objective.reduction
    slopes = derivatives(objective, iterate.point, y)
    masks = in_users_terms(reduction, iterate, side, *slopes[1:])
    result = _result(reduction.region, reduction.expand(iterate.x), iterate.f, slopes, masks, ending, strategies)
    result.update(certificate=certificate, nfev=objective.nfev, njev=objective.njev, nhev=objective.nhev)
    return result


def _result(
    region: Polyhedron, x: Array, f: float, slopes: tuple[Array, Array, Array], masks: dict[str, Any], ending: Stop,
    strategies: dict[str, str],
) -> Result:  # fmt: skip
    """With the fields that every result has. `slopes` are the gradient and the rows' and the bounds' multipliers."""
    jac, y, z = slopes
    result = Result(
        x=x,
        fun=f,
        jac=jac,
        success=ending.status is Status.OPTIMAL,
        status=ending.status,
        message=ending.message,
        nit=0,
        nfev=0,
        njev=0,
        nhev=0,
        escapes=0,
        row_multipliers=y,
        bound_multipliers=z,
        multipliers=region.slsqp_multipliers(y),
        **masks,
        certificate=None,
        strategies=strategies,
        history=[],
        conflict=None,
        ray=None,
    )
    result.update(ending.details)
    return result


def recheck(result: Result, region: Polyhedron) -> None:
    """Withdraw the result's claims if a constraint that was given as a function has left its rows at the answer."""
    for check in region.rechecks if result.certificate else ():
        if (miss := check(result.x)) is not None:
            result.update(success=False, status=Status.STALLED, message=f"{miss} {AGAIN}")
            result.certificate = replace(result.certificate, holds=False, order=0)


def derivatives(objective: Objective, point: Point, y: Array) -> tuple[Array, Array, Array]:
    """The gradient and the multipliers. Differences see only feasible directions, so what they cannot know is NaN."""
    reduction, rows = objective.reduction, objective.problem.rows
    if point.whole_gradient is not None:
        return point.whole_gradient, *reduction.multipliers(point.whole_gradient, y)
    gradient = np.full(len(reduction.fixed), np.nan)
    gradient[reduction.free] = objective.gradient(point)[: rows.columns]
    row_multipliers, bound_multipliers = reduction.multipliers(gradient, y)
    equality = np.ones(rows.m)
    equality[rows.slack_rows] = 0.0
    row_multipliers[reduction.kept[equality > 0]] = np.nan
    gradient[reduction.free[rows.abs_tdot(equality)[: rows.columns] > 0]] = np.nan
    return gradient, row_multipliers, bound_multipliers
