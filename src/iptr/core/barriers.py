"""The barrier parameter and the bounds' multipliers: how the iterates follow the central path."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from ..linalg import box
from ..linalg.types import Array
from .hooks import Direction
from .trial import Trial

if TYPE_CHECKING:
    from .state import State

SPREAD = 1e10  # how far z * distance may stray from the barrier, either way
CORRECTORS = 2  # of Gondzio's, after Mehrotra's
GOOD, SHORT = 0.8, 0.3  # a step this long needs no further corrector; one this short may be jammed
LAG = 0.01  # on a convex model, the barrier stays above this share of the mean dual residual
FRACTION, CAUTIOUS = 0.99, 0.9  # of the way to the boundary: at least, on a convex model; and on any other


@dataclass(frozen=True)
class Schedule:
    """How the barrier parameter moves. With `fall=1` it stays at the solver's `eps`, as in the paper.

    Otherwise it starts at `start` times the mean first-order gap, and falls by the factor `fall` when the point is
    centred, or as far as a predictor allows if the direction has an `estimate`. A variable with one bound also pays
    `damping` times the barrier for each of its own lengths that it moves away, so that the potential is bounded
    below wherever f is.
    """

    start: float = 0.5
    fall: float = 0.3
    damping: float = 1e-2

    def __post_init__(self) -> None:
        if not (self.start > 0 and 0 < self.fall <= 1 and self.damping >= 0):
            raise ValueError(f"a Schedule needs start > 0, 0 < fall <= 1 and damping >= 0, not {self}")


CONSTANT = Schedule(fall=1.0, damping=1e-5)


class Path:
    """The core's side of the barrier. It writes `barrier_diagonal`, `potential_gradient` and `slope` to the state."""

    def __init__(self, state: State, schedule: Schedule, eps: float) -> None:
        self._state, self._schedule, self.falls = state, schedule, schedule.fall < 1
        lower, upper = np.isfinite(state.below), np.isfinite(state.above)
        self.sides = int(np.count_nonzero(lower) + np.count_nonzero(upper))
        self.count = self.sides or max(1, len(lower))
        self._length, self._restarted = 1.0, np.inf
        self._zero = np.zeros(len(lower))
        self._one_sided = schedule.damping * (lower.astype(float) - upper)
        self._anchor()
        self.barrier, self.fraction, self._ceiling = eps, FRACTION, np.inf

    def _anchor(self) -> None:
        """Measure the damping in each variable's present length."""
        state, self._anchored = self._state, self._state.f
        self.damping = self._one_sided / np.maximum(np.minimum(state.below, state.above), state.reach)

    def begin(self, barrier: float | None = None) -> None:
        """Start the path at this point: near the centre for a barrier that matches how far from optimal it is."""
        state = self._state
        if self.falls:
            progress = state.progress
            self._anchor()
            start = self._schedule.start * progress.gap / self.count if barrier is None else barrier
            self.barrier, self._ceiling = max(start, self._floor()), np.inf
            self._zl = box.first_multipliers(state.reduced, state.below, state.reach, self.barrier)
            self._zu = box.first_multipliers(-state.reduced, state.above, state.reach, self.barrier)
        self.measure()

    def _floor(self) -> float:
        return max(0.1 * self._state.progress.target / self.count, 1e-200)

    def measure(self) -> None:
        state = self._state
        if not self.falls:
            self._zl, self._zu = self.barrier / state.below, self.barrier / state.above
        state.barrier_diagonal, self._products, self._error = box.centrality(
            state.reduced, state.below, state.above, self._zl, self._zu, state.reach
        )
        state.dual_error = self._error / self.count
        self._centre()

    def _centre(self) -> None:
        self._tl = self._tu = np.full(len(self._zl), self.barrier)
        self._state.slope = self._state.potential_gradient = self._slope(self._tl, self._tu)

    def _slope(self, tl: Array, tu: Array) -> Array:
        state = self._state
        return box.slope(state.reduced, state.below, state.above, tl, tu, self.damping, self.barrier)

    def _dual_step(self, d: Array, tl: Array, tu: Array) -> tuple[Array, Array, float, float]:
        state = self._state
        dl, du, primal, dual = box.dual_step(d, state.below, state.above, self._zl, self._zu, tl, tu)
        return dl, du, min(1.0, primal), min(1.0, dual)

    def aim(self, direction: Direction) -> None:
        """Choose this step's barrier and slope. The barrier falls no faster than the dual residual does."""
        if not self.falls:
            return
        state, estimate = self._state, getattr(direction, "estimate", None) if self.sides else None
        mean, error = self._products / self.count, self._error / self.count
        if estimate is None or not getattr(direction, "convex", True):
            # No predictor can be trusted: stay near the path. A large decrease shows that the barrier fell too early.
            allowed = max(self.barrier, 0.1 * state.last.decrease / self.count if state.last else 0.0)
            self._set(max(self._schedule.fall * mean, min(allowed, error if self.sides else LAG * error)))
            self.fraction = CAUTIOUS
            if estimate is not None:
                self._correct(estimate, self._tl, self._tu)
            return
        d = estimate(state.reduced)
        dl, du, primal, dual = self._dual_step(d, self._zero, self._zero)
        left = box.complementarity(d, dl, du, primal, dual, state.below, state.above, self._zl, self._zu)
        fall = min(1.0, max(left / self._products, 0.0)) if self._products > 0 else 1.0
        self._set(max(fall**3 * mean, min(self.barrier, LAG * error)))
        self.fraction = max(FRACTION, 1 - max(fall, 1e-4))
        self._correct(estimate, *box.mehrotra_targets(d, dl, du, self.barrier, min(1.0, 10 * primal * dual)))

    def _set(self, barrier: float) -> None:
        self.barrier = max(min(barrier, self._ceiling), self._floor())
        self._centre()

    def _correct(self, estimate: Callable[[Array], Array], tl: Array, tu: Array) -> None:
        """Mehrotra's corrector and then Gondzio's, each kept if it is a direction of descent and lengthens the step."""
        state, best = self._state, 0.0
        for _ in range(1 + CORRECTORS):
            slope = self._slope(tl, tu)
            d = estimate(slope)
            dl, du, primal, dual = self._dual_step(d, tl, tu)
            if not (state.potential_gradient @ d < 0 and primal + dual > 1.01 * best):
                break
            state.slope, self._tl, self._tu, best = slope, tl, tu, primal + dual
            if min(primal, dual) > GOOD:
                break
            hopes = min(1.0, 1.5 * primal + 0.1), min(1.0, 1.5 * dual + 0.1)
            tl, tu = box.gondzio_targets(
                d, dl, du, *hopes, state.below, state.above, self._zl, self._zu, tl, tu, self.barrier
            )

    def lower(self) -> bool:
        """At a stationary point of the potential, lower the barrier if it has further to fall."""
        if not self.falls or self.barrier <= 1.01 * self._floor():
            return False
        self._ceiling = self._schedule.fall * self.barrier
        self._set(self._ceiling)
        return True

    def dual_move(self, trial: Trial) -> tuple[Array, Array, float]:
        """The multipliers' steps that go with a trial, and their length. Call it before x moves."""
        state, d = self._state, np.ascontiguousarray(trial.step.vector, dtype=float)
        dl, du, _, dual = box.dual_step(d, state.below, state.above, self._zl, self._zu, self._tl, self._tu)
        self._before = state.below, state.above
        return dl, du, min(1.0, self.fraction * dual)

    def follow(self, dl: Array, du: Array, length: float, rise: Array) -> None:
        """Take those steps, after x has moved and the gradient has changed by `rise`."""
        state = self._state
        (below, above), reduced, barrier = self._before, state.reduced, self.barrier
        self._zl = box.moved_multipliers(self._zl, dl, length, state.below, below, reduced, rise, 1.0, barrier, SPREAD)
        self._zu = box.moved_multipliers(self._zu, du, length, state.above, above, reduced, rise, -1.0, barrier, SPREAD)
        if self._anchored - state.f > self._products:  # it is f, not the barrier, that has moved x
            self._anchor()
        self._length = min(length, state.last.length if state.last else 1.0)

    def unjam(self) -> None:
        """Start the path again, higher up, if steps are short and the dual residual outweighs the barrier.

        That happens when the answer is much further off than it first seemed. f must fall between two restarts.
        """
        state = self._state
        if self._length < SHORT and self._error > 2 * self._products > 0 and state.f < self._restarted:
            self._restarted = state.f - 0.1 * self._products
            state.progress.restart()
            self.begin(self._error / self.count)
