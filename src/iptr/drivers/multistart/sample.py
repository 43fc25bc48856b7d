"""Seeded starts, strictly inside the feasible set: across its middle, near its faces and near its vertices.

Each start draws a target inside the bounds, and walks from the centre towards it along the rows.
"""

import numpy as np

from ...linalg import box
from ...linalg.types import Array, Breakdown
from ...presolve.interior import settle
from ...problem.forms import Problem
from ...status import Clock

STRATA = 16  # consecutive starts that form one Latin hypercube
POWERS = (1.0, 0.3, 4.0, 0.5)  # in turn: 1 is uniform on a box; less crowds its middle, and more its vertices
FEW, FEW_POWERS = 10, (1.0, 2.0, 1.0, 4.0)  # in so few variables, uniform points already reach the middle
RANGE = 10.0  # how many times its own size a variable without a bound may move
CLOSEST = 1e-3  # of the centre's distance to a bound: near a face, yet with room for the first steps
OVERSHOOT = 0.1  # the walk may come this much nearer to a bound than a target may, since the rows bend it
OPEN = 1e-9  # keeps a uniform number off 0 and 1, where its odds or its logarithm are infinite
STEPS = 6  # of the walk, each with a factorisation
FRACTION = 0.9  # of the way to a bound, in one step


def draw(problem: Problem, centre: Array, size: Array, seed: int, index: int, clock: Clock) -> Array:
    """Start number `index`, which depends on no other. `size` is each variable's, for the sides with no bound."""
    uniform = _latin(seed, index, problem.n + 1)
    powers = POWERS if problem.columns > FEW else FEW_POWERS
    power = powers[index % len(powers)]
    target = _target(problem, centre, size, uniform[1:], power, 2 * uniform[0] - 1)
    return _walk(problem, centre, target, clock) if problem.m else target


def _latin(seed: int, index: int, n: int) -> Array:
    """A point of the open unit cube. In each coordinate, a block of starts takes every stratum once."""
    block, place = divmod(index, STRATA)
    order = np.tile(np.arange(STRATA, dtype=np.int8), (n, 1))
    strata = np.random.default_rng([seed, 0, block]).permuted(order, axis=1)[:, place]
    return (strata + np.random.default_rng([seed, 1, index]).uniform(OPEN, 1 - OPEN, n)) / STRATA


def _target(problem: Problem, centre: Array, size: Array, u: Array, power: float, zoom: float) -> Array:
    """The centre with its distances to the bounds multiplied at random, so that the rows' own scale is kept.

    `zoom`, from -1 to 1, moves all variables towards their nearer bound or away from it. Where the rows forbid that,
    as on a simplex, a few variables take up the difference, which leads to a vertex.
    """
    lb, ub = problem.lb, problem.ub
    below, above = centre - lb, ub - centre
    lower, upper = np.isfinite(lb), np.isfinite(ub)
    odds = (u / (1 - u)) ** power * RANGE ** (zoom * (above - below) / (above + below))
    odds = np.clip(odds, CLOSEST, 1 / CLOSEST)
    boxed = centre + (odds - 1) / (odds / above + 1 / below)
    factor = np.clip((-np.log(u)) ** power * RANGE**zoom, CLOSEST, RANGE)
    distance = np.minimum(np.minimum(below, above), size) * factor
    free = centre + (2 * u - 1) * size * RANGE ** abs(zoom)
    target = np.select([lower & upper, lower, upper], [boxed, lb + distance, ub - distance], free)
    return np.where((lb < target) & (target < ub), target, centre)


def _walk(problem: Problem, x: Array, target: Array, clock: Clock) -> Array:
    """Steps towards the point of the rows that is nearest to the target, in a metric that spares close bounds."""
    system, lb, ub = problem.systems.best, problem.lb, problem.ub
    floor = OVERSHOOT * CLOSEST * np.minimum(*box.geometry(x, lb, ub, problem.unit)[2:])
    for _ in range(STEPS):
        clock.check()
        below, above, scaling, reach = box.geometry(x, lb, ub, problem.unit)
        weights = np.minimum(scaling, reach) ** -2
        try:
            system.factor(weights)
            d = system.step(weights * (x - target))
            length = min(1.0, FRACTION * box.room(d, below, above))
            moved = settle(problem, box.advance(x, d, length, lb, ub))
        except Breakdown:
            break
        if moved is None or not problem.contains(moved) or (np.minimum(moved - lb, ub - moved) < floor).any():
            break
        x = moved
    return x
