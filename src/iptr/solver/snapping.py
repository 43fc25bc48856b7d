"""The point beside an answer that lies exactly on its active bounds, and on the rows."""

from contextlib import suppress

import numpy as np

from ..certificate.active import NEAR
from ..linalg import box
from ..linalg.types import Array, Breakdown
from ..objective.iterate import Iterate
from ..problem.forms import ON_ROWS

STIFFER = 1e-4  # of its distance: the freedom left to a variable on its bound, while the others restore the rows
CORRECTIONS, RESTORED = 4, 1e-14  # with one factor; and the relative miss at which they stop
CLEAN = 1e-13  # of its terms: the most that a row may then miss by
FORCED = 1e-3  # of its distance: a variable that is left with less belongs on its bound
ROUNDS = 4  # of finding such variables, and of pulling; each costs a factorisation
FURTHEST = 1e-2  # of its reach: a variable that has to move further is no longer at the answer
PULL, FRACTION = 1e-2, 0.99  # of the distance: the freedom of a variable that is pulled, and how far a pull may go


def snapped(iterate: Iterate, side: Array) -> Array | None:
    """`side` is -1 or 1 for each variable to put on its lower or upper bound, and else 0.

    One that the rows keep off its bound, if only by a hair, stays off it. None if a factorisation fails.
    """
    problem, held = iterate.problem, side != 0
    bound = np.where(side < 0, problem.lb, problem.ub)
    x = np.where(held, bound, iterate.x)
    if not problem.m:
        return x
    with suppress(Breakdown):
        if (found := _restored(iterate, x, held)) is not None:
            return found
        if problem.violation(x) <= ON_ROWS:
            return x
        near = _pulled(iterate, bound, held)
        x = np.where(held & (abs(near - bound) < FORCED * abs(iterate.x - bound)), bound, near)
        if (found := _restored(iterate, x, held & (x == bound))) is not None:
            return found
        return x if problem.violation(x) <= ON_ROWS else near
    return None


def _restored(iterate: Iterate, x: Array, held: Array) -> Array | None:
    """x on the rows again, by moving only the variables that are not held; None if they cannot do it.

    The rows may force more variables onto a bound, or to zero. Each is put there exactly, and held in the next round.
    """
    problem, system, lb, ub = iterate.problem, iterate.problem.systems.best, iterate.problem.lb, iterate.problem.ub
    for _ in range(ROUNDS):
        start, miss = x, problem.violation(x)
        for turn in range(CORRECTIONS):
            if miss <= RESTORED:
                break
            if not turn:
                system.factor(np.where(held, STIFFER**-2, 1.0) / (iterate.lengths * iterate.lengths))
            x = np.where(held, x, x + system.step(np.zeros(len(x)), problem.b - problem.rows.dot(x)))
            miss = problem.violation(x)
        if x is start:
            return x
        if not (miss <= CLEAN and box.largest_share(x - iterate.x, iterate.reach) <= FURTHEST):
            return None
        exact = np.where(x - lb < FORCED * iterate.below, lb, np.where(ub - x < FORCED * iterate.above, ub, x))
        exact[(abs(x) < FORCED * abs(iterate.x)) & (lb < 0) & (ub > 0)] = 0.0
        if not np.count_nonzero(forced := exact != x):
            return x
        x, held = exact, held | forced
    return None


def _pulled(iterate: Iterate, bound: Array, held: Array) -> Array:
    """A feasible point with the held variables as near their bounds as short moves of the others let them come.

    Each pull is a step of the affine scaling method.
    """
    problem, x = iterate.problem, iterate.x
    for _ in range(ROUNDS):
        below, above, way = x - problem.lb, problem.ub - x, np.where(held, bound - x, 0.0)
        scale = np.where(held, PULL, 1.0) * np.minimum(np.minimum(below, above), PULL * NEAR * iterate.reach)
        d = iterate.downhill(-way / (scale * scale), scale)
        moved = box.advance(x, d, min(1.0, FRACTION * box.room(d, below, above)), problem.lb, problem.ub)
        if not problem.contains(moved):
            break
        x = moved
    return x
