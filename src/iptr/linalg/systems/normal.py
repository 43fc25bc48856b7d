"""The step's system on the rows' side, through a dense factor of their Schur complement."""

from typing import Any

import numpy as np

from .. import csr
from ..factors.bordered import Bordered, disjoint_rows
from ..factors.cholesky import Cholesky, cholesky, gram
from ..factors.lazy import LazyGram
from ..memory import require_memory
from ..rows import DenseRows, Rows
from ..types import Array
from .system import STREAMED, Refined

WORTH_BORDERING = 1e7  # flops saved in a factorisation, which pay for the extra calls in it and in its solves


def _flops(m: float, disjoint: float) -> float:
    """Of factorising m rows, some of which are disjoint."""
    return (m - disjoint) ** 2 * (disjoint + (m - disjoint) / 3)


def _disjoint(rows: Rows) -> Array | None:
    """Marks rows with no variable in common, if there are enough to pay. Short rows rule out the fewest others."""
    if isinstance(rows, DenseRows) or _flops(rows.m, 0) < WORTH_BORDERING:
        return None
    indptr, indices, _ = rows.compressed().parts
    chosen = disjoint_rows(indptr, indices, np.argsort(np.diff(indptr), kind="stable"), rows.n)
    return chosen if _flops(rows.m, 0) - _flops(rows.m, chosen.sum()) > WORTH_BORDERING else None


class NormalEquations(Refined):
    """Dense Cholesky of A K^-1 A', for a positive diagonal K."""

    name = "exact"
    _factor: Cholesky | Bordered

    def __init__(self, rows: Rows) -> None:
        super().__init__(rows)
        dense = rows.m * rows.n if isinstance(rows, DenseRows) else 0
        disjoint = _disjoint(rows)
        require_memory(
            2.0 * rows.m * (rows.m if disjoint is None else np.count_nonzero(~disjoint)) + dense,
            f"a dense factorisation of {rows.m:,} rows",
            "pass the rows as a sparse matrix and use the projector 'sparse' or 'auto'",
        )
        self._array = rows.array if isinstance(rows, DenseRows) else None
        if self._array is None:
            self._columns = rows.compressed().transposed
        self._bordered = None if disjoint is None else Bordered(self._columns, disjoint)
        self._lazy: LazyGram | None = None
        self._stays_exact = self._array is None or not LazyGram.pays(self._array.T)
        self.factor_cost, self.solve_cost = self.costs(rows)

    @staticmethod
    def costs(rows: Rows) -> tuple[float, float]:
        m = float(rows.m)
        if isinstance(rows, DenseRows):
            return m * m * (rows.columns + m / 3), STREAMED * m * (3 * rows.columns + m)
        sparse, disjoint = rows.compressed(), 0.0 if (chosen := _disjoint(rows)) is None else float(chosen.sum())
        factor = STREAMED * sparse.pairs + _flops(m, disjoint)
        return factor, STREAMED * (m * m - disjoint**2 + 6 * len(sparse.parts[2]))

    def factor(self, diagonal: Array, hessian: Any = None) -> bool:
        rows, self.owner = self.rows, None
        if diagonal.shape != (rows.n,):  # the kernels do not check
            raise ValueError(f"the system takes {rows.n} diagonal entries")
        self._weights = weights = 1 / diagonal
        if self._bordered is not None:
            self._factor, self._scale = self._bordered, self._bordered.factor(weights) ** -0.5
            return True
        if self._array is None:
            matrix = csr.gram(*self._columns, weights, rows.m)
        else:
            matrix = gram(self._array.T, weights[: rows.columns])
            matrix[rows.slack_rows, rows.slack_rows] += weights[rows.columns :]
        self._factor = cholesky(matrix)
        self._scale = matrix.diagonal() ** -0.5
        return True

    def approximate(self, diagonal: Array, solves: int) -> None:
        rows, factor = self.rows, None
        if not self._stays_exact and self._array is not None:
            # This factor also keeps steps feasible, so single precision would cost a refinement in every solve.
            self._lazy = lazy = self._lazy or LazyGram(self._array.T, self.solve_cost, single=False)
            weights, slacks = 1 / diagonal, np.zeros(rows.m)
            slacks[rows.slack_rows] = weights[rows.columns :]
            factor = lazy.factor(weights[: rows.columns], slacks, solves)
        if factor is None:
            self._stays_exact, self._lazy = True, None
            self.factor(diagonal)
            return
        self.owner, self._factor, self._weights = None, factor, np.concatenate([lazy.weights, weights[rows.columns :]])
        self._scale = lazy.diagonal**-0.5

    def _inverse(self, v: Array) -> Array:
        return -self._factor.solve(v)

    def _sweep(self, g: Array, r: Array, wanted: Array | None, iterate: Array) -> tuple[float, float]:
        if self._array is None:
            return super()._sweep(g, r, wanted, iterate)
        s = self._inverse(r + self.rows.dot(self._weights * g) if wanted is None else wanted)
        m, slope = len(s), self.rows.tdot(s) + g
        d = np.multiply(-self._weights, slope, out=iterate[2 * m :])
        iterate[:m], iterate[m : 2 * m] = r - self.rows.dot(d), s
        scaled = self._scale * iterate[:m]
        return float(scaled @ scaled), -float(slope @ d)
