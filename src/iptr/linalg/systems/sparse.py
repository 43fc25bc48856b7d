"""The step's system by a sparse LDL' factorisation, with one symbolic analysis."""

from functools import cached_property
from typing import Any

import numpy as np
from numpy import uint32 as index

from ..factors.ldl import SCALAR, SparseLDL
from ..factors.supernodes import WAY_OUT
from ..jit import bare_kernel, kernel
from ..memory import require_memory
from ..rows import MOST_ENTRIES, Rows
from ..types import Array, Breakdown
from .system import NO_INDICES, NONE, Refined

# The Schur complement's diagonal grows by these shares: of the eliminated variables' part, and of the kept ones'.
# The second is larger because the ordering may put a row before its kept variables, which costs digits.
ELIMINATED, KEPT = 1e-15, 1e-10
GROWTHS = (1.0, 1e2, 1e4, 1e8)  # of both shares, tried in turn while the factorisation breaks down
BACKWARD_ERROR = 1e-4  # a trial solve's backward error, above which refinement cannot be trusted to repair the factor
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


@bare_kernel
def fill_kept(
    h_indptr: Array, h_indices: Array, h_data: Array, diagonal: Array, kept: Array, values: Array, weights: Array,
    scale: Array,
) -> tuple[bool, int]:  # fmt: skip
    """Write the `weights`, and the kept variables' columns and 1 / sqrt |diagonal| into `values` and `scale`.

    Return whether K, scaled to a unit diagonal, is dominated by it and so positive definite; and how many eliminated
    variables have a negative diagonal.
    """
    negatives = count = 0
    for j in range(len(diagonal)):
        weights[j] = 1 / diagonal[j]
        negatives += diagonal[j] < 0
    dominant = negatives == 0
    for c in range(len(kept)):
        j, others = kept[c], 0.0
        if j < len(h_indptr) - 1:
            for p in range(h_indptr[j], h_indptr[j + 1]):
                others += abs(h_data[p]) / np.sqrt(abs(diagonal[h_indices[p]]))
                if h_indices[p] < j:
                    values[count] = h_data[p]
                    count += 1
        values[count], scale[c], weights[j] = diagonal[j], np.sqrt(abs(weights[j])), 0.0
        count += 1
        negatives -= diagonal[j] < 0
        dominant &= others * scale[c] < 1
    return dominant, negatives


@kernel
def fill_rows(
    indptr: Array, indices: Array, data: Array, t_indptr: Array, t_indices: Array, t_data: Array, place: Array,
    weights: Array, starts: Array, entries: Array, values: Array, scale: Array, eliminated_share: float,
    kept_share: float,
) -> None:  # fmt: skip
    """Write the rows' columns into `values`, and 1 / sqrt of the diagonal of A |K|^-1 A' at the end of `scale`."""
    m = len(indptr) - 1
    k = len(starts) - 1 - m
    work = np.zeros(k + m)
    for i in range(m):
        eliminated = kept = 0.0
        for p in range(index(indptr[i]), index(indptr[i + 1])):
            j = index(indices[p])
            if place[j] >= 0:
                work[index(place[j])] = data[p]
                kept += (data[p] * scale[index(place[j])]) ** 2
                continue
            scaled = data[p] * weights[j]
            eliminated += abs(scaled * data[p])
            for q in range(index(t_indptr[j]), index(t_indptr[j + 1])):
                if t_indices[q] > i:
                    break
                work[index(k + t_indices[q])] -= scaled * t_data[q]
        work[k + i] -= eliminated_share * eliminated + kept_share * kept if eliminated + kept > 0 else 1.0
        scale[k + i] = 1 / np.sqrt(eliminated + kept) if eliminated + kept > 0 else 1.0
        for p in range(index(starts[k + i]), index(starts[k + i + 1])):
            values[p] = work[index(entries[p])]
            work[index(entries[p])] = 0.0


