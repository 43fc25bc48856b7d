"""Looks for the curvature of a constraint's function at a few points inside the bounds and the rows known so far."""

from contextlib import suppress
from typing import Any

import numpy as np
import scipy.sparse as sp

from ..linalg import box
from ..linalg.rows import as_rows
from ..linalg.types import Array, Breakdown
from ..problem.affine import AGREEMENT, INNER, SINGLE_AGREEMENT
from ..problem.forms import Polyhedron
from ..problem.nonlinear import ConstraintFunction
from ..problem.reading import stacked
from ..status import Clock, Stop
from .reduction import Reduction

LENGTHS = np.array([0.2, 30.0])  # of each variable's size: the two segments, which meet a curvature near or far
CLEAR, PUSH = 1e-3, 3e-2  # of its size: a start nearer than the first to a bound is moved in by the second
ON_ROWS = 1e-11  # of its terms: what a point may miss an equality by
SMALL = 1e5  # entries of the rows, up to which a dense projection is quicker than presolve
BESIDE, SHRUNK = 1e-3, 0.05  # over the first share of a segment, a smooth function changes by less than the second


class LinearityTest:
    """Holds a centre and two segments from it, and moves them when rows become known that they do not meet."""

    def __init__(self, start: Array, lb: Array, ub: Array) -> None:
        self._lb, self._ub, self._start = lb, ub, np.minimum(np.maximum(start, lb), ub)
        size, x = np.minimum(1 + abs(self._start), ub - lb), self._start
        self._centre = np.where(
            x - lb < CLEAR * size, x + PUSH * size, np.where(ub - x < CLEAR * size, x - PUSH * size, x)
        )
        self._scale = np.minimum(size, np.minimum(self._centre - lb, ub - self._centre))
        self._draws = np.cos(np.outer([1.0, 2.0], np.arange(2.0, len(x) + 2) ** 2)) * LENGTHS[:, None]
        self._known: list[tuple[Any, Array, Array]] = []
        self._points, self._met = self._segments(self._centre, self._draws * self._scale, np.inf), 0

    def add(self, matrix: Any, lower: Array, upper: Array) -> None:
        """Enter rows that are known to be linear."""
        self._known.append((matrix, lower, upper))

    def curved(self, function: ConstraintFunction) -> bool:
        """Whether its slope or its values show curvature, or are not finite."""
        self._place()
        centre, *ends = self._points
        with np.errstate(all="ignore"):
            first = function.value(centre)
            agreement = SINGLE_AGREEMENT if function.single else AGREEMENT
            floor: Any = 0.0  # the size of its terms, where the Jacobian shows that
            if function.jac:
                here, there = function.jacobian(centre), function.jacobian(ends[0])
                if not abs(there - here).sum() <= agreement * abs(here).sum():
                    return True
                floor = abs(here) @ abs(centre)
            for end, terms in zip(ends, self._terms, strict=True):
                last, inner = function.value(end), function.value(centre + INNER * (end - centre))
                change, curvature = abs(last - first), abs(inner - first - INNER * (last - first))
                size = abs(first) + abs(last) + terms * change + floor
                if not size.sum() + curvature.sum() < np.inf:
                    return True
                if np.count_nonzero(curved := curvature > agreement * size):
                    # A function that repeats a known equality is mere rounding here, which no shorter move shrinks.
                    beside = abs(function.value(centre + BESIDE * (end - centre)) - first)
                    if np.count_nonzero(curved & (beside > 0) & (beside < SHRUNK * (change + curvature))):
                        return True
        return False

    @property
    def _terms(self) -> Array:
        """For each segment, the ratio of a linear function's terms to its change."""
        sizes, lengths = abs(self._points).sum(axis=1), abs(self._points[1:] - self._points[0]).sum(axis=1)
        return np.asarray((sizes[0] + sizes[1:]) / np.where(lengths > 0, lengths, np.inf))

    def _place(self) -> None:
        """If the rows leave no point at all, the last ones stay: presolve will report that."""
        new, self._met = self._known[self._met :], len(self._known)
        if all(_meets(self._points, *rows) for rows in new):
            return
        matrices, lows, highs = zip(*self._known, strict=True)
        matrix, lower, upper = stacked(list(matrices)), np.concatenate(lows), np.concatenate(highs)
        with np.errstate(all="ignore"), suppress(Stop, Breakdown, np.linalg.LinAlgError):
            points = None
            if matrix.shape[0] * matrix.shape[1] <= SMALL:
                points = self._projected(matrix.toarray() if sp.issparse(matrix) else matrix, lower, upper)
            self._points = self._presolved(matrix, lower, upper) if points is None else points

    def _segments(self, centre: Array, moves: Array, room: Array | float) -> Array:
        """The centre and the ends, with each move cut to stay inside the bounds, and within its `room`."""
        below, above, free = centre - self._lb, self._ub - centre, self._lb < self._ub
        rooms = np.minimum(room, [box.room(move[free], below[free], above[free]) for move in moves])
        return np.vstack([centre, centre + np.minimum(1.0, box.INSIDE * rooms)[:, None] * moves])

    def _projected(self, matrix: Array, lower: Array, upper: Array) -> Array | None:
        """The first points, projected onto the equalities and just inside the other rows; None if that fails."""
        equal, scale = lower == upper, self._scale
        vectors, scaled = np.vstack([self._centre, self._draws * scale]), matrix * scale
        image, margin = matrix @ self._centre, np.minimum(PUSH * abs(scaled).sum(axis=1), 0.5 * (upper - lower))
        miss = image - np.minimum(np.maximum(image, lower + margin), upper - margin)
        if np.count_nonzero(moved := equal | (miss != 0)):
            misses = np.column_stack([miss, (matrix @ vectors[1:].T) * equal[:, None]])
            vectors -= np.linalg.lstsq(scaled[moved], misses[moved])[0].T * scale
        centre, images = vectors[0], vectors @ matrix[~equal].T
        below, above = images[0] - lower[~equal], upper[~equal] - images[0]
        if (np.minimum(centre - self._lb, self._ub - centre) < PUSH * scale).any() or (
            np.minimum(below, above) <= 0
        ).any():
            return None
        rooms = np.array([box.room(image, below, above) for image in images[1:]])
        points = self._segments(centre, vectors[1:], rooms)
        return points if rooms.min() > CLEAR and _meets(points, matrix, lower, upper) else None

    def _presolved(self, matrix: Any, lower: Array, upper: Array) -> Array:
        reduction = Reduction(Polyhedron(as_rows(matrix), lower, upper, self._lb, self._ub), self._centre, Clock(None))
        problem, centre = reduction.problem, reduction.start
        below, above, scaling, reach = box.geometry(centre, problem.lb, problem.ub, problem.unit)
        scale, points = np.minimum(scaling, reach), [centre]
        if problem.m:
            problem.systems.best.factor(scale**-2)
        for draw in self._draws:
            d = np.concatenate([draw[reduction.free], np.zeros(problem.n - problem.columns)])
            d = problem.systems.best.step(d / scale) if problem.m else d * scale
            end = centre + min(1.0, box.INSIDE * box.room(d, below, above)) * d
            points.append(end if problem.contains(end) else centre)
        return np.array([reduction.expand(point) for point in points])


def _meets(points: Array, matrix: Any, lower: Array, upper: Array) -> bool:
    images = (matrix @ points.T).T
    miss = np.maximum(lower - images, images - upper)
    return bool((miss < np.where(lower == upper, ON_ROWS * (abs(matrix) @ abs(points.T)).T, 0.0)).all())
