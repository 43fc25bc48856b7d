"""Looks for the curvature of a constraint's function at a few points inside the bounds and the rows known so far."""

from contextlib import suppress
from typing import Any

import numpy as np
import scipy.sparse as sp

from ..linalg import box
from ..linalg.rows import as_rows
from ..linalg.types import EPS, Array, Breakdown
from ..problem.affine import AGREEMENT, INNER, SINGLE_AGREEMENT
from ..problem.forms import Polyhedron
from ..problem.nonlinear import ConstraintFunction
from ..problem.reading import stacked
from ..status import Clock, Stop
from .reduction import Reduction

LENGTHS = np.array([0.2, 30.0])  # of each variable's size: the two segments, which meet a bend near or far
CLEAR, PUSH = 1e-3, 3e-2  # of its size: a start nearer than the first to a bound is moved in by the second
ON_ROWS = 1e-11  # of its terms: what a point may miss an equality by
SMALL = 1e5  # entries of the rows, up to which a dense projection is quicker than presolve
ROUNDING = 1e3 * EPS  # of sum(|x|): the noise in a function that repeats a known equality, and so is 0 at every point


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
            if function.jac:
                here, there = function.jacobian(centre), function.jacobian(ends[0])
                if not abs(there - here).sum() <= agreement * abs(here).sum():
                    return True
            for end in ends:
                move, terms = end - centre, abs(centre).sum() + abs(end).sum()
                last, inner = function.value(end), function.value(centre + INNER * move)
                size = abs(first) + abs(last) + abs(last - first) * (terms / (abs(move).sum() or 1.0) if terms else 0)
                bend = abs(inner - first - INNER * (last - first))
                if not (np.isfinite(size) & (bend <= agreement * size + ROUNDING * terms)).all():
                    return True
        return False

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
        """The first points, projected onto the equalities; None if the centre is then outside."""
        equal, scale = lower == upper, self._scale
        vectors = np.vstack([self._centre, self._draws * scale])
        if np.count_nonzero(equal):
            miss = matrix[equal] @ vectors.T
            miss[:, 0] -= lower[equal]
            vectors -= np.linalg.lstsq(matrix[equal] * scale, miss)[0].T * scale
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
