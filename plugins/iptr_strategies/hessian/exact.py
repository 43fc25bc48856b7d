"""The Hessian model `exact`."""

from dataclasses import dataclass
from typing import ClassVar

import numpy as np
from scipy.sparse.linalg import LinearOperator

from iptr import HessianModel, State
from iptr.linalg import require_memory

from .arrays import MatrixModel


@dataclass(frozen=True)
class Exact:
    """The user's `hess`."""

    needs: ClassVar = frozenset({"hess"})

    def start(self, state: State) -> HessianModel:
        return _Exact()


class _Exact(MatrixModel):
    name = "newton"

    def update(self, state: State) -> None:
        self._matrix = state.hessian()
        if isinstance(self._matrix, LinearOperator):
            k = state.problem.columns
            require_memory(3.0 * k * k, "making a matrix of the Hessian operator", "use the direction 'cg'")
            self._matrix = self._matrix @ np.eye(k)
