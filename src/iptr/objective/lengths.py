"""One length for each variable: the distance over which f changes. Whatever needs a distance reads it here.

Before f has been probed, a length is presolve's guess. `fit` corrects it from f's slope and curvature, so that it does
not depend on the variable's origin or unit. docs/result.md has the formulas.
"""

from math import sqrt
from typing import Any, NamedTuple

import numpy as np

from ..linalg import box
from ..linalg.box import ABOVE, BELOW, FINEST, REACH
from ..linalg.jit import bare_kernel, jitable
from ..linalg.types import EPS, Array
from ..problem.forms import Problem

SHARE = 1e-2  # of each length, a probe's move: far enough to see the curvature of x^4, and near enough to be local
BAND = 4.0  # a length within this factor of its measurement stays, since one random probe is no more exact
STRIDE = 1e3  # the most that one probe may change a length, since it says little of distances far from its own
SETTLED = 30.0  # a probe that changes no length by more than this factor is the last
CHANCE = 0.02  # of the variables: so many may change by more, as the slopes at a random probe cancel by chance
ROUNDS = 10  # of probing: together they span the units that doubles can tell apart
SPENT = 0.25  # of a slope: if no more is left at the probe, f has levelled off, and a longer length gains nothing
STEADY = 10.0  # a slope that a probe changes by its own size, within this factor, may be that of a root or a pole
FEW = 10  # variables: of k times as many, one shows a curvature k times too small to a random probe
TINY = 1e-3  # of the size that the bounds and rows suggest: a smaller start is either in other units, or a zero
SPAN = 1e7  # times its noise: f is taken to vary by at least this, so that differences can meet their tolerance
ZERO, FLOOR = 1e3, 1e9  # times its noise: a smaller |f| is a zero, and the scale is then no less than the second


class Fit(NamedTuple):
    """Lengths; f's variation over them; and its variation over the shortest lengths that rounding in x allows."""

    values: Array
    variation: float = 0.0
    forced: float = 0.0


@bare_kernel
def _distance_to(level: float, slope: float, curvature: float) -> float:
    """The t > 0 with slope * t + curvature * t^2 / 2 = level."""
    return 2 * level / (slope + np.sqrt(slope * slope + 2 * curvature * level))


@bare_kernel
def _levels(
    shape: Array, gradient: Array, reduced: Array, curvature: Array, size: float, noise: float
) -> tuple[int, float, float]:
    """How many variables f depends on, and the least and the most that each may change it by over its length.

    Both are shares of |f|, or of 1 near a zero of f. The least is no more than f varies or has to gain, since the rest
    of |f| is a constant. The most covers what Newton's step gains.
    """
    count, variation, near, far = 0, 0.0, 0.0, 0.0  # the last two: that gain, within the lengths and beyond
    for i in range(len(curvature)):
        length, second_order, slope = shape[REACH, i], curvature[i], abs(reduced[i])
        if second_order > 0 or gradient[i] != 0:
            count, variation = count + 1, variation + length * (abs(gradient[i]) + 0.5 * second_order * length)
            if slope > 0:
                room = shape[BELOW, i] if reduced[i] > 0 else shape[ABOVE, i]
                newton = min(slope / second_order, room) if second_order > 0 else room
                near, far = near + slope * min(newton, length), far + slope * newton
    least = min(max(size, min(1.0, variation)), max(1.0, variation, far))
    return count, least / max(count, 1), max(size, 1.0, near, SPAN * noise) / max(count, 1)


@bare_kernel
def _steep(shape: Array, i: int, slope: float, reduced: float, curvature: float, singular: bool) -> bool:
    """Whether a probe changed the slope by about its own size, beside a bound or where f proved to be `singular`.

    Roots and logarithms do that, and it says nothing of their curvature further on.
    """
    move = SHARE * shape[REACH, i]
    beside = min(shape[BELOW, i], shape[ABOVE, i]) < move
    return curvature * move < STEADY * max(slope if singular else 0.0, abs(reduced) if beside else 0.0)


