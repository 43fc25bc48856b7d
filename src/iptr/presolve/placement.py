"""Where a point lies against the constraints, and the strictly feasible points beside it at which f may be called."""

from contextlib import suppress

import numpy as np

from ..linalg import box
from ..linalg.types import EPS, Array, Breakdown
from ..problem.forms import Polyhedron
from ..status import Clock
from .interior import find_interior, settle
from .reduction import Reduction

DEPTHS = 10.0 ** np.arange(-14, 0)  # tried in turn for the nearest point inside


def violation(region: Polyhedron, x: Array) -> tuple[float, str]:
    """The largest violation of a bound or a row, relative to the size of its terms, and a sentence on it."""
    width = region.ub - region.lb
    unit = np.where(width > 0, np.minimum(1.0, width), 1.0)
    product, terms = region.rows.dot_and_size(x)
    values, low, high = np.r_[x, product], np.r_[region.lb, region.cl], np.r_[region.ub, region.cu]
    size = np.r_[np.maximum(unit, abs(x)), terms + np.minimum(1.0, region.rows.dot_and_size(unit)[1])]
    excess = np.maximum(np.maximum(low - values, values - high), 0.0)
    relative = np.nan_to_num(excess / np.where(size > 0, size, 1.0), nan=np.inf)
    k = int(relative.argmax())
    name = f"x[{k}]" if k < len(x) else region.row_name(k - len(x))
    side = f"below its lower bound, {low[k]:.10g}" if values[k] < low[k] else f"above its upper bound, {high[k]:.10g}"
    return float(relative[k]), f"{name} is {excess[k]:.3g} {side}."


class Placement:
    """The user's point in the problem's variables, `x`, which may be on the boundary or a little outside.

    `near` is the strictly feasible point that stands in for it, and `inner` one well inside.
    `below` and `above` are how far x may move: to its bounds, and at most by its own size or by 1.
    """

    def __init__(self, reduction: Reduction, given: Array) -> None:
        self.problem = problem = reduction.problem
        lb, ub = problem.lb, problem.ub
        self.x = x = reduction.with_slacks(given[reduction.free], problem.rows, problem.b)
        self._clipped = np.clip(x, lb, ub)
        self.reach = box.geometry(self._clipped, lb, ub, problem.unit)[3]
        horizon = np.maximum(np.maximum(1.0, problem.unit), abs(x))
        self.below, self.above = np.minimum(abs(x - lb), horizon), np.minimum(abs(ub - x), horizon)
        self.inner = reduction.start
        with suppress(Breakdown):
            if isinstance(found := find_interior(problem, self._clipped, Clock(None)), np.ndarray):
                self.inner = found
        self.near = self._nearest()

    def _nearest(self) -> Array:
        if (found := self._settled(self.x)) is not None:
            return found
        for depth in DEPTHS:
            for attempt in (self._blended, self._pushed):
                if (found := attempt(depth)) is not None:
                    return found
        return self.inner

    def deeper(self, depth: float) -> Array:
        """A point about `depth` times each variable's size from the bounds, where differences have room."""
        for attempt in (self._pushed, self._blended):
            if (found := attempt(depth)) is not None:
                return found
        return self.near + depth * (self.inner - self.near)

    def _blended(self, share: float) -> Array | None:
        return self._settled(self._clipped + share * (self.inner - self._clipped))

    def _pushed(self, depth: float) -> Array | None:
        margin = np.minimum(np.maximum(depth * self.reach, 2 * EPS * abs(self.x)), 0.4 * self.reach)
        return self._settled(np.clip(self.x, self.problem.lb + margin, self.problem.ub - margin))

    def _settled(self, x: Array) -> Array | None:
        problem = self.problem
        with suppress(Breakdown):
            if box.inside(x, problem.lb, problem.ub) and (settled := settle(problem, x)) is not None:
                return settled if problem.contains(settled) else None
        return None

    def room(self, origin: Array, d: Array) -> float:
        """The step from a strictly feasible point along d that reaches the first bound."""
        return box.room(d, origin - self.problem.lb, self.problem.ub - origin)

    def along(self, origin: Array, d: Array, length: float) -> Array:
        return box.advance(origin, d, length, self.problem.lb, self.problem.ub)
