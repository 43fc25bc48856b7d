"""f with a gradient, from the user's `jac` or from differences."""

import contextvars
import weakref
from collections.abc import Callable

import numpy as np

from ..linalg import box
from ..linalg.jit import jitable
from ..linalg.types import Array
from ..presolve.reduction import Reduction
from ..status import Clock
from .differences import Differences
from .functions import Calls, Functions, Point

NOISE = 100  # roundings of f, within which two of its values are not told apart
SIGMAS = 6  # the same, in measured standard deviations


@jitable
def noise_level(f: float, precision: float, measured: float) -> float:
    """The difference within which two values of f of this size are not told apart, given its `measured` noise."""
    return max(NOISE * precision * abs(f), SIGMAS * measured)


class Objective(Calls):
    """The one object through which a solve, or a check, reaches the user's functions."""

    def __init__(
        self, functions: Functions, reduction: Reduction, clock: Clock, context: contextvars.Context,
        maxfev: int | None = None,
    ) -> None:  # fmt: skip
        super().__init__(functions, reduction, clock, context, maxfev)
        self.differences = None if functions.jac else Differences(weakref.proxy(self))
        # From a driver: the gradient at a probe of the lengths from that at a point nearby, or None to have it taken.
        self.predict: Callable[[Point, Point], Array | None] | None = None
        if functions.attach:
            functions.attach(self)

    @property
    def by_values(self) -> bool:
        """Whether a gradient takes a call for each direction, so that values probe f for less than gradients do."""
        return self.differences is not None and not self.differences.grouped

    def gradient(self, point: Point) -> Array:
        if point.gradient is None:
            if self.differences is None:
                self.call_jac(point)
            else:
                self.differences.gradient(point)
                self.gradient_precision = self.value_precision ** (2 / 3)
            self.njev += 1
        assert point.gradient is not None
        return point.gradient

    def sound(self, point: Point) -> bool:
        """Whether the gradient is finite."""
        point.sound = point.sound or box.finite(self.gradient(point))
        return point.sound

    def gradients_at(self, points: Array) -> Array:
        """The gradient at each row, or NaN where that is outside."""
        if self.differences is None:
            return self.given_gradients(points)
        out = np.empty(points.shape)
        for j, admitted in enumerate(self.problem.contains_each(points)):
            out[j] = self.gradient(self.evaluate(points[j], True)) if admitted else np.nan
        return out

    def noise(self, f: float) -> float:
        """The error in a value of f of this size: measured if differences rely on it, and else its rounding."""
        return self.differences.noise(f) if self.differences else self.value_precision * abs(f)

    def noise_level(self, f: float) -> float:
        """`noise_level`, for this f."""
        return noise_level(f, self.value_precision, self.differences.noise(0.0) if self.differences else 0.0)

    def refine(self, point: Point, old: bool, rough: bool) -> bool:
        """Measure again the slopes that differences left `old`, or `rough`, and return whether there were any."""
        return self.differences is not None and self.differences.refine(point, old, rough)

    def be_thorough(self) -> None:
        """From now on, make every gradient by differences as exact as it can be."""
        if self.differences:
            self.differences.central = self.differences.thorough = True
