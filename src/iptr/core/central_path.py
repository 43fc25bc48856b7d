"""Kernels of the barrier: everything between two solves with the step's factor is one pass over the variables.

`shape` has the rows of `box.locate`. `duals` has the rows named below: z are the bounds' multipliers, zero where there
is no bound, and t is what a step aims to make z * distance. L and U are the lower and the upper side.
"""

from ..linalg.box import ABOVE, BELOW, INF, REACH
from ..linalg.jit import bare_kernel
from ..linalg.types import Array

ZL, ZU, TL, TU, NEXT_TL, NEXT_TU, DAMPING = range(7)  # NEXT_ are the targets that a corrector is trying
ROWS = 7

FRACTION, BOLDEST = 0.99, 1e-4  # of the way to the boundary: what a step may go, and the least that a bold one leaves
SPREAD = 1e10  # how far z * distance may stray from the barrier, either way (Waechter and Biegler's kappa)
NEAR = 0.01  # of its reach: a first multiplier is chosen as if its bound were no nearer
TRUSTED = 10  # Mehrotra's term is scaled down where the product of the predictor's two lengths is below 1 / this
BETTER, GOOD = 1.01, 0.8  # the gain in length for which a corrector is kept; a step this long needs no further one
HOPE, MORE = 1.5, 0.1  # Gondzio's: a corrector aims at this multiple of the step's length, plus this
BAND = 10.0  # and at products within this factor of the barrier


@bare_kernel
def _dual_moves(shape: Array, duals: Array, i: int, d: float, tl: float, tu: float) -> tuple[float, float]:
    """The Newton steps of one variable's zl and zu that go with its step d."""
    zl, zu = duals[ZL, i], duals[ZU, i]
    return (tl - zl * d) / shape[BELOW, i] - zl, (tu + zu * d) / shape[ABOVE, i] - zu


@bare_kernel
def _slope(reduced: Array, shape: Array, duals: Array, i: int, tl: float, tu: float, barrier: float) -> float:
    """The gradient whose primal-dual Newton step aims at tl and tu."""
    return reduced[i] - tl / shape[BELOW, i] + tu / shape[ABOVE, i] + barrier * duals[DAMPING, i]


@bare_kernel
def lengths(d: Array, shape: Array, duals: Array, targets: int) -> tuple[float, float]:
    """The primal and dual lengths that reach a bound, for the targets in that row and the next; at -1, for 0."""
    primal = dual = 0.0
    for i in range(len(d)):
        tl, tu = (duals[targets, i], duals[targets + 1, i]) if targets >= 0 else (0.0, 0.0)
        dl, du = _dual_moves(shape, duals, i, d[i], tl, tu)
        primal = max(primal, -d[i] / shape[BELOW, i], d[i] / shape[ABOVE, i])
        if -dl > dual * duals[ZL, i]:
            dual = -dl / duals[ZL, i]
        if -du > dual * duals[ZU, i]:
            dual = -du / duals[ZU, i]
    return 1 / primal if primal > 0 else INF, 1 / dual if dual > 0 else INF


@bare_kernel
def predict(
    d: Array, shape: Array, duals: Array, products: float, count: int, floor: float, ceiling: float
) -> tuple[float, float, float]:
    """Mehrotra's rule, from the step d that aims at 0 and the sum of `count` products z * distance before it.

    Return the barrier, between the floor and the ceiling; the fraction to the boundary; and
    the trust in d's second-order term.
    """
    primal, dual = lengths(d, shape, duals, -1)
    primal, dual, total = min(1.0, primal), min(1.0, dual), 0.0
    for i in range(len(d)):
        dl, du = _dual_moves(shape, duals, i, d[i], 0.0, 0.0)
        if shape[BELOW, i] < INF:
            total += (shape[BELOW, i] + primal * d[i]) * (duals[ZL, i] + dual * dl)
        if shape[ABOVE, i] < INF:
            total += (shape[ABOVE, i] - primal * d[i]) * (duals[ZU, i] + dual * du)
    fall, mean = min(1.0, max(total / products, 0.0)) if products > 0 else 1.0, products / count
    barrier, weight = max(min(fall * fall * fall * mean, ceiling), floor), min(1.0, TRUSTED * primal * dual)
    if barrier == floor:  # the step aims only part of the way, so its second-order term is less
        part = max(0.0, 1 - barrier / mean) if mean > 0 else 0.0
        weight *= part * part
    return barrier, max(FRACTION, 1 - max(fall, BOLDEST)), weight


@bare_kernel
def set_targets(
    d: Array, weight: float, barrier: float, reduced: Array, shape: Array, duals: Array, out: Array
) -> None:
    """Set the targets to the barrier, and the next to that less `weight` times the predictor's second-order term.

    The rows of `out` get the slopes for those two targets.
    """
    for i in range(len(d)):
        dl, du = _dual_moves(shape, duals, i, d[i], 0.0, 0.0)
        tl, tu = (barrier - weight * d[i] * dl, barrier + weight * d[i] * du) if weight else (barrier, barrier)
        duals[TL, i] = duals[TU, i] = barrier
        duals[NEXT_TL, i], duals[NEXT_TU, i] = tl, tu
        out[0, i] = _slope(reduced, shape, duals, i, barrier, barrier, barrier)
        out[1, i] = _slope(reduced, shape, duals, i, tl, tu, barrier)


