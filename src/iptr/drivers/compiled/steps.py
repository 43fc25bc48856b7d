"""The barrier and one primal-dual step, by the kernels of `core.central_path` and `core.trial`."""

import numpy as np

from ...core import barrier_rules
from ...core import central_path as path
from ...core.central_path import DAMPING
from ...core.convergence import highest_allowed
from ...core.trial import FARTHEST, RETREAT, advance, as_judged
from ...linalg.box import ABOVE, BELOW, LENGTH, REACH
from ...linalg.jit import jitable
from ...linalg.rules import ACCEPT, EXPAND, next_radius, shifted_diagonal
from ...linalg.systems.small import FACTORED, descend, factor_reduced
from .evaluation import copy, evaluate, hand_over
from .monitor import balance, restart_progress
from .workspace import VALUE, Workspace

ACCEPTED, STATIONARY, UPHILL = range(3)
TRIALS = 12  # at one point. Each cuts the step by 2 to 10, and a model that still fails needs `minimize`.
LEAST_SHIFT, GROWTH = (
    1e-14,
    1e4,
)  # of the dual error: the shift that keeps each weight finite; its growth if a factor fails


@jitable
def least_barrier(w: Workspace) -> float:
    return barrier_rules.least_barrier(w.target, w.count)


@jitable
def _scale_damping(w: Workspace) -> None:
    """Measure the damping of variables with one bound in their present lengths."""
    for i in range(len(w.x)):
        below, above = w.shape[BELOW, i], w.shape[ABOVE, i]
        side = (1.0 if below < np.inf else 0.0) - (1.0 if above < np.inf else 0.0)
        w.duals[DAMPING, i] = barrier_rules.damping_slope(w.damping * side, below, above, w.shape[REACH, i])


@jitable
def begin_path(w: Workspace, gap: float) -> None:
    _scale_damping(w)
    w.barrier, w.ceiling, w.radius = max(gap / w.count, least_barrier(w)), np.inf, np.inf
    restart_progress(w)
    path.first_multipliers(w.reduced, w.shape, w.barrier, w.duals)
    balance(w)


@jitable
def lower_barrier(w: Workspace, uphill: bool) -> bool:
    """At a stationary point of the potential. Return whether the barrier had further to fall."""
    if w.barrier <= path.BETTER * least_barrier(w):
        return False
    w.ceiling = barrier_rules.lowered_barrier(w.barrier, w.fall, uphill)
    w.barrier = max(w.ceiling, least_barrier(w))
    return True


@jitable
def newton_step(w: Workspace) -> float:
    """Set the barrier by Mehrotra's predictor, and write the step `d`. Return the fraction to the boundary."""
    k, n, shape, duals = len(w.free), len(w.x), w.shape, w.duals
    w.products, error = path.centre(w.reduced, shape, w.barrier, duals, w.centred)
    w.dual_error, shift = error / w.count, LEAST_SHIFT
    while True:
        damping = shift * max(w.barrier, w.dual_error)
        shifted_diagonal(w.centred[0], w.zeros, shape[LENGTH], shape[REACH], 0.0, damping, 0.0, w.scratch)
        for place in range(n):
            w.diagonal[place] = w.scratch[w.free[place] if place < k else w.dependent[place - k]]
        if factor_reduced(w.arranged[:k], w.arranged[k:], w.tail, w.work, w.diagonal, w.model, w.factor) == FACTORED:
            break
        if (shift := GROWTH * shift) > 1 / LEAST_SHIFT:
            hand_over(w)
            return path.FRACTION
    descend(w.free, w.dependent, w.tail, w.work, w.factor, w.reduced, w.d)
    w.gain = 0.0
    for i in range(n):
        w.gain -= w.reduced[i] * w.d[i]
    fraction, weight, floor = path.FRACTION, 0.0, least_barrier(w)
    if w.sides:
        w.barrier, fraction, weight = path.predict(w.d, shape, duals, w.products, w.count, floor, w.ceiling)
    else:
        w.barrier = max(min(w.barrier, barrier_rules.UNBOUNDED * min(w.dual_error, w.gain)), floor)
    path.set_targets(w.d, weight, w.barrier, w.reduced, shape, duals, w.slopes)
    descend(w.free, w.dependent, w.tail, w.work, w.factor, w.slopes[1], w.d)
    if not path.correct(w.d, w.slopes[0], 0.0, w.barrier, w.reduced, shape, duals, w.empty)[0]:
        descend(w.free, w.dependent, w.tail, w.work, w.factor, w.slopes[0], w.d)
    return fraction


@jitable
def try_step(w: Workspace, fraction: float) -> int:
    """Look for a multiple of `d` that the ratio test accepts. Return the verdict.

    The trial that was accepted is the first of the `points`.
    """
    curvature, most = 0.0, 1.0
    for i in range(len(w.free)):
        for j in range(len(w.free)):
            curvature += w.d[w.free[i]] * w.model[i, j] * w.d[w.free[j]]
    for failures in range(TRIALS):
        norm, length, rise, predicted, slope = advance(
            w.d, curvature, most, w.radius, FARTHEST, w.x, w.lb, w.ub, w.shape, w.reduced, w.slopes[0], w.barrier,
            fraction, w.duals[DAMPING], -w.negligible, w.points[0],
        )  # fmt: skip
        if not length:
            break
        evaluate(w, 1, VALUE)
        if not abs(w.values[0]) < np.inf:
            most = RETREAT * length
            continue
        predicted, decrease = as_judged(predicted, -(w.values[0] - w.f + rise), w.negligible)
        if not predicted > 0:
            break
        ratio, norm, slope = decrease / predicted, length * norm, length * slope
        w.radius = next_radius(w.radius, ratio, norm, slope, decrease, failures, ACCEPT, EXPAND)
        if ratio >= ACCEPT:
            if w.values[0] > highest_allowed(w.top, w.lowest, w.noise):
                return UPHILL
            w.decrement = abs(slope) / length
            return ACCEPTED
    w.radius = np.inf
    return STATIONARY


@jitable
def move(w: Workspace) -> None:
    """Make the point that was last evaluated the iterate."""
    copy(w.x, w.previous)
    copy(w.points[0], w.x)
    for row in range(len(w.shape)):
        copy(w.shape[row], w.old_shape[row])
    w.old_f, w.f, w.gain = w.f, w.values[0], np.inf


@jitable
def update_multipliers(w: Workspace, length: float) -> None:
    """Take this length of the multipliers' step, now that x has moved."""
    for j in range(len(w.free)):
        w.scratch[w.free[j]], w.old_gradient[w.free[j]] = w.slope[j], w.old_slope[j]
    for i in w.dependent:
        w.scratch[i] = w.old_gradient[i] = 0.0
    balance(w)
    if w.sides:
        path.update_multipliers(
            w.d, length, w.barrier, w.old_shape, w.old_gradient, w.shape, w.scratch, w.reduced, w.duals
        )


@jitable
def restart_if_too_low(w: Workspace, length: float) -> None:
    """Begin the path again if the bounds cut the last step to this length because the barrier fell too early."""
    if length < barrier_rules.SHORT and w.f < w.restarted:
        products, error = path.centre(w.reduced, w.shape, w.barrier, w.duals, w.centred)
        gain = barrier_rules.expected_gain(error, w.decrement, products)
        if barrier_rules.fell_too_early(length, gain, products):
            w.restarted = w.f - barrier_rules.SHARE * products
            begin_path(w, gain)
