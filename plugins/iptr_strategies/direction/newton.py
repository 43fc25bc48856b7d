"""The direction `newton`."""

from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np
from scipy.sparse.linalg import LinearOperator

from iptr import Direction, State
from iptr.linalg import require_memory

from .model import NewtonModel


@dataclass(frozen=True)
class Newton:
    """Factorises the user's Hessian with the rows, dense or sparse, and shifts it until its inertia is right."""

    needs: ClassVar = frozenset({"hess"})

    def start(self, state: State) -> Direction:
        return _Newton(state.problem)


class _Newton(NewtonModel):
    name = "newton"

    def hessian(self, state: State) -> Any:
        matrix = state.hessian()
        if not isinstance(matrix, LinearOperator):
            return matrix
        k = state.problem.columns
        require_memory(3.0 * k * k, "making a matrix of the Hessian operator", "use the direction 'cg'")
        return matrix @ np.eye(k)
