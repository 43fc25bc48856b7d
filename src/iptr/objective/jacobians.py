"""The Jacobian of a vector function r by differences, at strictly feasible points only, with a bound on its error."""

from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

import numpy as np
import scipy.sparse as sp

from ..linalg import box
from ..linalg.box import ABOVE, BELOW, REACH
from ..linalg.memory import require_memory
from ..linalg.systems.nullspace import Basis
from ..linalg.types import EPS, Array
from ..problem.forms import Problem
from . import jacobian_stencils as kernels
from . import stencils
from .differences import BATCH, REPIVOT
from .jacobian_stencils import CURVATURE, FIRST, NOISE, SLOPE, VISIBLE

ROUNDS = 6  # of fitting a step to the derivatives that it shows
MISFIT = 100.0  # a step whose error is this many times the least is taken again
STRETCHES, STRETCH = 3, 1e3  # growths of every size, and their factor, if r notices no step of the first Jacobian
CHANGED = 30.0  # the noise is measured again once the terms of r have grown or shrunk by this factor
PLACES = np.array([-19.0, 12.0, 33.0, -8.0, 23.0])  # on a line, for the noise: whole numbers keep the points exact
MANY = 8  # entries of r, from which the first three places, which give one sample of each entry's noise, are enough
NARROWEST, WIDEST, WIDER = 1e-14, 1e-4, 100.0  # of the size: the spacing of those places, and its growth
NOTICED = 0.8  # of the entries that change at the furthest place: so many must change between the two nearest
NO_INDICES = np.zeros(0, np.int64)

Values = Callable[[Array], Iterator[Array]]


class Jacobian(NamedTuple):
    """What differences show of r's Jacobian J at one point."""

    matrix: Any  # dense or CSR, without slacks: it is J on ker A, and zero on one variable for each equality
    along: Any  # J Z, for the basis Z that the differences went along
    basis: Basis
    noise: Array  # the standard deviation of each entry of r
    gain: Array  # for each direction: its difference magnifies that noise by this factor
    truncation: Array  # and has an error of this norm besides
    curvature: Array  # the norm of r's second derivative along it, as the last central difference showed it
    pattern: Any  # None, or ones where J Z may not be zero
    central: bool

    def error(self, weights: Array) -> Array:
        """A bound on the error of J'weights, in the form of `Point.noise`: along Z, on the variables that it frees."""
        noise, out = weights * self.noise, np.zeros(len(self.basis.free) + len(self.basis.dependent))
        if self.pattern is None:
            noises, squares = noise.dot(noise), weights.dot(weights)
        else:
            noises, squares = (noise * noise) @ self.pattern, (weights * weights) @ self.pattern
        out[self.basis.free] = (self.gain * noises**0.5 if np.any(noises) else 0.0) + self.truncation * squares**0.5
        return out


