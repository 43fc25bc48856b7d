"""How far from optimal the iterate is, and whether the run still makes progress."""

import numpy as np

from ..certificate.diagnosis import plunged
from ..certificate.gap import difference_error, linear_fall
from ..certificate.kkt import cap
from ..linalg.jit import jitable
from ..linalg.types import EPS
from ..objective.calls import noise_level
from ..objective.functions import Point
from ..status import Clock, Status, Stop
from .start import StartingPoint
from .state import State

PATIENCE = 12  # iterations in a row without progress
AT_FLOOR = 3  # the same, once the gap is within a tenth of what noise may excuse
SMALLER = 0.7  # progress: the gap falls to this share
LITTLE, LITTLE_BY_DIFFERENCES = 1e-8, 1e-5  # or f by this share of its scale; without jac, steps cost far more
GAIN = 1e-5  # or by this share of the gap, once that is within a tenth of what noise may excuse
MATTERS = 30  # times the error of differences: from this gap down, the next step would be spoilt by it
TIGHT = 1e-10  # a tolerance below this asks for more digits than f has, so it is held to each variable on its own
TRACE, ZERO_SLOPE = (
    1e-3,
    1e-10,
)  # of its reach, a distance too small to weigh in the gap; of its terms, a slope that is zero
ROUNDINGS = 4  # of x, within which a step cannot be taken as it was meant
RUNAWAY = 1e15  # times the starting size
WATCH = 4  # iterations between two looks at whether x has run away, since each is a pass over it
DEEPEST = 1e-4  # of the scale: an f that has settled on a small value is found to `tol` of itself, down to this
RECENT = 1e-4  # of the scale: the fall in f between two iterates that are kept to show where x has come from
TENTH = 0.1  # of the gap or of its target: too little to matter


@jitable
def is_progress(f: float, least_f: float, little: float, gap: float, least_gap: float) -> bool:
    """The one rule: progress is a fall in f by `little`, or in a measure of optimality by the factor SMALLER."""
    return f < least_f - little or gap < SMALLER * least_gap


@jitable
def little_fall(gap: float, scale: float, by_differences: bool, at_floor: bool) -> float:
    """The least fall in f that is progress."""
    return LITTLE_BY_DIFFERENCES * scale if by_differences else GAIN * gap if at_floor else LITTLE * scale


@jitable
def accuracy_base(size: float, gap: float, scale: float, widest: float) -> float:
    """What f is found to `tol` of: its `size`, or near a zero of f, a share of its scale or of the `widest` gap."""
    zero = min(TENTH * scale, widest or scale)
    return max(size, DEEPEST * zero if gap < TENTH * size else zero)


@jitable
def target_and_noise(wanted: float, rounding: float, level: float, f: float, start_f: float) -> tuple[float, float]:
    """The gap to aim for and a change in f too small to count, from the gap's `rounding` and f's noise `level`.

    A start that is within the tolerance too is matched only by going further.
    """
    target = max(wanted, rounding)
    noise = max(TENTH * target, level)
    return TENTH * target if f > start_f + noise else target, noise


@jitable
def highest_allowed(top: float, lowest: float, noise: float) -> float:
    """The most that f may be. A run from a feasible start never gives back over half of what it has gained."""
    return 0.5 * (top + lowest) + noise


class Progress:
    """Counts the entries that are not `is_progress`."""

    def __init__(self) -> None:
        self.idle, self._f, self._gap, self._trace = 0, np.inf, np.inf, np.inf

    def enter(self, f: float, little: float, gap: float, trace: float) -> None:
        """`idle` counts the entries since the last progress. `trace` is the gap of trace amounts, or 0."""
        if is_progress(f, self._f, little, gap, self._gap) or 0 < trace < SMALLER * self._trace:
            self.idle, self._f, self._gap = 0, min(self._f, f), min(self._gap, gap)
            self._trace = min(self._trace, trace or np.inf)
        else:
            self.idle += 1


