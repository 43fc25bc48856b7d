"""Settles by linear programming (HiGHS) what Newton's method could not."""

from typing import Any

import numpy as np
import scipy.sparse as sp
from scipy.optimize import linprog

from ..linalg.types import Array
from ..problem.forms import Problem
from ..status import Clock
from .interior import Tight

TOLERANCES = {"primal_feasibility_tolerance": 1e-10, "dual_feasibility_tolerance": 1e-10}  # the least that HiGHS takes
LARGEST = 1e9  # the most that `widest_point` may magnify the set: what stays thinner than 1 is tight
THIN = 1e-3  # a distance ends at its cap of 1 unless its bound is tight, so one this small counts as 0
FOREVER = 1e9  # seconds, in place of no time limit


def solve_lp(clock: Clock, cost: Array, **program: Any) -> Any:
    """linprog within the time limit, to a tight tolerance if it can."""
    for tolerances in (TOLERANCES, {}):
        clock.check()
        answer = linprog(cost, **program, options={**tolerances, "time_limit": min(clock.remaining(), FOREVER)})
        if answer.status in (0, 2):
            break
    clock.check()
    return answer


def equilibrated(matrix: Any, unit: Array) -> tuple[Any, Array]:
    """The matrix in the given units with each row's largest entry 1, and the factors that did that to the rows."""
    matrix = matrix @ sp.diags_array(unit)
    largest = abs(matrix).max(axis=1).toarray().ravel() if matrix.shape[0] else np.zeros(0)
    factors = 1 / np.where(largest > 0, largest, 1.0)
    return sp.csr_array(sp.diags_array(factors) @ matrix), factors


def widest_point(problem: Problem, clock: Clock) -> Array | Tight | None:
    """A point off every bound that any feasible point is off, or None if there is no feasible point.

    The program of Freund, Roundy and Todd: magnify the set, no more than needed, and maximise the distances, each
    capped at 1.
    """
    A, factors = equilibrated(problem.rows.tocsr(), problem.unit)
    lb, ub, n = problem.lb / problem.unit, problem.ub / problem.unit, problem.n
    lower, upper = np.flatnonzero(lb > -np.inf), np.flatnonzero(ub < np.inf)
    sides, identity = len(lower) + len(upper), sp.eye_array(n, format="csr")
    offsets = np.concatenate([lb[lower], -ub[upper]])[:, None]
    answer = solve_lp(
        clock,
        np.concatenate([np.zeros(n), [1 / LARGEST], -np.ones(sides)]),
        A_ub=sp.hstack([sp.vstack([-identity[lower], identity[upper]]), sp.csr_array(offsets), sp.eye_array(sides)]),
        b_ub=np.zeros(sides),
        A_eq=sp.hstack([A, sp.csr_array(-(factors * problem.b)[:, None]), sp.csr_array((problem.m, sides))]),
        b_eq=np.zeros(problem.m),
        bounds=[(None, None)] * n + [(1, LARGEST)] + [(0, 1)] * sides,
    )
    if answer.status != 0:
        return None
    x, tight = answer.x[:n] / answer.x[n] * problem.unit, answer.x[n + 1 :] < THIN
    if not tight.any():
        return np.asarray(x)
    at_lower, at_upper = np.zeros(n, bool), np.zeros(n, bool)
    at_lower[lower], at_upper[upper] = tight[: len(lower)], tight[len(lower) :]
    return Tight(at_lower, at_upper & ~at_lower, -factors * answer.eqlin.marginals, x)
