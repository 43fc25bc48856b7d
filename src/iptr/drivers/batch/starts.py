"""Places many of the user's starts at once, for the compiled loop."""

import numpy as np

from ...linalg.types import Array
from ...presolve.interior import CLEAR, EXACT, PUSH
from ...presolve.placement import NEARLY, Placement
from ...presolve.reduction import Reduction
from ..compiled.runner import Starts


def place(reduction: Reduction, x0: Array) -> Starts:
    """A start that is strictly feasible stays. Any other is moved as `minimize` would move it."""
    problem, rows, centre = reduction.problem, reduction.problem.rows, reduction.start
    x, matrix = np.zeros((len(x0), problem.n)), rows.toarray()
    x[:, : rows.columns] = np.clip(x0, reduction.lb, reduction.ub)[:, reduction.free]
    residual, size = np.tile(problem.b, (len(x), 1)), np.tile(problem.floor, (len(x), 1))
    for j in range(rows.columns if rows.m else 0):  # the BLAS would round a row by how many others there are
        residual -= (terms := x[:, j, None] * matrix[:, j])
        size += abs(terms)
    x[:, rows.columns :], residual[:, rows.slack_rows] = rows.slack_signs * residual[:, rows.slack_rows], 0.0
    distance = np.minimum(x - problem.lb, problem.ub - x)
    clear = np.all(distance > CLEAR * problem.unit, axis=1, keepdims=True)
    placed = Starts(x, np.where(clear, x, x + PUSH * (centre - x)), x.copy(), np.ones(len(x), bool))
    for k in np.flatnonzero((distance <= 0).any(axis=1) | (abs(residual) > EXACT * size).any(axis=1)):
        moved = Placement(problem, x[k].copy(), centre)
        placed.feasible[k], placed.inners[k], placed.guesses[k] = moved.miss <= NEARLY, moved.inner, moved.clipped
        x[k] = moved.near if placed.feasible[k] else moved.inner
    return placed
