"""Kernels on the bounds and their multipliers.

`below` and `above` are a point's distances to its bounds, infinite where there is none. `zl` and `zu` are the
bounds' multipliers, zero where there is none. `tl` and `tu` are what a step aims to make zl * below and zu * above.
"""

import numpy as np

from .jit import kernel
from .types import Array

INF = np.inf
INSIDE = 0.9  # of the way to the boundary: the longest probe


@kernel
def inside(x: Array, lb: Array, ub: Array) -> bool:
    """Whether x is strictly inside, which NaN is not."""
    count = 0
    for i in range(len(x)):
        count += (x[i] > lb[i]) & (x[i] < ub[i])
    return count == len(x)


@kernel
def geometry(x: Array, lb: Array, ub: Array, unit: Array) -> tuple[Array, Array, Array, Array]:
    """below, above, the paper's scaling X, and each variable's reach: its size, at most the width of its box."""
    below, above, scaling, reach = x - lb, ub - x, np.empty(len(x)), np.empty(len(x))
    for i in range(len(x)):
        near, far = min(below[i], above[i]), max(below[i], above[i])
        if near == INF:
            scaling[i] = max(1.0, abs(x[i]))
        else:
            scaling[i] = near if far == INF else near / np.sqrt(1 + (near / far) ** 2)
        reach[i] = min(max(unit[i], abs(x[i])), near + far)
    return below, above, scaling, reach


@kernel
def room(d: Array, below: Array, above: Array) -> float:
    """The step along d that reaches the first bound."""
    worst = 0.0
    for i in range(len(d)):
        worst = max(worst, -d[i] / below[i], d[i] / above[i])
    return 1 / worst if worst > 0 else INF


@kernel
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


@kernel
def barrier_change(d: Array, length: float, below: Array, above: Array, damping: Array) -> float:
    """The change in damping'x - sum(log(distance)) along length * d."""
    total = 0.0
    for i in range(len(d)):
        move = length * d[i]
        down, up = move / below[i], -move / above[i]
        total += damping[i] * move - np.log1p(down + up + down * up)
    return total


@kernel
def slope(reduced: Array, below: Array, above: Array, tl: Array, tu: Array, damping: Array, barrier: float) -> Array:
    """The gradient whose primal-dual Newton step aims at tl and tu."""
    out = np.empty(len(reduced))
    for i in range(len(out)):
        out[i] = reduced[i] - tl[i] / below[i] + tu[i] / above[i] + barrier * damping[i]
    return out


@kernel
def dual_step(
    d: Array, below: Array, above: Array, zl: Array, zu: Array, tl: Array, tu: Array
) -> tuple[Array, Array, float, float]:
    """The Newton steps of zl and zu that go with d, and the primal and dual lengths that reach a bound."""
    dl, du = np.empty(len(d)), np.empty(len(d))
    primal = dual = 0.0
    for i in range(len(d)):
        dl[i] = (tl[i] - zl[i] * d[i]) / below[i] - zl[i]
        du[i] = (tu[i] + zu[i] * d[i]) / above[i] - zu[i]
        primal = max(primal, -d[i] / below[i], d[i] / above[i])
        if -dl[i] > dual * zl[i]:
            dual = -dl[i] / zl[i]
        if -du[i] > dual * zu[i]:
            dual = -du[i] / zu[i]
    return dl, du, 1 / primal if primal > 0 else INF, 1 / dual if dual > 0 else INF


@kernel
def complementarity(
    d: Array, dl: Array, du: Array, primal: float, dual: float, below: Array, above: Array, zl: Array, zu: Array
) -> float:
    """sum(z * distance) after steps of these lengths."""
    total = 0.0
    for i in range(len(d)):
        if below[i] < INF:
            total += (below[i] + primal * d[i]) * (zl[i] + dual * dl[i])
        if above[i] < INF:
            total += (above[i] - primal * d[i]) * (zu[i] + dual * du[i])
    return total


@kernel
def mehrotra_targets(d: Array, dl: Array, du: Array, barrier: float, weight: float) -> tuple[Array, Array]:
    """The barrier, less `weight` times the second-order term of the predictor (d, dl, du)."""
    tl, tu = np.empty(len(d)), np.empty(len(d))
    for i in range(len(d)):
        tl[i], tu[i] = barrier - weight * d[i] * dl[i], barrier + weight * d[i] * du[i]
    return tl, tu


@kernel
def gondzio_targets(
    d: Array, dl: Array, du: Array, primal: float, dual: float, below: Array, above: Array, zl: Array, zu: Array,
    tl: Array, tu: Array, barrier: float,
) -> tuple[Array, Array]:  # fmt: skip
    """tl and tu, corrected so that steps of these lengths leave every product within ten times the barrier."""
    new_l, new_u = tl.copy(), tu.copy()
    for i in range(len(d)):
        if below[i] < INF:
            product = (below[i] + primal * d[i]) * (zl[i] + dual * dl[i])
            new_l[i] += max(min(max(product, 0.1 * barrier), 10 * barrier) - product, -10 * barrier)
        if above[i] < INF:
            product = (above[i] - primal * d[i]) * (zu[i] + dual * du[i])
            new_u[i] += max(min(max(product, 0.1 * barrier), 10 * barrier) - product, -10 * barrier)
    return new_l, new_u


@kernel
def first_multipliers(push: Array, distance: Array, reach: Array, barrier: float) -> Array:
    """What balances a push toward a bound within reach, plus the central value, as if the bound were not very near."""
    out = np.zeros(len(push))
    for i in range(len(out)):
        if distance[i] < INF:
            out[i] = max(push[i], 0.0) * min(1.0, reach[i] / distance[i]) + barrier / max(distance[i], 0.01 * reach[i])
    return out


@kernel
def moved_multipliers(
    z: Array, step: Array, length: float, distance: Array, before: Array, reduced: Array, rise: Array, side: float,
    barrier: float, spread: float,
) -> Array:  # fmt: skip
    """z + length * step, kept within `spread` times barrier / distance either way. `side` is 1 below and -1 above.

    Where x neared its bound and the gradient rose by more than the model knew, as that of sqrt(x) does, z catches
    up, as far as keeps z * distance from growing.
    """
    out = np.empty(len(z))
    for i in range(len(z)):
        central, moved = barrier / distance[i], z[i] + length * step[i]
        if distance[i] < before[i]:
            moved = max(moved, min(side * reduced[i], moved + side * rise[i], z[i] * before[i] / distance[i]))
        out[i] = min(max(moved, central / spread), central * spread)
    return out


@kernel
def gap(reduced: Array, x: Array, below: Array, above: Array, horizon: Array) -> float:
    """The linearised decrease still on offer: each variable goes downhill to its bound, or by max(horizon, |x|)."""
    total = 0.0
    for i in range(len(x)):
        total += abs(reduced[i]) * min(below[i] if reduced[i] > 0 else above[i], max(horizon[i], abs(x[i])))
    return total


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
