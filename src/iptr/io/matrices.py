"""From entries in the order of the file to sparse matrices."""

from array import array
from collections.abc import Sequence

import numpy as np
from scipy.sparse import csr_array, diags_array

from .errors import ReadError, quote

SYMMETRY_TOLERANCE = 1e-9
"""Relative difference allowed between Q[i, j] and Q[j, i]: rounding in the last digit of a 12-column field."""


class Entries:
    """Entries of a matrix, each with the line that gave it."""

    def __init__(self) -> None:
        self.rows = array("i")
        self.columns = array("i")
        self.values = array("d")
        self.lines = array("q")

    def add(self, row: int, column: int, value: float, line: int) -> None:
        self.rows.append(row)
        self.columns.append(column)
        self.values.append(value)
        self.lines.append(line)

    def summed(self, height: int, width: int) -> csr_array:
        """The matrix, with entries at the same place added up and zeros kept."""
        places = np.asarray(self.rows), np.asarray(self.columns)
        return csr_array((np.asarray(self.values), places), shape=(height, width))

    def lines_at(self, row: int, column: int) -> list[int]:
        here = (np.asarray(self.rows) == row) & (np.asarray(self.columns) == column)
        return [self.lines[k] for k in np.flatnonzero(here)]


def linear(entries: Entries, rows: Sequence[str], columns: Sequence[str]) -> csr_array:
    """The matrix of the COLUMNS section. Other readers add up, skip or refuse a repeated entry; this one refuses."""
    matrix = entries.summed(len(rows), len(columns))
    if matrix.nnz < len(entries.values):
        places = np.asarray(entries.rows, dtype=np.int64) * len(columns) + np.asarray(entries.columns)
        repeated = np.ones(places.size, dtype=bool)
        repeated[np.unique(places, return_index=True)[1]] = False
        row, column = divmod(int(places[repeated.argmax()]), len(columns))
        first, second = entries.lines_at(row, column)[:2]
        raise ReadError(
            f"variable {quote(columns[column])} already has an entry in row {quote(rows[row])}, on line {first}", second
        )
    matrix.eliminate_zeros()
    return matrix


def quadratic(entries: Entries, section: str, columns: Sequence[str]) -> csr_array:
    """The symmetric Q of x'Qx / 2. QMATRIX lists both of its triangles; QUADOBJ and QSECTION list one."""
    given = entries.summed(len(columns), len(columns))
    given.eliminate_zeros()
    _require_finite(given, entries, columns)
    half = 0.5 * given
    uneven = abs(half - half.T) > SYMMETRY_TOLERANCE * abs(half)
    if section == "QMATRIX":
        if uneven.nnz:
            pair, line = _locate(uneven, entries, columns)
            raise ReadError(
                f"QMATRIX must list both triangles of a symmetric matrix, but the entry for {pair} has no equal "
                "mirror image; a section that lists one triangle is called QUADOBJ",
                line,
            )
        return csr_array(half + half.T)
    off_diagonal = given - diags_array(given.diagonal())
    if off_diagonal.nnz and not uneven.nnz:
        pair, line = _locate(off_diagonal, entries, columns)
        raise ReadError(
            f"{section} must list one triangle, but the entry for {pair} and all others come in both orders; "
            "a section that lists both triangles is called QMATRIX",
            line,
        )
    matrix = csr_array(given + off_diagonal.T)
    _require_finite(matrix, entries, columns)
    return matrix


def _require_finite(matrix: csr_array, entries: Entries, columns: Sequence[str]) -> None:
    if not np.isfinite(matrix.data).all():
        overflown = csr_array((~np.isfinite(matrix.data), matrix.indices, matrix.indptr), shape=matrix.shape)
        pair, line = _locate(overflown, entries, columns)
        raise ReadError(f"the sum of the entries for {pair} is not finite", line)


def _locate(faults: csr_array, entries: Entries, columns: Sequence[str]) -> tuple[str, int]:
    """The names at the first nonzero of `faults`, and the last line that pairs them."""
    i, j = (int(index[0]) for index in faults.nonzero())
    return f"{quote(columns[i])} and {quote(columns[j])}", max(entries.lines_at(i, j) + entries.lines_at(j, i))
