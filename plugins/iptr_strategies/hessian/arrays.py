"""Small operations on a Hessian that is a dense array, a CSR array, or a vector for a diagonal."""

from typing import Any

import numpy as np
import scipy.sparse as sp

from iptr import HessianModel, State
from iptr.linalg import Array

DENSE = 200  # variables, up to which J'W J is a dense matrix whatever J is


def entries(matrix: Any) -> Array:
    """The stored numbers of a dense or sparse matrix."""
    return matrix if isinstance(matrix, np.ndarray) else np.asarray(matrix.data)


def plus_diagonal(matrix: Array, diagonal: Array | float) -> Array:
    total = matrix.copy()
    total.ravel()[:: len(total) + 1] += diagonal
    return total


def times(matrix: Any, v: Array) -> Array:
    """H v, with zeros for the slacks."""
    k, image = matrix.shape[0], np.zeros(len(v))
    image[:k] = matrix * v[:k] if matrix.ndim == 1 else matrix @ v[:k]
    return image


def diagonal_of(matrix: Any, n: int) -> Array:
    """H's diagonal, with zeros for the slacks and for entries that are not finite."""
    diagonal = np.zeros(n)
    diagonal[: matrix.shape[0]] = matrix if matrix.ndim == 1 else matrix.diagonal()
    return diagonal if abs(diagonal.sum()) < np.inf else np.nan_to_num(diagonal, posinf=0.0, neginf=0.0)


class MatrixModel(HessianModel):
    """The base of a model whose `update` stores such a Hessian as `_matrix`."""

    _matrix: Any

    def matrix(self, state: State) -> Any:
        return self._matrix

    def product(self, state: State, v: Array) -> Array:
        return times(self._matrix, v)

    def diagonal(self, state: State) -> Array:
        return diagonal_of(self._matrix, state.problem.n)


def weighted_gram(jacobian: Any, weights: Array) -> Any:
    """J' diag(weights) J."""
    k = jacobian.shape[1]
    if sp.issparse(jacobian):
        gram = jacobian.T @ (sp.diags_array(weights) @ jacobian)
        return gram.toarray() if k <= DENSE else sp.csr_array(gram)
    jacobian = jacobian if isinstance(jacobian, np.ndarray) else jacobian @ np.eye(k)
    return jacobian.T @ (jacobian * weights[:, None] if np.count_nonzero(weights != 1) else jacobian)
