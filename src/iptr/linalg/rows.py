"""The constraint matrix, dense or sparse, behind one interface."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Sequence
from functools import cached_property
from typing import Any

import numpy as np
import scipy.sparse as sp

from . import csr
from .types import Array

LARGE = 20_000  # entries below which a kernel on compressed rows is as quick as BLAS
FULL = 0.25  # the share of nonzeros above which BLAS wins on a large matrix
COPIED = 100 * LARGE  # entries up to which a kernel compresses a dense matrix, with scratch space for them all
BLOCK = 2**17  # entries handled at a time, so that a temporary stays in cache
MOST_ENTRIES = 2**31 - 1  # compressed rows have 32-bit indices
NO_ROWS = np.zeros(0, np.int64)


class Rows(ABC):
    """An m by n matrix A, dense or sparse, as ``state.problem.rows`` holds it.

    Attributes
    ----------
    m, n, columns : int
        The numbers of rows, of columns, and of columns that are not slacks.
    slack_rows, slack_signs : ndarray
        The last columns are slacks: column ``columns + k`` is ``slack_signs[k]`` in row ``slack_rows[k]``.
    array : ndarray or None
        A without its slack columns, if it is stored densely. Do not change it.

    Notes
    -----
    Of the methods, `dot`, `tdot`, `block`, `short_equalities`, `toarray` and `tocsr` are kept from version to version.
    """

    array: Any = None

    def __init__(self, m: int, columns: int, signs: Array | None) -> None:
        self.slack_rows = NO_ROWS if signs is None else signs.nonzero()[0]
        self.slack_signs = np.zeros(0) if signs is None else signs[self.slack_rows]
        self.m, self.columns, self.n = m, columns, columns + len(self.slack_rows)

    @abstractmethod
    def dot(self, v: Array) -> Array:
        """A v."""

    @abstractmethod
    def tdot(self, y: Array) -> Array:
        """A' y."""

    @abstractmethod
    def dot_and_size(self, v: Array) -> tuple[Array, Array]:
        """A v, and the size of each row's terms, |A| |v|."""

    @abstractmethod
    def abs_tdot(self, y: Array) -> Array:
        """|A'| |y|."""

    @abstractmethod
    def violation(self, v: Array, b: Array, floor: Array) -> float:
        """The largest |A v - b| / (floor + |A| |v|)."""

    @abstractmethod
    def block(self, rows: Array) -> Array:
        """A dense copy of the given rows, without the slack columns."""

    @abstractmethod
    def compressed(self) -> SparseRows:
        """The same matrix in compressed rows."""

    @abstractmethod
    def select(self, rows: Array, columns: Array, signs: Array) -> Rows:
        """The given rows and columns, in their order, with a new slack in each row whose sign is not 0."""

    @property
    @abstractmethod
    def entries(self) -> Array:
        """How many each row has."""

    def short_equalities(self, length: int) -> Any:
        """The rows without a slack that have fewer entries than this, as a SciPy sparse array."""
        chosen = np.setdiff1d((self.entries < length).nonzero()[0], self.slack_rows)
        return self.select(chosen, np.arange(self.columns), np.zeros(len(chosen))).tocsr()

    def toarray(self) -> Array:
        """A dense copy."""
        out = np.zeros((self.m, self.n))
        out[:, : self.columns] = self.block(np.arange(self.m))
        out[self.slack_rows, np.arange(self.columns, self.n)] = self.slack_signs
        return out

    def tocsr(self) -> Any:
        """A copy as a SciPy sparse array."""
        indptr, indices, data = self.compressed().parts
        return sp.csr_array((data, indices, indptr), shape=(self.m, self.n), copy=True)


class SparseRows(Rows):
    """`parts` is (indptr, indices, data), slacks included."""

    def __init__(self, parts: tuple[Array, Array, Array], columns: int, signs: Array | None = None) -> None:
        super().__init__(len(parts[0]) - 1, columns, signs)
        self.parts = parts

    @cached_property
    def transposed(self) -> tuple[Array, Array, Array]:
        return csr.transpose(*self.parts, self.n)

    @property
    def entries(self) -> Array:
        return np.diff(self.parts[0])

    @cached_property
    def pairs(self) -> float:
        """The sum of the squared numbers of entries in each column, which is the work of forming A W A'."""
        starts = self.transposed[0]
        counts = np.subtract(starts[1:], starts[:-1], dtype=float)
        return float(counts.dot(counts))

    def dot(self, v: Array) -> Array:
        return csr.dot(*self.parts, v)

    def tdot(self, y: Array) -> Array:
        return csr.tdot(*self.parts, y, self.n)

    def dot_and_size(self, v: Array) -> tuple[Array, Array]:
        return csr.dot_and_size(*self.parts, v)

    def abs_tdot(self, y: Array) -> Array:
        indptr, indices, data = self.parts
        return csr.tdot(indptr, indices, abs(data), abs(y), self.n)

    def violation(self, v: Array, b: Array, floor: Array) -> float:
        return csr.violation(*self.parts, v, b, floor)

    def block(self, rows: Array) -> Array:
        return csr.to_dense(*self.parts, rows, self.columns)

    def compressed(self) -> SparseRows:
        return self

    def select(self, rows: Array, columns: Array, signs: Array) -> Rows:
        if len(rows) == self.m and len(columns) == self.columns == self.n and not np.count_nonzero(signs):
            return self
        place = np.full(self.n, -1)
        place[columns] = np.arange(len(columns))
        return SparseRows(csr.select(*self.parts, rows, place, signs, len(columns)), len(columns), signs)