@bare_kernel
def fit(
    x: Array, shape: Array, prior: Array, gradient: Array, reduced: Array, curvature: Array, size: float, noise: float,
    slack: float, singular: bool, out: Array,
) -> tuple[float, float, bool]:  # fmt: skip
    """Write the lengths nearest to `prior` that the |second derivatives| allow, at a point with |f| = `size`.

    A length is lowered if its curvature exceeds the higher of `_levels`, and raised if it is `slack` times too short
    for the lower. Among many variables a random probe errs far for some, so those that it cannot tell from the rest are
    lowered by one common factor. `shape` has the lengths that were probed.

    Return the rest of a `Fit`, and whether the lengths have settled.
    """
    count, least, most = _levels(shape, gradient, reduced, curvature, size, noise)
    logs, curved, chance = 0.0, 0, max(1.0, count / FEW)
    for i in range(len(curvature) if count > FEW else 0):
        if curvature[i] > 0 and not _steep(shape, i, abs(gradient[i]), reduced[i], curvature[i], singular):
            logs, curved = logs + np.log(0.5 * curvature[i] * prior[i] * prior[i] / most), curved + 1
    common = np.exp(-0.5 * logs / curved) if logs > curved * np.log(slack) else 1.0
    variation, forced, changed = 0.0, 0.0, 0.0
    for i in range(len(curvature)):
        length, second_order, slope, width = (
            shape[REACH, i],
            curvature[i],
            abs(gradient[i]),
            shape[BELOW, i] + shape[ABOVE, i],
        )
        out[i] = prior[i]
        if _steep(shape, i, slope, reduced[i], second_order, singular):
            trusted = min(slope, abs(reduced[i]))  # the multipliers may be a plugin's
            if trusted * out[i] > SETTLED * most:
                out[i] = SETTLED * most / trusted
        else:
            if 0.5 * second_order * (BAND * common * out[i]) ** 2 * chance > most:
                out[i] *= common
            if 0.5 * second_order * out[i] ** 2 > max(BAND * BAND, slack) * most:
                out[i] = np.sqrt(2 * most / second_order)
        steeper = max(slope, abs(reduced[i]))
        if (second_order > 0 or slope > 0) and slack * out[i] * (
            steeper + 0.5 * second_order * slack * out[i] * chance
        ) < least:
            out[i] = _distance_to(least, steeper, second_order)
        finest = min(FINEST * abs(x[i]), width)
        new = out[i] = min(max(out[i], length / STRIDE, finest), max(STRIDE * length, finest), width)
        variation += new * (slope + 0.5 * second_order * new)
        if not slope / STEADY < second_order * SHARE * length < STEADY * slope:  # a pole excuses nothing
            forced += finest * (slope + 0.5 * second_order * finest)
        change = max(length / new, new / length)
        changed += count if change > 0.5 * STRIDE else 1.0 if change > SETTLED else 0.0
    return variation, forced, changed <= CHANCE * count


@jitable
def tiny_size(x0: Any, guess: Any) -> Any:
    """|x0| where that is far below the guess at its variable's size, and else 0."""
    return abs(x0) * (abs(x0) < TINY * guess)


@jitable
def scale_of(f: float, variation: float, forced: float, noise: float) -> float:
    """What the optimality error is relative to: |f|, or near a zero of f, its variation up to 1."""
    size = abs(f)
    return max(size, variation if variation < 1 else 1.0, forced, FLOOR * noise if size < ZERO * noise else 0.0)


@jitable
def stretch_of(scale: float, variation: float) -> float:
    """The multiple of the lengths over which f would vary by `scale`. It is above 1 if f is mostly a constant."""
    return sqrt(scale / variation) if scale > variation > 0 else 1.0


class Lengths:
    """The lengths as last measured, at `origin`. Away from there, a length is at least the distance that x has come.

    Until they are `measured`, they are presolve's guess and the origin is 0.
    """

    def __init__(self, problem: Problem) -> None:
        self._problem, self._fit, self.origin = problem, Fit(problem.unit), np.zeros(problem.n)
        self.measured, self.slack = False, np.inf  # how far too short a length may have been left
        self.tiny: Array | None = None  # the size of each start that is tiny, and 0 for the others
        self.unit = 1.0  # the "1" of f in these rules. A driver lowers it where it knows that a smaller f is no zero.
        self.variation = self.rounding = 0.0  # the last: of x, as a share of some length

    def start_at(self, x0: Array) -> None:
        """Mark the variables that the user starts far below their guessed sizes. Only f can say which is right."""
        problem = self._problem
        tiny = tiny_size(x0, guess := np.maximum(problem.unit, problem.plain_unit))
        tiny[problem.columns :] = 0.0
        if np.count_nonzero(tiny):
            self._fit, self.tiny = Fit(guess), tiny

    def shape(self, x: Array) -> Array:
        """The rows of `box.locate` at x."""
        problem, shape = self._problem, np.empty((5, len(x)))
        box.locate(x, problem.lb, problem.ub, self._fit.values, self.origin, self.measured, shape)
        return shape

    def are_current(self, x: Array, slack: float) -> bool:
        """Whether they were measured at this very point, and none was left too short by more than `slack`."""
        return self.origin is x and self.slack <= slack

    def take(self, x: Array, f: float, found: Fit) -> None:
        """Store what was measured at x."""
        self._fit, self.origin, self.variation, self.measured = found, x, found.variation, True
        self.rounding = EPS * box.largest_share(x, found.values)

    def scale(self, f: float, noise: float = 0.0) -> float:
        return scale_of(f, min(self.variation, self.unit), self._fit.forced, noise)

    def fit(
        self, x: Array, shape: Array, prior: Array, gradient: Array, reduced: Array, curvature: Array, size: float,
        noise: float, slack: float, singular: bool, out: Array,
    ) -> tuple[float, float, bool]:  # fmt: skip
        """The function `fit`, for f in its `unit`."""
        if (unit := self.unit) != 1:
            gradient, reduced, curvature = gradient / unit, reduced / unit, curvature / unit
        found = fit(x, shape, prior, gradient, reduced, curvature, size / unit, noise / unit, slack, singular, out)
        return unit * found[0], unit * found[1], found[2]

    def stretch(self, scale: float) -> float:
        return stretch_of(scale, self.variation)