class SparseSystem(Refined):
    """A `System` that eliminates what it can without fill, and factorises the quasi-definite system that is left.

    Variables with a dense column, or coupled by the Hessian, are kept. With none kept this is the normal equations;
    with a few variables under thousands of inequalities it is the system on the variables' side.

    Parameters
    ----------
    rows : Rows
        A.
    coupling : scipy.sparse.csr_array, optional
        The Hessian without its diagonal, which is symmetric. `factor` takes one with the same pattern.
    """

    name = "sparse"

    def __init__(self, rows: Rows, coupling: Any = None) -> None:
        super().__init__(rows)
        sparse = rows.compressed()
        self._parts, self._columns = sparse.parts, sparse.transposed
        counts = np.diff(self._columns[0]).astype(float)
        keep = counts > max(LONG_COLUMN, 2 * np.sqrt(rows.m))  # its clique would outweigh a full column
        self._coupled = NO_INDICES, NO_INDICES
        if coupling is not None:
            self._coupled = coupling.indptr.astype(np.int32), coupling.indices.astype(np.int32)
            keep[: rows.columns] |= np.diff(coupling.indptr) > 0
        self._kept = kept = keep.nonzero()[0].astype(np.int32)
        self._place = np.full(rows.n, -1, np.int32)
        self._place[kept] = np.arange(len(kept))
        pairs = float(counts[~keep] @ counts[~keep])
        capacity = int(min(pairs, float(rows.m) ** 2) / 2 + counts.sum()) + len(self._coupled[1]) + rows.n + rows.m
        require_memory(3.0 * capacity, "the sparse factorisation", WAY_OUT)
        if capacity > MOST_ENTRIES:
            raise ValueError(f"the rows and the Hessian make a sparse system of up to {capacity:,} entries, past 2^31")
        starts, entries = pattern(*self._parts[:2], *self._columns[:2], self._place, *self._coupled, kept, capacity)
        self._upper = starts, entries, np.zeros(len(entries))
        self._weights, self._scale = np.empty(rows.n), np.empty(len(kept) + rows.m)
        self.density = 2 * len(entries) / max(1, len(self._scale)) ** 2
        self.factor_cost, self.solve_cost = 2 * SCALAR * pairs, 6 * SCALAR * float(counts.sum())

    @cached_property
    def _ldl(self) -> SparseLDL:
        return SparseLDL(*self._upper[:2])

    def factor(self, diagonal: Array, hessian: Any = None) -> bool:
        self.owner, values, scale = None, self._upper[2], self._scale
        coupling = NONE if hessian is None else hessian.data
        if diagonal.shape != self._weights.shape or len(coupling) != len(self._coupled[1]):  # the kernels do not check
            raise ValueError(f"the system takes {self.rows.n} diagonal entries, and a Hessian with its own pattern")
        if np.count_nonzero(diagonal) < len(diagonal):
            return False
        definite, negatives = fill_kept(*self._coupled, coupling, diagonal, self._kept, values, self._weights, scale)
        if not len(scale):
            return definite
        for growth in GROWTHS:
            fill_rows(
                *self._parts, *self._columns, self._place, self._weights, *self._upper, scale, growth * ELIMINATED,
                growth * KEPT,
            )  # fmt: skip
            if self._ldl.factor(values, scale) and self._sound():
                if definite:
                    return True
                if (in_factor := self._ldl.negatives()) is not None:
                    return negatives + in_factor <= self.rows.m
        raise Breakdown("the sparse factorisation met a zero pivot")

    def _sound(self) -> bool:
        """Whether the factor can be trusted. Where its pivots do not show that, a trial solve must come out right."""
        ldl, scale = self._ldl, self._scale
        return ldl.shown_negative_definite() or trial_error(*self._upper, scale, ldl.solve(1 / scale)) < BACKWARD_ERROR

    def fill_costs(self, diagonal: Array | None = None) -> tuple[float, float]:
        """What the factor adds to the two costs: an estimate from above or, given a diagonal to try, the count."""
        if diagonal is not None:
            self._ldl.analyse()
            if not self._ldl.counted and self.factor(diagonal):
                self._ldl.count()
        return self._ldl.costs()

    def _inverse(self, v: Array) -> Array:
        return self._ldl.solve(v)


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
