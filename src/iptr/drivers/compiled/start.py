"""Where the compiled loop sets out from, by the rules of `core.start`."""

import numpy as np

from ...core import start
from ...core.central_path import ZL, ZU
from ...linalg.box import ABOVE, BELOW
from ...linalg.jit import jitable
from . import hessian, steps
from .evaluation import copy, evaluate, fill, hand_over
from .gradient import differentiate
from .lengths import guess_lengths, measure_lengths
from .monitor import assess, record
from .workspace import HALT, NFEV, NJEV, PROBLEM, VALUE, Workspace


@jitable
def begin(w: Workspace) -> None:
    """Forget the last problem, and evaluate f at the start."""
    problem = w.request[PROBLEM]
    w.request[HALT] = w.request[NFEV] = w.request[NJEV] = w.iteration = 0
    w.central, w.measured_noise, w.largest, w.widest, w.products = False, 0.0, 0.0, 0.0, 0.0
    w.least = w.tightened = w.decrement = w.restarted = np.inf
    for j in range(len(w.free)):
        w.free[j], w.stale[j], w.slope[j], w.error[j], w.step[j] = w.first_free[j], False, 0.0, 0.0, 0.0
        fill(w.model[j], 0.0)
    for i in range(len(w.dependent)):
        w.dependent[i] = w.first_dependent[i]
        copy(w.first_tail[i], w.tail[i])
    for row in range(len(w.slope_history)):
        copy(w.blank_slope_history[row], w.slope_history[row])
    for vector in (w.curvatures, w.duals[ZL], w.duals[ZU], w.spread[1], w.d):
        fill(vector, 0.0)
    fill(w.least_at, np.nan)
    fill(w.in_hessian, False)
    for vector in (w.points[0], w.x, w.recent, w.earlier):
        copy(w.starts[problem], vector)
    evaluate(w, 1, VALUE)
    steps.move(w)
    w.old_f = w.lowest = w.recent_f = w.earlier_f = w.f
    w.start_f = w.f if w.feasible[problem] else np.inf
    if not abs(w.f) < np.inf:
        hand_over(w)


@jitable
def _move_inward(w: Workspace) -> bool:
    """Go toward the point well inside, as far as the gap pays for and not over a ridge. Return whether x was moved.

    That is worth a call of f only if it frees some variable from its bound.
    """
    first, inner, cost, frees = w.starts[w.request[PROBLEM]], w.inners[w.request[PROBLEM]], 0.0, 0.0
    for i in range(len(w.x)):
        w.d[i] = inner[i] - first[i]
        cost, frees = (
            cost + abs(w.reduced[i] * w.d[i]),
            max(frees, abs(w.d[i]) / min(w.shape[BELOW, i], w.shape[ABOVE, i])),
        )
    share, first_slope, moved = start.inward_share(w.near, cost), _slope_along_d(w), False
    while not w.request[HALT] and (moved or share * frees > start.MOVED):
        share = share if share * frees > start.MOVED else 0.0
        for i in range(len(w.x)):
            w.points[0, i] = first[i] + share * w.d[i]
        evaluate(w, 1, VALUE)
        if not abs(w.values[0]) < np.inf:
            hand_over(w)
        steps.move(w)
        differentiate(w, True)
        if not share or w.f <= w.start_f or start.before_ridge(_slope_along_d(w), first_slope):
            return True
        share, moved = share / start.MOVED, True
    return False


@jitable
def _slope_along_d(w: Workspace) -> float:
    total = 0.0
    for j in range(len(w.free)):
        total += w.slope[j] * w.d[w.free[j]]
    return total


@jitable
def initialise(w: Workspace) -> bool:
    """Measure the lengths and the first model, and begin the path. Return whether the start is stationary already."""
    tiny = guess_lengths(w)
    differentiate(w, True)
    measure_lengths(w, start.SLACK, tiny)
    assess(w)
    stationary = w.start_f < np.inf and w.gap <= w.tol * w.scale
    if not stationary and _move_inward(w):
        if w.has_jac:
            hessian.measure_all(w)
        assess(w)
    w.top = max(w.f, w.start_f)
    w.lowest = w.top if w.top < np.inf else w.f
    hessian.first_model(w)
    if not (stationary or w.has_jac) and len(w.free) < hessian.PERIOD:
        hessian.measure_all(w)
    if w.in_hessian[0]:
        for j in range(len(w.free)):
            w.chosen[j] = j
        hessian.adopt_hessian(w, len(w.free))
    steps.begin_path(w, w.start_share * w.near)
    record(w)
    return bool(stationary)
