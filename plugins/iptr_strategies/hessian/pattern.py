"""A sparse Hessian from its products with a few probes: the entries on a pattern, and the search for that pattern.

Each row of H P = Y is a small least-squares problem in that row's entries. So any probes serve, projected onto ker A
or not, and they need be no more than the best colouring would have (Curtis, Powell and Reid, "On the Estimation of
Sparse Jacobian Matrices"). P and Y have a row for each variable and a column for each probe.
"""

from functools import cached_property
from typing import Any

import numpy as np
import scipy.sparse as sp

from iptr.linalg import Array, Rows, kernel

LEAST_SIZE = 0.1  # of the probes, where the model's diagonal is 1: a smaller row is judged against this instead
RIDGE = 1e-9  # a squared sine, below which the rows have tied a variable's probes to others': then the least fit wins
TINY = 1e-300  # keeps 0 / 0 out of a variable that no probe moves
REDUNDANCY = 3  # probes for each entry that a search may pick: with fewer, wrong picks can explain a row by chance
SAMPLE = 24  # rows searched at first: if one in eight can be found, hardly any sample misses them all
HOPELESS = 0.25  # if searches explain a smaller share of their rows, more probes are cheaper than more searches
BATCH = 2**20  # numbers in a search's table of rows by candidates, so that it stays in the cache
PASSES = 150  # what a pick's passes over that table cost for each number, in flops of a matrix product
SCALAR = 20  # such flops for each step of the innermost loop of a fit
WIDE = 1.5  # a row's own fit is sounder than what it takes by symmetry, so that must save this factor in probes
MATTERS = 0.3  # of what a row may leave: ten entries this small would leave no more together
COMMON = 0.25  # of the rows found: an offset or a column that fewer share is taken for chance
NEIGHBOURS = (-2, -1, 1, 2)  # offsets from the diagonal that are tried before any search, since bands are common


@kernel
def fit_rows(indptr: Array, indices: Array, P: Array, Y: Array) -> tuple[Array, Array]:
    """Each row's entries, by Cholesky's method on its normal equations, and what they leave of Y."""
    k, widest = P.shape[1], 0
    for i in range(len(Y)):
        widest = max(widest, indptr[i + 1] - indptr[i])
    values, left, L = np.zeros(len(indices)), Y.copy(), np.empty((widest, widest))
    for i in range(len(Y)):
        first, count = indptr[i], indptr[i + 1] - indptr[i]
        for a in range(count):
            j, entry = indices[first + a], 0.0
            for t in range(k):
                entry += P[j, t] * Y[i, t]
            for b in range(a + 1):
                overlap = 0.0
                for t in range(k):
                    overlap += P[j, t] * P[indices[first + b], t]
                overlap += RIDGE * overlap + TINY if b == a else 0.0
                for c in range(b):
                    overlap -= L[a, c] * L[b, c]
                L[a, b] = overlap / L[b, b] if b < a else np.sqrt(overlap)
                entry -= L[a, b] * values[first + b]
            values[first + a] = entry / L[a, a]
        for a in range(count - 1, -1, -1):
            values[first + a] /= L[a, a]
            for b in range(a):
                values[first + b] -= L[a, b] * values[first + a]
            for t in range(k):
                left[i, t] -= values[first + a] * P[indices[first + a], t]
    return values, left


def lengths(rows: Array) -> Array:
    return np.asarray(np.sqrt(np.einsum("ij,ij->i", rows, rows)))


def sizes(P: Array, Y: Array) -> Array:
    return np.maximum(lengths(Y) + LEAST_SIZE * lengths(P), TINY)


def _marks(rows: Array, columns: Array, n: int) -> Any:
    return sp.csr_array((np.ones(len(rows), bool), (rows, columns)), shape=(n, n))


def _matters(entries: Any, P: Array, allowed: Array) -> Array:
    return np.asarray(abs(entries.data) * lengths(P)[entries.col] > MATTERS * allowed[entries.row])


def _fitted(marks: Any, P: Array, Y: Array) -> tuple[Any, Array]:
    values, left = fit_rows(marks.indptr.astype(np.int64), marks.indices.astype(np.int64), P, Y)
    return sp.csr_array((values, marks.indices, marks.indptr), shape=marks.shape), left


