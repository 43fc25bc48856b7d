"""The default's barrier: primal-dual steps along the central path, down to the tolerance."""

from collections.abc import Callable

import numpy as np

from ..linalg import box
from ..linalg.types import Array
from .barrier import FRACTION, Centrality, ConstantBarrier
from .convergence import Monitor
from .hooks import Direction
from .moves import Trial
from .state import State
from .trial import Terms

SPREAD = 1e10  # how far z * distance may stray from the barrier, either way (Waechter and Biegler's kappa)
CORRECTORS, BETTER = 2, 1.01  # of Gondzio's, after Mehrotra's; and the gain in length for which one is kept
HOPE = 1.5, 0.1  # Gondzio's: a corrector aims at this multiple of the step's length, plus this
TRUSTED = 10  # Mehrotra's term is scaled down where the product of the predictor's two lengths is below 1 / this
GOOD, SHORT = 0.8, 0.3  # a step this long needs no further corrector; one this short may be jammed
LAG = 0.01  # on a convex model, the barrier stays above this share of the mean dual residual
CAUTIOUS, BOLDEST = 0.9, 1e-4  # the fraction to the boundary on a model that is not convex; the least left on any
SHARE = 0.1  # of a gap or a decrease: a barrier that leaves most of it to f
NEGLIGIBLE = 1e-4  # of the target gap: a change in the potential that is not judged
FAR = 1e3  # times the target gap: a descent that ends above this has stalled
TINY = 1e-200  # the least barrier, whose square over a distance is still a double


