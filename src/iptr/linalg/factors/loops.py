"""Dense Cholesky factors in compiled loops, for sizes at which calling LAPACK costs more than the arithmetic.

The loops are written as sums of rows, which compile to vector instructions. So a factor is kept in both triangles.
"""

import numpy as np

from ..jit import bare_kernel
from ..types import Array

FLOPS = 2e6  # of a factorisation, up to which these loops beat BLAS and the calls around it


@bare_kernel
def add(target: Array, share: float, row: Array) -> None:
    for j in range(len(target)):
        target[j] += share * row[j]


@bare_kernel
def factorise(matrix: Array) -> float:
    """Turn the upper triangle into the factor. Return the least share of a diagonal entry that its pivot kept, or 0
    if the matrix is not positive definite.
    """
    kept = 1.0
    for j in range(len(matrix)):
        target, entry = matrix[j, j:], matrix[j, j]
        for i in range(0, j - 3, 4):  # four rows to a pass, since a pass costs more than its sums
            a, b, c, d = matrix[i, j:], matrix[i + 1, j:], matrix[i + 2, j:], matrix[i + 3, j:]
            p, q, r, s = a[0], b[0], c[0], d[0]
            for t in range(len(target)):
                target[t] -= (p * a[t] + q * b[t]) + (r * c[t] + s * d[t])
        for i in range(j - j % 4, j):
            add(target, -matrix[i, j], matrix[i, j:])
        if not 0 < target[0] < np.inf:
            return 0.0
        kept, inverse = min(kept, target[0] / entry), 1 / np.sqrt(target[0])
        for t in range(len(target)):
            target[t] *= inverse
    for j in range(len(matrix)):
        for i in range(j):
            matrix[j, i] = matrix[i, j]
    return kept


@bare_kernel
def substitute(factor: Array, u: Array) -> None:
    """Multiply u by the inverse of the matrix that has this factor."""
    for j in range(len(u)):
        u[j] /= factor[j, j]
        add(u[j + 1 :], -u[j], factor[j, j + 1 :])
    for j in range(len(u) - 1, -1, -1):
        u[j] /= factor[j, j]
        add(u[:j], -u[j], factor[j, :j])
