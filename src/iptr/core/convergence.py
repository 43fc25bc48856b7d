"""How far from optimal the iterate is, and whether the run is still getting anywhere."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from ..linalg import box
from ..linalg.types import EPS
from ..status import Clock, Status, Stop

if TYPE_CHECKING:
    from .state import State

PATIENCE = 12  # iterations in a row with no gain in f or in the gap
PLUNGE = 1e100  # times the first |f|
RUNAWAY = 1e15  # times the largest starting size


class Progress:
    """`gap` is the first-order gap, `target` what the loop drives it to, and `scale` what `tol` is relative to."""

    def __init__(self, state: State, tol: float, maxiter: int, clock: Clock) -> None:
        self._state, self.tol, self._maxiter, self._clock = state, tol, maxiter, clock
        self.horizon = np.maximum(1.0, state.problem.unit)
        self.largest = self.variation = 0.0  # the largest |f| and the largest gap seen
        self.best, self.best_multipliers = state.point, state.multipliers
        self.origin, self.first = state.point.x, state.point.f
        self.first_gradient = state.objective.gradient(state.point)
        self._far = RUNAWAY * float(np.maximum(self.horizon, abs(self.origin)).max(initial=1.0))
        self.restart()

    def restart(self) -> None:
        self._idle, self._least_gap, self._least_f = 0.0, np.inf, np.inf

    def measure(self) -> None:
        state, point = self._state, self._state.point
        self.gap = box.gap(state.reduced, point.x, state.below, state.above, self.horizon)
        if state.residual is not None:
            self.gap += float(abs(state.multipliers) @ abs(state.residual))
        within_reach = box.gap(state.reduced, point.x, state.below, state.above, state.problem.unit)
        self.largest, self.variation = max(self.largest, abs(point.f)), max(self.variation, within_reach)
        self.scale = self.scale_at(point.f)
        # The loop aims lower than the certificate needs where it has a reason to: an f that has settled on a small
        # value is no zero, and a small gradient at the start may only mean large units.
        wanted = min(abs(point.f) if self.gap < 0.1 * abs(point.f) else self.scale, 1e3 * self.variation)
        self.target = self.tol * max(wanted, 1e-4 * self.scale)
        if point.noise is not None:
            self.target += 0.1 * float(
                np.minimum(point.noise * np.minimum(state.scaling, state.reach), self.scale).sum()
            )
        if point.f <= self.best.f:
            self.best, self.best_multipliers = point, state.multipliers
        # Centring may raise both f and the gap for a while.
        effort = 0.25 if state.last and state.last.decrease > max(state.barrier, self.target) else 1.0
        gain = max(1e-3 * min(self.gap, self._least_gap), 10 * EPS * abs(point.f))
        self._idle = (
            0 if self.gap < 0.9 * self._least_gap or point.f < self._least_f - 1e-2 * gain else self._idle + effort
        )
        if self._idle == 0:
            self._least_gap, self._least_f = min(self._least_gap, self.gap), min(self._least_f, point.f)

    def scale_at(self, f: float) -> float:
        """|f|. An f near zero is judged against a share of how much it varies instead, and at most against 1."""
        return max(abs(f), min(1.0, 1e-3 * self.variation))

    def finished(self) -> bool:
        """Whether further steps are pointless. With a constant barrier only the acceptance can say so."""
        if self._state.problem.n == 0:
            return True
        return self._state.path.falls and (self.gap <= self.target or self._idle >= PATIENCE)

    def plunged(self) -> bool:
        return self.best.f < -PLUNGE * max(1.0, abs(self.first))

    def check_limits(self) -> None:
        self._clock.check()
        state = self._state
        if state.iteration >= self._maxiter:
            message = (
                f"The limit of {self._maxiter} iterations was reached. Raise `maxiter`, or pass this result as x0."
            )
            raise Stop(Status.ITERATION_LIMIT, message)
        if self.plunged() or (state.iteration % 2 and abs(state.x).max() > self._far):
            raise Stop(Status.STALLED, "The iterates, or the fall in f, grew without limit.")
