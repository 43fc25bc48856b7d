"""The Hessian model `lbfgs`."""

from dataclasses import dataclass

import numpy as np

from iptr import HessianModel, State
from iptr.linalg import Array

DAMPING = 0.2  # Powell's: one pair lowers the model's curvature along its step to no less than this share
MEMORY = 20  # pairs: more seldom save a step, and each costs two passes over the variables in a product
CANCELLED = 1e-10  # of its terms' sizes: a smaller y's is rounding, and dividing by it would blow the model up


@dataclass(frozen=True)
class LimitedMemory:
    """Limited-memory BFGS: one gradient a step, for an f that is costly to call.

    memory: the pairs kept. They describe f alone, so they outlive a change of barrier.
    """

    memory: int = MEMORY

    def __post_init__(self) -> None:
        if self.memory < 1:
            raise ValueError(f"lbfgs needs memory >= 1, not {self}")

    def start(self, state: State) -> HessianModel:
        return _LimitedMemory(state, self.memory)


class _LimitedMemory(HessianModel):
    """B = B0 + sum(y y' / y's) - sum(B s s'B / s'B s), unrolled. Its products cost no call of f."""

    name = "lbfgs"

    def __init__(self, state: State, memory: int) -> None:
        self._memory, self._x, self._gradient = memory, state.x, state.gradient
        self._pairs: list[tuple[Array, Array]] = []
        self._base = np.zeros(state.problem.n)
        self._gains = self._losses = np.zeros((0, state.problem.n))

    def update(self, state: State) -> None:
        move, change = state.x - self._x, state.gradient - self._gradient
        self._x, self._gradient = state.x, state.gradient
        move[state.problem.columns :] = 0.0
        image = self.product(state, move)
        measured, modelled = float(move @ change), float(move @ image)
        if measured < DAMPING * modelled:
            share = (1 - DAMPING) * modelled / (modelled - measured)
            change, measured = share * change + (1 - share) * image, DAMPING * modelled
        if measured > CANCELLED * float(abs(move) @ abs(change)) > 0:
            self._pairs = [*self._pairs, (move, change)][-self._memory :]
            metric = state.reach**-2
            metric[state.problem.columns :] = 0.0
            self._unroll(metric * (measured / float(move @ (metric * move))))

    def diagonal(self, state: State) -> Array:
        return self._base

    def _unroll(self, base: Array) -> None:
        self._base, (gains, losses) = base, np.zeros((2, len(self._pairs), len(base)))
        for k, (move, change) in enumerate(self._pairs):
            image = base * move + (gains[:k] @ move) @ gains[:k] - (losses[:k] @ move) @ losses[:k]
            if move @ image > 0:
                gains[k], losses[k] = change / np.sqrt(move @ change), image / np.sqrt(move @ image)
        self._gains, self._losses = gains, losses

    def product(self, state: State, v: Array) -> Array:
        return np.asarray(self._base * v + (self._gains @ v) @ self._gains - (self._losses @ v) @ self._losses)
