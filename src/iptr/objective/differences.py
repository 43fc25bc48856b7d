"""Gradients from values of f alone, along feasible directions only, for as few calls as their use allows.

Steps are fitted to the measured noise and curvature, as Shi, Xie, Xuan and Nocedal urge in "Adaptive Finite-Difference
Interval Estimation for Noisy Derivative-Free Optimization".
"""

from typing import NamedTuple

import numpy as np

from ..linalg import box
from ..linalg.box import REACH
from ..linalg.systems.nullspace import Basis
from ..linalg.types import Array
from . import slope_history, stencils
from .functions import Calls, Point
from .noise import UNEVEN, alike, line_steps, measure_noise, noise_in, read_line, spacings
from .stencils import MISFIT, STRETCH

ROUNDS = 8  # of fitting a central step to the curvature that it shows
SETTLED = 1e-3  # of its size: a variable that a clear slope holds this near a bound needs no central difference
REPIVOT = 10.0  # a dependent variable that moves this many times its share calls for another basis
BATCH = 2**20  # numbers in the points that are made at a time


class Measured(NamedTuple):
    """Along each column of a basis: f's second derivative, or NaN unless it has changed; and the error in the
    change of its slope since the last gradient, which is infinite if either slope is an old one.
    """

    basis: Basis
    curvatures: Array
    error_bound: Array


