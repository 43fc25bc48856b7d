"""The first-order gap, the part of it that rounding explains, and multipliers that make it small."""

from typing import Any

import numpy as np

from ..linalg import box
from ..linalg.box import ABOVE, BELOW, REACH
from ..linalg.jit import bare_kernel, either, jitable
from ..linalg.types import EPS, Array
from ..objective.iterate import Iterate

ROUNDINGS = 10  # that a computed slope may be off by
UNSEEN = 0.25 * EPS  # of its terms: a row's residual that computes to zero may still be this large
LAST_DIGITS = 8 * EPS  # of x: no point can be nearer to a bound, or to the rows


@bare_kernel
def linear_fall(reduced: Array, x: Array, shape: Array, stretch: float) -> tuple[float, float, float]:
    """What the linearised f loses if each variable goes downhill to its bound, or by `stretch` times its reach.

    Also return that for a stretch of 1; and sum(|reduced * x|), by which the rounding of x moves f.
    """
    far = near = terms = 0.0
    for i in range(len(x)):
        slope, room = abs(reduced[i]), shape[BELOW, i] if reduced[i] > 0 else shape[ABOVE, i]
        far, near = far + slope * min(room, stretch * shape[REACH, i]), near + slope * min(room, shape[REACH, i])
        terms += slope * abs(x[i])
    return far, near, terms


@jitable
def row_miss(b: Any, product: Any, size: Any) -> Any:
    """How far A x may be from b, given A x as computed and |A| |x|."""
    return np.maximum(abs(b - product), UNSEEN * size)


@jitable
def error_span(below: Any, above: Any, horizon: Any) -> Any:
    """The distance over which the error of a slope counts."""
    return np.minimum(np.minimum(below, above), horizon)


@jitable
def excused(
    x: Any, reduced: Any, below: Any, above: Any, horizon: Any, row_terms: Any, rounding: Any, jitter: Any, error: Any
) -> Any:
    """Each variable's part of the gap that noise accounts for.

    `row_terms` is |A'| |y|. The gradient has this `rounding`, and the `jitter` or the `error` of differences.
    """
    span, noise = (
        np.minimum(either(reduced > 0, below, above), horizon),
        ROUNDINGS * (EPS * row_terms + rounding) + jitter,
    )
    last_digits = abs(reduced) * np.minimum(span, LAST_DIGITS * abs(x)) + 0.5 * LAST_DIGITS * row_terms * abs(x)
    return (np.minimum(abs(reduced), noise) + ROUNDINGS * error) * span + last_digits


def horizon(iterate: Iterate) -> Array:
    """How far the gap lets each variable move."""
    return iterate.objective.lengths.stretch(iterate.scale()) * iterate.reach


def gap(iterate: Iterate, y: Array, x: Array) -> float:
    """The most that the linearised f can fall from x, which is the iterate's point or within rounding of it."""
    problem, shape = iterate.problem, iterate.shape
    if x is not iterate.x:
        shape = shape.copy()
        shape[BELOW], shape[ABOVE] = abs(x - problem.lb), abs(problem.ub - x)
    total = linear_fall(iterate.reduced(y), x, shape, iterate.objective.lengths.stretch(iterate.scale()))[0]
    if not len(y):
        return total
    return total + float(abs(y).dot(row_miss(problem.b, *problem.rows.dot_and_size(x))))


def difference_error(iterate: Iterate, stretch: float) -> float:
    """What the error of differences may hide of the gap."""
    noise = iterate.point.noise
    return 0.0 if noise is None else float(noise @ error_span(iterate.below, iterate.above, stretch * iterate.reach))


def explained(iterate: Iterate, y: Array, jitter: Array | float) -> float:
    """The gap that rounding accounts for, given `jitter` in the gradient."""
    row_terms, rounding = iterate.problem.rows.abs_tdot(y), iterate.objective.gradient_precision * abs(iterate.gradient)
    error, sides = 0.0 if iterate.point.noise is None else iterate.point.noise, (iterate.below, iterate.above)
    return float(
        excused(iterate.x, iterate.reduced(y), *sides, horizon(iterate), row_terms, rounding, jitter, error).sum()
    )


def fitted_multipliers(iterate: Iterate, y: Array, barrier: float, scale: Array) -> Array:
    """The y that brings the potential's gradient nearest to zero, with each variable measured in `scale`."""
    system, y = iterate.factorised(scale), y if box.finite(y) else np.nan_to_num(y, posinf=0.0, neginf=0.0)
    slope = iterate.reduced(y)
    return y + system.solve(slope + barrier * (1 / iterate.above - 1 / iterate.below) if barrier else slope)[1]