class Pattern:
    """A symmetric pattern with a full diagonal, whose entries `width` probes determine.

    A row with more entries than that is wide. It takes those that it shares with narrow rows from them, by symmetry,
    so a few dense rows cost no more probes than the rest.
    """

    def __init__(self, marks: Any) -> None:
        n = marks.shape[0]
        self.marks = marks = sp.csr_array(marks + marks.T + sp.eye_array(n, dtype=bool))
        counts = np.diff(marks.indptr)
        rows, columns = np.repeat(np.arange(n), counts), marks.indices
        lesser = np.minimum(counts[rows], counts[columns])
        least = next((w for w in np.unique(counts) if np.bincount(rows[lesser > w]).max(initial=0) <= w), 0)
        self.width = int(least if (most := counts.max(initial=0)) > WIDE * least else most)
        self.wide = counts > self.width
        narrow, both = ~self.wide[rows], lesser > self.width
        self._narrow, self._both = _marks(rows[narrow], columns[narrow], n), _marks(rows[both], columns[both], n)

    def pruned(self, kept: "Pattern", P: Array, Y: Array, tolerance: float) -> "Pattern":
        """Without the picks that only stood in for entries found later, whose noise would couple what is apart."""
        entries, n = self.fit(P, Y)[0].tocoo(), len(P)
        matters = _matters(entries, P, tolerance * sizes(P, Y))
        return Pattern(kept.marks + _marks(entries.row[matters], entries.col[matters], n))

    def completed(self, rows: Rows) -> "Pattern":
        """With all of an equality's variables in each row that has most of them.

        Feasible probes cannot tell one of those from the others together, so a search may pass over a large entry.
        """
        short = sp.csr_array(rows.short_equalities(2 * self.width) != 0, dtype=int)
        shared = sp.coo_array(self._narrow @ short.T)
        most = 2 * shared.data > np.diff(short.indptr)[shared.col]
        if not most.any():
            return self
        tied = sp.csr_array((np.ones(np.count_nonzero(most)), (shared.row[most], shared.col[most])), shape=shared.shape)
        return Pattern(self.marks + (tied @ short != 0))

    @cached_property
    def flops(self) -> float:
        """To fit the entries, and to factorise them within their envelope, which a better order only improves on."""
        from scipy.sparse.csgraph import reverse_cuthill_mckee

        order = reverse_cuthill_mckee(self.marks, symmetric_mode=True)
        ordered = self.marks[order][:, order]
        heights = np.arange(len(order), dtype=float) - np.minimum.reduceat(ordered.indices, ordered.indptr[:-1])
        counts = np.minimum(np.diff(ordered.indptr), self.width).astype(float)
        return float(heights @ heights + SCALAR * self.width * (counts @ counts))

    def fit(self, P: Array, Y: Array) -> tuple[Any, Array]:
        """The matrix, not yet symmetric, and the length of what it leaves of each row of Y."""
        matrix, left = _fitted(self._narrow, P, Y)
        if self._both.nnz:
            mirrored = sp.csr_array(matrix.T * self.wide[:, None])
            rest, left = _fitted(self._both, P, left - mirrored @ P)
            matrix = matrix + mirrored + rest
        return matrix, lengths(left)


