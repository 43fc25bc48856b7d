"""The direction `cg`."""

from dataclasses import dataclass

import numpy as np
from scipy.sparse.linalg import LinearOperator

from iptr import Direction, State
from iptr.linalg import Array

from .krylov import FORCING, STEPS, KrylovModel
from .probes import LearntDiagonal


@dataclass(frozen=True)
class ConjugateGradients:
    """Projected conjugate gradients, on Hessian products from `hessp`, `hess` or gradient differences.

    steps: the most products for one step. forcing: the share of the residual at which they stop.
    """

    steps: int = STEPS
    forcing: float = FORCING

    def __post_init__(self) -> None:
        if self.steps < 1 or not 0 < self.forcing < 1:
            raise ValueError(f"cg needs steps >= 1 and 0 < forcing < 1, not {self}")

    def start(self, state: State) -> Direction:
        return _ConjugateGradients(state, self.steps, self.forcing)


class _ConjugateGradients(KrylovModel):
    name = "cg"
    _learnt: LearntDiagonal | None = None

    def diagonal(self, state: State) -> Array:
        matrix = state.hessian()
        if matrix is None or isinstance(matrix, LinearOperator):
            self._learnt = self._learnt or LearntDiagonal(state)
            own, self.separable = self._learnt.at(state, self.weights, self.products), self._learnt.separable
            return own
        diagonal = np.zeros(state.problem.n)
        diagonal[: state.problem.columns] = np.nan_to_num(matrix.diagonal(), posinf=0.0, neginf=0.0)
        return diagonal

    def product(self, state: State, v: Array) -> Array:
        return self._learnt.product(state, v, self.weights) if self._learnt else state.hessian_product(v)
