"""Gradients from values of f alone, along feasible directions only, for as few calls as their use allows.

Steps are fitted to the measured noise and curvature, as Shi, Xie, Xuan and Nocedal urge in "Adaptive Finite-Difference
Interval Estimation for Noisy Derivative-Free Optimization".
"""

from typing import NamedTuple

import numpy as np

from ..linalg import box
from ..linalg.nullspace import Basis
from ..linalg.types import Array
from . import ledger, stencils
from .functions import Calls, Point
from .noise import measure_noise
from .stencils import MISFIT, STRETCH

SPACING = 1e-7  # of each variable's length, between the points that measure noise: a cubic is then below rounding
WIDEST = 1e9  # times that: the spacing for an f that notices nothing shorter
ROUNDS = 8  # of fitting a central step to the bend that it shows
SETTLED = 1e-3  # of its size: a variable this near a bound at the start needs no bend yet
REPIVOT = 10.0  # a dependent variable that moves this many times its share calls for another basis
BATCH = 2**20  # numbers in the points that are made at a time


class News(NamedTuple):
    """Along each column of a basis: f's second derivative, or NaN if there is no news of it; and the error in the
    change of its slope since the last gradient, which is infinite if either slope is an old one.
    """

    basis: Basis
    bends: Array
    doubt: Array