@bare_kernel
def correct(
    d: Array, gradient: Array, best: float, barrier: float, reduced: Array, shape: Array, duals: Array, out: Array
) -> tuple[float, bool]:
    """Keep the targets that gave d if it goes downhill and beats the `best` sum of lengths.

    Return that sum, or 0 if they are not kept; and whether `out` has the slope of Gondzio's further corrector.
    """
    primal, dual = lengths(d, shape, duals, NEXT_TL)
    primal, dual, rate = min(1.0, primal), min(1.0, dual), 0.0
    for i in range(len(d)):
        rate += gradient[i] * d[i]
    if not (rate < 0 and primal + dual > BETTER * best):
        return 0.0, False
    further, low, high = min(primal, dual) <= GOOD and len(out) > 0, barrier / BAND, barrier * BAND
    hoped_primal, hoped_dual = min(1.0, HOPE * primal + MORE), min(1.0, HOPE * dual + MORE)
    for i in range(len(d)):
        tl = duals[TL, i] = duals[NEXT_TL, i]
        tu = duals[TU, i] = duals[NEXT_TU, i]
        if further:
            dl, du = _dual_moves(shape, duals, i, d[i], tl, tu)
            if shape[BELOW, i] < INF:
                product = (shape[BELOW, i] + hoped_primal * d[i]) * (duals[ZL, i] + hoped_dual * dl)
                tl += max(min(max(product, low), high) - product, -high)
            if shape[ABOVE, i] < INF:
                product = (shape[ABOVE, i] - hoped_primal * d[i]) * (duals[ZU, i] + hoped_dual * du)
                tu += max(min(max(product, low), high) - product, -high)
            duals[NEXT_TL, i], duals[NEXT_TU, i] = tl, tu
            out[i] = _slope(reduced, shape, duals, i, tl, tu, barrier)
    return primal + dual, further


@bare_kernel
def first_multipliers(reduced: Array, shape: Array, barrier: float, duals: Array) -> None:
    """What balances a push toward a bound within reach, plus the central value."""
    for i in range(len(reduced)):
        for side in range(2):
            distance, reach, push = shape[BELOW + side, i], shape[REACH, i], -reduced[i] if side else reduced[i]
            balance = max(push, 0.0) * min(1.0, reach / distance)
            duals[ZL + side, i] = balance + barrier / max(distance, NEAR * reach)


@bare_kernel
def _moved(z: float, moved: float, distance: float, before: float, push: float, rise: float, barrier: float) -> float:
    """Where x neared its bound and the gradient rose by more than the model knew, as that of sqrt(x) does, z catches
    up, as far as keeps z * distance from growing.
    """
    if distance < before:
        moved = max(moved, min(push, moved + rise, z * before / distance))
    return min(max(moved, barrier / distance / SPREAD), barrier / distance * SPREAD)


@bare_kernel
def update_multipliers(
    d: Array, length: float, barrier: float, before: Array, old_gradient: Array, shape: Array, gradient: Array,
    reduced: Array, duals: Array,
) -> None:  # fmt: skip
    """Take this length of the multipliers' step that went with d at the shape `before`."""
    for i in range(len(d)):
        dl, du = _dual_moves(before, duals, i, d[i], duals[TL, i], duals[TU, i])
        zl, zu, push, rise = duals[ZL, i], duals[ZU, i], reduced[i], gradient[i] - old_gradient[i]
        duals[ZL, i] = _moved(zl, zl + length * dl, shape[BELOW, i], before[BELOW, i], push, rise, barrier)
        duals[ZU, i] = _moved(zu, zu + length * du, shape[ABOVE, i], before[ABOVE, i], -push, -rise, barrier)


@bare_kernel
def centre(reduced: Array, shape: Array, barrier: float, duals: Array, out: Array) -> tuple[float, float]:
    """Set the targets to the barrier. Return sum(z * distance), and the dual residual weighted by the distances.

    The rows of `out` get the barrier's Hessian and the potential's gradient.
    """
    products = error = 0.0
    for i in range(len(reduced)):
        below, above, zl, zu = shape[BELOW, i], shape[ABOVE, i], duals[ZL, i], duals[ZU, i]
        duals[TL, i] = duals[TU, i] = barrier
        out[0, i], out[1, i] = zl / below + zu / above, _slope(reduced, shape, duals, i, barrier, barrier, barrier)
        products += (zl * below if below < INF else 0.0) + (zu * above if above < INF else 0.0)
        error += abs(reduced[i] - zl + zu) * min(below, above, shape[REACH, i])
    return products, error
