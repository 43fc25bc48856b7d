"""Which bounds and rows bind at an answer, and the point that lies exactly on them."""

from contextlib import suppress

import numpy as np

from ..linalg.box import ABOVE, BELOW, REACH
from ..linalg.jit import bare_kernel
from ..linalg.types import Array, Breakdown
from ..objective.site import Site
from ..presolve.reduction import Reduction

NEAR = 1e-4  # of its reach: a variable further from a bound is not on it
TURNS = 0.5  # of its slope: a variable that would lose this much on the way to its bound stops short of it
LOGARITHM, SINGULAR = 1e-3, 1e5  # the same share for a slope like log x, which a curvature of this many scales reveals
STIFFER = 1e-4  # of its distance: the freedom left to a variable on its bound, while the others restore the rows
CORRECTIONS, RESTORED = 4, 1e-14  # with one factor; and the relative miss at which they stop
ON_SIDE, ON_ROWS = 1e-12, 1e-13  # of its terms: a row this near a side is on it; a snapped point keeps well within


@bare_kernel
def held_sides(reduced: Array, shape: Array, scale: float, side: Array, distance: Array) -> None:
    """Write each variable's distance downhill to a bound, and that side if its slope outweighs the distance."""
    for i in range(len(side)):
        reach, down = shape[REACH, i], reduced[i] > 0
        distance[i] = shape[BELOW, i] if down else shape[ABOVE, i]
        held = distance[i] < NEAR * reach and abs(reduced[i]) * reach * reach > distance[i] * scale
        side[i] = (-1.0 if down else 1.0) if held else 0.0


def binding(site: Site, y: Array, scale: float, probe: bool) -> Array:
    """-1 or 1 for each variable that its lower or upper bound holds, and else 0.

    A bound holds a variable whose slope toward it outweighs its distance from it, each in its own units. The barrier
    gives a trace amount such a slope too, but there the slope follows the distance, which one `probe` shows.
    """
    side, distance, reduced = np.empty(len(site.x)), np.empty(len(site.x)), site.reduced(y)
    held_sides(reduced, site.shape, float(scale), side, distance)
    if probe and np.count_nonzero(side[: site.problem.columns]):
        if site.point.bends is not None:
            turn = site.point.bends * distance
        else:
            d = site.downhill(side / site.lengths, site.lengths)
            turn = site.hessian_product(d) * distance / d
        span = np.minimum(site.horizon, site.problem.width)
        singular = turn * span * span > SINGULAR * scale * distance
        side[turn > np.where(singular, LOGARITHM, TURNS) * abs(reduced)] = 0.0
    return side


def in_users_terms(reduction: Reduction, site: Site, side: Array, y: Array, z: Array) -> dict[str, Array | None]:
    """The result's `active_mask`, `row_active_mask` and `x_snapped`, given its multipliers y and z."""
    problem, region = site.problem, reduction.region
    on_bounds = site.x
    if np.count_nonzero(side):
        on_bounds = np.where(side, np.where(side < 0, problem.lb, problem.ub), site.x)
    restored = _restored(site, on_bounds, side != 0) if problem.m else on_bounds
    x = reduction.expand(on_bounds if restored is None else restored)
    rows = np.zeros(0, int)
    if region.rows.m:
        product, terms = region.rows.dot_and_size(x)
        terms *= ON_SIDE
        lower, upper = abs(product - region.cl) <= terms, abs(product - region.cu) <= terms
        # Presolve's rows are on the side that it, or their slack, says. The rest hold a single variable.
        low, high = reduction.sides(side[problem.columns :])
        lower[reduction.kept], upper[reduction.kept] = low, high
        rows = _mask(lower, upper, y)
    mask = _mask(x == region.lb, x == region.ub, z)
    return {"active_mask": mask, "row_active_mask": rows, "x_snapped": None if restored is None else x}


def _mask(lower: Array, upper: Array, multipliers: Array) -> Array:
    """On both sides at once, as an equality is, the multiplier says which one binds."""
    return np.where(upper & (~lower | (multipliers > 0)), 1, -lower.astype(int))


def _restored(site: Site, x: Array, held: Array) -> Array | None:
    """x on the rows again, by moving only the variables that are not held; None if they cannot do it."""
    problem, system, miss = site.problem, site.problem.systems.best, site.problem.violation(x)
    with suppress(Breakdown):
        for turn in range(CORRECTIONS):
            if miss <= RESTORED:
                break
            if not turn:
                system.factor(np.where(held, STIFFER**-2, 1.0) / (site.lengths * site.lengths))
            x = np.where(held, x, x + system.step(np.zeros(len(x)), problem.b - problem.rows.dot(x)))
            miss = problem.violation(x)
    return x if miss <= ON_ROWS and np.count_nonzero((problem.lb <= x) & (x <= problem.ub)) == len(x) else None
