"""The null-space system of a small problem, by one compiled call for each factorisation and each solve.

Z is the identity on the variables `free`, and `tail` on the variables `dependent`. K is a diagonal plus a dense Hessian
of the first variables. `work` is scratch space: three rows, each as long as a step.
"""

from functools import cached_property
from typing import Any

import numpy as np
from numpy import uint64 as index
from scipy.linalg import blas

from ..factors.loops import add, factorise, substitute
from ..jit import bare_kernel, jitable
from ..rows import Rows
from ..types import EPS, Array
from .nullspace import LOST, Basis, NullSpace
from .system import ACCURACY

FACTORED, CANCELLED, INDEFINITE = range(3)
NONE, NO_HESSIAN = np.zeros(0), np.zeros((0, 0))
LIFT = 1 + 8 * EPS  # on the diagonal, so that rounding does not make a semidefinite matrix look indefinite


@bare_kernel
def factor_reduced(
    free: Array, dependent: Array, tail: Array, work: Array, diagonal: Array, hessian: Array, out: Array
) -> int:
    """Write the Cholesky factor of Z'K Z into both triangles of `out`.

    CANCELLED says that stiff dependent variables swamped a pivot, so that another basis may do better.
    """
    k, columns = len(free), len(hessian)
    row, on_diagonal = work[0, :k], work[1, :k]
    for i in range(k + len(dependent)):  # row = (H Z)[p], which enters Z'H Z with the weights Z[p]
        p, first = (free[i], i) if i < k else (dependent[i - k], 0)
        target, places = out[i, i:] if i < k else row, free[first:]
        for j in range(len(target)):
            target[j] = hessian[index(p), index(places[j])] if p < columns and places[j] < columns else 0.0
        for q in range(len(dependent) if p < columns else 0):
            if dependent[q] < columns and hessian[p, dependent[q]] != 0:
                add(target, hessian[p, dependent[q]], tail[q, first:])
        if i < k:
            on_diagonal[i] = abs(target[0]) + diagonal[p]
            target[0] += diagonal[p]
        else:
            add(row, diagonal[p], tail[i - k])
            for j in range(k):
                if tail[i - k, j] != 0:
                    add(out[j, j:], tail[i - k, j], row[j:])
    swamped = False
    for j in range(k):
        out[j, j] *= LIFT
        swamped |= on_diagonal[j] < LOST * out[j, j]
    kept = factorise(out)
    if kept == 0:
        return CANCELLED if swamped else INDEFINITE
    return CANCELLED if kept < LOST and len(dependent) else FACTORED


@bare_kernel
def descend(free: Array, dependent: Array, tail: Array, work: Array, factor: Array, g: Array, d: Array) -> None:
    """Write d = -Z (Z'K Z)^-1 Z'g."""
    u = work[0, : len(free)]
    for j in range(len(u)):
        u[j] = -g[free[j]]
    for q in range(len(dependent)):
        add(u, -g[dependent[q]], tail[q])
    substitute(factor, u)
    for j in range(len(u)):
        d[free[j]] = u[j]
    for q in range(len(dependent)):
        total = 0.0
        for j in range(len(u)):
            total += tail[q, j] * u[j]
        d[dependent[q]] = total


@bare_kernel
def _add_product(diagonal: Array, hessian: Array, d: Array, out: Array) -> None:
    """Add K d."""
    for i in range(len(d)):
        out[i] += diagonal[i] * d[i]
    for i in range(len(hessian)):
        if d[i] != 0:
            add(out[: len(hessian)], d[i], hessian[i])


@jitable
def balancing(equalities: Array, inverse: Array, slack_rows: Array, signs: Array, residual: Array, y: Array) -> None:
    """Write the y with pull + A'y = 0, for a `residual` in the range of A'. `solve_reduced` describes the rest."""
    for i in range(len(signs)):
        y[slack_rows[i]] = -signs[i] * residual[len(residual) - len(signs) + i]
    for i in range(len(equalities)):
        total = 0.0
        for j in range(len(residual)):
            total -= inverse[i, j] * residual[j]
        y[equalities[i]] = total


