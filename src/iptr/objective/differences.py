"""Gradients from values of f alone, along feasible directions only."""

from collections.abc import Callable

import numpy as np

from ..linalg import box
from ..linalg.types import EPS, Array
from ..problem.forms import Problem

NEAR = 1e-3  # the most of its distance to a bound that a step covers where f varies on that scale
RESOLVED = 1e6  # roundings of f by which a shortened step must still change it
SHORTENINGS = 40
SMOOTH = 1e3  # times |f| / reach^2: a second derivative beyond this comes from a singularity at the bound


def directional_derivative(
    problem: Problem, value: Callable[[Array], float], x: Array, f: float, d: Array, precision: float,
    shape: tuple[Array, Array, Array, Array],
) -> tuple[float, float]:  # fmt: skip
    """The slope of f along d, to second order, and its rounding error. `shape` is `box.geometry` at x.

    Near a bound the difference is one-sided, at the usual length. If f proves singular there, it is taken again at
    a length that is short against the distance.
    """
    _, far, near = box.extent(d, *shape)
    lead = int(np.argmax(abs(d) / shape[3]))

    def change(length: float) -> tuple[float, float]:
        moved = box.advance(x, d, length, problem.lb, problem.ub)
        return (moved[lead] - x[lead]) / d[lead], value(moved) - f

    def difference(step: float) -> tuple[float, float, float]:
        lengths = step, -step
        if step * near > 0.5:
            forward, backward = box.room(d, shape[0], shape[1]), box.room(-d, shape[0], shape[1])
            step = min(step, 0.4 * max(forward, backward)) * (1 if forward >= backward else -1)
            lengths = step, 2 * step
        (a, rise_a), (b, rise_b) = change(lengths[0]), change(lengths[1])
        if np.isfinite(rise_a) != np.isfinite(rise_b):  # f's own domain ends here: go on along the side that works
            a, rise_a = (a, rise_a) if np.isfinite(rise_a) else (b, rise_b)
            b, rise_b = change(0.5 * a)
        if a == 0 or b == 0 or a == b:
            return 0.0, np.inf, 0.0
        bend = (rise_b / b - rise_a / a) / (b - a)
        return rise_a / a - bend * a, 4 * precision * (abs(f) + abs(rise_a)) / abs(a), abs(bend)

    share = precision ** (1 / 3)
    step = share / far
    slope, noise, bend = difference(step)
    for _ in range(2):
        if slope == bend == 0 and 1e3 * step * near < 0.5:  # f did not notice: the variable's units may be large
            step *= 1e3
            slope, noise, bend = difference(step)
    shortest = max(max(NEAR, 10 * share) / near if near else step, 4 * EPS * abs(x[lead] / d[lead]))
    for _ in range(SHORTENINGS):
        shorter = max(shortest, RESOLVED * precision * abs(f) / (abs(slope) + bend * step + 1e-300))
        if not (
            shorter < 0.5 * step and bend * step > 1e-5 * abs(slope) + 10 * noise and bend > SMOOTH * abs(f) * far**2
        ):
            break
        step, (slope, noise, bend) = shorter, difference(shorter)
    return slope, noise


def difference_gradient(
    problem: Problem, value: Callable[[Array], float], x: Array, f: float, precision: float
) -> tuple[Array, Array]:
    """A vector with f's slope along every feasible direction, and a bound on its error by variable.

    The differences go along the basis whose dependent variables have the most room. The answer is zero on the
    dependent variables of one fixed basis, so that gradients at different points can be subtracted.
    """
    shape = box.geometry(x, problem.lb, problem.ub, problem.unit)
    gradient, noise = np.zeros(problem.n), np.zeros(problem.n)
    fixed = problem.systems.nullspace.basis if problem.m else None
    basis = fixed.pivoted(1 / np.minimum(shape[2], shape[3])) if fixed else None
    for k, j in enumerate(basis.free if basis else range(problem.n)):
        d = np.zeros(problem.n)
        d[j] = 1.0
        if basis:
            d[basis.dependent] = basis.tail[:, k]
        gradient[j], noise[j] = directional_derivative(problem, value, x, f, d, precision, shape)
    if fixed:
        gradient[fixed.free] = fixed.reduce(gradient)
        gradient[fixed.dependent] = 0.0
    return gradient, noise
