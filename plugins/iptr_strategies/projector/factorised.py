"""The projector that the dense, null-space and sparse strategies share."""

import numpy as np

from iptr import Projector
from iptr.linalg import Array, System


class Factorised(Projector):
    """Factorises when first asked after an update, so weights that nobody uses cost nothing.

    If `lazy`, a large dense system may keep the weights that have changed little.
    """

    def __init__(self, system: System, lazy: bool = False) -> None:
        self._system, self._lazy, self.name = system, lazy, system.name
        self._weights, self._zero = np.ones(system.rows.n), np.zeros(system.rows.n)
        self._current = self._exact = False
        self._solves, self._mark = 0, object()  # as the owner, this worker would make a cycle with the system

    def update(self, weights: Array) -> None:
        self._weights, self._current, self._exact = weights, False, not self._lazy

    def refresh(self) -> None:
        if not self._exact:
            self._current, self._exact = False, True

    def _ready(self) -> System:
        system = self._system
        if not self._current or system.owner is not self._mark:
            if self._exact:
                system.factor(1 / self._weights)
            else:
                system.approximate(1 / self._weights, self._solves)
            system.owner, self._current, self._solves = self._mark, True, 0
        self._solves += 1
        return system

    def solve(self, g: Array) -> Array:
        self.name = self._system.name
        return self._ready().step(-g) if self._system.rows.m else self._weights * g

    def multipliers(self, g: Array) -> Array:
        return self._ready().solve(g)[1] if self._system.rows.m else np.zeros(0)

    def restore(self, r: Array) -> Array:
        return self._ready().step(self._zero, r)
