"""The step's system on the variables' side, through a dense basis of ker A."""

from __future__ import annotations

from functools import cached_property
from typing import Any

import numpy as np
import scipy.linalg
from scipy.linalg import blas

from ..factors.cholesky import REGULARISATIONS, Cholesky, cholesky, gram, try_cholesky
from ..factors.lazy import LazyGram
from ..factors.lu import pivoted_lu, split
from ..memory import fits, require_memory
from ..rows import NO_ROWS, Rows
from ..types import Array
from .system import ACCURACY, STREAMED, System

SUSPECT = 1e-8  # an LU pivot this small, against the largest, calls for a rank-revealing QR
DEPENDENT = 1e-12  # a row with this share of its length outside the others' span is dependent
LOST = 1e-10  # a Cholesky pivot that has cancelled down to this share calls for a better basis


def independent_rows(matrix: Array) -> Array:
    """Find a largest independent set of rows.

    Parameters
    ----------
    matrix : ndarray
        A dense matrix.

    Returns
    -------
    ndarray of int
        Their indices, in order.
    """
    if not isinstance(matrix, np.ndarray):
        raise TypeError(f"matrix must be a dense array, not {type(matrix).__name__}")
    if not matrix.size:
        return np.zeros(0, int)
    lengths = np.linalg.norm(matrix, axis=1)
    unit = matrix / np.where(lengths > 0, lengths, 1.0)[:, None]
    triangle, order = scipy.linalg.qr(unit.T, mode="r", pivoting=True, overwrite_a=True, check_finite=False)
    return np.sort(order[: np.count_nonzero(abs(triangle.diagonal()) > DEPENDENT)]).astype(int)


class Basis:
    """A basis Z of ker A.

    Parameters
    ----------
    free : ndarray of int
        The variables on which Z is the identity.
    dependent : ndarray of int
        The others.
    tail : ndarray
        Z on those.
    """

    def __init__(self, free: Array, dependent: Array, tail: Array) -> None:
        self.free, self.dependent, self.tail = free, dependent, tail

    @cached_property
    def _order(self) -> Array:
        return np.concatenate([self.free, self.dependent]).argsort()

    def reduce(self, g: Array) -> Array:
        """Z' g."""
        return g[self.free] + g[self.dependent] @ self.tail

    def expand(self, u: Array) -> Array:
        """Z u."""
        return np.concatenate([u, self.tail @ u])[self._order]

    def toarray(self) -> Array:
        """Z as a dense array."""
        k = len(self.free)
        Z = np.zeros((k + len(self.dependent), k))
        Z[self.free, np.arange(k)], Z[self.dependent] = 1.0, self.tail
        return Z

    def project(self, hessian: Any) -> Array:
        """Z' H Z, for H on the first variables: dense, sparse, or a vector for a diagonal."""
        if hessian.ndim == 2 and not len(self.dependent):
            return hessian if isinstance(hessian, np.ndarray) else np.asarray(hessian.toarray())
        Z = self.toarray()[: hessian.shape[0]]
        return np.asarray(Z.T @ (hessian[:, None] * Z if hessian.ndim == 1 else hessian @ Z))

    def pivoted(self, stiffness: Array) -> Basis:
        """The basis of the same space whose free variables are the stiffest. It is well scaled in that metric."""
        if not self.tail.size:
            return self
        k = len(self.free)
        scaled = np.zeros((len(stiffness), k), order="F")
        scaled[np.arange(k), np.arange(k)] = stiffness[self.free]
        np.multiply(self.tail, stiffness[self.dependent, None], out=scaled[k:])
        factors, order = pivoted_lu(scaled)
        order = np.concatenate([self.free, self.dependent])[order]
        free, dependent = order[:k], order[k:]
        return Basis(free, dependent, split(factors)[1] * stiffness[free] / stiffness[dependent, None])


