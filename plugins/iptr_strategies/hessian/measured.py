"""True products, with a measured Hessian as their preconditioner."""

from typing import Any

import numpy as np
import scipy.sparse as sp

from iptr import HessianModel, Preconditioner, State
from iptr.linalg import Array

DUAL_FALL = 0.2  # of the dual error: a matrix whose error would leave more after a step is not trusted
FRESH = 2  # products that a step takes even with a matrix just measured: one to go, one to mend the noise
FAITHFUL = 0.03  # a matrix that gave the last step's curvature to this share would be little changed by products
SETTLED = 1e-6  # of the reach: a step no longer than a gradient difference shows rounding, not a change in H
HELD = 1e6  # a variable this many times nearer to a bound than its reach cuts a probe so short that rounding spoils it
LIFTS = (0.0, *10.0 ** np.arange(-6, 3))  # shares by which the diagonal is raised, in turn, until M is definite


class MeasuredModel(HessianModel):
    """The matrix only preconditions, and true products correct each step.

    So the noise of gradient differences, a missing entry and age all cost products, but not the step's accuracy.
    `waste` counts those products, and the matrix is due to be measured again when they have cost as much.

    While the matrix predicts the steps, it is trusted and no product is taken. That saves calls, and near the answer
    it is more exact too, since a difference along a tiny step is mostly rounding.
    """

    def __init__(self, state: State) -> None:
        self._k, self.products, self._count = state.problem.columns, 0, 0
        self.rest: Any = None  # the measured Hessian less `own`, without the slacks
        self.own = np.zeros(state.problem.n)
        self.waste = self._lift = self._resumes = 0
        self._x, self._gradient, self._dual_error, self._trusted = state.x, state.gradient, 0.0, False
        self._own = self._added = self.own
        self.settled = False
        self._zero = np.zeros(state.problem.n)

    def update(self, state: State) -> None:
        """Sets `move` and `error`: the last step, and what the matrix missed of its change of gradient."""
        self.products, self._count = self._count, 0
        self.move, self.error = state.x - self._x, state.gradient - self._gradient
        if self.rest is not None and self.move.any():
            image = self.times(self.move) + (self._own - self.own) * self.move
            self.error -= image
            curvature = self.move @ (image + self._added * self.move)
            self.settled = bool(abs(self.move / state.reach).max() < SETTLED)
            self._trusted = (self._trusted and self.settled) or bool(
                abs(self.move @ self.error) <= FAITHFUL * curvature
                and abs(self.error) @ state.lengths <= DUAL_FALL * self._dual_error
            )
        self._trusted &= state.resumes == self._resumes
        self._x, self._gradient, self._resumes = state.x, state.gradient, state.resumes
        self._dual_error = len(state.x) * max(state.dual_error, state.barrier)
        self._own = self.refreshed(state)

    def refreshed(self, state: State) -> Array:
        """Measure the matrix if that is due, and return the diagonal."""
        raise NotImplementedError

    def diagonal(self, state: State) -> Array:
        return self._own

    def due(self, price: int) -> bool:
        """Count the last step's waste. Whether a measurement of `price` probes has been paid for."""
        self.waste += 0 if self.settled and self._trusted else max(self.products - FRESH, 0)
        return self.rest is None or self.waste >= price

    def take(self, state: State, matrix: Any, diagonal: Array) -> None:
        """Split a symmetric matrix into `own` and the rest, given a guess at f's own diagonal.

        Under rows, only the sum is known. So a negative entry is believed only where it outweighs its row.
        """
        reach = state.reach[: self._k]
        alone = -2 * diagonal * reach > abs(matrix) @ reach
        self.own = np.zeros(state.problem.n)
        self.own[: self._k] = own = np.where(alone, diagonal, abs(diagonal))
        self.rest, self.waste = matrix - (sp.diags_array(own) if sp.issparse(matrix) else np.diag(own)), 0

    def times(self, v: Array) -> Array:
        """The matrix as it was measured, times v."""
        image = self.own * v
        image[: self._k] += self.rest @ v[: self._k]
        return image

    def product(self, state: State, v: Array) -> Array:
        self._count += 1
        if self._trusted and not self._lift:
            return self.times(v) + (self._own - self.own) * v
        return state.hessian_product(v)

    def coupling(self, v: Array) -> Array:
        return self.times(v) + (LIFTS[self._lift] / self._weights - self.own) * v

    def preconditioner(self, state: State) -> Preconditioner | None:
        """Noise may have made M indefinite. If it is f, the products will show that, and the shift will grow."""
        factorise, self._weights = state.projector.factorise, state.projector.latest_weights
        self._added = 1 / self._weights - self._own
        lowest = self._lift - (self.products > FRESH)  # a lower one may fail, so it is tried only if there is a gain
        for self._lift in range(max(lowest, 0), len(LIFTS) if factorise else 0):
            if factorise and (solve := factorise((1 + LIFTS[self._lift]) / self._weights, self.rest)):
                self._factor = solve
                return self
        return None

    def solve(self, g: Array) -> Array:
        return np.asarray(self._factor(-g, None, False)[0])

    def multipliers(self, g: Array) -> Array:
        return np.asarray(self._factor(g, None, False)[1])

    def restore(self, r: Array) -> Array:
        return np.asarray(self._factor(self._zero, r, False)[0])
