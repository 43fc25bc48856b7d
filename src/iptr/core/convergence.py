"""How far from optimal the iterate is, and whether the run is still getting anywhere."""

import numpy as np

from ..certificate.diagnosis import plunged
from ..linalg import box
from ..linalg.types import EPS
from ..objective.calls import NOISE
from ..status import Clock, Status, Stop
from .state import State

PATIENCE, CENTRING = 12, 0.25  # iterations in a row with no gain in f or in the gap; what one that centres counts for
SMALLER, GAIN = 0.9, 1e-5  # a gain: the gap falls to this share, or f by this share of the gap
RUNAWAY = 1e15  # times the largest starting size
VARIES, DEEPEST = 1e-3, 1e-4  # the share of its variation that an f near 0 is judged by; the lowest aim, against that
TENTH = 0.1  # of the gap or of its target: too little to matter


class Monitor:
    """`gap` is the first-order gap, `target` what the loop drives it to, and `scale` what `tol` is relative to."""

    def __init__(self, state: State, tol: float, maxiter: int, clock: Clock) -> None:
        self._tol, self._maxiter, self._clock, self._objective = tol, maxiter, clock, state.site.objective
        self._horizon = np.maximum(1.0, state.problem.unit)
        self._largest = self.variation = 0.0  # the largest |f| and the largest gap seen
        self.first = self.best = state.site.point
        self.best_multipliers = state.multipliers
        self._far = RUNAWAY * float(np.maximum(self._horizon, abs(state.x)).max(initial=1.0))
        self.restart()

    def restart(self) -> None:
        self._idle, self._least_gap, self._least_f = 0.0, np.inf, np.inf

    def measure(self, state: State) -> None:
        point = state.site.point
        self.gap = box.gap(state.reduced, point.x, state.below, state.above, self._horizon)
        if state.residual is not None:
            self.gap += float(abs(state.multipliers) @ abs(state.residual))
        within_reach = box.gap(state.reduced, point.x, state.below, state.above, state.problem.unit)
        self._largest, self.variation = max(self._largest, abs(point.f)), max(self.variation, within_reach)
        self.scale = self.scale_at(point.f)
        # The loop aims lower than the certificate needs where it has a reason to: an f that has settled on a small
        # value is no zero, and a small gradient at the start may only mean large units.
        wanted = min(abs(point.f) if self.gap < TENTH * abs(point.f) else self.scale, self.variation / VARIES)
        self.target = self._tol * max(wanted, DEEPEST * self.scale)
        if point.noise is not None:
            self.target += TENTH * float(np.minimum(point.noise * state.site.lengths, self.scale).sum())
        if point.f <= self.best.f:
            self.best, self.best_multipliers = point, state.multipliers
        gain = max(GAIN * min(self.gap, self._least_gap), TENTH * EPS * abs(point.f))
        if self.gap < SMALLER * self._least_gap or point.f < self._least_f - gain:
            self._idle, self._least_gap, self._least_f = 0, min(self._least_gap, self.gap), min(self._least_f, point.f)
        else:  # centring may raise both f and the gap for a while
            self._idle += CENTRING if state.last and state.last.decrease > max(state.barrier, self.target) else 1.0

    def scale_at(self, f: float) -> float:
        """|f|. An f near zero is judged against a share of how much it varies instead, and at most against 1."""
        return max(abs(f), min(1.0, VARIES * self.variation))

    def noise(self) -> float:
        """A change in f that its values cannot show, or that does not matter."""
        return max(NOISE * self._objective.value_precision * self._largest, TENTH * self.target)

    def idle(self) -> bool:
        return self._idle >= PATIENCE

    def check_limits(self, state: State) -> None:
        self._clock.check()
        if state.iteration >= self._maxiter:
            advice = "Raise `maxiter`, or pass this result as x0."
            raise Stop(Status.ITERATION_LIMIT, f"The limit of {self._maxiter} iterations was reached. {advice}")
        if plunged(self.first, self.best) or (state.iteration % 2 and abs(state.x).max() > self._far):
            raise Stop(Status.STALLED, "The iterates, or the fall in f, grew without limit.")