class FallingBarrier(ConstantBarrier):
    """`_zl` and `_zu` are the bounds' multipliers, and `_tl` and `_tu` what a step aims to make z * distance."""

    falls, _length, _restarted, _ceiling = True, 1.0, np.inf, np.inf

    def begin(self, state: State, monitor: Monitor, gap: float | None = None) -> None:
        self._anchor(state)
        self._ceiling = np.inf
        self._set(monitor, (self._schedule.start * monitor.gap if gap is None else gap) / self.count)
        self._zl = box.first_multipliers(state.reduced, state.below, state.reach, self.value)
        self._zu = box.first_multipliers(-state.reduced, state.above, state.reach, self.value)

    def _floor(self, monitor: Monitor) -> float:
        return max(SHARE * monitor.target / self.count, TINY)

    def _set(self, monitor: Monitor, value: float) -> None:
        self.value = max(min(value, self._ceiling), self._floor(monitor))

    def centrality(self, state: State) -> Centrality:
        return self._centrality(state, self._zl, self._zu)

    def _dual_step(self, state: State, d: Array, tl: Array, tu: Array) -> tuple[Array, Array, float, float]:
        dl, du, primal, dual = box.dual_step(d, state.below, state.above, self._zl, self._zu, tl, tu)
        return dl, du, min(1.0, primal), min(1.0, dual)

    def aim(self, state: State, monitor: Monitor, direction: Direction) -> tuple[Array, Array]:
        """The barrier falls no faster than the dual residual does."""
        estimate = getattr(direction, "estimate", None) if self.sides else None
        mean, error = self._products / self.count, self._error / self.count
        if estimate is None or not getattr(direction, "convex", True):
            # No predictor can be trusted: stay near the path. A large decrease shows that the barrier fell too early.
            allowed = max(self.value, SHARE * state.last.decrease / self.count if state.last else 0.0)
            self._set(monitor, max(self._schedule.fall * mean, min(allowed, error if self.sides else LAG * error)))
            self.fraction, gradient = CAUTIOUS, self._central_slope(state)
            return gradient, self._correct(state, estimate, gradient, self._tl, self._tu) if estimate else gradient
        d, zero = estimate(state.reduced), np.zeros(len(state.x))
        dl, du, primal, dual = self._dual_step(state, d, zero, zero)
        left = box.complementarity(d, dl, du, primal, dual, state.below, state.above, self._zl, self._zu)
        fall = min(1.0, max(left / self._products, 0.0)) if self._products > 0 else 1.0
        self._set(monitor, max(fall**3 * mean, min(self.value, LAG * error)))  # the cube is Mehrotra's
        self.fraction, gradient = max(FRACTION, 1 - max(fall, BOLDEST)), self._central_slope(state)
        targets = box.mehrotra_targets(d, dl, du, self.value, min(1.0, TRUSTED * primal * dual))
        return gradient, self._correct(state, estimate, gradient, *targets)

    def _correct(
        self, state: State, estimate: Callable[[Array], Array], gradient: Array, tl: Array, tu: Array
    ) -> Array:
        """Mehrotra's corrector and then Gondzio's, each kept if it is a direction of descent and lengthens the step."""
        kept, best = gradient, 0.0
        for _ in range(1 + CORRECTORS):
            slope = self._slope(state, tl, tu)
            d = estimate(slope)
            dl, du, primal, dual = self._dual_step(state, d, tl, tu)
            if not (gradient @ d < 0 and primal + dual > BETTER * best):
                break
            kept, self._tl, self._tu, best = slope, tl, tu, primal + dual
            if min(primal, dual) > GOOD:
                break
            hopes = min(1.0, HOPE[0] * primal + HOPE[1]), min(1.0, HOPE[0] * dual + HOPE[1])
            tl, tu = box.gondzio_targets(
                d, dl, du, *hopes, state.below, state.above, self._zl, self._zu, tl, tu, self.value
            )
        return kept

    def terms(self, monitor: Monitor, descending: bool) -> Terms:
        if not descending:  # an escape starts a new path, so the old one's damping does not count
            return Terms(self.value, self.fraction, np.zeros(len(self._damping)), monitor.noise(), -np.inf, 0.0)
        # The last steps shrink the gradient but change f by less than its rounding. The gap is then the judge.
        negligible = NEGLIGIBLE * monitor.target
        return Terms(self.value, self.fraction, self._damping, monitor.noise(), -negligible, negligible)

    def dual_length(self, state: State, trial: Trial) -> float:
        d = np.ascontiguousarray(trial.step.vector, dtype=float)
        dl, du, _, dual = box.dual_step(d, state.below, state.above, self._zl, self._zu, self._tl, self._tu)
        self._move = dl, du, min(1.0, self.fraction * dual), state.below, state.above
        self._length = min(self._move[2], trial.length)
        return self._move[2]

    def follow(self, state: State, rise: Array) -> None:
        (dl, du, length, below, above), reduced, value = self._move, state.reduced, self.value
        self._zl = box.moved_multipliers(self._zl, dl, length, state.below, below, reduced, rise, 1.0, value, SPREAD)
        self._zu = box.moved_multipliers(self._zu, du, length, state.above, above, reduced, rise, -1.0, value, SPREAD)
        if self._anchored - state.f > self._products:  # it is f, not the barrier, that has moved x
            self._anchor(state)

    def jam(self, state: State) -> float | None:
        """Steps are short, and the dual residual outweighs the barrier: the answer is further off than it seemed."""
        if not (self._length < SHORT and self._error > 2 * self._products > 0 and state.f < self._restarted):
            return None
        self._restarted = state.f - SHARE * self._products  # f must fall between two restarts
        return self._error

    def lower(self, monitor: Monitor, sharply: bool) -> bool:
        if self.value <= BETTER * self._floor(monitor):
            return False
        self._ceiling = (SHARE if sharply else 1.0) * self._schedule.fall * self.value
        self._set(monitor, self._ceiling)
        return True

    def finished(self, monitor: Monitor) -> bool:
        return monitor.gap <= monitor.target or monitor.idle()

    def fell_short(self, monitor: Monitor) -> bool:
        return monitor.gap > FAR * monitor.target

    def stuck(self, state: State, monitor: Monitor) -> bool:
        return monitor.crawling(state)
