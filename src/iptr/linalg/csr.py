"""Kernels on a matrix in compressed sparse rows: (indptr, indices, data)."""

import numpy as np
from numpy import uint32 as index  # an unsigned index spares numba's test for a negative one

from .jit import bare_kernel, kernel
from .types import Array


@kernel
def dot(indptr: Array, indices: Array, data: Array, v: Array) -> Array:
    """A v."""
    out = np.empty(len(indptr) - 1)
    for i in range(len(out)):
        total = 0.0
        for p in range(index(indptr[i]), index(indptr[i + 1])):
            total += data[p] * v[index(indices[p])]
        out[i] = total
    return out


@kernel
def tdot(indptr: Array, indices: Array, data: Array, y: Array, n: int) -> Array:
    """A' y."""
    out = np.zeros(n)
    for i in range(len(y)):
        for p in range(index(indptr[i]), index(indptr[i + 1])):
            out[index(indices[p])] += data[p] * y[i]
    return out


@kernel
def dot_and_size(indptr: Array, indices: Array, data: Array, v: Array) -> tuple[Array, Array]:
    """A v and |A| |v|, in one pass."""
    out, size = np.empty(len(indptr) - 1), np.empty(len(indptr) - 1)
    for i in range(len(out)):
        total = magnitude = 0.0
        for p in range(index(indptr[i]), index(indptr[i + 1])):
            term = data[p] * v[index(indices[p])]
            total += term
            magnitude += abs(term)
        out[i], size[i] = total, magnitude
    return out, size


@bare_kernel
def violation(indptr: Array, indices: Array, data: Array, v: Array, b: Array, floor: Array) -> float:
    """The largest |A v - b| / (floor + |A| |v|)."""
    worst = 0.0
    for i in range(len(b)):
        total, magnitude = 0.0, floor[i]
        for p in range(index(indptr[i]), index(indptr[i + 1])):
            term = data[p] * v[index(indices[p])]
            total += term
            magnitude += abs(term)
        worst = max(worst, abs(total - b[i]) / magnitude)
    return worst


@kernel
def from_dense(matrix: Array) -> tuple[Array, Array, Array]:
    """The nonzero entries of a dense matrix."""
    m, n = matrix.shape
    indptr, indices, data = np.zeros(m + 1, np.int32), np.empty(m * n, np.int32), np.empty(m * n)
    count = 0
    for i in range(m):
        for j in range(n):
            if matrix[i, j] != 0:
                indices[count], data[count] = j, matrix[i, j]
                count += 1
        indptr[i + 1] = count
    return indptr, indices[:count].copy(), data[:count].copy()


@kernel
def to_dense(indptr: Array, indices: Array, data: Array, rows: Array, n: int) -> Array:
    """The first n columns of the given rows."""
    out = np.zeros((len(rows), n))
    for k in range(len(rows)):
        for p in range(indptr[rows[k]], indptr[rows[k] + 1]):
            if indices[p] < n:
                out[k, indices[p]] = data[p]
    return out


@kernel
def transpose(indptr: Array, indices: Array, data: Array, n: int) -> tuple[Array, Array, Array]:
    """A', with sorted indices."""
    start = np.zeros(n + 2, np.int32)
    for p in range(len(indices)):
        start[indices[p] + 2] += 1
    for j in range(n):
        start[j + 2] += start[j + 1]
    rows, values = np.empty(len(indices), np.int32), np.empty(len(indices))
    for i in range(len(indptr) - 1):
        for p in range(indptr[i], indptr[i + 1]):
            q = start[indices[p] + 1]
            rows[q], values[q] = i, data[p]
            start[indices[p] + 1] += 1
    return start[: n + 1], rows, values


@kernel
def select(
    indptr: Array, indices: Array, data: Array, rows: Array, place: Array, signs: Array, n: int
) -> tuple[Array, Array, Array]:
    """The given rows, with column j moved to place[j] (dropped if negative) and a slack where signs is not 0."""
    starts = np.zeros(len(rows) + 1, np.int32)
    columns, values = np.empty(len(indices) + len(rows), np.int32), np.empty(len(indices) + len(rows))
    count = 0
    for k in range(len(rows)):
        for p in range(indptr[rows[k]], indptr[rows[k] + 1]):
            if place[indices[p]] >= 0:
                columns[count], values[count] = place[indices[p]], data[p]
                count += 1
        if signs[k] != 0:
            columns[count], values[count] = n, signs[k]
            count += 1
            n += 1
        starts[k + 1] = count
    return starts, columns[:count], values[:count]


@kernel
def gram(indptr: Array, indices: Array, data: Array, weights: Array, m: int) -> Array:
    """The lower triangle of A' diag(weights) A, dense. A has m columns and sorted indices."""
    out = np.zeros((m, m))
    for j in range(len(weights)):
        for p in range(index(indptr[j]), index(indptr[j + 1])):
            row, scaled = index(indices[p]), weights[j] * data[p]
            for q in range(index(indptr[j]), p + 1):
                out[row, index(indices[q])] += scaled * data[q]
    return out
