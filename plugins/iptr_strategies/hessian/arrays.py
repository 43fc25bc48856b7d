"""Small operations on a Hessian that is a dense array, a CSR array, or a vector for a diagonal."""

from typing import Any

import numpy as np

from iptr.linalg import Array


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
