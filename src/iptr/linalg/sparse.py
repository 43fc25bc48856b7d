"""The step's system by a sparse LDL' factorisation (qdldl), with one symbolic analysis."""

from typing import Any

import numpy as np
import qdldl
import scipy.sparse as sp
from numpy import uint32 as index

from . import csr
from .jit import kernel
from .memory import require_memory
from .rows import MOST_ENTRIES, Rows
from .system import Refined
from .types import Array, Breakdown

# The Schur complement's diagonal grows by these shares: of the eliminated variables' part, and of the kept ones'.
# The second is larger because qdldl may pivot on a row before its kept variables, which costs digits.
ELIMINATED, KEPT = 1e-15, 1e-10
SCALAR = 20  # how many flops of a dense product take as long as one here
GROWTHS = (1.0, 1e2, 1e4, 1e8)  # of both shares, tried in turn while the factorisation breaks down
SOUND = 1e-4  # a trial solve's backward error, above which refinement cannot be trusted to repair the factor
LONG_COLUMN = 40.0  # entries up to which a column's clique is small, however few rows there are


@kernel
def pattern(
    indptr: Array, indices: Array, t_indptr: Array, t_indices: Array, place: Array, h_indptr: Array, h_indices: Array,
    kept: Array, capacity: int,
) -> tuple[Array, Array]:  # fmt: skip
    """The upper triangle's pattern, by columns: the kept variables, then the rows. Each diagonal entry comes last."""
    k, m = len(kept), len(indptr) - 1
    starts, entries = np.zeros(k + m + 1, np.int32), np.empty(capacity, np.int32)
    count = 0
    for c in range(k):
        if kept[c] < len(h_indptr) - 1:
            for p in range(h_indptr[kept[c]], h_indptr[kept[c] + 1]):
                if h_indices[p] < kept[c]:
                    entries[count] = place[h_indices[p]]
                    count += 1
        entries[count] = c
        count += 1
        starts[c + 1] = count
    seen = np.full(m, -1)
    for i in range(m):
        for p in range(indptr[i], indptr[i + 1]):
            j = indices[p]
            if place[j] >= 0:
                entries[count] = place[j]
                count += 1
                continue
            for q in range(t_indptr[j], t_indptr[j + 1]):
                if t_indices[q] < i and seen[t_indices[q]] != i:
                    seen[t_indices[q]] = i
                    entries[count] = k + t_indices[q]
                    count += 1
        entries[count] = k + i
        count += 1
        starts[k + i + 1] = count
    return starts, entries[:count].copy()


@kernel
def fill_rows(
    indptr: Array, indices: Array, data: Array, t_indptr: Array, t_indices: Array, t_data: Array, place: Array,
    weights: Array, starts: Array, entries: Array, values: Array, eliminated_share: float, kept_share: float,
) -> Array:  # fmt: skip
    """Write the rows' columns of the matrix into `values`. Return 1 / sqrt of the diagonal of A |weights| A'."""
    m = len(indptr) - 1
    k = len(starts) - 1 - m
    work, scale = np.zeros(k + m), np.empty(m)
    for i in range(m):
        eliminated = kept = 0.0
        for p in range(index(indptr[i]), index(indptr[i + 1])):
            j = index(indices[p])
            scaled = data[p] * weights[j]
            if place[j] >= 0:
                work[place[j]] = data[p]
                kept += abs(scaled * data[p])
                continue
            eliminated += abs(scaled * data[p])
            for q in range(index(t_indptr[j]), index(t_indptr[j + 1])):
                if t_indices[q] > i:
                    break
                work[index(k + t_indices[q])] -= scaled * t_data[q]
        work[k + i] -= eliminated_share * eliminated + kept_share * kept if eliminated + kept > 0 else 1.0
        scale[i] = 1 / np.sqrt(eliminated + kept) if eliminated + kept > 0 else 1.0
        for p in range(index(starts[k + i]), index(starts[k + i + 1])):
            values[p] = work[index(entries[p])]
            work[index(entries[p])] = 0.0
    return scale


