"""A dense factor of A W A' that first eliminates rows with no variable in common, whose block is diagonal.

Assignments, flows between two layers and products of simplices have many such rows.
"""

import numpy as np
from numpy import uint32 as index

from ..jit import bare_kernel, kernel
from ..types import Array
from .cholesky import REGULARISATIONS, cholesky, gram


@kernel
def disjoint_rows(indptr: Array, indices: Array, candidates: Array, n: int) -> Array:
    """Marks each of the candidate rows, in turn, that shares no column with those marked before it."""
    chosen, taken = np.zeros(len(indptr) - 1, np.bool_), np.zeros(n, np.bool_)
    for i in candidates:
        chosen[i] = True
        for p in range(indptr[i], indptr[i + 1]):
            chosen[i] &= not taken[indices[p]]
        for p in range(indptr[i], indptr[i + 1] if chosen[i] else 0):
            taken[indices[p]] = True
    return chosen


@bare_kernel
def blocks(
    indptr: Array, indices: Array, data: Array, weights: Array, place: Array, diagonal: Array, out: Array
) -> None:
    """Add A W A' = [D B; B' C], from the rows of A', with row i of A at place[i]: D to `diagonal`, [B; C] to `out`.

    Only the lower triangle of C is written.
    """
    count = len(diagonal)
    for j in range(len(weights)):
        for p in range(index(indptr[j]), index(indptr[j + 1])):
            one, scaled = place[index(indices[p])], weights[j] * data[p]
            for q in range(index(indptr[j]), p + 1):
                low, high = min(one, place[index(indices[q])]), max(one, place[index(indices[q])])
                if high < count:
                    diagonal[index(high)] += scaled * data[q]
                elif low < count:
                    out[index(low), index(high - count)] += scaled * data[q]
                else:
                    out[index(high), index(low - count)] += scaled * data[q]


class Bordered:
    """Factorises [D B; B' C] through C - B' D^-1 B. `disjoint` marks the rows of D, and `columns` is A' by rows."""

    def __init__(self, columns: tuple[Array, Array, Array], disjoint: Array) -> None:
        self._columns, self._count = columns, int(np.count_nonzero(disjoint))
        self._order = np.argsort(~disjoint, kind="stable")
        self._place = np.argsort(self._order)
        self._blocks = np.empty((len(disjoint), len(disjoint) - self._count))

    def factor(self, weights: Array) -> Array:
        """Factorise for these weights, and return the matrix's diagonal, with 1 for an empty row."""
        count, pivots = self._count, np.zeros(self._count)
        self._blocks.fill(0.0)
        blocks(*self._columns, weights, self._place, pivots, self._blocks)
        self._border, corner = self._blocks[:count], self._blocks[count:]
        diagonal = np.concatenate([pivots, corner.diagonal()])
        diagonal[diagonal == 0] = 1.0
        self._inverse = 1 / (diagonal[:count] * (1 + REGULARISATIONS[0]))
        np.fill_diagonal(corner, diagonal[count:])
        corner -= gram(self._border, self._inverse)
        self._factor = cholesky(corner, diagonal[count:])
        return diagonal[self._place]

    def solve(self, v: Array) -> Array:
        """(A W A')^-1 v."""
        v = v[self._order]
        first = self._inverse * v[: self._count]
        second = self._factor.solve(v[self._count :] - first @ self._border)
        return np.concatenate([first - self._inverse * (self._border @ second), second])[self._place]
