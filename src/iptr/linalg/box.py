"""Kernels on the bounds and their multipliers.

`below` and `above` are a point's distances to its bounds, infinite where there is none. `zl` and `zu` are the
bounds' multipliers, zero where there is none. `tl` and `tu` are what a step aims to make zl * below and zu * above.
"""

import numpy as np

from .jit import bare_kernel, kernel
from .types import Array

INF = np.inf
BELOW, ABOVE, SCALING, REACH, LENGTH = range(5)  # the rows of a point's shape
FINEST = 1e-9  # of |x|: the shortest length, which rounding in x still resolves to seven digits
INSIDE = 0.9  # of the way to the boundary: the longest probe


@bare_kernel
def inside(x: Array, lb: Array, ub: Array) -> bool:
    """Whether x is strictly inside, which NaN is not."""
    count = 0
    for i in range(len(x)):
        count += (x[i] > lb[i]) & (x[i] < ub[i])
    return count == len(x)


@bare_kernel
def finite(v: Array) -> bool:
    count = 0
    for i in range(len(v)):
        count += abs(v[i]) < INF
    return count == len(v)


@bare_kernel
def locate(x: Array, lb: Array, ub: Array, length: Array, origin: Array, measured: bool, shape: Array) -> None:
    """Write the point's shape: the distances, the paper's scaling X, each variable's reach, and the lesser of those.

    The reach is a variable's length, or its distance from `origin` if that is more, and at most the width of its box.
    A variable without bounds is scaled by that if the lengths were `measured`, and else by max(1, |x|).
    """
    for i in range(len(x)):
        below, above = x[i] - lb[i], ub[i] - x[i]
        near, far = min(below, above), max(below, above)
        reach = min(max(length[i], abs(x[i] - origin[i]), FINEST * abs(x[i])), near + far)
        if near == INF:
            scaling = reach if measured else max(1.0, abs(x[i]))
        else:
            scaling = near if far == INF else near / np.sqrt(1 + (near / far) ** 2)
        shape[BELOW, i], shape[ABOVE, i], shape[SCALING, i] = below, above, scaling
        shape[REACH, i], shape[LENGTH, i] = reach, min(scaling, reach)


def geometry(x: Array, lb: Array, ub: Array, unit: Array) -> tuple[Array, Array, Array, Array]:
    """below, above, the scaling and the reach, from a guess at each variable's size and without f."""
    locate(x, lb, ub, unit, np.zeros(len(x)), False, shape := np.empty((5, len(x))))
    return shape[BELOW], shape[ABOVE], shape[SCALING], shape[REACH]


@bare_kernel
def room(d: Array, below: Array, above: Array) -> float:
    """The step along d that reaches the first bound."""
    worst = 0.0
    for i in range(len(d)):
        worst = max(worst, -d[i] / below[i], d[i] / above[i])
    return 1 / worst if worst > 0 else INF


@bare_kernel
def largest_share(d: Array, lengths: Array) -> float:
    """max(|d| / lengths)."""
    share = 0.0
    for i in range(len(d)):
        share = max(share, abs(d[i]) / lengths[i])
    return share


@bare_kernel
def extent(d: Array, below: Array, above: Array, scaling: Array, reach: Array) -> tuple[float, float, float]:
    """The 2-norm of d / scaling, and the largest |d| against the reach and against the nearer bound's distance."""
    total = far = near = 0.0
    for i in range(len(d)):
        total += (d[i] / scaling[i]) ** 2
        far = max(far, abs(d[i]) / reach[i])
        near = max(near, abs(d[i]) / min(below[i], above[i]))
    return np.sqrt(total), far, near


@kernel
def advance(x: Array, d: Array, length: float, lb: Array, ub: Array) -> Array:
    """x + length * d, keeping the old value wherever rounding would land on a bound."""
    out = np.empty(len(x))
    for i in range(len(x)):
        value = x[i] + length * d[i]
        out[i] = value if lb[i] < value < ub[i] else x[i]
    return out


@bare_kernel
def barrier_change(d: Array, length: float, below: Array, above: Array, damping: Array) -> float:
    """The change in damping'x - sum(log(distance)) along length * d.

    Logarithms are dear, so the distances' ratios are multiplied, as 1 + `growth`, for as long as that stays near 1.
    """
    total = growth = 0.0
    for i in range(len(d)):
        move = length * d[i]
        down, up = move / below[i], -move / above[i]
        term = down + up + down * up
        total, growth = total + damping[i] * move, growth + term + growth * term
        if abs(growth) > 0.5:
            total, growth = total - np.log1p(growth), 0.0
    return total - np.log1p(growth)


@kernel
def slope(reduced: Array, below: Array, above: Array, tl: Array, tu: Array, damping: Array, barrier: float) -> Array:
    """The gradient whose primal-dual Newton step aims at tl and tu."""
    out = np.empty(len(reduced))
    for i in range(len(out)):
        out[i] = reduced[i] - tl[i] / below[i] + tu[i] / above[i] + barrier * damping[i]
    return out


@kernel
def centrality(
    reduced: Array, below: Array, above: Array, zl: Array, zu: Array, reach: Array
) -> tuple[Array, float, float]:
    """The barrier's Hessian diagonal, sum(z * distance), and the dual residual weighted by the distances."""
    diagonal = np.empty(len(zl))
    products = error = 0.0
    for i in range(len(zl)):
        diagonal[i] = zl[i] / below[i] + zu[i] / above[i]
        if below[i] < INF:
            products += zl[i] * below[i]
        if above[i] < INF:
            products += zu[i] * above[i]
        error += abs(reduced[i] - zl[i] + zu[i]) * min(below[i], above[i], reach[i])
    return diagonal, products, error
