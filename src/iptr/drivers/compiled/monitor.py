"""The gap at the iterate, its target, and progress, by the rules of `core.convergence`."""

import numpy as np

from ...certificate.gap import error_span, linear_fall
from ...certificate.kkt import DOUBLES_WITH_JAC, DOUBLES_WITHOUT
from ...core import convergence as rules
from ...core.central_path import ZL, ZU
from ...core.convergence import TENTH
from ...core.falling import NEGLIGIBLE
from ...linalg.box import ABOVE, BELOW, REACH
from ...linalg.jit import jitable
from ...linalg.types import EPS
from ...objective.calls import noise_level
from ...objective.lengths import scale_of, stretch_of
from .evaluation import copy
from .workspace import NFEV, Workspace


@jitable
def cap(w: Workspace) -> float:
    """The most that noise may excuse."""
    return DOUBLES_WITH_JAC if w.has_jac else DOUBLES_WITHOUT


@jitable
def balance(w: Workspace) -> None:
    """Write gradient + A'y, for the y that leaves each dependent variable the multiplier of its bounds."""
    for j in range(len(w.free)):
        w.reduced[w.free[j]] = w.slope[j]
    for i in range(len(w.dependent)):
        z = w.reduced[w.dependent[i]] = w.duals[ZL, w.dependent[i]] - w.duals[ZU, w.dependent[i]]
        for j in range(len(w.free)):
            w.reduced[w.free[j]] -= z * w.tail[i, j]


@jitable
def assess(w: Workspace) -> None:
    """`hidden` is what the error of differences may hide of the gap, and `noise` a change in f too small to count."""
    f, shape = w.f, w.shape
    balance(w)
    w.scale = scale = scale_of(f, w.variation, w.forced, w.measured_noise)
    stretch, hidden = stretch_of(scale, w.variation), 0.0
    w.gap, w.near, terms = linear_fall(w.reduced, w.x, shape, stretch)
    for i in w.free:
        hidden += w.spread[1, i] * error_span(shape[BELOW, i], shape[ABOVE, i], stretch * shape[REACH, i])
    w.hidden, w.largest, w.lowest = hidden, max(w.largest, abs(f)), min(w.lowest, f)
    if w.iteration or w.start_f == np.inf:
        w.widest = max(w.widest, w.near)
    rounding = rules.ROUNDINGS * EPS * terms
    wanted = min(w.tol * rules.accuracy_base(abs(f), w.gap, scale, w.widest), w.tightened)
    target, w.noise = rules.target_and_noise(
        wanted, rounding, noise_level(w.largest, EPS, w.measured_noise), f, w.start_f
    )
    w.target = target + min(hidden, scale)
    w.negligible = max(NEGLIGIBLE * w.target, rounding, noise_level(f, EPS, w.measured_noise))
    if f < w.recent_f - rules.RECENT * scale:
        w.earlier_f, w.recent_f = w.recent_f, f
        copy(w.recent, w.earlier)
        copy(w.x, w.recent)


@jitable
def converged(w: Workspace) -> bool:
    """Whether the gap is on target; or is within the tolerance, and what f has left to `gain` is on target.

    The target is the lower of the two where |f| is far below its scale.
    """
    return bool(w.gap <= w.target or (w.gap + w.hidden <= min(w.tol * w.scale, w.tightened) and w.gain <= w.target))


@jitable
def restart_progress(w: Workspace) -> None:
    w.idle, w.progress_f, w.progress_gap = 0, np.inf, np.inf


@jitable
def record(w: Workspace) -> None:
    row = w.history[w.iteration]
    row[0], row[1], row[2], row[3] = w.f, w.gap / w.scale if w.scale else 0.0, w.barrier, w.request[NFEV]


@jitable
def stalled(w: Workspace) -> bool:
    """Enter a step. Return whether the last ones made no progress."""
    at_floor = w.gap <= TENTH * cap(w) * w.scale
    if rules.is_progress(
        w.f, w.progress_f, rules.little_fall(w.gap, w.scale, not w.has_jac, at_floor), w.gap, w.progress_gap
    ):
        w.idle, w.progress_f, w.progress_gap = 0, min(w.progress_f, w.f), min(w.progress_gap, w.gap)
    else:
        w.idle += 1
    return bool(w.idle >= (rules.AT_FLOOR if at_floor else rules.PATIENCE))
