"""What is added to the Hessian's diagonal to keep a Newton-like model convex."""

import numpy as np

from iptr import State
from iptr.linalg import Array, bare_kernel

LEAST = 1e-2  # times the barrier, so that a free variable with no curvature still has a weight
SHORT, LONG, FULL = 0.3, 0.7, 0.9  # shares of a step that the bounds and the radius let through
CALM = 2  # full steps without a shift, after which the model counts as convex again
GROW, FADE = 1.5, 0.25  # the shift's factor after a short step, and after a long one
FAINT = 0.1  # of the dual error: the faint shift at the start
FOLLOW = 0.3  # times the fall of the barrier: the most of the shift that a long step leaves, since both weigh X^-2
TINY = 1e-12  # of the faint shift: all that a positive definite model gets, so that every weight is finite
FLATTEST = 0.1  # below this, `flatten` is dropped
REAL_GAIN, FAINTEST = 0.03, 1e-3  # the share of the dual error that a step must win to fade the faint shift; its end
FIRST, SLOW_TRIES, FASTER = 1.0, 4, 8  # the first shift, in barriers; doublings of it; and the factor after those


@bare_kernel
def added_diagonal(
    barrier: Array, own: Array, lengths: Array, reach: Array, size: float, least: float, flatten: float, out: Array
) -> None:
    """The barrier's diagonal, the shift, and what offsets the negative entries of the Hessian's diagonal `own`."""
    for i in range(len(out)):
        bend = max(-own[i], 0.0)
        offset = max(flatten * bend, min(bend, barrier[i]))
        out[i] = barrier[i] + offset + size / (lengths[i] * lengths[i]) + least / (reach[i] * reach[i])


class Shift:
    """Three remedies for negative curvature, from the mildest.

    A variable that its barrier holds always has its own concavity ignored: near a bound, a Newton step on sqrt(x)
    would overshoot at every iteration. Next, `flatten` ignores every variable's own concavity. Last, `size` adds a
    multiple of the paper's metric X^-2, which acts as its trust region does.

    A faint shift is always there. It follows the dual residual, as in the Levenberg-Marquardt method: where f is
    flat, steps would otherwise stay long for ever, and the model's small errors with them. It fades while long
    steps bring real gains, unless the model was concave along them: such steps need no help to grow.

    After a failed certificate it is the whole dual residual. Long steps down a curved valley keep leaving its floor,
    so the gradient across it stays large however little there is to gain along it. Damped steps settle on the floor.
    """

    def __init__(self) -> None:
        self._restart(False)

    def _restart(self, positive: bool) -> None:
        self.positive = positive  # the model is positive definite, so it needs no faint shift
        self.size = self._before = self._flatten = 0.0
        self._wary, self._faint, self._barrier = 0, FAINT, 1.0

    def adapt(self, state: State, own: Array, positive: bool) -> None:
        """At a new point: grow after a step that was cut short, and shrink after one that was not."""
        if positive != self.positive:
            self._restart(positive)
        self._state, self._own = state, own
        length = state.last.length if state.last else 1.0
        if self.positive:  # it needed a shift only for rounding
            self._before, self.size = 0.0, 0.0
        elif length < SHORT:
            self.size *= GROW
        elif length > LONG:
            self.size *= min(FADE, FOLLOW * state.barrier / self._barrier)
            self._flatten = FADE * self._flatten if self._flatten > FLATTEST else 0.0
        if self.size < LEAST * state.barrier:
            self._before, self.size = self.size or self._before, 0.0
        self._wary, self._barrier = self._wary - (length > FULL), state.barrier
        last = state.last
        gained = last and last.step.curvature >= 0 and last.decrease > REAL_GAIN * len(own) * state.dual_error
        faint = FADE * self._faint if gained and length > LONG else self._faint / FADE
        self._faint = FAINTEST if faint < FAINTEST else faint if faint < 1 else 1.0

    def diagonal(self) -> Array:
        state = self._state
        if self.size > state.barrier:
            self._wary = CALM
        elif self._flatten == 1:
            self._wary = max(self._wary, 1)
        least = max(LEAST * state.barrier, self._faint * state.dual_error)
        if self.positive and not self.size:
            least = TINY * least
        if state.resumes:
            least = max(least, len(state.x) * state.dual_error)
        if state.row_error > len(state.x) * (state.barrier + state.dual_error):
            least = state.row_error  # weights too far apart leave the rows unmet: draw them in once that is the gap
        out = np.empty(len(state.x))
        added_diagonal(
            state.barrier_diagonal, self._own, state.lengths, state.reach, self.size, least, self._flatten, out
        )
        return out

    @property
    def idle(self) -> bool:
        """Whether the model has been convex without much help."""
        return self._wary <= 0

    @property
    def flattened(self) -> bool:
        """Whether what is added offsets every negative entry of the Hessian's diagonal."""
        return self._flatten == 1

    def _flattens(self) -> bool:
        if self._flatten == 1 or not np.count_nonzero(self._own < 0):
            return False
        self._flatten = 1.0
        return True

    def cover(self, curvature: float, direction: Array) -> None:
        """Grow enough to outweigh the shifted model's curvature along a direction."""
        if not self._flattens():
            scaled = direction / self._state.lengths
            self.size = 2 * max(
                self.size - curvature / (float(scaled @ scaled) or np.inf), self.size, LEAST * self._state.barrier
            )

    def grow(self, tries: int) -> None:
        """Grow after a factorisation found the wrong inertia, and faster after many."""
        if not self._flattens():
            self.size = (2 if tries < SLOW_TRIES else FASTER) * self.size or max(
                self._before, FIRST * self._state.barrier
            )
