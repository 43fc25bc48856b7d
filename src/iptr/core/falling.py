"""The default's barrier: primal-dual steps along the central path, down to the tolerance."""

import numpy as np

from ..linalg.types import Array
from ..objective.iterate import Iterate
from . import central_path as path
from .barrier import ConstantBarrier
from .central_path import FRACTION
from .convergence import Monitor
from .defaults import Completed
from .moves import Trial
from .state import State
from .trial import Terms

CORRECTORS = 2  # of Gondzio's, after Mehrotra's
SHORT = 0.3  # a step this short may be jammed
LAG = 0.01  # on a convex model, the barrier stays above this share of the mean dual residual
SHARE = 0.1  # of a gap: a barrier that leaves most of it to f
NEGLIGIBLE = 1e-4  # of the target gap: a change in the potential that is not judged
JAM = 2.0  # times the barrier's own gap: more than this at stake behind a short step calls for a restart
NO_SLOPE = np.zeros(0)
TINY = 1e-200  # the least barrier, whose square over a distance is still a double


class FallingBarrier(ConstantBarrier):
    """Mehrotra's predictor sets the parameter. His corrector and Gondzio's are kept if they lengthen the step."""

    falls, _length, _restarted, _ceiling, _promise = True, 1.0, np.inf, np.inf, np.inf

    def begin(self, state: State, monitor: Monitor, gap: float | None = None) -> None:
        self._anchor(state)
        self._ceiling = np.inf
        self._set(monitor, (self._schedule.start * monitor.near if gap is None else gap) / self.count)
        path.first_multipliers(state.reduced, state.iterate.shape, self.value, self._duals)

    def _floor(self, monitor: Monitor) -> float:
        floor = SHARE * monitor.target / self.count
        return TINY if monitor.trace or floor < TINY else floor

    def _set(self, monitor: Monitor, value: float) -> None:
        self.value = max(min(value, self._ceiling), self._floor(monitor))

    centrality = ConstantBarrier._centrality

    def update(self, state: State, monitor: Monitor, direction: Completed) -> tuple[Array, Array]:
        """The barrier falls no faster than the dual residual does, unless the last step promised less than it.

        Across a narrow valley the residual is large, and yet there is nothing to gain.
        """
        if not self.sides:
            self._set(monitor, min(self.value, LAG * self._error / self.count))
            return state.potential_gradient, state.slope
        estimate, shape, duals = direction.estimate, state.iterate.shape, self._duals
        error, slopes = self._error / self.count, np.empty((2, len(state.x)))
        if estimate is None or not direction.convex:
            # No predictor can be trusted, so stay near the path.
            mean = self._products / self.count
            self._set(monitor, max(self._schedule.fall * mean, min(self.value, error, self._promise)))
            self.fraction, d, weight = FRACTION, state.reduced, 0.0
        else:
            self.value, self.fraction, weight = path.predict(
                d := estimate(state.reduced), shape, duals, self._products, self.count,
                min(self.value, LAG * error, self._promise), self._floor(monitor), self._ceiling,
            )  # fmt: skip
        path.set_targets(d, weight, self.value, state.reduced, shape, duals, slopes)
        gradient = kept = slopes[0]
        slope, best = slopes[1], 0.0
        if estimate is None:
            return gradient, kept
        for turn in range(1 + CORRECTORS):
            following = np.empty(len(d)) if turn < CORRECTORS else NO_SLOPE
            best, go_on = path.correct(
                estimate(slope), gradient, best, self.value, state.reduced, shape, duals, following
            )
            kept, slope = slope if best else kept, following
            if not go_on:
                break
        return gradient, kept

    def terms(self, monitor: Monitor, descending: bool) -> Terms:
        if not descending:  # an escape starts a new path, so the old one's damping does not count
            return Terms(self.value, self.fraction, np.zeros(len(self._damping)), monitor.noise, -np.inf, 0.0)
        # The last steps shrink the gradient but change f by less than its rounding. The gap is then the judge.
        negligible = max(NEGLIGIBLE * monitor.target, monitor.rounding)
        return Terms(self.value, self.fraction, self._damping, monitor.noise, -negligible, negligible)

    def dual_length(self, state: State, trial: Trial) -> float:
        self._promise = abs(trial.slope) / trial.length
        if not self.sides:
            return 1.0
        self._step = trial.step.vector
        primal, dual = path.lengths(self._step, state.iterate.shape, self._duals, path.TL)
        uncut = 2 * trial.length >= min(1.0, self.fraction * primal)  # by the radius
        self._dual, self._length = min(1.0, self.fraction * dual), self.fraction * min(primal, dual) if uncut else 1.0
        return self._dual

    def update_multipliers(self, state: State, before: Iterate) -> None:
        if self.sides:
            path.update_multipliers(
                self._step, self._dual, self.value, before.shape, before.gradient, state.iterate.shape, state.gradient,
                state.reduced, self._duals,
            )  # fmt: skip
        if self._anchored - state.f > self._products:  # it is f, not the barrier, that has moved x
            self._anchor(state)

    def jam(self, state: State) -> float | None:
        """The bounds cut a step short that promised far more than the barrier is worth: it fell too early.

        A step that only the radius cut says nothing of the barrier, nor does a large gradient across a narrow valley.
        """
        if not (self._length < SHORT and state.f < self._restarted):
            return None
        if not (expected_gain := self.expected_gain(self._error)) > JAM * self._products > 0:
            return None
        self._restarted = state.f - SHARE * self._products  # f must fall between two restarts
        return expected_gain

    def expected_gain(self, gap: float) -> float:
        return min(gap, max(self._promise, self._products))

    def lower(self, monitor: Monitor, sharply: bool) -> bool:
        if self.value <= path.BETTER * self._floor(monitor):
            return False
        self._ceiling = (SHARE if sharply else 1.0) * self._schedule.fall * self.value
        self._set(monitor, self._ceiling)
        return True

    def finished(self, monitor: Monitor) -> bool:
        if monitor.converged():
            return True
        if not monitor.stalled():
            return False
        # A barrier that is worth more than the last steps gained may be what holds them back.
        little = max(monitor.little / self.count, SHARE * monitor.target / self.count)
        if not self.sides or self.value <= path.BETTER * little or self._ceiling <= little:
            return True
        self._ceiling = little
        monitor.wait()
        return False
