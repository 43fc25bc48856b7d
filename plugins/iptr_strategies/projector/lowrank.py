"""(A W A')^-1 under sparse changes of W: a Cholesky factor, corrected by the Woodbury identity."""

from typing import Any

import numpy as np
from scipy.linalg import blas

from iptr.linalg import Array, Rows, cholesky, gram, require_memory

SMALL = 1e5  # entries, below which a sparse matrix is handled as a dense one
BLOCK = 128  # rows of L at a time: enough for matrix products to run fast, and few enough to invert cheaply
SPARSE = 100  # a flop in a sparse product costs about this many in a dense one
SLOW = 10  # a flop in a matrix-vector product costs this many in a matrix product
CANCELLED = 1e6  # a weight that changes by this factor would lose too many digits in an update


class LowRankInverse:
    """Solves with K = A W A', where K0 = L L' was factorised at weights that differ from W on a set S.

    With V = L^-1 A[:, S] and C = diag(W - W0)[S], the paper's Lemma 4 reads
    K^-1 = L^-T (I - V (I + C V'V)^-1 C V') L^-1. The correction is always to K0, so rounding does not build up, and
    a weight that changes again needs no new column. A new factor is made when it costs fewer flops than the
    corrections to the old one have.
    """

    def __init__(self, rows: Rows) -> None:
        m, n, dense = rows.m, rows.n, rows.array
        require_memory(
            5.0 * m * m + (0 if dense is None else 2.0 * m * n),
            f"a dense factorisation of {m:,} rows, with its updates,",
            "pass the rows as a sparse matrix and use the projector 'sparse' or 'auto'",
        )
        self.columns: Any  # A', dense or sparse
        if dense is not None or m * n < SMALL:
            self.columns = (dense if dense is not None and dense.shape[1] == n else rows.toarray()).T
            self._factor_cost = m * m * (n + m / 3)
        else:
            self.columns = rows.tocsr().T.tocsr()
            self._factor_cost = SPARSE * float((np.diff(self.columns.indptr) ** 2.0).sum()) + m**3 / 3
        self.weights = self._base = np.full(n, np.nan)
        self._m, self._spent = m, np.inf
        self._moved = np.zeros(0, int)
        self.factorisations = self.updates = 0

    @property
    def fresh(self) -> bool:
        return not len(self._moved)

    def factorise(self, weights: Array) -> None:
        if isinstance(self.columns, np.ndarray):
            matrix = gram(self.columns, weights)
        else:
            matrix = (self.columns.T @ self.columns.multiply(weights[:, None])).toarray()
        self._lower = cholesky(matrix).lower
        self.row_scale = matrix.diagonal() ** -0.5
        self.weights = self._base = weights.copy()
        self._moved, self._vectors, self._products = np.zeros(0, int), np.zeros((0, self._m)), np.zeros((0, 0))
        self._blocks: list[Array] = []
        self._spent, self.factorisations = 0.0, self.factorisations + 1

    def change(self, weights: Array) -> None:
        """Go over to these weights, by an update or a new factor."""
        differs = weights != self._base
        differs[self._moved] = False
        new, m = differs.nonzero()[0], self._m
        rank = len(self._moved) + len(new)
        self._spent += len(new) * m * (m + 2.0 * rank) + 3.0 * rank**3
        ratio = weights / self._base
        if self._spent > self._factor_cost or not 1 / CANCELLED < ratio.min() <= ratio.max() < CANCELLED:
            self.factorise(weights)
            return
        if len(new):
            self._extend(new)
        shift = (weights - self._base)[self._moved]
        try:
            self._core = np.linalg.solve(np.eye(rank) + shift[:, None] * self._products, np.diag(shift))
        except np.linalg.LinAlgError:
            self.factorise(weights)
            return
        self.weights, self.updates = weights.copy(), self.updates + 1

    def _extend(self, new: Array) -> None:
        part = self.columns[new]
        vectors = self._forward(part if isinstance(part, np.ndarray) else part.toarray())
        across = self._vectors @ vectors.T
        self._products = np.block([[self._products, across], [across.T, vectors @ vectors.T]])
        self._moved, self._vectors = np.concatenate([self._moved, new]), np.concatenate([self._vectors, vectors])

    def _forward(self, vectors: Array) -> Array:
        """L^-1 on each row, in place. By blocks in NumPy, since SciPy's dtrsm would wake a rival pool of threads."""
        lower, starts = self._lower, range(0, self._m, BLOCK)
        self._blocks = self._blocks or [np.linalg.inv(lower[i : i + BLOCK, i : i + BLOCK]) for i in starts]
        for i, inverse in zip(starts, self._blocks, strict=True):
            band = slice(i, i + BLOCK)
            vectors[:, band] = (vectors[:, band] - vectors[:, :i] @ lower[band, :i].T) @ inverse.T
        return vectors

    def solve(self, r: Array) -> Array:
        """K^-1 r."""
        upper, rank = self._lower.T, len(self._moved)
        half = blas.dtrsv(upper, r, 1, 0, 0, 1)  # incx, offx, lower, trans: f2py parses keywords slowly
        if rank:
            half -= (self._core @ (self._vectors @ half)) @ self._vectors
            self._spent += SLOW * rank * (4.0 * self._m + 2 * rank)
        return np.asarray(blas.dtrsv(upper, half, 1, 0, 0, 0, 0, 1))
