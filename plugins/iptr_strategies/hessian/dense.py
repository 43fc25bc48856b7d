"""The Hessian model `dense`."""

from dataclasses import dataclass

import numpy as np
import scipy.sparse as sp

from iptr import HessianModel, State
from iptr.linalg import Array, require_memory

from .diagonal import TINY, LearntDiagonal
from .measured import HELD, MeasuredModel

COPIES = 8.0  # n by n arrays at once: the basis, its products and the matrix, and the factorisation's own


@dataclass(frozen=True)
class Dense:
    """True products, preconditioned by a dense Hessian that is measured with a probe for each free direction."""

    def start(self, state: State) -> HessianModel:
        return DenseModel(state)


class DenseModel(MeasuredModel):
    """Between measurements, two probes a step follow the variables whose own curvature changes, as x log x does."""

    name = "dense"

    def __init__(self, state: State) -> None:
        n = state.problem.n
        require_memory(COPIES * n * state.problem.columns, f"a dense Hessian of {n:,} variables", "use 'lowrank'")
        super().__init__(state)
        self._basis = state.problem.systems.basis

    def refreshed(self, state: State) -> Array:
        if self.due(len(self._basis.free)):
            self.take(state, *self._measure(state))
            self._drift = LearntDiagonal(state)
            return self.own
        drift = self._drift.at(state, self.products, self.times)
        return np.asarray(self.own + np.where(self._drift.exact, drift, 0.0))

    def _measure(self, state: State) -> tuple[Array, Array]:
        """Find the symmetric H with H Z = Y, for a basis Z of ker A that the weights scale well. Return a diagonal.

        H is zero among the dependent variables, so its diagonal is not f's. The one returned is fitted to Y instead.
        """
        k, weights = self._k, state.projector.latest_weights
        basis = self._basis.pivoted(weights**-0.5)
        free, Z = basis.free, np.ascontiguousarray(basis.toarray().T)
        Y = np.nan_to_num(np.reshape([state.hessian_product(z) for z in Z], Z.shape), copy=False, posinf=0, neginf=0)
        say = weights[free]
        own = np.einsum("i,ij,ij->j", say, Z, Y) / (np.einsum("i,ij,ij->j", say, Z, Z) + TINY)
        # A left inverse of Z: the free variables, as functions of those that are not slacks.
        A = state.problem.rows.tocsr()
        P = sp.vstack([sp.eye_array(k), -A[:, k:].T @ A[:, :k]], format="csr")[free]
        reduced = Y[:, free] + Y[:, basis.dependent] @ basis.tail
        length = np.minimum(HELD * state.scaling / state.reach, 1.0)[free] ** 2
        doubted = length / np.add.outer(length, length)  # of each pair of entries, trust the one from the longer probe
        half = P.T @ (Y[:, :k] - (reduced * doubted) @ P)
        return half + half.T, own[:k]
