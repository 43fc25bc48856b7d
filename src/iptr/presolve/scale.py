"""Guesses each variable's size.

Nothing is rescaled: barrier steps do not depend on units, and the factorisations regularise relative to their own
diagonals. The guess sets what does depend on them: the start, the shift, and the length of a difference.
"""

import numpy as np

from ..linalg.jit import bare_kernel, kernel
from ..linalg.rows import DenseRows, Rows
from ..linalg.types import Array

INF = np.inf
PASSES = 4  # each carries the known sizes one row further; a variable that none reaches gets size 1
SAMPLE = 32  # rows of a large dense matrix that are asked
ROUNDING = 3e-14  # a side this small against its row is a zero that was computed
SMALL = 1e-3  # above this, a start or bound below 1 says little about a variable that has a bound
WHOLE = 1e-9  # a logarithm this near a whole number is that of a power of ten, but for rounding


@bare_kernel
def _meant(value: float) -> float:
    """The size of a start or a bound. A small power of ten is how people write "just off zero", and has none."""
    size = abs(value)
    if size < ROUNDING or (size < 1 and abs(np.log10(size) - np.rint(np.log10(size))) < WHOLE):
        return 0.0
    return size


@kernel
def sizes(indptr: Array, indices: Array, data: Array, wanted: Array, start: Array, lb: Array, ub: Array) -> Array:
    """The size nearest to 1 within the range that the evidence spans, at most the width of the variable's box.

    The evidence is the start and the bounds, and for each row the size at which the variable's term would match the
    row's largest known term or its side, `wanted`. Where the rows on the whole call it small, their mean stands.
    """
    n = len(start)
    unit, low, high = np.zeros(n), np.full(n, INF), np.zeros(n)
    logs, votes = np.zeros(n), np.zeros(n)
    for j in range(n):
        size = max(_meant(start[j]), _meant(lb[j]) if lb[j] > -1 else 0.0, _meant(ub[j]) if ub[j] < 1 else 0.0)
        if size >= 1 or 0 < size < SMALL or (size > 0 and lb[j] == -INF and ub[j] == INF):
            unit[j] = low[j] = high[j] = size
        elif ub[j] - lb[j] < 1:
            unit[j] = low[j] = high[j] = ub[j] - lb[j]
    for sweep in range(PASSES):
        for i in range(len(wanted)):
            size, largest, unknown = wanted[i], 0.0, 0
            for p in range(indptr[i], indptr[i + 1]):
                size, largest = max(size, abs(data[p]) * unit[indices[p]]), max(largest, abs(data[p]))
                unknown += unit[indices[p]] == 0
            least = 1.0 if unknown > 1 and wanted[i] < size else 0.0  # unknown terms may be the large ones
            vote = wanted[i] > 0 or 2 * unknown <= indptr[i + 1] - indptr[i]
            for p in range(indptr[i], indptr[i + 1] if size > ROUNDING * largest else 0):
                j, evidence = indices[p], max(least, size / abs(data[p]))
                if sweep == 0 or unit[j] == 0:  # a guess must not feed on guesses that came from it
                    low[j], high[j] = min(low[j], evidence), max(high[j], evidence)
                    if vote:
                        logs[j], votes[j] = logs[j] + np.log(size / abs(data[p])), votes[j] + 1
        for j in range(n):
            if high[j] > 0:
                mean = np.exp(logs[j] / votes[j]) if votes[j] else 1.0
                unit[j] = min(max(1.0, low[j]), high[j], ub[j] - lb[j], mean if mean < SMALL else INF)
    for j in range(n):
        if unit[j] == 0:
            unit[j] = min(1.0, ub[j] - lb[j])
    return unit


@kernel
def implied_widths(indptr: Array, indices: Array, data: Array, b: Array, lb: Array, ub: Array) -> Array:
    """The narrowest positive range that a single row of A x = b, with the bounds, leaves each variable."""
    widths = np.full(len(lb), INF)
    for i in range(len(b)):
        low = high = 0.0
        for p in range(indptr[i], indptr[i + 1]):
            ends = data[p] * lb[indices[p]], data[p] * ub[indices[p]]
            low, high = low + min(ends), high + max(ends)
        room = min(b[i] - low, high - b[i])
        for p in range(indptr[i], indptr[i + 1] if 0 < room < INF else 0):
            widths[indices[p]] = min(widths[indices[p]], room / abs(data[p]))
    return widths


class Units:
    """Sizes for the variables of A x = b with bounds, slacks included."""

    def __init__(self, rows: Rows, b: Array, lb: Array, ub: Array) -> None:
        self._rows, self._b, self._lb, self._ub = rows, b, lb, ub
        k, widths = rows.columns, ub - lb
        if rows.m and not isinstance(rows, DenseRows):
            implied = implied_widths(*rows.compressed().parts, b, lb, ub)
            np.minimum(widths, implied, out=widths, where=implied < SMALL)
        self._widths, self._asked, self._part = widths[:k], slice(None), rows
        if isinstance(rows, DenseRows) or rows.n > k:
            self._asked = slice(0, rows.m, max(1, rows.m // SAMPLE) if isinstance(rows, DenseRows) else 1)
            asked = np.arange(rows.m)[self._asked]
            self._part = rows.select(asked, np.arange(k), np.zeros(len(asked))).compressed()

    def guessed(self, start: Array) -> Array:
        """`start` holds the slacks too, maybe out of bounds."""
        rows, k, wanted = self._rows, self._rows.columns, abs(self._b)
        if rows.n > k:
            loose = (start[k:] > 0) & (wanted[rows.slack_rows] > 1)  # a far side that is met says nothing about sizes
            wanted[rows.slack_rows[loose]] = 0.0
        parts, wanted = self._part.compressed().parts, np.ascontiguousarray(wanted[self._asked])
        return self.completed(sizes(*parts, wanted, start[:k], self._lb[:k], self._ub[:k]))

    def completed(self, known: Array) -> Array:
        """From the sizes of all but the slacks."""
        rows, k, unit = self._rows, self._rows.columns, np.minimum(known, self._widths)
        if rows.n == k:
            return unit
        unit = np.concatenate([unit, np.zeros(rows.n - k)])
        terms = rows.dot_and_size(unit)[1][rows.slack_rows]
        unit[k:] = np.minimum(terms + (terms == 0), self._ub[k:])
        return unit