class SparseSystem(Refined):
    """Eliminates the variables that it can without fill, and factorises the quasi-definite system that is left.

    Variables with a dense column, or coupled by the Hessian, are kept. With none kept this is the normal equations;
    with a few variables under thousands of inequalities it is the system on the variables' side. `coupling` is the
    Hessian without its diagonal, a symmetric CSR array; `factor` takes one with the same pattern.
    """

    name = "sparse"

    def __init__(self, rows: Rows, coupling: Any = None) -> None:
        super().__init__(rows)
        self._rows = sparse = rows.compressed()
        counts = np.diff(sparse.transposed[0]).astype(float)
        keep = counts > max(LONG_COLUMN, 2 * np.sqrt(rows.m))  # its clique would outweigh a full column
        h_indptr, h_indices = np.zeros(1, np.int32), np.zeros(0, np.int32)
        if coupling is not None:
            h_indptr, h_indices = coupling.indptr.astype(np.int32), coupling.indices.astype(np.int32)
            keep[: rows.columns] |= np.diff(h_indptr) > 0
            self._upper = h_indices < np.repeat(np.arange(rows.columns), np.diff(h_indptr))
        self._coupling: tuple[Array, Array, Array] | None = None
        self._kept = kept = keep.nonzero()[0]
        self._place = np.full(rows.n, -1)
        self._place[kept] = np.arange(len(kept))
        pairs = float(counts[~keep] @ counts[~keep])
        capacity = int(min(pairs, float(rows.m) ** 2) / 2 + counts.sum()) + len(h_indices) + rows.n + rows.m
        require_memory(3.0 * capacity, "the sparse factorisation", "thin out the rows or the Hessian")
        if capacity > MOST_ENTRIES:
            raise ValueError(f"the rows and the Hessian make a sparse system of up to {capacity:,} entries, past 2^31")
        self._starts, self._entries = pattern(
            *sparse.parts[:2], *sparse.transposed[:2], self._place, h_indptr, h_indices, kept, capacity
        )
        order = len(kept) + rows.m
        self.density = 2 * len(self._entries) / max(1, order) ** 2
        self._matrix = sp.csc_matrix((np.zeros(len(self._entries)), self._entries, self._starts), (order, order))
        self._pivots = self._starts[1 : len(kept) + 1] - 1
        self._off_diagonal = np.delete(np.arange(self._starts[len(kept)]), self._pivots)
        self._solver: Any = None
        self.factor_cost, self.solve_cost = 2 * SCALAR * pairs, 6 * SCALAR * float(counts.sum())

    def factor(self, diagonal: Array, hessian: Any = None) -> bool:
        self.owner, self._diagonal = None, diagonal
        if not diagonal.all():
            return False
        weights, values = 1 / diagonal, self._matrix.data
        self.variable_scale = np.sqrt(abs(weights))
        values[self._pivots] = diagonal[self._kept]
        if hessian is not None:
            values[self._off_diagonal] = hessian.data[self._upper]
            self._coupling = hessian.indptr.astype(np.int32), hessian.indices.astype(np.int32), hessian.data
        self._weights = weights.copy() if len(self._kept) else weights
        self._weights[self._kept] = 0.0
        for growth in GROWTHS:
            self.row_scale = fill_rows(
                *self._rows.parts, *self._rows.transposed, self._place, weights, self._starts, self._entries, values,
                growth * ELIMINATED, growth * KEPT,
            )  # fmt: skip
            if self._decompose():
                break
        else:
            raise Breakdown("the sparse factorisation met a zero pivot")
        if hessian is None and diagonal.min(initial=1.0) > 0:
            return True
        pivots = self._solver.factors()[1] if len(values) else values
        return bool(np.count_nonzero(pivots < 0) + np.count_nonzero(self._weights < 0) <= self.rows.m)

    def _decompose(self) -> bool:
        """Run qdldl. Its `update` is silent about a zero pivot, so a trial solve must come out finite and right."""
        order = self._matrix.shape[0]
        if order == 0:
            return True
        try:
            if self._solver is None:
                self._solver = qdldl.Solver(self._matrix, upper=True)
            else:
                self._solver.update(self._matrix, upper=True)
        except (RuntimeError, ValueError):
            return False
        scale = np.concatenate([self.variable_scale[self._kept], self.row_scale])
        return trial_error(self._starts, self._entries, self._matrix.data, scale, self._solver.solve(1 / scale)) < SOUND

    def measure(self) -> None:
        """Set the costs from the factor's real fill. Call it after `factor`."""
        if self._solver is not None:
            counts = np.diff(self._solver.factors()[0].indptr).astype(float)
            self.factor_cost += SCALAR * float(counts @ counts)
            self.solve_cost += 4 * SCALAR * float(counts.sum())

    def _rough(self, g: Array, r: Array | None) -> tuple[Array, Array]:
        if self._solver is None:
            return -self._weights * g, np.zeros(0)
        k, rhs = len(self._kept), self._rows.dot(self._weights * g)
        if r is not None:
            rhs += r
        solution = self._solver.solve(np.concatenate([-g[self._kept], rhs]) if k else rhs)
        y = solution[k:]
        d = self._rows.tdot(-y)
        d -= g
        d *= self._weights
        if k:
            d[self._kept] = solution[:k]
        return d, y

    def _dual_product(self, d: Array, y: Array) -> Array | None:
        if not len(self._kept):
            return None
        product = self._diagonal * d + self._rows.tdot(y)
        if self._coupling is not None:
            product[: self.rows.columns] += csr.dot(*self._coupling, d)
        return product


@kernel
def trial_error(starts: Array, entries: Array, values: Array, scale: Array, solution: Array) -> float:
    """The backward error of `solution` for the right side 1 / scale, in the matrix scaled to a unit diagonal."""
    product = np.zeros(len(scale))
    for j in range(len(scale)):
        for p in range(index(starts[j]), index(starts[j + 1]) - 1):
            product[index(entries[p])] += values[p] * solution[j]
            product[j] += values[p] * solution[index(entries[p])]
        product[j] += values[starts[j + 1] - 1] * solution[j]
    error = size = 0.0
    for j in range(len(scale)):
        error += abs(product[j] * scale[j] - 1)
        size += 1 + abs(solution[j] / scale[j])
    return error / size
