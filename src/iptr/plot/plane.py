"""A two-dimensional feasible set, as a polygon in two of the user's variables."""

from itertools import combinations
from numbers import Integral
from typing import Any

import numpy as np
from scipy.linalg import null_space

from ..linalg.types import Array
from ..presolve.reduction import Reduction
from ..problem.forms import TINY, Polyhedron
from ..status import Clock, Stop

LARGEST = 4000  # variables and slacks, for a dense null space
RANK = 1e-10  # of the largest singular value: below it, rows count as dependent
INDEPENDENT = 1e-8  # the least singular value of two variables' moves, for them to serve as axes


class Plane:
    """Presolve finds the dimension, so equalities that the constraints only imply count too."""

    def __init__(self, region: Polyhedron, variables: Any) -> None:
        try:
            with np.errstate(all="ignore"):
                self._reduction = reduction = Reduction(region, None, Clock(None))
        except Stop as stop:
            raise ValueError(f"there is no feasible set to draw. {stop.message}") from None
        problem = reduction.problem
        if problem.n > LARGEST:
            raise ValueError(
                f"the feasible set has {problem.n} variables and inequalities; at most {LARGEST} are drawn"
            )
        basis = np.eye(problem.n)
        if problem.m:
            rows = np.column_stack([problem.rows.dot(column) for column in basis * problem.unit])
            basis = null_space(rows / np.maximum(abs(rows).max(axis=1, keepdims=True), TINY), rcond=RANK)
        if basis.shape[1] != 2:
            raise ValueError(f"the feasible set must have 2 dimensions to be drawn, but has {basis.shape[1]}")
        scaled = np.column_stack([reduction.expand_direction(d) for d in basis.T])
        self.variables = _axes(scaled, variables)
        basis *= problem.unit[:, None]
        moves = np.column_stack([reduction.expand_direction(d) for d in basis.T])
        self._basis = basis @ np.linalg.inv(moves[self.variables])
        self.inside = reduction.expand(reduction.start)[self.variables]

    def _lift(self, point: Array) -> Array:
        return self._reduction.start + self._basis @ (point - self.inside)

    def feasible(self, point: Array) -> Array | None:
        """The whole x at this point of the picture, or None unless f may be called there."""
        x = self._lift(point)
        return self._reduction.expand(x) if self._reduction.problem.contains(x) else None

    def polygon(self, low: Array, high: Array) -> Array:
        """The corners, in order, of the part of the set within a window."""
        problem = self._reduction.problem
        corners = np.array([low, [high[0], low[1]], high, [low[0], high[1]]])
        origin = self._lift(np.zeros(2))
        for sign, sides in ((1.0, problem.lb), (-1.0, problem.ub)):
            for j in np.flatnonzero(np.isfinite(sides)):
                corners = _clip(corners, sign * (corners @ self._basis[j] + origin[j] - sides[j]))
        return corners


def _clip(corners: Array, height: Array) -> Array:
    """The part of a convex polygon where an affine function, given at the corners, is not negative."""
    if (height >= 0).all():
        return corners
    kept = []
    for k in range(len(corners)):
        if height[k - 1] * height[k] < 0:
            near, far = (k, k - 1) if abs(height[k]) < abs(height[k - 1]) else (k - 1, k)
            kept.append(corners[near] + height[near] / (height[near] - height[far]) * (corners[far] - corners[near]))
        if height[k] >= 0:
            kept.append(corners[k])
    return np.reshape(kept, (-1, 2))


def _axes(basis: Array, chosen: Any) -> list[int]:
    """Two variables that fix all the others: those chosen, or the first that do."""

    def independent(pair: Any) -> bool:
        return bool(np.linalg.svd(basis[list(pair)], compute_uv=False)[-1] > INDEPENDENT)

    n = len(basis)
    if chosen is None:
        return list(next(filter(independent, combinations(range(n), 2))))
    if np.shape(chosen) != (2,) or not all(isinstance(j, Integral) and 0 <= int(j) < n for j in chosen):
        raise ValueError(f"variables must be two indices from 0 to {n - 1}, not {chosen!r}")
    if not independent(chosen):
        raise ValueError(f"variables {chosen!r} do not move independently on the feasible set; choose two others")
    return list(chosen)