class JacobianDifferences:
    """Measures Jacobians along a solve, and remembers r's noise and the length on which it curves in each direction.

    `values(points)` yields r, as doubles, at each row. It is given only points that the problem contains, in the
    problem's variables. `sparsity` is nonzero where J may be, on the variables that are not slacks; directions that
    share no entry of r are then moved together.
    """

    def __init__(self, problem: Problem, values: Values, sparsity: Any = None) -> None:
        self._problem, self._values = problem, values
        self._sparsity = None if sparsity is None else sp.csc_array(sp.csc_array(sparsity) != 0, dtype=float)
        self._fixed = problem.systems.nullspace.basis if problem.m else None
        self._basis: Basis | None = None
        self._noise: Array | None = None
        self._terms = np.nan  # the size of r's terms where its noise was measured

    @property
    def calls(self) -> int:
        """The calls of r that a one-sided Jacobian takes, once there has been one."""
        return len(self._groups)

    def measure(
        self, x: Array, value: Array, shape: Array, central: bool = False, steps: Array | None = None
    ) -> Jacobian:
        """J at x, where r is `value`. `shape` is from `Lengths.shape`. The first along a basis is always central.

        `steps` has the user's own step for each variable, or 0. A column is NaN if r is finite on neither side.
        """
        first = self._basis is None
        central = self._choose_basis(shape, len(value)) or central
        basis, table = self._basis, self._table
        assert basis is not None
        size, finest, ahead, behind = stencils.extents_of(basis, x, shape[BELOW], shape[ABOVE], shape[REACH])
        origin = abs(x[basis.free])
        size, terms = np.maximum(size, origin), float(value.dot(value) ** 0.5 + table[SLOPE].dot(origin))
        if self._noise is None or terms > CHANGED * self._terms or CHANGED * terms < self._terms:
            self._noise, self._terms = self._measure_noise(x, value, shape, size, finest), np.nan
        noise, data = np.maximum(self._noise, 0.5 * EPS * abs(value)), np.empty(self._indptr[-1])
        given = None if steps is None else steps[basis.free]
        self._fit_steps(x, value, shape, (size, finest, ahead, behind), given, central, noise, data)
        for _ in range(STRETCHES if first and given is None else 0):
            change = abs(table[FIRST]) * (table[SLOPE] + table[CURVATURE] * abs(table[FIRST]))
            if not (change < VISIBLE * table[NOISE]).all():
                break
            size = STRETCH * size
            self._fit_steps(x, value, shape, (size, finest, ahead, behind), given, central, noise, data)
        if self._terms != self._terms:
            self._terms = float(value.dot(value) ** 0.5 + np.nansum(table[SLOPE] * origin))
        if self._pattern is None:
            along = data.reshape(len(size), len(value)).T
        else:
            along = sp.csc_array((data, self._pattern.indices, self._pattern.indptr), shape=self._pattern.shape).tocsr()
        matrix = along if self._to_columns is None else along @ self._to_columns
        gain, truncation = kernels.error_terms(table, size)
        return Jacobian(matrix, along, basis, noise, gain, truncation, table[CURVATURE].copy(), self._pattern, central)

    def _fit_steps(
        self, x: Array, value: Array, shape: Array, extents: tuple[Array, ...], given: Array | None, central: bool,
        noise: Array, data: Array,
    ) -> None:  # fmt: skip
        """Take every difference, and take again each whose step proves wrong for r."""
        (size, finest, ahead, behind), table = extents, self._table
        groups, step, sides, misfit = self._groups, None, (ahead, behind), MISFIT**0.5 if central else MISFIT
        for turn in range(ROUNDS):
            best = kernels.best_steps(table, size, finest, central)
            best = best if given is None else np.where(given > 0, np.maximum(given, finest), best)
            if step is not None:
                taken, lost = abs(table[FIRST]), ~np.isfinite(table[SLOPE])
                wrong = lost | (taken > misfit * best) | (MISFIT * step < np.minimum(best, np.maximum(ahead, behind)))
                if not np.count_nonzero(wrong):
                    break
                # Where r's own domain ends within the step, go to one side, then to the other, and then less far.
                sides = (np.where(lost, 0.0, ahead), behind) if turn % 2 else (ahead, np.where(lost, 0.0, behind))
                best = np.where(lost, step if turn < 3 else np.maximum(step / MISFIT, finest), best)
                groups = [members[wrong[members]] for members in self._groups if wrong[members].any()]
            step = best if step is None else np.where(wrong, best, step)
            self._take(x, value, shape, groups, step, sides, central, noise, data)

    def _take(
        self, x: Array, value: Array, shape: Array, groups: list[Array], steps: Array, sides: tuple[Array, Array],
        central: bool, noise: Array, data: Array,
    ) -> None:  # fmt: skip
        """Take these groups' differences into `data`. Only the values of one group are held at a time."""
        basis, table, height = self._basis, self._table, max(1, BATCH // max(1, 2 * len(x)))
        assert basis is not None
        free, dependent, tail, below, above = basis.free, basis.dependent, basis.tail, shape[BELOW], shape[ABOVE]
        for start in range(0, len(groups), height):
            part = groups[start : start + height]
            points = np.empty((len(part), 1 + central, len(x)))
            for members, out in zip(part, points, strict=True):
                kernels.group_points(x, free, dependent, tail, members, steps, *sides, below, above, table, out)
            answers = self._inside(points.reshape(-1, len(x)), len(value))
            for members in part:
                first = next(answers)
                second = next(answers) if central else first
                kernels.enter(members, value, first, second, noise, self._indptr, self._indices, data, table)

    def _inside(self, points: Array, m: int) -> Iterator[Array]:
        """r at each row, or NaN where rounding has left that outside."""
        admitted = self._problem.contains_each(points)
        if all(admitted):
            return iter(self._values(points))
        answers = iter(self._values(points[admitted]))
        return (next(answers) if inside else np.full(m, np.nan) for inside in admitted)

    def _measure_noise(self, x: Array, value: Array, shape: Array, size: Array, finest: Array) -> Array:
        """Each entry's deviation from a parabola, on the shortest line that r notices, after Moré and Wild."""
        basis, places = self._basis, PLACES[:3] if len(value) >= MANY else PLACES
        assert basis is not None
        blind, spacing, origin = BLIND[len(places)], NARROWEST, x[basis.free]
        inward, room = np.where(shape[BELOW] < shape[ABOVE], 1.0, -1.0)[basis.free], np.minimum(*shape[:2])
        while True:  # the first line goes by |x|, since a size may be a guess, and far too long
            wanted = (
                np.maximum(spacing * (size if spacing > NARROWEST else abs(origin)), finest)
                * inward
                * (1.5 + 0.5 * np.cos(np.arange(len(origin))))
            )
            d = basis.expand(origin + np.where(2 * PLACES.max() * abs(wanted) < room[basis.free], wanted, 0.0) - origin)
            cut = min(1.0, stencils.SHARE / PLACES.max() * box.room(abs(d), room, room))
            rises = np.array(list(self._inside(x + np.outer(places, cut * d), len(value))))
            rises -= value
            far, near = np.count_nonzero(rises[2]), np.count_nonzero((rises[1] != 0) & (rises[1] != rises[2]))
            if near > NOTICED * far or spacing >= WIDEST or cut < 1 or not d.any():
                break
            spacing = min(spacing * (WIDER if far else WIDER**2), WIDEST)
        noise = np.sqrt(np.square(blind @ rises).mean(axis=0))
        return np.where(noise < np.inf, noise, 0.0)

    def _choose_basis(self, shape: Array, m: int) -> bool:
        """Keep a basis whose dependent variables have the most room. Return whether it is a new one."""
        basis, fixed, lengths = self._basis, self._fixed, shape[box.LENGTH]
        if basis is not None and (
            fixed is None or stencils.leverage(basis.free, basis.dependent, basis.tail, lengths) <= REPIVOT
        ):
            return False
        if fixed is None:
            basis, self._to_columns = Basis(np.arange(len(lengths)), NO_INDICES, np.zeros((0, len(lengths)))), None
        else:
            found = fixed.pivoted(1 / lengths)
            basis = Basis(found.free, found.dependent, np.ascontiguousarray(found.tail))
            # A feasible move is fixed by its entries on fixed.free, none of which is a slack.
            spread = sp.eye_array(len(lengths), self._problem.columns, format="csr")[fixed.free]
            to_columns = _sparse(fixed)[basis.free] @ spread
            self._to_columns = to_columns.toarray() if self._sparsity is None else to_columns
        self._basis, self._table, k = basis, kernels.blank(len(basis.free)), len(basis.free)
        if self._sparsity is None:
            require_memory(2.0 * k * m, f"a dense Jacobian of {m:,} by {k:,}", "give `jac`, or its sparsity")
            self._pattern, self._indptr, self._indices = None, m * np.arange(k + 1), NO_INDICES
            self._groups = list(np.arange(k)[:, None])
            return True
        self._pattern = pattern = sp.csc_array(self._sparsity @ abs(_sparse(basis)[: self._problem.columns]))
        pattern.data[:], by_rows = 1.0, pattern.tocsr()
        self._indptr, self._indices = pattern.indptr.astype(np.int64), pattern.indices.astype(np.int64)
        rows = by_rows.indptr.astype(np.int64), by_rows.indices.astype(np.int64)
        colours = kernels.colour(self._indptr, self._indices, *rows)
        self._groups = np.split(np.argsort(colours, kind="stable"), np.bincount(colours).cumsum())[:-1]
        return True


def _sparse(basis: Basis) -> Any:
    """Z as a CSR array."""
    stacked = sp.vstack([sp.eye_array(len(basis.free)), sp.csr_array(basis.tail)], format="csr")
    return sp.csr_array(stacked[np.concatenate([basis.free, basis.dependent]).argsort()])


def _blind_to_parabolas(places: Array) -> Array:
    """Orthonormal rows that take the rises at these places to zero if they lie on a parabola."""
    return np.linalg.svd(np.vander(np.r_[0.0, places], 3))[0][1:, 3:].T


BLIND = {count: _blind_to_parabolas(PLACES[:count]) for count in (3, len(PLACES))}