def pursue(P: Array, Y: Array, allowed: Array, known: Any) -> Array:
    """For each row of Y, the rows of P that explain it best, after the `known` ones; -1 where it needs no more.

    This is orthogonal least squares: each pick is the one that most lowers the residual of the refitted row.
    """
    (count, k), each = Y.shape, np.arange(len(Y))
    unit = P / np.maximum(lengths(P), TINY)[:, None]
    picks, Q = np.full((count, k // 2), -1), np.zeros((count, k // 2, k))
    left, overlap, outside = Y.copy(), Y @ unit.T, np.ones((count, len(P)))
    had = np.diff(known.indptr)
    for a in range(k // 2):
        given = had > a
        active = given | ((lengths(left) > allowed) & (a < had + (k - had) // REDUNDANCY))
        if not active.any():
            break
        best = (overlap**2 / np.maximum(outside, RIDGE)).argmax(axis=1)
        best[given] = known.indices[known.indptr[:-1][given] + a]
        picks[active, a] = best[active]
        q = unit[best] - np.einsum("iak,ia->ik", Q, np.einsum("iak,ik->ia", Q, unit[best]))
        Q[:, a] = q = q / np.maximum(lengths(q), RIDGE)[:, None]
        share, along = np.einsum("ik,ik->i", q, left)[:, None], q @ unit.T
        left -= share * q
        overlap -= share * along
        outside -= along**2
        outside[each, best] = np.inf
    return picks


class Search:
    """Grows a pattern until it explains the probes.

    A sample of the unexplained rows is searched among all the variables. Offsets and columns that recur there are then
    tried on every row, which settles a band, a stencil or an arrow in linear time. Any other pattern takes a search
    of each row, if `flops` allow.
    """

    def __init__(self, rng: np.random.Generator) -> None:
        self.flops, self.starved, self._rng = 0.0, False, rng
        self._offsets, self._columns = np.array(NEIGHBOURS), np.zeros(0, int)

    def grow(self, pattern: Pattern, P: Array, Y: Array, tolerance: float) -> Pattern:
        (n, k), allowed = P.shape, tolerance * sizes(P, Y)
        most, sample, before, rows = k // REDUNDANCY, SAMPLE, np.inf, np.zeros(0, int)
        row_cost, fresh = most * n * (2.0 * k + PASSES), np.ones(n, bool)
        while len(missed := (pattern.fit(P, Y)[1] > allowed).nonzero()[0]):
            guesses = np.c_[missed[:, None] + self._offsets, np.tile(self._columns, (len(missed), 1))]
            found = _confirmed(missed, guesses, pattern.marks, P, Y, allowed)
            missed = missed[np.diff(found.indptr)[missed] == 0]
            gain = (before - len(missed)) / max(len(rows), 1)  # rows explained for each one searched last
            if gain < HOPELESS or len(missed) * row_cost / gain > max(self.flops, 0.0):
                self.starved = gain >= HOPELESS
                return Pattern(pattern.marks + found)
            before = len(missed)
            rows = self._rng.permutation(missed[fresh[missed]])[:sample]
            fresh[rows], self.flops = False, self.flops - len(rows) * row_cost
            if len(rows):
                parts = np.array_split(rows, 1 + len(rows) * n // BATCH if n < BATCH else len(rows))
                picks = np.vstack([pursue(P, Y[part], allowed[part], pattern.marks[part]) for part in parts])
                searched = _confirmed(rows, picks, pattern.marks, P, Y, allowed)
                self._generalise(searched, k // 2)
                found = found + searched
            if len(missed) <= most:  # wide rows cannot be searched, but an entry that is missing is missing from two
                wide = missed[pattern.wide[missed]]
                found = found + _marks(wide.repeat(len(wide)), np.tile(wide, len(wide)), n)
            grown = Pattern(pattern.marks + found)
            if grown.marks.nnz == pattern.marks.nnz:
                break
            fresh |= np.diff(grown.marks.indptr) > np.diff(pattern.marks.indptr)
            pattern, sample = grown, 2 * sample
        return pattern

    def _generalise(self, entries: Any, most: int) -> None:
        """Keep the offsets and the columns that most of these entries share."""
        rows, columns = entries.nonzero()
        if len(rows):
            offsets, on_offset = np.unique(columns - rows, return_counts=True)
            shared, in_column = np.unique(columns, return_counts=True)
            counts = np.r_[on_offset, in_column]
            order = np.argsort(-counts, kind="stable")[:most]
            order = order[counts[order] > COMMON * counts.max()]
            self._offsets = offsets[order[order < len(offsets)]]
            self._columns = shared[order[order >= len(offsets)] - len(offsets)]


def _confirmed(rows: Array, guesses: Array, known: Any, P: Array, Y: Array, allowed: Array) -> Any:
    """The entries that matter, in those rows that their guesses and known entries explain with probes to spare."""
    n, k = P.shape
    inside = (guesses >= 0) & (guesses < n)
    tried = _marks(np.broadcast_to(rows[:, None], guesses.shape)[inside], guesses[inside], n)
    tried = sp.csr_array((tried + known)[rows])
    spare = 2 * np.diff(tried.indptr) <= k
    rows = rows[spare]
    matrix, left = _fitted(tried[spare], P, Y[rows])
    entries, allowed = matrix.tocoo(), allowed[rows]
    keep = _matters(entries, P, allowed) & (lengths(left) <= allowed)[entries.row]
    return _marks(rows[entries.row[keep]], entries.col[keep], n)
