"""The default's barrier: primal-dual steps along the central path, down to the tolerance."""

import numpy as np

from ..linalg.types import Array
from ..objective.iterate import Iterate
from . import barrier_rules as rules
from . import central_path as path
from .barrier import ConstantBarrier
from .central_path import FRACTION
from .convergence import Monitor
from .defaults import Completed
from .moves import Trial
from .state import State
from .trial import Terms

CORRECTORS = 2  # of Gondzio's, after Mehrotra's
NEGLIGIBLE = 1e-4  # of the target gap: a change in the potential that is not judged
NO_SLOPE = np.zeros(0)


class FallingBarrier(ConstantBarrier):
    """Mehrotra's predictor sets the parameter. His corrector and Gondzio's are kept if they lengthen the step."""

    falls, _length, _restarted, _upper_limit, _decrement = True, 1.0, np.inf, np.inf, np.inf

    def begin(self, state: State, monitor: Monitor, gap: float | None = None) -> None:
        self._scale_damping(state)
        self._upper_limit = np.inf
        self._set(monitor, (self._schedule.start * monitor.near if gap is None else gap) / self.count)
        path.first_multipliers(state.reduced, state.iterate.shape, self.value, self._duals)

    def _floor(self, monitor: Monitor) -> float:
        return rules.TINY if monitor.trace else rules.least_barrier(max(monitor.target, monitor.enough), self.count)

    def _set(self, monitor: Monitor, value: float) -> None:
        self.value = max(min(value, self._upper_limit), self._floor(monitor))

    centrality = ConstantBarrier._centrality

    def update(self, state: State, monitor: Monitor, direction: Completed) -> tuple[Array, Array]:
        if not self.sides:
            self._set(monitor, min(self.value, rules.UNBOUNDED * self._error / self.count))
            return state.potential_gradient, state.slope
        estimate, shape, duals = direction.estimate, state.iterate.shape, self._duals
        slopes = np.empty((2, len(state.x)))
        if estimate is None or not direction.convex:
            mean, error = self._products / self.count, self._error / self.count
            self._set(monitor, rules.monotone_barrier(self.value, self._schedule.fall, mean, error, self._decrement))
            self.fraction, d, weight = FRACTION, state.reduced, 0.0
        else:
            d, limits = estimate(state.reduced), (self._floor(monitor), self._upper_limit)
            self.value, self.fraction, weight = path.predict(d, shape, duals, self._products, self.count, *limits)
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
        self._decrement = abs(trial.slope) / trial.length
        if not self.sides:
            return 1.0
        self._step = trial.step.vector
        primal, dual = path.lengths(self._step, state.iterate.shape, self._duals, path.TL)
        uncut = 2 * trial.length >= min(1.0, self.fraction * primal)  # by the radius, which says nothing of mu
        self._dual, self._length = min(1.0, self.fraction * dual), self.fraction * min(primal, dual) if uncut else 1.0
        return self._dual

    def update_multipliers(self, state: State, before: Iterate) -> None:
        if self.sides:
            path.update_multipliers(
                self._step, self._dual, self.value, before.shape, before.gradient, state.iterate.shape, state.gradient,
                state.reduced, self._duals,
            )  # fmt: skip

    def restart_gap(self, state: State) -> float | None:
        gain = rules.expected_gain(self._error, self._decrement, self._products)
        if not (rules.fell_too_early(self._length, gain, self._products) and state.f < self._restarted):
            return None
        self._restarted = state.f - rules.SHARE * self._products  # f must fall between two restarts
        return gain

    def expected_gain(self, gap: float) -> float:
        return rules.expected_gain(gap, self._decrement, self._products)

    def lower(self, monitor: Monitor, uphill: bool) -> bool:
        if self.value <= path.BETTER * self._floor(monitor):
            return False
        self._upper_limit = rules.lowered_barrier(self.value, self._schedule.fall, uphill)
        self._set(monitor, self._upper_limit)
        return True

    def finished(self, monitor: Monitor) -> bool:
        return monitor.converged() or monitor.stalled()
