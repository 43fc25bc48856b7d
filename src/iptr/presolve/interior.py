"""Finds a strictly feasible point, or the bounds that every feasible point lies on, by Newton steps."""

from typing import NamedTuple

import numpy as np

from ..linalg import box
from ..linalg.types import EPS, Array
from ..problem.forms import ON_ROWS, Problem
from ..status import Clock
from .self_dual import SelfDual

CLEAR = 1e-6  # a start this far inside, in units, is left where it is
PUSH = 0.1  # how far inside the others are put, in units
SPARE = 1.1  # a full step must leave this much room
EXACT = 1e-12  # rows this close need no correction
TIGHT = 1e-9  # a bound is always tight if no feasible point is further from it, in units
NEARLY_TIGHT = 1e2 * TIGHT  # a margin, so that bounds which settle at different rates are found together
ITERATIONS = 60  # after which a linear program takes over
PATIENCE = 2  # steps to wait, once some bounds are proved tight, for the other close ones
CORRECTIONS = 4  # with one factor; each removes most of the last one's error
VISIBLE = 1e-9  # of |x|: the least push, which rounding must not undo
WIDEST = 0.4  # of a box: the greatest push, below a half so that those from its two sides do not cross
SETTLED = ON_ROWS / 30  # a start leaves most of the rows' tolerance to the steps that follow
ROUNDED = 1e2 * ON_ROWS  # a start that misses the rows by no more is taken as meant to be on them
SAFETY = 10  # times the estimated error of the rows, since that is only an estimate


class Tight(NamedTuple):
    """Bounds that are always tight, and the proof: A'y is positive on `lower`, negative on `upper`, else zero."""

    lower: Array
    upper: Array
    y: Array
    x: Array


def _pushed(x: Array, problem: Problem, margin: Array) -> Array:
    lb, ub = problem.lb, problem.ub
    margin = np.minimum(np.maximum(margin, VISIBLE * abs(x)), WIDEST * (ub - lb))
    return np.minimum(np.maximum(x, lb + margin), ub - margin)


def settle(problem: Problem, x: Array) -> Array | None:
    """x, which is inside the bounds, moved onto the rows if they are near enough to leave room; else None."""
    system = None
    for _ in range(CORRECTIONS):
        if problem.violation(x) <= EXACT:
            return x
        below, above, scaling, reach = box.geometry(x, problem.lb, problem.ub, problem.unit)
        if system is None:
            system = problem.systems.best
            system.factor(np.minimum(scaling, reach) ** -2)
        d = system.step(np.zeros(len(x)), problem.b - problem.rows.dot(x))
        if not box.room(d, below, above) > SPARE:
            break
        x = box.advance(x, d, 1.0, problem.lb, problem.ub)
    return x if problem.violation(x) <= SETTLED else None


def as_given(problem: Problem, x: Array, clearance: float = CLEAR) -> Array | None:
    """x, if it is feasible but for rounding, and this far inside the bounds, in units."""
    margin = clearance * problem.unit
    if box.inside(x, problem.lb + margin, problem.ub - margin) and problem.violation(x) <= ROUNDED:
        return settle(problem, x)
    return None


def find_interior(problem: Problem, x: Array, clock: Clock) -> Array | Tight | None:
    """A strictly feasible point near x, or the tight bounds, or None if Newton's method finds neither."""
    lb, ub, unit, rows = problem.lb, problem.ub, problem.unit, problem.rows
    x = _pushed(x, problem, PUSH * unit)
    if problem.violation(x) <= EXACT:
        return x
    system = problem.systems.best
    below, above, _, reach = box.geometry(x, lb, ub, unit)
    system.factor(reach**-2)
    d = system.step(np.zeros(len(x)), problem.b - rows.dot(x))
    x = x + d
    if box.room(d, below, above) > SPARE:
        return settle(problem, x)
    x = _pushed(x, problem, np.maximum(np.maximum(lb - x, x - ub), PUSH * np.maximum(unit, abs(d))))
    return _homogeneous(problem, x, clock) if box.inside(x, lb, ub) else None


def _homogeneous(problem: Problem, x: Array, clock: Clock) -> Array | Tight | None:
    """Follow the self-dual path until a full step stays inside, or the multipliers prove some bounds tight."""
    path, tight, waited = SelfDual(problem, x), None, 0
    for _ in range(ITERATIONS):
        clock.check()
        for move in path.newton_steps():
            if box.room(move, path.below, path.above) > SPARE:
                settled = settle(problem, box.advance(path.x, move, 1.0, problem.lb, problem.ub))
                if settled is not None and _clear_of_rounding(problem, settled, path.y):
                    return settled
        if not path.advance():
            break
        if problem.violation(path.x) < NEARLY_TIGHT:
            found, complete = _tight(problem, path)
            tight, waited = found or tight, waited + (tight is not None)
            if complete or waited == PATIENCE:
                break
    return tight


def _clear_of_rounding(problem: Problem, x: Array, y: Array) -> bool:
    """Whether the room at x is more than the rows' own error could have made, in the combination y of the rows."""
    below, above, _, reach = box.geometry(x, problem.lb, problem.ub, problem.unit)
    (product, size), combination = problem.rows.dot_and_size(x), problem.rows.tdot(y)
    room = abs(combination) * np.minimum(np.where(combination > 0, below, above), reach)
    error = SAFETY * abs(y) @ (abs(product - problem.b) + EPS * size)
    close = np.minimum(below, above) < TIGHT * reach
    return bool(room.sum() >= error and (room[close] > error).all())


def _tight(problem: Problem, path: SelfDual) -> tuple[Tight | None, bool]:
    """The bounds that the multipliers prove tight, and whether those are all that x is close to."""
    combination, reach = problem.rows.tdot(path.y), path.reach
    distance = np.where(combination > 0, path.below, path.above)
    # For any feasible point within reach, sum(|pull| * distance) is at most this.
    product, size = problem.rows.dot_and_size(path.x)
    error = abs(path.y) @ (abs(problem.b - product) + EPS * size)
    bound = abs(combination) @ np.minimum(distance, reach) + abs(path.y @ (problem.b - product))
    proved = (bound < NEARLY_TIGHT * reach * abs(combination)) & (distance < TIGHT * reach)
    # The reach is a guess, so a variable whose distance has settled above the rows' error is merely small.
    proved &= abs(combination) * distance < SAFETY * error
    if not proved.any():
        return None, False
    close = np.minimum(path.below, path.above) < NEARLY_TIGHT * reach
    return Tight(proved & (combination > 0), proved & (combination < 0), path.y, path.x), bool((proved == close).all())
