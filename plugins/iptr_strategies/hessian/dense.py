"""The Hessian model `dense`."""

from dataclasses import dataclass

import numpy as np

from iptr import HessianModel, State
from iptr.linalg import require_memory

from .diagonal import TINY
from .differenced import differenced_hessian
from .measured import MeasuredModel

COPIES = 8.0  # n by n arrays at once: the basis, its products and the matrix, and the factorisation's own


@dataclass(frozen=True)
class Dense:
    """True products, preconditioned by a dense Hessian that is measured with a probe for each free direction."""

    def start(self, state: State) -> HessianModel:
        return DenseModel(state)


class DenseModel(MeasuredModel):
    name = "dense"

    def __init__(self, state: State) -> None:
        n = state.problem.n
        require_memory(COPIES * n * state.problem.columns, f"a dense Hessian of {n:,} variables", "use 'lowrank'")
        super().__init__(state)

    def update(self, state: State) -> None:
        if self.due(len(state.problem.systems.basis.free)):
            weights = state.projector.latest_weights
            matrix, Z, Y = differenced_hessian(state, np.sqrt(weights))
            # Under rows the matrix's diagonal is not f's, so one is fitted to the products.
            counted = 1 / ((Z * Z) @ (1 / weights))
            fitted = np.einsum("i,ij,ij->j", counted, Z, Y) / (np.einsum("i,ij,ij->j", counted, Z, Z) + TINY)
            self.store(state, matrix, fitted[: state.problem.columns])
