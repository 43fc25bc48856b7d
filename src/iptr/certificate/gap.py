"""The first-order gap, the part of it that rounding explains, and multipliers that make it small."""

import numpy as np

from ..linalg import box
from ..linalg.types import EPS, Array
from ..objective.site import Site

ROUNDINGS = 10  # that a computed slope may be off by
UNSEEN = 0.25 * EPS  # of its terms: a row's residual that computes to zero may still be this large
LAST_DIGITS = 8 * EPS  # of x: no point can be nearer to a bound, or to the rows


def gap(site: Site, y: Array, x: Array) -> float:
    """The most that the linearised f can fall from x, which is the site's point or within rounding of it."""
    problem = site.problem
    below, above = (site.below, site.above) if x is site.x else (abs(x - problem.lb), abs(problem.ub - x))
    total = box.gap(site.reduced(y), x, below, above, problem.horizon)
    if not len(y):
        return total
    product, size = problem.rows.dot_and_size(x)
    return total + float(abs(y).dot(np.maximum(abs(problem.b - product), UNSEEN * size)))


def explained(site: Site, y: Array, jitter: Array | float) -> float:
    """The gap that rounding accounts for, given `jitter` in the gradient."""
    problem, x, reduced = site.problem, site.x, site.reduced(y)
    noise = ROUNDINGS * (EPS * problem.rows.abs_tdot(y) + site.objective.gradient_precision * abs(site.gradient))
    span = np.minimum(np.where(reduced > 0, site.below, site.above), site.horizon)
    total = np.minimum(abs(reduced), noise + jitter) @ span + abs(reduced) @ np.minimum(span, LAST_DIGITS * abs(x))
    total += 0.5 * LAST_DIGITS * abs(y) @ problem.rows.dot_and_size(x)[1]
    if site.point.noise is not None:
        total += ROUNDINGS * site.point.noise @ span
    return float(total)


def fitted_multipliers(site: Site, y: Array, barrier: float, scale: Array) -> Array:
    """The y that brings the potential's gradient nearest to zero, with each variable measured in `scale`."""
    system, y = site.problem.systems.best, y if box.finite(y) else np.nan_to_num(y, posinf=0.0, neginf=0.0)
    system.factor(np.reciprocal(scale * scale))
    slope = site.reduced(y)
    return y + system.solve(slope + barrier * (1 / site.above - 1 / site.below) if barrier else slope)[1]
