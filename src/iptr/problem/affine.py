"""Recovers the rows of a constraint that was written as a function, if it is affine."""

from functools import cached_property
from itertools import combinations

import numpy as np

from ..linalg.memory import require_memory
from ..linalg.types import EPS, Array
from .nonlinear import ConstraintFunction

AGREEMENT, SINGLE_AGREEMENT = 1e-10, 1e-5  # relative to the size of the terms: in doubles, and in float32
STRIDE = 2.0**80  # so long that a coefficient loses no digits to the constant
SPREADS = (1.0, 30.0, 1000.0)  # of the points around the start at which the rows are tested
INNER = 0.4  # of a segment: its third point. At a half, an odd function would seem to be linear.
ROUNDING = 4 * EPS  # of the constant: a change this small is its rounding, and no coefficient


class NotAffine(Exception):
    """The function differs from every affine one, for the reason in the message."""


class Box:
    """The bounds, with the points in them at which the rows of every function are recovered and tested."""

    def __init__(self, start: Array, lb: Array, ub: Array) -> None:
        self.lb, self.ub, self.base, self.centre = lb, ub, np.clip(0.0, lb, ub), np.clip(start, lb, ub)

    @cached_property
    def points(self) -> list[Array]:
        centre, rng = self.centre, np.random.default_rng(0)
        sizes = [spread * (1 + abs(centre)) for spread in SPREADS]
        low_high = [(np.maximum(self.lb, centre - size), np.minimum(self.ub, centre + size)) for size in sizes]
        return [centre, *(rng.uniform(low, high) for low, high in low_high)]


class AffineConstraint:
    """fun(x) = matrix @ x + constant, as found at points within the bounds. Raises NotAffine if it is not so."""

    def __init__(self, function: ConstraintFunction, box: Box) -> None:
        self._function, self._base = function, box.base
        self._at_base = self._value(box.base)
        with np.errstate(all="ignore"):
            self.matrix = function.jacobian(box.centre) if function.jac else self._differences(box.lb, box.ub)
        self.constant = self._at_base - self.matrix @ box.base
        for point in box.points:
            if (miss := self.miss(point)) is None:
                continue
            if function.jac and self._straight(box.points):
                raise ValueError(f"{function.name} is linear, but {miss}, going by its `jac`. Check that `jac`")
            raise NotAffine(miss)

    @property
    def _agreement(self) -> float:
        return SINGLE_AGREEMENT if self._function.single else AGREEMENT

    def _straight(self, points: list[Array]) -> bool:
        """Whether the values alone are affine on the segment between each two points."""
        for one, other in combinations([self._base, *points], 2):
            first, last, inner = (self._value(x) for x in (one, other, one + INNER * (other - one)))
            size = abs(self.matrix) @ (abs(one) + abs(other)) + abs(first) + abs(last)
            if (abs(inner - first - INNER * (last - first)) > self._agreement * size).any():
                return False
        return True

    def _value(self, x: Array) -> Array:
        """The function has been called inside the feasible set, so an error here is about this point."""
        try:
            with np.errstate(all="ignore"):
                value = self._function.value(x)
        except (ArithmeticError, ValueError) as error:
            raise NotAffine(f"it raised {error!r} at a point within the bounds") from error
        if not np.isfinite(value).all():
            row = int(np.argmin(np.isfinite(value)))
            raise NotAffine(f"its row {row} is {value[row]} at a point within the bounds")
        return value

    def _differences(self, lb: Array, ub: Array) -> Array:
        base, n, name = self._base, len(lb), self._function.name
        require_memory(float(n) * len(self._at_base), f"probing {name}", "pass it as a sparse LinearConstraint")
        matrix = np.zeros((len(self._at_base), n))
        stride = STRIDE * np.maximum(1.0, abs(base))
        ends = np.where(ub - base >= base - lb, np.minimum(ub, base + stride), np.maximum(lb, base - stride))
        for j in range(n):
            x = base.copy()
            x[j] = ends[j] = ends[j] if ends[j] != base[j] else base[j] + stride[j]
            try:
                change = self._value(x) - self._at_base
            except NotAffine:
                if lb[j] < ub[j]:
                    raise
                continue  # a fixed variable's coefficient serves only its multiplier
            change[abs(change) <= ROUNDING * abs(self._at_base)] = 0.0
            matrix[:, j] = change / (ends[j] - base[j])
        return matrix

    def miss(self, x: Array) -> str | None:
        """How the function differs from its rows at x, or None if it does not."""
        value, expected = self._value(x), self.matrix @ x + self.constant
        size = abs(self.matrix) @ (abs(x) + abs(self._base)) + abs(self._at_base)
        agrees = abs(value - expected) <= self._agreement * size
        if agrees.all():
            return None
        row = int(np.argmin(agrees))
        return f"its row {row} is {value[row]:.12g} where a linear function would be {expected[row]:.12g}"

    def recheck(self, x: Array) -> str | None:
        """The message for an answer at which the function has left its rows, or None."""
        try:
            miss = self.miss(x)
        except NotAffine as error:
            miss = str(error)
        return None if miss is None else f"{self._function.name} is not linear: at the answer, {miss}."
