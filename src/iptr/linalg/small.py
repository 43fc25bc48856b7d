"""The null-space system in compiled loops, for sizes at which calling LAPACK costs more than the arithmetic.

Z is the identity on the variables `free`, and `tail` on the variables `dependent`. K is a diagonal plus a dense Hessian
of the first variables. The loops are written as sums of rows, which compile to vector instructions.
"""

from functools import cached_property
from typing import Any

import numpy as np

from .jit import kernel
from .nullspace import LOST, Basis, NullSpace
from .system import ACCURACY
from .types import EPS, Array

FLOPS = 2e6  # of a factorisation, up to which these loops beat BLAS and the calls around it
FACTORED, CANCELLED, INDEFINITE = range(3)
NONE, NO_HESSIAN = np.zeros(0), np.zeros((0, 0))
LIFT = 1 + 8 * EPS  # on the diagonal, so that rounding does not make a semidefinite matrix look indefinite


@kernel
def _add(target: Array, share: float, row: Array) -> None:
    for j in range(len(target)):
        target[j] += share * row[j]


@kernel
def _subtract_rows(upper: Array, j: int) -> None:
    """upper[j, j:] -= upper[:j, j] @ upper[:j, j:], four rows to a pass, since a pass costs more than its sums."""
    target = upper[j, j:]
    for i in range(0, j - 3, 4):
        a, b, c, d = upper[i, j:], upper[i + 1, j:], upper[i + 2, j:], upper[i + 3, j:]
        p, q, r, s = a[0], b[0], c[0], d[0]
        for t in range(len(target)):
            target[t] -= (p * a[t] + q * b[t]) + (r * c[t] + s * d[t])
    for i in range(j - j % 4, j):
        _add(target, -upper[i, j], upper[i, j:])


@kernel
def factor_reduced(free: Array, dependent: Array, tail: Array, diagonal: Array, hessian: Array, out: Array) -> int:
    """Write the Cholesky factor of Z'K Z into both triangles of `out`.

    CANCELLED says that stiff dependent variables swamped a pivot, so that another basis may do better.
    """
    k, columns, row = len(free), len(hessian), np.empty(len(free))
    own = np.empty(k)
    for i in range(k + len(dependent)):  # row = (H Z)[p], which enters Z'H Z with the weights Z[p]
        p = free[i] if i < k else dependent[i - k]
        for j in range(k):
            row[j] = hessian[p, free[j]] if p < columns and free[j] < columns else 0.0
        for q in range(len(dependent) if p < columns else 0):
            if dependent[q] < columns and hessian[p, dependent[q]] != 0:
                _add(row, hessian[p, dependent[q]], tail[q])
        if i < k:
            for j in range(k):
                out[i, j] = row[j]
            out[i, i] += diagonal[p]
            own[i] = abs(row[i]) + diagonal[p]
        else:
            _add(row, diagonal[p], tail[i - k])
            for j in range(k):
                if tail[i - k, j] != 0:
                    _add(out[j, j:], tail[i - k, j], row[j:])
    status, swamped = FACTORED, False
    for j in range(k):
        out[j, j] *= LIFT
        row[j] = out[j, j]
        swamped |= own[j] < LOST * row[j]
    for j in range(k):
        _subtract_rows(out, j)
        if not 0 < out[j, j] < np.inf:
            return CANCELLED if swamped else INDEFINITE
        if out[j, j] < LOST * row[j]:
            status = CANCELLED
        root = np.sqrt(out[j, j])
        for i in range(j, k):
            out[j, i] /= root
            out[i, j] = out[j, i]
    return status if len(dependent) else FACTORED


@kernel
def _add_product(diagonal: Array, hessian: Array, d: Array, out: Array) -> None:
    for i in range(len(d)):
        out[i] += diagonal[i] * d[i]
    for i in range(len(hessian)):
        _add(out[: len(hessian)], d[i], hessian[i])


@kernel
def descend(free: Array, dependent: Array, tail: Array, factor: Array, g: Array, d: Array) -> None:
    """Write d = -Z (Z'K Z)^-1 Z'g."""
    k, u = len(free), np.empty(len(free))
    for j in range(k):
        u[j] = -g[free[j]]
    for q in range(len(dependent)):
        _add(u, -g[dependent[q]], tail[q])
    for j in range(k):
        u[j] /= factor[j, j]
        _add(u[j + 1 :], -u[j], factor[j, j + 1 :])
    for j in range(k - 1, -1, -1):
        u[j] /= factor[j, j]
        _add(u[:j], -u[j], factor[j, :j])
        d[free[j]] = u[j]
    for q in range(len(dependent)):
        total = 0.0
        for j in range(k):
            total += tail[q, j] * u[j]
        d[dependent[q]] = total


@kernel
def solve_reduced(
    free: Array, dependent: Array, tail: Array, factor: Array, diagonal: Array, hessian: Array, inverse: Array,
    g: Array, r: Array, d: Array, y: Array,
) -> None:  # fmt: skip
    """Write the d and y with K d + A'y = -g and A d = r, or 0 if r is empty. Row i of `inverse` has A times it e_i."""
    start, pull = np.zeros(len(d)), g.copy()
    if len(r):
        for i in range(len(r)):
            _add(start, r[i], inverse[i])
        for j in range(len(free)):  # leave the move to the dependent variables, which are the least stiff
            for q in range(len(dependent) if start[free[j]] != 0 else 0):
                start[dependent[q]] -= tail[q, j] * start[free[j]]
            start[free[j]] = 0.0
        _add_product(diagonal, hessian, start, pull)
    descend(free, dependent, tail, factor, pull, d)
    if len(y):
        _add_product(diagonal, hessian, d, pull)
    _add(d, 1.0, start)
    for i in range(len(y)):
        total = 0.0
        for j in range(len(d)):
            total -= inverse[i, j] * pull[j]
        y[i] = total


class SmallNullSpace(NullSpace):
    """The same system as `NullSpace`, by one compiled call for each factorisation and each solve."""

    _parts: tuple[Array, Array, Array] | None = None

    @cached_property
    def _inverse(self) -> Array:
        return np.array([self.particular(row) for row in np.eye(self.rows.m)]).reshape(self.rows.m, self.rows.n)

    def _use(self, basis: Basis) -> tuple[Array, Array, Array]:
        self._current, self._parts = basis, (basis.free, basis.dependent, np.ascontiguousarray(basis.tail))
        return self._parts

    def factor(self, diagonal: Array, hessian: Any = None) -> bool:
        parts, whole, dense = self._parts or self._use(self.basis), diagonal, hessian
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
            solve_reduced(*self._factored, *self._matrices, self._inverse, g, r, d, NONE)
        return d

    def solve(self, g: Array, r: Array | None = None, accuracy: float = ACCURACY) -> tuple[Array, Array]:
        if not self.rows.m:
            return self.step(g), NONE
        d, y = np.empty(len(g)), np.empty(self.rows.m)
        solve_reduced(*self._factored, *self._matrices, self._inverse, g, NONE if r is None else r, d, y)
        return d, y
