"""Recovers the rows of a constraint that was written as a function, if it is affine."""

from collections.abc import Iterable, Iterator
from contextlib import suppress
from functools import cached_property
from itertools import combinations

import numpy as np

from ..linalg.memory import require_memory
from ..linalg.types import EPS, Array
from .nonlinear import ConstraintFunction

AGREEMENT, SINGLE_AGREEMENT = 1e-10, 1e-5  # relative to the size of the terms: in doubles, and in float32
STRIDE = 2.0**80  # so long that a coefficient loses no digits to the constant
SPREADS = (1.0, 1.0, 0.01, 30.0, 1000.0)  # of the points around the start at which the rows are tested
INNER = 0.4  # of a segment: its third point. At a half, an odd function would seem to be linear.
ROUNDING = 4 * EPS  # of the constant: a change this small is its rounding, and no coefficient


class NotAffine(Exception):
    """The function differs from every affine one, for the reason in the message."""


class Box:
    """The bounds, with the points in them at which the rows of every function are recovered and tested."""

    def __init__(self, start: Array, lb: Array, ub: Array) -> None:
        self.lb, self.ub, self.base, self.centre = lb, ub, np.clip(0.0, lb, ub), np.clip(start, lb, ub)

    @cached_property
    def points(self) -> Array:
        centre, sizes = self.centre, np.outer(SPREADS, 1 + abs(self.centre))
        low, high = np.maximum(self.lb, centre - sizes), np.minimum(self.ub, centre + sizes)
        return np.vstack([centre, np.minimum(low + (high - low) * np.random.default_rng(0).random(sizes.shape), high)])

    @cached_property
    def ends(self) -> Array:
        """Where each variable goes, from the base, to show its coefficients. A fixed one has to leave its bounds."""
        base, lb, ub, stride = self.base, self.lb, self.ub, STRIDE * np.maximum(1.0, abs(self.base))
        ends = np.where(ub - base >= base - lb, np.minimum(ub, base + stride), np.maximum(lb, base - stride))
        return np.where(ends != base, ends, base + stride)


class AffineConstraint:
    """fun(x) = matrix @ x + constant, as found at points within the bounds. Raises NotAffine if it is not so."""

    def __init__(self, function: ConstraintFunction, box: Box) -> None:
        self._function, self._base = function, box.base
        with np.errstate(all="ignore"):
            self._at_base = self._values(box.base[None])[0]
            self.matrix = function.jacobian(box.centre) if function.jac else self._differences(box)
            self.constant = self._at_base - self.matrix @ box.base
            if (miss := self._miss(box.points)) is None:
                return
            if function.jac and self._straight(box.points):
                raise ValueError(f"{function.name} is linear, but {miss}, going by its `jac`. Check that `jac`")
        raise NotAffine(miss)

    @property
    def _agreement(self) -> float:
        return SINGLE_AGREEMENT if self._function.single else AGREEMENT

    def _straight(self, points: Array) -> bool:
        """Whether the values alone are affine on the segment between each two points."""
        for one, other in combinations([self._base, *points], 2):
            first, last, inner = self._values([one, other, one + INNER * (other - one)])
            size = abs(self.matrix) @ (abs(one) + abs(other)) + abs(first) + abs(last)
            if (abs(inner - first - INNER * (last - first)) > self._agreement * size).any():
                return False
        return True

    def _values(self, points: Iterable[Array]) -> Array:
        """A row for each point. The function has answered before, so an error here is about the point."""
        try:
            values = np.array([self._function.value(x) for x in points])
        except (ArithmeticError, ValueError) as error:
            raise NotAffine(f"it raised {error!r} at a point within the bounds") from error
        if np.count_nonzero(finite := np.isfinite(values)) < finite.size:
            point, row = np.argwhere(~finite)[0]
            raise NotAffine(f"its row {row} is {values[point, row]} at a point within the bounds")
        return values

    def _differences(self, box: Box) -> Array:
        base, ends, at_base, free = box.base, box.ends, self._at_base, box.lb < box.ub
        require_memory(
            3.0 * len(base) * len(at_base), f"probing {self._function.name}", "pass it as a sparse LinearConstraint"
        )

        def moved(variables: Array) -> Iterator[Array]:
            for j in variables:
                x = base.copy()
                x[j] = ends[j]
                yield x

        changes = np.zeros((len(base), len(at_base)))
        if free.any():
            changes[free] = self._values(moved(free.nonzero()[0])) - at_base
        for fixed in (~free).nonzero()[0][:, None]:
            with suppress(NotAffine):  # a fixed variable's coefficient serves only its multiplier
                changes[fixed] = self._values(moved(fixed)) - at_base
        changes[abs(changes) <= ROUNDING * abs(at_base)] = 0.0
        return np.ascontiguousarray(changes.T / (ends - base))

    def _miss(self, points: Array) -> str | None:
        """How the function differs from its rows at one of these points, or None if it does not."""
        values, expected = self._values(points), (self.matrix @ points.T).T + self.constant
        size = (abs(self.matrix) @ (abs(points) + abs(self._base)).T).T + abs(self._at_base)
        if (agrees := abs(values - expected) <= self._agreement * size).all():
            return None
        k, row = np.argwhere(~agrees)[0]
        return f"its row {row} is {values[k, row]:.12g} where a linear function would be {expected[k, row]:.12g}"

    def recheck(self, x: Array) -> str | None:
        """The message for an answer at which the function has left its rows, or None."""
        try:
            with np.errstate(all="ignore"):
                miss = self._miss(x[None])
        except NotAffine as error:
            miss = str(error)
        return None if miss is None else f"{self._function.name} is not linear: at the answer, {miss}."