class Differences:
    """Remembers, for each direction of a basis, the slope and the curvature, and how long they may be trusted.

    One-sided differences serve until `refine` is called, and central ones from then on. The slope of a variable that
    a bound holds is kept until x has moved far enough to change it.
    """

    # A driver's own differences, of residuals, set these otherwise.
    grouped = False  # whether one call serves many directions
    learns = True  # whether the steps must learn f's curvature, so that slow ones are not worth their calls
    jitter: Array | float = 0.0  # the rounding in the latest gradient, beyond its stated error

    def __init__(self, calls: Calls) -> None:
        self._calls = calls
        self._fixed = calls.problem.systems.nullspace.basis if calls.problem.m else None
        self._basis: Basis | None = None
        self._x: Array | None = None
        self._measured = self._measured_at = self._f = 0.0
        self._curvatures: Array = np.zeros(0)
        self._stale: Array = np.zeros(0, bool)
        self.central = self.thorough = False

    def noise(self, f: float) -> float:
        return noise_in(f, self._measured, self._calls.value_precision)

    def _given_steps(self, x: Array, basis: Basis) -> Array | None:
        """The user's own steps, if any; 0 along a slack."""
        functions, free = self._calls.functions, self._calls.reduction.free
        if functions.relative_step is not None:
            steps = functions.relative_step[free] * np.maximum(1.0, abs(x[: len(free)]))
        elif functions.step is not None:
            steps = functions.step[free]
        else:
            return None
        return np.concatenate([steps, np.zeros(len(x) - len(free))])[basis.free]

    def _measure_noise(self, point: Point, basis: Basis) -> None:
        lengths, x, k = self._calls.lengths, point.x, len(basis.free)
        below, above, scaling, reach, _ = lengths.shape(x)
        size, finest, ahead, behind = stencils.extents_of(basis, x, below, above, reach)
        room, tiny = np.minimum(ahead, behind), 0.0 if lengths.tiny is None else lengths.tiny[basis.free]
        steps = line_steps(size, finest, room, tiny, lengths.measured)
        if (given := self._given_steps(x, basis)) is not None:
            steps = np.fmax(steps, np.minimum(given, room) / UNEVEN[-1])
        steps, origin = steps * np.cos(1.0 + np.arange(k)), x[basis.free]

        def read_at(steps: Array, spacing: float) -> tuple[bool, float, float]:
            """By steps that doubles hold exactly: a difference knows its step, so x's rounding is no noise to it."""
            move = basis.expand(origin + spacing * steps - origin)
            return read_line(self._calls.values(x + np.outer(UNEVEN, move)) - point.f)

        _, far, near = box.extent(basis.expand(steps), below, above, scaling, reach)
        if far > 0:
            limits = spacings(far, near, float((finest / abs(steps)).min()), lengths.measured)
            self._measured = measure_noise(read_at, steps, point.f, *limits)
        self._measured_at, self._measured_reach = point.f, reach

    def _noise_is_old(self, point: Point) -> bool:
        """Whether f's size has changed much since its noise was measured, or x has come many lengths."""
        if not alike(self._measured_at, point.f):
            return True
        return bool(np.count_nonzero(self._calls.lengths.shape(point.x)[REACH] > MISFIT * self._measured_reach))

    def _choose_basis(self, lengths: Array) -> Basis:
        """The dependent variables are those with the most room. A basis is kept for as long as that roughly holds."""
        basis = self._basis
        if basis is None and self._fixed is None:
            basis = Basis(np.arange(len(lengths)), np.zeros(0, int), np.zeros((0, len(lengths))))
        elif basis is None or stencils.leverage(basis.free, basis.dependent, basis.tail, lengths) > REPIVOT:
            assert self._fixed is not None
            found = self._fixed.pivoted(1 / lengths)
            basis = Basis(found.free, found.dependent, np.ascontiguousarray(found.tail))
        if basis is not self._basis:
            k, known = len(basis.free), np.zeros(len(lengths))
            if self._basis is not None:
                known[self._basis.free] = self._curvatures
            self._basis, self._curvatures, self._x = basis, known[basis.free], None
            self._slope, self._error, self._rise, self._step = np.zeros((4, k))
            self._slope_history, self._stretch = slope_history.blank(k), np.ones(k)
        return basis

    def gradient(self, point: Point) -> None:
        """Give the point a vector with f's slope along every feasible direction, with its errors and curvatures.

        It is zero on the dependent variables of one fixed basis, so that gradients at two points can be subtracted.
        """
        x, first = point.x, self._basis is None
        below, above, _, reach, lengths = self._calls.lengths.shape(x)
        basis = self._choose_basis(lengths)
        if first:
            self._measure_noise(point, basis)
        self._extents = stencils.extents_of(basis, x, below, above, reach)
        size, _, ahead, behind = self._extents
        before, curvature, known = self._slope.copy(), abs(self._curvatures), self._x is not None
        self._error_bound = np.where(self._stale, np.inf, self._error) if known else np.full(len(size), np.inf)
        held, both = np.zeros(len(size), bool), np.ones(len(size), bool)  # the first lengths need every curvature
        if self._x is not None:
            move = x - self._x
            distance, quadratic_term = (
                np.sqrt((share := move / reach).dot(share)),
                point.f - self._f - before.dot(move[basis.free]),
            )
            energy_norm = np.sqrt(2 * abs(quadratic_term))
            slope_history.plan(
                self._slope_history,
                before,
                curvature,
                size,
                ahead,
                behind,
                distance,
                energy_norm,
                self.central,
                held,
                both,
            )
            if self.thorough:
                held[:], both[:] = False, True
        self._x, self._f, self._stale, self._both = x, point.f, held, both
        self._measure(point, (~held).nonzero()[0])
        new_curvatures = np.empty(len(size))
        slope_history.review(
            self._slope_history,
            self._slope - before,
            curvature,
            self._curvatures,
            held,
            both,
            not known,
            new_curvatures,
        )
        self._report(point, new_curvatures)

    def again(self, point: Point) -> None:
        """Measure the noise and the gradient afresh, since the lengths have changed."""
        assert self._basis is not None
        self._x, self._stretch[:] = None, 1.0
        self._measure_noise(point, self._basis)
        self.gradient(point)

    def refine(self, point: Point, old: bool, rough: bool) -> bool:
        """Measure again the latest gradient's `old` slopes, or its `rough` ones, and return whether there were any.

        The rough ones may need no more than a shorter step, if f has fallen far since its noise was measured.
        """
        assert self._basis is not None
        changed = self._x is not point.x
        if changed:
            self.gradient(point)
        before, renoised = self.noise(point.f), False
        if rough and self._noise_is_old(point):
            self._measure_noise(point, self._basis)
            renoised = not alike(before, self.noise(point.f))
        self.central |= rough and (old or self.noise(point.f) > before / MISFIT**2)
        size, _, ahead, behind = self._extents
        downhill = np.where(self._slope > 0, behind, ahead)
        clear = (downhill < SETTLED * size) & (abs(self._slope) > MISFIT * self._error)
        wanted = ~clear & ~self._stale & ((self.central & ~self._both) | renoised)
        if not len(chosen := (wanted | (self._stale & old)).nonzero()[0]):
            return changed
        self._both[chosen], self._stale[chosen] = ~clear[chosen] & self.central, False
        self._slope_history[slope_history.DISTANCE, chosen] = self._slope_history[slope_history.ENERGY_NORM, chosen] = (
            0.0
        )
        self._measure(point, chosen)
        self._report(point, point.measured.curvatures)
        return True

    def _measure(self, point: Point, chosen: Array) -> None:
        """Take the chosen differences, and take again each whose step proves wrong for f."""
        basis, both, curvature, rise, sigma = self._basis, self._both, self._curvatures, self._rise, self.noise(point.f)
        assert basis is not None
        size, finest, ahead, behind = self._extents
        given = self._given_steps(point.x, basis)
        step, scale = None, self._calls.lengths.scale(point.f)
        for _ in range(ROUNDS):
            stencils.intervals(curvature, size * self._stretch, finest, scale, sigma, rows := np.empty((3, len(size))))
            short, long, length = rows[0], rows[1], rows[2]
            if given is not None:
                short, long = np.where(given > 0, given, short), np.fmax(long, given)
            if step is not None:
                room = np.maximum(ahead, behind)
                count = stencils.misfits(chosen, both, step, long, rise, curvature, self._stretch, room, scale, sigma)
                if not count:
                    break
                chosen = chosen[:count]
                long = np.maximum(long, step / STRETCH)  # a curvature says little of steps far shorter than its own
            step = np.where(both, long, short)
            self._step[chosen] = step[chosen]
            self._take(point, chosen, step, length, ahead, behind)
            if len(lost := chosen[~np.isfinite(rise[chosen])]):
                # f's own domain ends within the step: go to one side, and then to the other.
                for sides in ((np.zeros(len(step)), behind), (ahead, np.zeros(len(step)))):
                    curvature[lost] = 0.0
                    self._take(point, lost, step, length, *sides)
                    lost = lost[~np.isfinite(rise[lost])]
                curvature[lost] = np.where(
                    step[lost] > STRETCH * finest[lost], max(abs(point.f), sigma) / step[lost] ** 2, 0.0
                )

    def _take(self, point: Point, chosen: Array, step: Array, length: Array, ahead: Array, behind: Array) -> None:
        basis, height = self._basis, max(1, BATCH // max(1, len(point.x)))
        assert basis is not None
        for i in range(0, len(chosen), height):
            part = chosen[i : i + height]
            points, taken = stencils.probes_of(basis, point.x, part, step, self._both, ahead, behind)
            stencils.slopes(
                part, self._both, taken, self._calls.values(points) - point.f, length, self._extents[1],
                self.noise(point.f), self._slope, self._curvatures, self._error, self._rise,
            )  # fmt: skip

    def _report(self, point: Point, new_curvatures: Array) -> None:
        basis, fixed = self._basis, self._fixed
        assert basis is not None
        out = np.zeros((3, len(point.x)))
        stencils.spread(basis.free, self._slope, self._error, self._curvatures, self._step, *self._extents[2:], out)
        gradient, point.noise, point.curvatures = out[0], out[1], out[2]
        if fixed:
            gradient[fixed.free] = fixed.reduce(gradient)
            gradient[fixed.dependent] = 0.0
        point.gradient = gradient
        point.measured = Measured(basis, new_curvatures, np.where(self._stale, np.inf, self._error_bound + self._error))