class DenseRows(Rows):
    """`array` holds the columns that are not slacks. It may be the caller's own, and is never written."""

    def __init__(self, array: Array, signs: Array | None = None) -> None:
        super().__init__(array.shape[0], array.shape[1], signs)
        self.array = array
        height = max(1, BLOCK // max(1, self.columns))
        self._bands = [slice(i, i + height) for i in range(0, self.m, height)]

    @cached_property
    def entries(self) -> Array:
        counts = np.array([np.count_nonzero(row) for row in self.array], int)
        counts[self.slack_rows] += 1
        return counts

    def dot(self, v: Array) -> Array:
        out = self.array @ v[: self.columns]
        if self.n > self.columns:
            out[self.slack_rows] += self.slack_signs * v[self.columns :]
        return out

    def tdot(self, y: Array) -> Array:
        out = y @ self.array
        return out if self.n == self.columns else np.concatenate([out, self.slack_signs * y[self.slack_rows]])

    def dot_and_size(self, v: Array) -> tuple[Array, Array]:
        magnitude, size = abs(v[: self.columns]), np.zeros(self.m)
        for band in self._bands:
            size[band] = abs(self.array[band]) @ magnitude
        size[self.slack_rows] += abs(v[self.columns :])
        return self.dot(v), size

    def abs_tdot(self, y: Array) -> Array:
        size = sum((abs(y[band]) @ abs(self.array[band]) for band in self._bands), np.zeros(self.columns))
        return np.concatenate([size, abs(y[self.slack_rows])])

    def violation(self, v: Array, b: Array, floor: Array) -> float:
        product, size = self.dot_and_size(v)
        return float((abs(product - b) / (floor + size)).max(initial=0.0))

    def block(self, rows: Array) -> Array:
        return self.array[rows]

    def compressed(self) -> SparseRows:
        require_indexable([self.array], "the constraint matrix")
        signs = np.zeros(self.m)
        signs[self.slack_rows] = self.slack_signs
        parts = csr.from_dense(np.require(self.array, requirements=["C", "W"]))
        every = np.arange(self.m), np.arange(self.columns)
        return SparseRows(csr.select(*parts, *every, signs, self.columns), self.columns, signs)

    def select(self, rows: Array, columns: Array, signs: Array) -> Rows:
        whole = len(rows) == self.m and len(columns) == self.columns
        return DenseRows(self.array if whole else self.array[np.ix_(rows, columns)], signs)


def require_indexable(blocks: Sequence[Any], name: str) -> None:
    """Raise ValueError if these dense or sparse matrices, stacked and with a slack a row, overflow 32-bit indices."""
    m, n = sum(block.shape[0] for block in blocks), blocks[0].shape[-1]
    if m * n + m + n <= MOST_ENTRIES:
        return
    entries = sum(int(block.nnz if sp.issparse(block) else np.count_nonzero(block)) for block in blocks)
    if max(entries, n) + m > MOST_ENTRIES:
        raise ValueError(
            f"{name} is too large: it has {entries:,} entries in {m:,} rows and {n:,} columns. In a sparse matrix, "
            f"the rows plus the entries, and the rows plus the columns, must each be below 2^31"
        )


def as_rows(matrix: Any) -> Rows:
    """Wrap a two-dimensional array of doubles, or a SciPy sparse matrix, in the form that multiplies fastest."""
    m, n = matrix.shape
    if not sp.issparse(matrix):
        if m * n > LARGE and np.count_nonzero(matrix) > FULL * m * n:
            return DenseRows(np.ascontiguousarray(matrix))
        if m * n <= COPIED:
            return SparseRows(csr.from_dense(np.array(matrix, order="C")), n)
    elif m * n > LARGE and matrix.nnz > 2 * FULL * m * n:  # the dense copy is the smaller one
        return DenseRows(matrix.toarray(order="C").astype(float, copy=False))
    require_indexable([matrix], "the constraint matrix")
    if not (sp.issparse(matrix) and matrix.format == "csr" and _is_tidy(matrix)):
        matrix = sp.csr_array(matrix, dtype=float, copy=True)
        matrix.sum_duplicates()
        matrix.eliminate_zeros()
    return SparseRows((matrix.indptr.astype(np.int32), matrix.indices.astype(np.int32), matrix.data.astype(float)), n)


def _is_tidy(matrix: Any) -> bool:
    """Whether a CSR matrix stores no zero, and each row's columns rise. SciPy's own flag can be out of date."""
    starts, columns = matrix.indptr, matrix.indices
    if not np.count_nonzero(matrix.data) == len(columns) == starts[-1]:
        return False
    rising = np.ones(len(columns) + 1, bool)
    np.greater(columns[1:], columns[:-1], rising[1:-1])
    rising[starts] = True
    return np.count_nonzero(rising) == len(rising)


def no_rows(n: int) -> Rows:
    return SparseRows((np.zeros(1, np.int32), np.empty(0, np.int32), np.empty(0)), n)
