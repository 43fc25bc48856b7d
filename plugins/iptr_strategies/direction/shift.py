"""Inertia correction: what is added to the Hessian model's diagonal, so that a step is one of descent.

The rules are functions of numbers, which numba can compile. `Shift` only holds their values from step to step.
"""

import numpy as np

from iptr import State
from iptr.linalg import Array, shifted_diagonal

LEAST = 1e-2  # times the barrier, so that a free variable with no curvature still has a weight
LONG, FULL = 0.7, 0.9  # shares of a step that the bounds and the radius let through
CONVEX_AFTER = 2  # full steps without a shift, after which the model counts as convex again
FALL = 0.25  # the factor on the shift, and on the damping, after a long step
WITH_BARRIER = 0.3  # times the fall of the barrier: the most of the shift that a long step leaves, as both weigh X^-2
FIRST_DAMPING, LEAST_DAMPING = 0.1, 1e-3  # of the dual error
REAL_GAIN = 0.03  # the share of the dual error that a step must win for the damping to fall
TINY = 1e-12  # of the damping: all that a positive definite model gets, so that every weight is finite
LEAST_OFFSET = 0.1  # a smaller share of the negative diagonal is not offset at all
DOUBLINGS, FASTER = 4, 8  # of the shift at one point; and its factor after those


def lowered_shift(shift: float, barrier: float, last_barrier: float) -> float:
    """After a long step."""
    return shift * min(FALL, WITH_BARRIER * barrier / last_barrier)


def raised_shift(shift: float, last_shift: float, barrier: float, tries: int) -> float:
    """After a factorisation found the wrong inertia, as in Waechter and Biegler's Algorithm IC."""
    return (2 if tries < DOUBLINGS else FASTER) * shift if shift > 0 else max(last_shift, barrier)


def next_damping(damping: float, length: float, curvature: float, decrease: float, dual_gap: float) -> float:
    """It falls while long steps bring real gains, unless the model was concave along them, and else it grows."""
    gained = length > LONG and curvature >= 0 and decrease > REAL_GAIN * dual_gap
    return min(max(FALL * damping if gained else damping / FALL, LEAST_DAMPING), 1.0)


class Shift:
    """The step solves with H + barrier + offset + shift / lengths^2 + damping * dual error / reach^2.

    The offset cancels negative entries of H's diagonal: always as far as the barrier's own entry, since near a bound a
    Newton step on sqrt(x) would overshoot at every iteration; and wholly once the inertia is wrong. If it still is, the
    shift grows, in the paper's metric X^-2, where it acts as that trust region does.

    The damping is that of Levenberg and Marquardt. Where f is flat, steps would otherwise stay long for ever, and the
    model's small errors with them. After a failed certificate it is the whole dual residual: long steps down a curved
    valley keep leaving its floor, and damped ones settle on it.
    """

    def __init__(self) -> None:
        self._restart(False)

    def _restart(self, positive: bool) -> None:
        self._positive = positive  # the model is positive definite, so it needs no damping
        self._shift = self._last_shift = self._offset = 0.0
        self._nonconvex, self._damping, self._barrier = 0, FIRST_DAMPING, 1.0

    def adapt(self, state: State, diagonal: Array, positive: bool) -> None:
        """At a new point, where the model has this diagonal."""
        if positive != self._positive:
            self._restart(positive)
        self._state, self._diagonal, last = state, diagonal, state.last
        length, curvature, decrease = (last.length, last.step.curvature, last.decrease) if last else (1.0, 0.0, 0.0)
        if positive:  # it needed a shift only for rounding
            self._last_shift = self._shift = 0.0
        elif length > LONG:
            self._shift = lowered_shift(self._shift, state.barrier, self._barrier)
            self._offset = FALL * self._offset if self._offset > LEAST_OFFSET else 0.0
        if self._shift < LEAST * state.barrier:
            self._last_shift, self._shift = self._shift or self._last_shift, 0.0
        self._nonconvex, self._barrier = self._nonconvex - (length > FULL), state.barrier
        self._damping = next_damping(self._damping, length, curvature, decrease, len(diagonal) * state.dual_error)

    def added(self) -> Array:
        """All that goes on the model's diagonal, the barrier's Hessian included."""
        state = self._state
        if self._shift > state.barrier:
            self._nonconvex = CONVEX_AFTER
        elif self._offset == 1:
            self._nonconvex = max(self._nonconvex, 1)
        least = max(LEAST * state.barrier, self._damping * state.dual_error)
        if self._positive and not self._shift:
            least = TINY * least
        if state.resumes and "jac" in state.derivatives:  # from differences, that residual is mostly their error
            least = max(least, len(state.x) * state.dual_error)
        out = np.empty(len(state.x))
        shifted_diagonal(
            state.barrier_diagonal, self._diagonal, state.lengths, state.reach, self._shift, least, self._offset, out
        )
        return out

    @property
    def convex(self) -> bool:
        """Whether the model has been convex without much help."""
        return self._nonconvex <= 0

    @property
    def offsets_all(self) -> bool:
        """Whether what is added cancels every negative entry of the model's diagonal."""
        return self._offset == 1

    def _offset_all(self) -> bool:
        """Return whether that changed anything."""
        if self._offset == 1 or not np.count_nonzero(self._diagonal < 0):
            return False
        self._offset = 1.0
        return True

    def cover(self, curvature: float, direction: Array) -> None:
        """Grow enough to outweigh the shifted model's curvature along a direction."""
        if not self._offset_all():
            scaled = direction / self._state.lengths
            needed = self._shift - curvature / (float(scaled @ scaled) or np.inf)
            self._shift = 2 * max(needed, self._shift, LEAST * self._state.barrier)

    def grow(self, tries: int) -> None:
        """Grow after a factorisation found the wrong inertia."""
        if not self._offset_all():
            self._shift = raised_shift(self._shift, self._last_shift, self._state.barrier, tries)