@bare_kernel
def solve_reduced(
    free: Array, dependent: Array, tail: Array, work: Array, factor: Array, diagonal: Array, hessian: Array,
    equalities: Array, inverse: Array, slack_rows: Array, signs: Array, g: Array, r: Array, d: Array, y: Array,
) -> None:  # fmt: skip
    """Write the d and y with K d + A'y = -g and A d = r, or 0 if r is empty.

    Row i of `inverse` is a move that changes only the row equalities[i], by 1. Each other row has a slack for that, or
    depends on those; its multiplier is then left as it is.
    """
    start, residual, columns = work[1], work[2], len(d) - len(signs)
    for j in range(len(d)):
        start[j], residual[j] = 0.0, g[j]
    if len(r):
        for i in range(len(signs)):
            start[columns + i] = signs[i] * r[slack_rows[i]]
        for i in range(len(equalities)):
            add(start, r[equalities[i]], inverse[i])
        for j in range(len(free)):  # leave the move to the dependent variables, which are the least stiff
            for q in range(len(dependent) if start[free[j]] != 0 else 0):
                start[dependent[q]] -= tail[q, j] * start[free[j]]
            start[free[j]] = 0.0
        _add_product(diagonal, hessian, start, residual)
    descend(free, dependent, tail, work, factor, residual, d)
    if len(y):
        _add_product(diagonal, hessian, d, residual)
        balancing(equalities, inverse, slack_rows, signs, residual, y)
    add(d, 1.0, start)


class SmallNullSpace(NullSpace):
    """The same system as `NullSpace`."""

    def __init__(self, rows: Rows, unit: Array) -> None:
        super().__init__(rows, unit)
        self._work = np.empty((3, rows.n))
        self._use(self.basis)

    @cached_property
    def moves(self) -> tuple[Array, Array, Array, Array]:
        """`solve_reduced`'s equalities, inverse, slack_rows and signs."""
        rows, inverse = self.rows, np.zeros((len(self._basic), self.rows.n))
        if len(inverse):
            half = blas.dtrsm(1.0, self._lu, np.diag(self._row_scale), 0, 0, 1)  # side, lower, trans_a, diag
            inverse[:, self._basic] = blas.dtrsm(1.0, self._lu, half, 0, 1, 1, 1).T * self._unit[self._basic]
            if rows.n > rows.columns:
                inverse[:, rows.columns :] = -inverse[:, : rows.columns].dot(self._inequalities.T)
        return self._equalities, inverse, rows.slack_rows, rows.slack_signs

    def _use(self, basis: Basis) -> tuple[Array, Array, Array, Array]:
        self._current, self._parts = basis, (basis.free, basis.dependent, np.ascontiguousarray(basis.tail), self._work)
        return self._parts

    def factor(self, diagonal: Array, hessian: Any = None) -> bool:
        parts, whole, dense = self._parts, diagonal, hessian
        if hessian is None or hessian.ndim == 1:
            dense = NO_HESSIAN
            if hessian is not None:
                whole = diagonal.copy()
                whole[: len(hessian)] += hessian
        elif type(hessian) is not np.ndarray or not hessian.flags.c_contiguous:
            dense = np.ascontiguousarray(hessian if isinstance(hessian, np.ndarray) else hessian.toarray())
        factor = np.empty((len(parts[0]),) * 2)
        status = factor_reduced(*parts, whole, dense, factor)
        if status == CANCELLED or (status == INDEFINITE and hessian is None):
            # Rare, and worth the care that the general code takes.
            if not super().factor(diagonal, hessian):
                self._use(self._current)
                return False
            parts, lower = self._use(self._current), np.tril(self._factor.lower)
            factor, status = np.ascontiguousarray(lower + np.tril(lower, -1).T), FACTORED
        self.owner, self._factored, self._matrices = None, (*parts, factor), (whole, dense)
        return status == FACTORED

    def approximate(self, diagonal: Array, solves: int) -> None:
        self.factor(diagonal)

    def step(self, g: Array, r: Array | None = None, accuracy: float = ACCURACY) -> Array:
        d = np.empty(len(g))
        if r is None:
            descend(*self._factored, g, d)
        else:
            solve_reduced(*self._factored, *self._matrices, *self.moves, g, r, d, NONE)
        return d

    def solve(self, g: Array, r: Array | None = None, accuracy: float = ACCURACY) -> tuple[Array, Array]:
        if not self.rows.m:
            return self.step(g), NONE
        d, y = np.empty(len(g)), np.zeros(self.rows.m)
        solve_reduced(*self._factored, *self._matrices, *self.moves, g, NONE if r is None else r, d, y)
        return d, y