class NullSpace(System):
    """Dense Cholesky of Z' K Z. Slacks are dependent variables, so inequalities add nothing to its order.

    `unit` is each variable's typical size, and guides the pivots. `factor` takes a dense or sparse Hessian of the
    variables that are not slacks, and reduces it again only when it is another object.
    """

    name = "nullspace"

    def __init__(self, rows: Rows, unit: Array) -> None:
        super().__init__(rows)
        columns, equalities = rows.columns, rows.m - len(rows.slack_rows)
        if not fits(numbers := 3.0 * columns * (rows.m + max(0, columns - equalities))):
            require_memory(
                numbers,
                f"a dense null-space basis for {columns:,} variables and {rows.m:,} rows",
                "pass the rows as a sparse matrix, give `jac`, and use the projector 'sparse' or 'auto'",
            )
        self._unit, self._equalities, self._basic = unit[:columns], NO_ROWS, NO_ROWS
        free, tail = self._solve_equalities() if equalities else (np.arange(columns), np.zeros((0, columns)))
        dependent = self._basic
        if rows.n > columns:
            self._inequalities = block = rows.block(rows.slack_rows) * rows.slack_signs[:, None]
            tail = np.concatenate([tail, -(block[:, free] + block[:, dependent] @ tail)]) if equalities else -block
            dependent = np.concatenate([dependent, np.arange(columns, rows.n)])
        self.basis = self._current = Basis(free, dependent, tail)
        self._hessian: Any = None
        self._lazy: LazyGram | None = None
        self._single = True
        self._reduced: tuple[Any, Basis, Array] | None = None
        self.factor_cost, self.solve_cost = self.costs(rows)

    @staticmethod
    def costs(rows: Rows) -> tuple[float, float]:
        k = float(max(1, rows.n - rows.m))
        return k * k * (rows.m + k / 3), STREAMED * k * (2 * rows.m + k)

    def _solve_equalities(self) -> tuple[Array, Array]:
        """Choose the basic variables. Return the free ones, and the basic ones in terms of those."""
        rows, unit = self.rows, self._unit
        self._equalities = np.delete(np.arange(rows.m), rows.slack_rows) if rows.n > rows.columns else np.arange(rows.m)
        factors = self._eliminate() if len(self._equalities) <= rows.columns else None
        if factors is None or np.count_nonzero(abs(factors.diagonal()) < SUSPECT):
            self._equalities = self._equalities[independent_rows(rows.block(self._equalities) * unit)]
            factors = self._eliminate()
        self._lu, coefficients = split(factors)
        rank = len(self._equalities)
        self._basic, free = self._order[:rank], self._order[rank:]
        tail = coefficients.T
        tail *= -unit[self._basic, None]
        tail /= unit[free]
        return free, tail

    def _eliminate(self) -> Array:
        scaled = self.rows.block(self._equalities)
        scaled *= self._unit
        sizes = np.maximum(scaled.max(axis=1, initial=0.0), -scaled.min(axis=1, initial=0.0))
        self._row_scale = 1 / np.where(sizes > 0, sizes, 1.0)
        scaled *= self._row_scale[:, None]
        factors, self._order = pivoted_lu(scaled.T)
        return factors

    def particular(self, r: Array) -> Array:
        """Some d with A d = r."""
        rows, d = self.rows, np.zeros(self.rows.n)
        if len(self._basic):
            half = blas.dtrsv(self._lu, r[self._equalities] * self._row_scale, 1, 0, 0, 1)
            d[self._basic] = blas.dtrsv(self._lu, half, 1, 0, 1, 1, 1) * self._unit[self._basic]
        if rows.n > rows.columns:
            d[rows.columns :] = rows.slack_signs * r[rows.slack_rows] - self._inequalities @ d[: rows.columns]
        return d

    def multipliers(self, v: Array) -> Array:
        """The y with v + A'y = 0, for v in the range of A'."""
        rows, y = self.rows, np.zeros(self.rows.m)
        if rows.n > rows.columns:
            y[rows.slack_rows] = -rows.slack_signs * v[rows.columns :]
            v = v[: rows.columns] - v[rows.columns :] @ self._inequalities
        if len(self._basic):
            half = blas.dtrsv(self._lu, v[self._basic] * self._unit[self._basic], 1, 0, 1, 0, 1)
            y[self._equalities] = -blas.dtrsv(self._lu, half) * self._row_scale
        return y

    def _assemble(self) -> Array:
        basis, diagonal, hessian = self._current, self._diagonal, self._hessian
        matrix = gram(basis.tail, diagonal[basis.dependent])
        if hessian is not None:
            if self._reduced is None or self._reduced[0] is not hessian or self._reduced[1] is not basis:
                self._reduced = hessian, basis, basis.project(hessian)
            matrix += self._reduced[2]
        self._pivots = matrix.diagonal() + diagonal[basis.free]
        matrix.flat[:: len(matrix) + 1] = self._pivots * (1 + REGULARISATIONS[0])
        return matrix

    def factor(self, diagonal: Array, hessian: Any = None) -> bool:
        """The diagonal must be positive."""
        self.owner, self._diagonal, self._hessian = None, diagonal, hessian
        matrix = self._assemble()
        factor = try_cholesky(matrix)
        if self._current.tail.size and self._cancelled(factor):
            stiffness = diagonal.copy()
            if hessian is not None:
                stiffness[: self.rows.columns] += abs(hessian if hessian.ndim == 1 else hessian.diagonal())
            self._current = self.basis.pivoted(np.sqrt(stiffness))
            matrix = self._assemble()
            factor = try_cholesky(matrix)
        if factor is None and hessian is None:
            factor = cholesky(matrix)
        if factor is not None:
            self._factor = factor
        return factor is not None

    def approximate(self, diagonal: Array, solves: int) -> None:
        """Single precision fails once dependent variables are stiff. A new basis frees them, or else double serves."""
        factor = None
        if LazyGram.pays(self._current.tail):
            factor = self._lazily(diagonal, solves)
            if factor is None and self._single:
                self._current = self.basis.pivoted(np.sqrt(diagonal))
                factor = self._lazily(diagonal, solves)
                self._single = factor is not None
        if factor is None or self._lazy is None:
            self._lazy = None
            self.factor(diagonal)
            return
        self.owner, self._factor, self._hessian, self._diagonal = None, factor, None, diagonal.copy()
        self._diagonal[self._current.dependent] = self._lazy.weights

    def _lazily(self, diagonal: Array, solves: int) -> Cholesky | None:
        basis = self._current
        if self._lazy is None or self._lazy.vectors is not basis.tail:
            self._lazy = LazyGram(basis.tail, self.solve_cost, self._single)
        return self._lazy.factor(diagonal[basis.dependent], diagonal[basis.free], solves)

    def _cancelled(self, factor: Any) -> bool:
        """Whether stiff dependent variables have swamped the rest of the matrix."""
        if factor is not None:
            return bool((factor.lower.diagonal() ** 2 < LOST * self._pivots).any())
        if self._reduced is None or self._hessian is None:
            return True
        diagonal = self._diagonal[self._current.free] + abs(self._reduced[2].diagonal())
        return bool((diagonal < LOST * self._pivots).any())

    def _product(self, d: Array) -> Array:
        product = self._diagonal * d
        if self._hessian is not None:
            hessian, k = self._hessian, self.rows.columns
            product[:k] += hessian * d[:k] if hessian.ndim == 1 else hessian @ d[:k]
        return product

    def step(self, g: Array, r: Array | None = None, accuracy: float = ACCURACY) -> Array:
        basis = self._current
        if not len(basis.dependent):
            return self._factor.solve(-g)
        if r is None and self._lazy is not None and self._factor.lower.dtype == np.float32:
            size = float(abs(g).max()) or 1.0  # only `expand` keeps the step in ker A, so only it needs doubles
            reduced_part = ((g[basis.dependent] / size).astype(np.float32) @ self._lazy.working).astype(float) * size
            return basis.expand(self._factor.solve(-g[basis.free] - reduced_part))
        if r is None:
            return basis.expand(self._factor.solve(-basis.reduce(g)))
        start = self.particular(r)
        if basis is not self.basis:
            start -= basis.expand(start[basis.free])
        return start - basis.expand(self._factor.solve(basis.reduce(g + self._product(start))))

    def solve(self, g: Array, r: Array | None = None, accuracy: float = ACCURACY) -> tuple[Array, Array]:
        d = self.step(g, r)
        return d, (self.multipliers(g + self._product(d)) if self.rows.m else np.zeros(0))