class Differences:
    """Remembers, for each direction of a basis, the slope and the bend, and how long they may be trusted.

    One-sided differences serve until `sharpen` is called, and central ones from then on. The slope of a variable that
    a bound holds is kept until x has moved far enough to change it.
    """

    def __init__(self, calls: Calls) -> None:
        self._calls = calls
        self._fixed = calls.problem.systems.nullspace.basis if calls.problem.m else None
        self._basis: Basis | None = None
        self._x: Array | None = None
        self._measured = self._measured_at = self._f = 0.0
        self._bend: Array = np.zeros(0)
        self._stale: Array = np.zeros(0, bool)
        self.central = self.thorough = False

    def noise(self, f: float) -> float:
        return max(self._measured, 0.5 * self._calls.value_precision * abs(f))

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
        problem, x, k = self._calls.problem, point.x, len(basis.free)
        below, above, _, reach = shape = box.geometry(x, problem.lb, problem.ub, problem.unit)
        size, _, ahead, behind = stencils.extents(basis.free, basis.dependent, basis.tail, x, below, above, reach)
        own = abs(x[basis.free])
        steps = SPACING * np.minimum(np.minimum(size, np.minimum(ahead, behind)), np.where(own > 0, own, size))
        if (given := self._given_steps(x, basis)) is not None:
            steps = np.fmax(steps, np.minimum(given, np.minimum(ahead, behind)))
        d = basis.expand(steps * np.cos(1.0 + np.arange(k)))
        if (near := box.extent(d, *shape))[1] > 0:
            room = min(1 / near[2] if near[2] else np.inf, WIDEST * SPACING / near[1])
            self._measured = measure_noise(self._calls.values, x, point.f, d, room)
        self._measured_at = point.f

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
                known[self._basis.free] = self._bend
            self._basis, self._bend, self._x = basis, known[basis.free], None
            self._slope, self._error, self._rise, self._step = np.zeros((4, k))
            self._ledger, self._stretch = ledger.blank(k), np.ones(k)
        return basis

    def gradient(self, point: Point) -> None:
        """Give the point a vector with f's slope along every feasible direction, with its errors and bends.

        It is zero on the dependent variables of one fixed basis, so that gradients at two points can be subtracted.
        """
        problem, x, first = self._calls.problem, point.x, self._basis is None
        below, above, scaling, reach = box.geometry(x, problem.lb, problem.ub, problem.unit)
        basis = self._choose_basis(np.minimum(scaling, reach))
        if first:
            self._measure_noise(point, basis)
        self._extents = stencils.extents(basis.free, basis.dependent, basis.tail, x, below, above, reach)
        size, _, ahead, behind = self._extents
        before, bend, known = self._slope.copy(), abs(self._bend), self._x is not None
        self._doubt = np.where(self._stale, np.inf, self._error) if known else np.full(len(size), np.inf)
        if self._x is None:
            held = np.zeros(len(size), bool)
            both = (np.minimum(ahead, behind) > SETTLED * size) | self.thorough
        else:
            move = x - self._x
            distance, surprise = (
                np.sqrt((share := move / reach).dot(share)),
                point.f - self._f - before.dot(move[basis.free]),
            )
            held, both = ledger.plan(
                self._ledger, before, bend, size, ahead, behind, distance, np.sqrt(2 * abs(surprise)), self.central
            )
            if self.thorough:
                held[:], both[:] = False, True
        self._x, self._f, self._stale, self._both = x, point.f, held, both
        self._measure(point, (~held).nonzero()[0])
        self._report(point, ledger.review(self._ledger, self._slope - before, bend, self._bend, held, both, not known))

    def sharpen(self, point: Point, old: bool, rough: bool) -> bool:
        """Measure again the latest gradient's `old` slopes, or its `rough` ones, and return whether there were any.

        The rough ones may need no more than a shorter step, if f has fallen far since its noise was measured.
        """
        assert self._basis is not None
        changed = self._x is not point.x
        if changed:
            self.gradient(point)
        before, renoised = self.noise(point.f), False
        if rough and not abs(self._measured_at) / MISFIT <= abs(point.f) <= MISFIT * abs(self._measured_at):
            self._measure_noise(point, self._basis)
            renoised = not before / MISFIT <= self.noise(point.f) <= MISFIT * before
        self.central |= rough and (old or self.noise(point.f) > before / MISFIT**2)
        size, _, ahead, behind = self._extents
        downhill = np.where(self._slope > 0, behind, ahead)
        clear = (downhill < SETTLED * size) & (abs(self._slope) > MISFIT * self._error)
        wanted = ~clear & ~self._stale & ((self.central & ~self._both) | renoised)
        if not len(chosen := (wanted | (self._stale & old)).nonzero()[0]):
            return changed
        self._both[chosen], self._stale[chosen] = ~clear[chosen] & self.central, False
        self._ledger[ledger.DISTANCE, chosen] = self._ledger[ledger.ENERGY, chosen] = 0.0
        self._measure(point, chosen)
        self._report(point, point.news.bends)
        return True

    def _measure(self, point: Point, chosen: Array) -> None:
        """Take the chosen differences, and take again each whose step proves wrong for f."""
        basis, both, bend, rise, sigma = self._basis, self._both, self._bend, self._rise, self.noise(point.f)
        assert basis is not None
        size, finest, ahead, behind = self._extents
        given = self._given_steps(point.x, basis)
        step = None
        for _ in range(ROUNDS):
            short, long, length = stencils.intervals(bend, size * self._stretch, finest, point.f, sigma)
            if given is not None:
                short, long = np.where(given > 0, given, short), np.fmax(long, given)
            if step is not None:
                room = np.maximum(ahead, behind)
                chosen = stencils.misfits(chosen, both, step, long, rise, bend, self._stretch, room, point.f, sigma)
                if not len(chosen):
                    break
            step = np.where(both, long, short)
            self._step[chosen] = step[chosen]
            self._take(point, chosen, step, length, ahead, behind)
            if len(lost := chosen[~np.isfinite(rise[chosen])]):
                # f's own domain ends within the step: go to one side, and then to the other.
                for sides in ((np.zeros(len(step)), behind), (ahead, np.zeros(len(step)))):
                    bend[lost] = 0.0
                    self._take(point, lost, step, length, *sides)
                    lost = lost[~np.isfinite(rise[lost])]
                bend[lost] = np.where(
                    step[lost] > STRETCH * finest[lost], max(abs(point.f), sigma) / step[lost] ** 2, 0.0
                )

    def _take(self, point: Point, chosen: Array, step: Array, length: Array, ahead: Array, behind: Array) -> None:
        basis, height = self._basis, max(1, BATCH // max(1, len(point.x)))
        assert basis is not None
        for i in range(0, len(chosen), height):
            part = chosen[i : i + height]
            points, taken = stencils.probes(
                point.x, basis.free, basis.dependent, basis.tail, part, step, self._both, ahead, behind
            )
            stencils.slopes(
                part, self._both, taken, self._calls.values(points) - point.f, length, self._extents[1],
                self.noise(point.f), self._slope, self._bend, self._error, self._rise,
            )  # fmt: skip

    def _report(self, point: Point, news: Array) -> None:
        basis, fixed = self._basis, self._fixed
        assert basis is not None
        gradient, point.noise, point.bends = stencils.spread(
            basis.free, self._slope, self._error, self._bend, self._step, *self._extents[2:], len(point.x)
        )
        if fixed:
            gradient[fixed.free] = fixed.reduce(gradient)
            gradient[fixed.dependent] = 0.0
        point.gradient = gradient
        point.news = News(basis, news, np.where(self._stale, np.inf, self._doubt + self._error))
