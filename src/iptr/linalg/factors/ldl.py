"""Sparse LDL' factorisations of one pattern: by columns or by supernodes, whichever counts fewer weighted flops."""

from typing import Any

import numpy as np
import qdldl
import scipy.sparse as sp

from ..memory import fits, require_memory
from ..types import Array
from . import supernodes
from .supernodes import WAY_OUT, Supernodes

SCALAR = 20  # how many flops of a dense product take as long as one of qdldl's, or of a kernel's on compressed rows
BLOCKED = 5  # and as one of rslab's
PER_COLUMN = 1e5  # dense flops that rslab spends on a column's bookkeeping, in a factorisation and its solves
PER_CALL = 2e8  # and on starting its threads, with a share of its import and analysis
TRIAL = 1e9  # flops at most, half a second, up to which qdldl is simply tried: most factors are far below their bound
ENTRY = 2  # doubles that an entry of qdldl's factor takes, with its index


class Columns:
    """qdldl: a column at a time in the minimum-degree order, with no pivoting and little overhead."""

    def __init__(self, starts: Array, entries: Array) -> None:
        self._matrix = sp.csc_matrix((np.zeros(len(entries)), entries, starts), (len(starts) - 1,) * 2)
        self._solver: Any = None

    def factor(self, values: Array, scale: Array) -> bool:
        self._matrix.data = values
        try:
            if self._solver is None:
                self._solver = qdldl.Solver(self._matrix, upper=True)
            else:
                self._solver.update(self._matrix, True)  # silent about a zero pivot
        except (RuntimeError, ValueError):
            return False
        return True

    def solve(self, v: Array) -> Array:
        return self._solver.solve(v)

    def negatives(self) -> int | None:
        pivots = self._solver.factors()[1]
        return int(np.count_nonzero(pivots < 0)) if pivots.all() else None

    def counts(self) -> Array:
        """The entries under each pivot, once there is a factor."""
        return np.diff(self._solver.factors()[0].indptr).astype(float)


def envelope(starts: Array, entries: Array) -> Array:
    """The most entries under each pivot in the given order. A chosen order is seldom worse."""
    order = len(starts) - 1
    begun = np.bincount(np.minimum.reduceat(entries, starts[:-1]), minlength=order).cumsum()
    return begun - np.arange(1.0, order + 1)


class SparseLDL:
    """Factors of symmetric matrices whose upper triangle, diagonal included, has the columns (starts, entries).

    The flops and the fill are bounded by the envelope until they are `counted`: by an analysis, where a factor might
    be dear or not fit, and otherwise by the first factor itself.
    """

    _method: Columns | Supernodes

    def __init__(self, starts: Array, entries: Array) -> None:
        self._pattern, self._order, self._method = (starts, entries), len(starts) - 1, Columns(starts, entries)
        self._take(envelope(starts, entries))
        self.counted = False

    def _take(self, counts: Array) -> None:
        self._flops, self._fill = float(counts @ counts), float(counts.sum())

    def _blocked(self) -> float:
        return BLOCKED * self._flops + PER_COLUMN * self._order + PER_CALL

    def _supernodes_pay(self) -> bool:
        return self._blocked() < SCALAR * self._flops and supernodes.available()

    def costs(self) -> tuple[float, float]:
        """Of a factorisation and of a solve, in flops weighted to the speed of dense products."""
        return self._blocked() if self._supernodes_pay() else SCALAR * self._flops, 4 * SCALAR * self._fill

    def analyse(self) -> None:
        """Count without a factor, if one might be dear or not fit."""
        if not self.counted and (self._flops > TRIAL or not fits(ENTRY * self._fill)) and supernodes.available():
            analysis = Supernodes(*self._pattern, "amd")  # qdldl's order too, and the quickest to find
            self._flops, self._fill, self.counted = analysis.flops, analysis.fill, True
            self._choose()

    def count(self) -> None:
        """Count from the factor at hand."""
        if not self.counted and isinstance(self._method, Columns):
            self._take(self._method.counts())
            self.counted = True
            self._choose()

    def _choose(self) -> None:
        if self._supernodes_pay():
            self._method = better = Supernodes(*self._pattern, "auto")
            self._flops, self._fill = min(better.flops, self._flops), better.fill
        else:
            require_memory(ENTRY * self._fill, "the sparse factor", WAY_OUT)

    def factor(self, values: Array, scale: Array) -> bool:
        """Factorise, given the `scale` that brings the entries near 1. False is a breakdown; True is no promise."""
        self.analyse()
        method = self._method
        if not method.factor(values, scale):
            return False
        if not self.counted and self._supernodes_pay():
            self.count()
        return self._method is method or self._method.factor(values, scale)

    def solve(self, v: Array) -> Array:
        """The matrix's inverse times v."""
        return self._method.solve(v)

    def shown_negative_definite(self) -> bool:
        """Whether every pivot is known to be negative, which makes a factor stable. Only rslab tells without a copy."""
        return isinstance(self._method, Supernodes) and self._method.negatives() == self._order

    def negatives(self) -> int | None:
        """How many eigenvalues are negative, or None if the factor stopped at a zero pivot without saying so."""
        return self._method.negatives()
