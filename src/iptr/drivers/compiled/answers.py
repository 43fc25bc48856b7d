"""What the compiled loop found, as compact records in the user's terms, and an ordinary result from one of them."""

import contextvars
from typing import Any

import numpy as np

from ...certificate.kkt import RelativeGap
from ...certificate.report import Certificate
from ...linalg.types import EPS, Array
from ...objective.calls import Objective
from ...objective.functions import Functions, Point
from ...objective.iterate import Iterate
from ...objective.lengths import Fit
from ...objective.measuring.by_gradients import with_slacks
from ...presolve.reduction import Reduction
from ...solver.observers import Record
from ...solver.result import Result, at_point
from ...solver.run import optimal
from ...status import Clock
from .workspace import BARRIER, CURVATURE, RESIDUAL, SCALE, TOLERANCE, F, Workspace

STRATEGIES = {"direction": "bfgs", "projector": "nullspace", "acceptance": "ratio", "escape": "none"}  # whose rules ran
FIGURES = {"residual": RESIDUAL, "tolerance": TOLERANCE, "curvature": CURVATURE, "barrier": BARRIER}


def detail_type(variables: int, rows: int) -> np.dtype[Any]:
    """All that a result needs beyond x, f and the counts. `side` is -1 or 1 where a lower or upper side binds."""
    each, each_row = (variables,), (rows,)
    arrays = [("jac", float, each), ("reach", float, each), ("side", np.int8, each)]
    arrays += [("y", float, each_row), ("row_side", np.int8, each_row)]
    return np.dtype([*arrays, *((name, float) for name in FIGURES)])


def read_answers(w: Workspace, reduction: Reduction) -> dict[str, Array]:
    """The last run's, with a row for each problem. Only those that are `compiled` mean anything."""
    free, kept, rows, count = reduction.free, reduction.kept, reduction.problem.rows, len(w.xs)
    compiled = w.counts[:, 0] >= 0
    x = np.tile(reduction.fixed, (count, 1))
    details = np.zeros(count, detail_type(len(reduction.fixed), reduction.region.rows.m))
    x[:, free], details["jac"], details["y"][:, kept] = w.xs[:, : len(free)], w.jacs, w.ys
    details["reach"][:, free], details["side"][:, free] = w.reaches[:, : len(free)], w.binding[:, : len(free)]
    details["row_side"][:, kept[rows.slack_rows]] = -w.binding[:, len(free) :] * rows.slack_signs
    for name, column in FIGURES.items():
        details[name] = w.figures[:, column]
    nit, nfev, njev = w.counts.T
    return {
        "x": x,
        "fun": w.figures[:, F],
        "nit": nit,
        "nfev": nfev,
        "njev": njev,
        "compiled": compiled,
        "details": details,
    }


def as_result(reduction: Reduction, tol: float, order: int, has_jac: bool, answers: dict[str, Array], k: int) -> Result:
    """The result of row k, by the code that ends `minimize`. It calls no function of the user's."""
    problem, free, details, f = reduction.problem, reduction.free, answers["details"][k], float(answers["fun"][k])
    rows, slacks = problem.rows, np.zeros(problem.n - problem.columns)
    x = reduction.contract(answers["x"][k])
    if len(slacks):  # rounding may have put one on its bound
        hair = np.minimum(EPS * rows.dot_and_size(x)[1][rows.slack_rows], 0.25 * problem.ub[len(free) :])
        x[len(free) :] = np.clip(x[len(free) :], hair, problem.ub[len(free) :] - hair)
    objective = Objective(Functions(float, has_jac, None, None, ()), reduction, Clock(None), contextvars.Context())
    point = Point(x, f, np.concatenate([details["jac"][free], slacks]), details["jac"].copy() if has_jac else None)
    side = np.concatenate(
        [details["side"][free], -details["row_side"][reduction.kept[rows.slack_rows]] * rows.slack_signs]
    )
    residual, tolerance, curvature, barrier = (float(details[name]) for name in FIGURES)
    least = None if np.isnan(curvature) else curvature
    certificate = Certificate("kkt", True, order, problem.violation(x), residual, tolerance, least)
    ending = optimal(RelativeGap(tol, order).claim(certificate), certificate, problem, has_jac)
    with np.errstate(all="ignore"):
        iterate = Iterate(objective, point)
        iterate = iterate.in_lengths(Fit(with_slacks(iterate, np.concatenate([details["reach"][free], slacks]))))
        result = at_point(iterate, details["y"][reduction.kept], side, certificate, ending, dict(STRATEGIES))
    result.update({name: int(answers[name][k]) for name in ("nit", "nfev", "njev")})
    result.history = [Record(result.nit, f, residual, barrier, 0, result.nfev)]
    return result


def scale(w: Workspace) -> float:
    """What the last problem's tolerance is relative to."""
    return float(w.figures[-1, SCALE])


def history(w: Workspace) -> list[Record]:
    """Of the last problem."""
    rows = w.history[: w.counts[-1, 0] + 1].tolist()
    return [Record(i, f, residual, barrier, 0, int(nfev)) for i, (f, residual, barrier, nfev) in enumerate(rows)]
