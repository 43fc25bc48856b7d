"""The Hessian model `exact`."""

from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np
from scipy.sparse.linalg import LinearOperator

from iptr import HessianModel, State
from iptr.linalg import Array, require_memory

from .arrays import diagonal_of, times


@dataclass(frozen=True)
class Exact:
    """The user's `hess`."""

    needs: ClassVar = frozenset({"hess"})

    def start(self, state: State) -> HessianModel:
        return _Exact()


class _Exact(HessianModel):
    name = "newton"

    def update(self, state: State) -> None:
        self._matrix = state.hessian()
        if isinstance(self._matrix, LinearOperator):
            k = state.problem.columns
            require_memory(3.0 * k * k, "making a matrix of the Hessian operator", "use the direction 'cg'")
            self._matrix = self._matrix @ np.eye(k)

    def matrix(self, state: State) -> Any:
        return self._matrix

    def product(self, state: State, v: Array) -> Array:
        return times(self._matrix, v)

    def diagonal(self, state: State) -> Array:
        return diagonal_of(self._matrix, state.problem.n)
