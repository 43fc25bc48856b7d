"""The projectors that also factorise a direction's Hessian with the rows."""

from collections.abc import Callable
from typing import Any

import numpy as np
import scipy.sparse as sp

from iptr import Problem
from iptr.linalg import Array, SparseSystem, System

from .factorised import Factorised

DENSE = 3e6  # flops an iteration, below which a dense factorisation wins on overhead alone
FULL = 0.2  # the share of nonzeros from which a Hessian's sparse factor is dense anyway
ROUGH = 1e-6  # the accuracy of a solve that only guides the barrier

Solve = Callable[[Array, Array | None, bool], tuple[Array, Array | None]]


class WithHessian(Factorised):
    """`side` is "nullspace", "sparse", or "best" for whichever suits the rows and the Hessian."""

    def __init__(self, problem: Problem, side: str) -> None:
        super().__init__(getattr(problem.systems, side), lazy=side == "best")
        self._problem, self._side = problem, side
        self._dense = self._system.name == "nullspace" or (side == "best" and problem.systems.nullspace_cost < DENSE)
        self._given: Any = None
        self._coupled: tuple[SparseSystem, Any] | None = None

    def factorise(self, diagonal: Array, hessian: Any) -> Solve | None:
        if hessian is not self._given:
            self._given, (self._model, self._on_diagonal, self._rest) = hessian, self._split(hessian)
        self._diagonal, self.name = (
            diagonal if self._on_diagonal is None else diagonal + self._on_diagonal,
            self._model.name,
        )
        if not self._model.factor(self._diagonal, self._rest):
            return None
        self._model.owner = self._diagonal
        return self._minimise

    def _minimise(self, g: Array, r: Array | None, rough: bool) -> tuple[Array, Array | None]:
        system = self._model
        if system.owner is not self._diagonal:
            system.factor(self._diagonal, self._rest)
            system.owner = self._diagonal
        return (system.step(g, r, ROUGH), None) if rough else system.solve(g, r)

    def _split(self, matrix: Any) -> tuple[System, Array | None, Any]:
        """The system for H, what of H goes on that system's diagonal, and the rest."""
        problem, systems, k = self._problem, self._problem.systems, self._problem.columns
        separable = matrix.ndim == 1
        if not separable and self._dense:
            return systems.nullspace, None, matrix
        on_diagonal = np.zeros(problem.n)
        on_diagonal[:k] = matrix if separable else matrix.diagonal()
        if separable and (np.count_nonzero(on_diagonal >= 0) == len(on_diagonal) or self._system.name == "sparse"):
            return self._system, on_diagonal, None
        full = not separable and (matrix.nnz if sp.issparse(matrix) else np.count_nonzero(matrix)) > FULL * k * k
        if self._dense or (self._side == "best" and full):
            return systems.nullspace, None, matrix
        if separable:
            return systems.sparse, on_diagonal, None
        rest = _off_diagonal(sp.csr_array(matrix))
        if self._coupled is None or not _same_pattern(rest, self._coupled[1]):
            self._coupled = SparseSystem(problem.rows, rest), rest
        return self._coupled[0], on_diagonal, rest


def _off_diagonal(matrix: Any) -> Any:
    """The symmetric part without its diagonal, with sorted indices."""
    both = matrix + matrix.T
    both.sort_indices()
    both.data[both.indices == np.repeat(np.arange(both.shape[0]), np.diff(both.indptr))] = 0.0
    both.eliminate_zeros()
    both.data *= 0.5
    return both


def _same_pattern(one: Any, other: Any) -> bool:
    return np.array_equal(one.indptr, other.indptr) and np.array_equal(one.indices, other.indices)
