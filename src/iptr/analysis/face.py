"""The active face at a point: the moves that keep every active bound and row, in the user's variables."""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
import scipy.linalg

from ..linalg.types import Array
from ..problem.forms import Polyhedron

RANK = 1e-10  # of the largest pivot: a smaller one shows an active row that repeats others
ROUNDING = 1e-9  # of a move: a smaller entry, or change in a row, is what rounding leaves of a zero


class Sides(NamedTuple):
    """For each variable, and then each row."""

    active: Array
    inequality: Array  # whether its two sides differ
    nearer: Array  # -1 or 1 for the lower or the upper side
    distances: Array  # to that side
    lengths: Array  # its change over the variables' sizes


@dataclass(frozen=True)
class Face:
    """`held` and `row_held` are -1 or 1 where a lower or an upper side is active, and else 0.

    `size` is a length for each variable, such as the distance over which f changes. It guides the pivots.
    """

    region: Polyhedron
    x: Array
    size: Array
    held: Array
    row_held: Array

    @cached_property
    def rows(self) -> Array:
        """The numbers of the active rows."""
        return self.row_held.nonzero()[0]

    @cached_property
    def _matrix(self) -> Array:
        return np.asarray(self.region.rows.tocsr()[self.rows].toarray())

    @cached_property
    def _pivoted(self) -> tuple[Array, Array, Array, Array, Array]:
        """Q R of the scaled active rows; the variables that depend on the others, which are those with most room."""
        moving = (self.held == 0).nonzero()[0]
        room = np.minimum(self.size, np.minimum(self.x - self.region.lb, self.region.ub - self.x))
        scale = np.maximum(room, ROUNDING**0.5 * self.size)[moving]
        scaled = self._matrix[:, moving] * scale
        if not scaled.size:
            return np.zeros((0, len(scaled))), np.zeros((0, len(moving))), moving, scale, np.ones(len(scaled))
        norms = abs(scaled).max(axis=1)
        norms[norms == 0] = 1.0
        q, r, order = scipy.linalg.qr(scaled / norms[:, None], mode="economic", pivoting=True)
        rank = np.count_nonzero(abs(r.diagonal()) > RANK * abs(r[0, 0]))
        return q[:, :rank].T, r[:rank], moving[order], scale[order], norms

    @cached_property
    def directions(self) -> Array:
        """A basis of the face, as rows. Each moves one variable, and those that depend on it, by up to their sizes."""
        _, r, order, scale, _ = self._pivoted
        rank, k = len(r), len(order) - len(r)
        basis = np.zeros((k, len(self.x)))
        basis[np.arange(k), order[rank:]] = scale[rank:]
        if rank and k:
            tail = -scipy.linalg.solve_triangular(r[:, :rank], r[:, rank:]).T
            basis[:, order[:rank]] = np.where(abs(tail) > RANK**1.4, tail, 0.0) * scale[:rank]
        return basis / (abs(basis) / self.size).max(axis=1, initial=0.0)[:, None]

    def leaving(self, place: int) -> Array | None:
        """A move that raises the active row `rows[place]` by 1 and keeps the rest of the face, if there is one."""
        q, r, order, scale, norms = self._pivoted
        rank, move, wanted = len(r), np.zeros(len(self.x)), np.eye(1, len(self.rows), place)[0]
        if rank:
            move[order[:rank]] = scipy.linalg.solve_triangular(r[:, :rank], q @ (wanted / norms)) * scale[:rank]
        return move if (abs(self._matrix @ move - wanted) / norms <= ROUNDING**0.5 / norms[place]).all() else None

    def changes(self, d: Array) -> Array:
        """d, and then A d."""
        return np.concatenate([d, self.region.rows.dot(d)])

    @cached_property
    def sides(self) -> Sides:
        region, values = self.region, self.changes(self.x)
        lower, upper = np.r_[region.lb, region.cl], np.r_[region.ub, region.cu]
        below, above, lengths = values - lower, upper - values, np.r_[self.size, region.rows.dot_and_size(self.size)[1]]
        active, distances = np.r_[self.held, self.row_held] != 0, np.maximum(np.minimum(below, above), 0.0)
        return Sides(active, lower < upper, np.where(below < above, -1, 1), distances, lengths)

    def room(self, d: Array) -> float:
        """The multiple of d that reaches a side that is not active, in one sense or the other."""
        changes = abs(self.changes(d))
        limiting = ~self.sides.active & (changes > 0)
        return float((self.sides.distances[limiting] / changes[limiting]).min(initial=np.inf))

    @cached_property
    def at_bound(self) -> Array:
        """The variables on a bound. A row with one entry counts as a bound."""
        single = self._matrix[np.count_nonzero(self._matrix, axis=1) == 1]
        return np.asarray((self.held != 0) | (single != 0).any(axis=0))

    @cached_property
    def inequalities(self) -> list[str]:
        """The names of the active rows that are neither equalities nor bounds."""
        many = np.count_nonzero(self._matrix, axis=1) > 1
        return [self.region.row_name(row) for row in self.rows[many & (self.region.cl != self.region.cu)[self.rows]]]