class Monitor:
    """`gap` is the certificate's, `target` what the loop drives it to, and `scale` what `tol` is relative to.

    `near` is the part of the gap within the variables' lengths, which does not grow with a constant in f.
    """

    enough = 0.0  # a gap at which a driver will change f, so that the barrier need not fall further

    def __init__(self, state: State, starting_point: StartingPoint, tol: float, maxiter: int, clock: Clock) -> None:
        self._tol, self._maxiter, self._clock, self._objective = tol, maxiter, clock, state.iterate.objective
        self._largest = self._widest = 0.0  # of |f|, and of the gap once the start has proved to need steps
        self.first = self.best = self._earlier = self._recent = starting_point.feasible_start or state.iterate.point
        self.best_multipliers = state.multipliers if starting_point.multipliers is None else starting_point.multipliers
        self.feasible_start, self._share, self._tightened = starting_point.feasible_start, max(tol, EPS), np.inf
        self._top = max(state.f, self.first.f) if starting_point.feasible_start else np.inf
        self._lowest = self._top if starting_point.feasible_start else 0.0
        self.scale, self.trace = abs(state.f), 0.0
        self._error = 0.0  # that differences leave in the gap
        self._excusable = False
        self._patience = PATIENCE + (len(state.x) // 3 if self._objective.differences else 0)
        self._steps, self._certificates = Progress(), Progress()
        sizes = state.problem.largest_unit
        self._far = RUNAWAY**2 * (1 + sizes.dot(sizes) + state.x.dot(state.x))  # squared

    def restart(self) -> None:
        self._steps = Progress()

    def measure(self, state: State) -> None:
        iterate, objective = state.iterate, self._objective
        point, f, size = iterate.point, iterate.f, abs(iterate.f)
        precision, measured = objective.value_precision, objective.noise(0.0)
        self.scale = scale = objective.lengths.scale(f, measured)
        stretch = objective.lengths.stretch(scale)
        gap, near, terms = linear_fall(state.reduced, point.x, iterate.shape, stretch)
        self.gap, self.near = gap, _ = gap + state.row_error, near + state.row_error
        if size > self._largest:
            self._largest = size
        self.rounding = ROUNDINGS * EPS * terms
        if self.near > self._widest and (state.iteration or not self.feasible_start):
            self._widest = self.near
        wanted = min(self._share * accuracy_base(size, gap, scale, self._widest), self._tightened)
        level, start_f = (
            noise_level(self._largest, precision, measured),
            self.feasible_start.f if self.feasible_start else np.inf,
        )
        self.target, self.noise = target_and_noise(wanted, self.rounding, level, f, start_f)
        if point.noise is not None:
            self._error = min(difference_error(iterate, stretch), scale)
            self.target += self._error
        if f < self._lowest:
            self._lowest = f
        if f <= self.best.f:
            self.best, self.best_multipliers = point, state.multipliers
        if f < self._recent.f - RECENT * scale:
            self._earlier, self._recent = self._recent, point
        excused = cap(objective) * scale
        if gap < excused and (state.resumes or not self._error):  # differences are central by then
            self._excusable = True
        self.trace = self._trace_gap(state) if self._tol < TIGHT and not self._error else 0.0
        self._at_floor = gap <= TENTH * excused and not self.trace
        costly = self._error > 0 and (objective.differences is None or objective.differences.learns)
        self.little = max(little_fall(gap, scale, costly, self._at_floor), noise_level(f, precision, measured))
        self._steps.enter(f, self.little, gap, self.trace)

    def _trace_gap(self, state: State) -> float:
        """The largest gap of a variable that is neither on a bound nor stationary, though f cannot show it."""
        slope, distance = abs(state.reduced), np.minimum(state.below, state.above)
        terms = abs(state.gradient) + state.problem.rows.abs_tdot(state.multipliers)
        near = (distance < TRACE * state.reach) & (
            distance > np.maximum(EPS**2 * state.reach, ROUNDINGS * EPS * abs(state.x))
        )
        return float((slope * distance)[near & (slope > max(self._tol, ZERO_SLOPE) * terms)].max(initial=0.0))

    def converged(self) -> bool:
        return self.gap <= self.target and not self.trace

    def stalled(self) -> bool:
        """Whether the last steps made no progress."""
        return self._steps.idle >= (AT_FLOOR if self._at_floor else self._patience)

    def failed(self) -> bool:
        """Enter a failed certificate, and aim lower. Return whether the run has made progress since the last one."""
        if self.gap <= self.target:
            self._tightened = TENTH * self.gap
        self._certificates.enter(self.best.f, self.little, self.gap, self.trace)
        return not self._certificates.idle

    def came_from(self, share: float) -> Point:
        """An earlier iterate at which f was higher by no more than this share of its scale."""
        return self._earlier if self._earlier.f - self.best.f <= share * self.scale else self._recent

    def ceiling(self) -> float:
        return highest_allowed(self._top, self._lowest, self.noise)

    def better_start(self, state: State) -> Point | None:
        """The user's start, once, if the iterate is above it."""
        feasible_start = self.feasible_start
        if feasible_start is None or state.f <= feasible_start.f + self.noise:
            return None
        self.feasible_start, self._top, self._lowest = None, feasible_start.f, feasible_start.f
        return feasible_start

    def too_noisy(self) -> bool:
        """Whether the error of differences alone is beyond what a certificate may excuse."""
        return self._error > cap(self._objective) * self.scale

    def excusable(self) -> bool:
        """Whether some iterate had a gap that noise may excuse, so that a certificate is still within reach."""
        return self._excusable

    def noise_dominates(self) -> bool:
        """Whether the error of differences is a real part of the gap."""
        return self.gap < MATTERS * self._error

    def check_limits(self, state: State) -> None:
        self._clock.check()
        if state.iteration >= self._maxiter:
            advice = "Raise `maxiter`, or pass result.x as x0."
            raise Stop(Status.ITERATION_LIMIT, f"The limit of {self._maxiter} iterations was reached. {advice}")
        far = state.iteration % WATCH == WATCH - 1 and state.x.dot(state.x) > self._far
        if plunged(self.first, self.best) or (far and (state.below + state.above).max() == np.inf):
            raise Stop(Status.STALLED, "The iterates, or the fall in f, grew without limit.")
