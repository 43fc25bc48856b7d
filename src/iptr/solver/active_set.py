"""Which bounds and rows bind at an answer, in the terms of a result."""

from typing import Any

import numpy as np

from ..certificate.active import active_set
from ..linalg.jit import either, jitable
from ..linalg.types import Array
from ..objective.iterate import Iterate
from ..presolve.reduction import Reduction
from .snapping import snapped

TURNS = 0.5  # of its slope: a variable that would lose this much on the way to its bound stops short of it
LOGARITHM, SINGULAR = 1e-3, 1e5  # the same share for a slope like log x, which a curvature of this many scales reveals
ON_SIDE = 1e-12  # of its terms: a row this near a side is on it


@jitable
def stops_short(turn: Any, reduced: Any, distance: Any, reach: Any, scale: float) -> Any:
    """Whether a slope that changes by `turn` over the `distance` to its bound leaves the variable off that bound."""
    singular = turn * reach**2 > SINGULAR * scale * distance
    return turn > either(singular, LOGARITHM, TURNS) * abs(reduced)


def binding(iterate: Iterate, y: Array, probe: bool) -> Array:
    """-1 or 1 for each variable that its lower or upper bound holds, and else 0.

    The barrier gives a trace amount the slope of an active bound too, but there the slope follows the distance, which
    one `probe` shows.
    """
    side = np.sign(active_set(iterate, y))
    if probe and np.count_nonzero(side[: iterate.problem.columns]):
        distance = np.minimum(iterate.below, iterate.above)
        if iterate.point.curvatures is not None:
            turn = iterate.point.curvatures * distance
        else:
            d = iterate.downhill(side / iterate.lengths, iterate.lengths)
            turn = iterate.hessian_product(d) * distance / d
        side[stops_short(turn, iterate.reduced(y), distance, iterate.reach, iterate.scale())] = 0.0
    return side


def in_users_terms(reduction: Reduction, iterate: Iterate, side: Array, y: Array, z: Array) -> dict[str, Array | None]:
    """The result's `active_mask`, `row_active_mask` and `x_snapped`, given its multipliers y and z."""
    problem, region = iterate.problem, reduction.region
    exact = snapped(iterate, side)
    on_bounds = np.where(side, np.where(side < 0, problem.lb, problem.ub), iterate.x if exact is None else exact)
    x = reduction.expand(on_bounds)
    rows = np.zeros(0, int)
    if region.rows.m:
        product, terms = region.rows.dot_and_size(x)
        terms *= ON_SIDE
        lower, upper = abs(product - region.cl) <= terms, abs(product - region.cu) <= terms
        # Presolve's rows are on the side that it, or their slack, says. The rest hold a single variable.
        on = (on_bounds == problem.ub).astype(int) - (on_bounds == problem.lb)
        low, high = reduction.sides(on[problem.columns :])
        lower[reduction.kept], upper[reduction.kept] = low, high
        rows = _mask(lower, upper, y)
    mask = _mask(x == region.lb, x == region.ub, z)
    return {
        "active_mask": mask,
        "row_active_mask": rows,
        "x_snapped": None if exact is None else reduction.expand(exact),
    }


def _mask(lower: Array, upper: Array, multipliers: Array) -> Array:
    """On both sides at once, as an equality is, the multiplier says which one binds."""
    return np.where(upper & (~lower | (multipliers > 0)), 1, -lower.astype(int))
