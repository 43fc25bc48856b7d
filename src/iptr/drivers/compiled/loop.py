"""The compiled loop: from a start to a certificate, for one problem after another.

It follows `core.loop`, without the rules for hard cases. A problem that needs one of those is left to `minimize`.
"""

import numpy as np

from ...core import central_path as path
from ...core import start
from ...core.barrier_rules import expected_gain
from ...core.convergence import MATTERS, TENTH
from ...core.loop import AFRESH
from ...linalg.box import ABOVE, BELOW, REACH
from ...linalg.jit import bare_kernel, jitable
from ...objective import ledger
from ...objective.differences import REPIVOT
from ...objective.lengths import BAND
from ...objective.noise import alike
from ...solver.active_set import stops_short
from . import gradient, hessian, lengths, steps
from .basis import BALANCED
from .certificate import first_order, no_way_down, running_off
from .evaluation import copy, evaluate, fill, give_up
from .gradient import locate
from .monitor import assess, balance, converged, stalled
from .workspace import BARRIER, CURVATURE, HALT, NFEV, NJEV, PROBLEM, RESIDUAL, SCALE, TOLERANCE, VALUE, F, Workspace

RESUMES = 2  # failed certificates, after which the problem is left to `minimize`
MEASURED = 7  # directions, up to which the first Hessian costs no more than three gradients, and is measured
NEWTON = (
    1e-4  # of f's scale: from this gap, two Newton steps reach the tolerance, and the certificate needs that Hessian
)
FAR = 1e3  # times the gap that the barrier accounts for: with more, the path begins again
REMEASURES = 3  # of the lengths at one point


@bare_kernel
def solve_each(w: Workspace, first: int) -> int:
    """Solve the problems from `first` on. Return the number of the first that has no certificate, or their count."""
    for problem in range(first, len(w.starts)):
        w.request[PROBLEM] = problem
        _begin(w)
        if w.request[HALT] or not _iterate(w, _set_out(w)):
            give_up(w)
            return problem
    return len(w.starts)


@jitable
def _differentiate(w: Workspace, afresh: bool) -> None:
    """The slopes at a new point; or `afresh`, with the noise and with every direction's curvature."""
    locate(w, BALANCED if afresh else REPIVOT)
    copy(w.slope, w.old_slope)
    if w.has_jac:
        return gradient.call_jac(w)
    if afresh:
        fill(w.stretch, 1.0)
    if afresh or (w.central and gradient.noise_is_old(w)):
        gradient.renew_noise(w)
    gradient.take_differences(w, gradient.choose_at_new_point(w, afresh))
    for j in range(len(w.free)):
        w.u[j] = w.slope[j] - w.old_slope[j]
    ledger.review(w.ledger, w.u, w.old_bend, w.bend, w.stale, w.both, afresh, w.news)


@jitable
def _refine(w: Workspace) -> bool:
    """Give every direction a central difference at x, fitted to the noise there. Return whether any lacked one."""
    before, w.central = gradient.noise(w), True
    if gradient.noise_is_old(w):
        gradient.renew_noise(w)
    count = gradient.choose_to_refine(w, not alike(before, gradient.noise(w)))
    gradient.take_differences(w, count)
    return count > 0


@jitable
def _bends_from_jac(w: Workspace) -> None:
    for j in range(len(w.free)):
        w.chosen[j] = j
    hessian.measure_hessian(w, len(w.free), False)
    for j in range(len(w.free)):
        w.bend[j] = w.hessian[j, j]


@jitable
def _begin(w: Workspace) -> None:
    """Forget the last problem, and evaluate f at the start."""
    problem = w.request[PROBLEM]
    w.request[HALT] = w.request[NFEV] = w.request[NJEV] = w.iteration = 0
    w.central, w.measured_noise, w.largest, w.widest, w.products = False, 0.0, 0.0, 0.0, 0.0
    w.least = w.tightened = w.promise = np.inf
    for j in range(len(w.free)):
        w.free[j], w.stale[j], w.slope[j], w.error[j], w.step[j] = w.first_free[j], False, 0.0, 0.0, 0.0
        fill(w.model[j], 0.0)
    for i in range(len(w.dependent)):
        w.dependent[i] = w.first_dependent[i]
        copy(w.first_tail[i], w.tail[i])
    for row in range(len(w.ledger)):
        copy(w.blank_ledger[row], w.ledger[row])
    for vector in (w.bend, w.duals[path.ZL], w.duals[path.ZU], w.spread[1], w.d, w.centred[0]):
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
        give_up(w)


@jitable
def _try_inward(w: Workspace) -> bool:
    """Move toward the point well inside as far as the gap pays for, if that frees some variable from its bound."""
    inner, cost, frees = w.inners[w.request[PROBLEM]], 0.0, False
    for i in range(len(w.x)):
        w.d[i] = inner[i] - w.x[i]
        cost += abs(w.reduced[i] * w.d[i])
    share = start.inward_share(w.near, cost)
    for i in range(len(w.x)):
        w.points[0, i] = w.x[i] + share * w.d[i]
        frees |= share * abs(w.d[i]) > start.MOVED * min(w.shape[BELOW, i], w.shape[ABOVE, i])
    return frees and evaluate(w, 1, VALUE) and abs(w.values[0]) < np.inf


@jitable
def _slope_along_d(w: Workspace) -> float:
    total = 0.0
    for j in range(len(w.free)):
        total += w.slope[j] * w.d[w.free[j]]
    return total


@jitable
def _measure_lengths(w: Workspace, slack: float, tiny: bool) -> None:
    """Measure the lengths, and again with new differences for as long as they change much."""
    for _ in range(REMEASURES):
        if w.has_jac:
            _bends_from_jac(w)
        if tiny:
            lengths.try_tiny_starts(w)
            locate(w, np.inf)
        sound, tiny = lengths.fit_lengths(w, slack), False
        locate(w, np.inf)  # the differences at x belong to this basis
        if sound:
            return
        if not w.has_jac:
            _differentiate(w, True)
    give_up(w)


@jitable
def _set_out(w: Workspace) -> bool:
    """Measure the lengths and the first model, and begin the path. Return whether the start is stationary already."""
    tiny = lengths.guess_lengths(w)
    _differentiate(w, True)
    _measure_lengths(w, start.SLACK, tiny)
    assess(w)
    stationary = w.start_f < np.inf and w.gap <= w.tol * w.scale
    if not stationary and _try_inward(w):
        first_slope = _slope_along_d(w)
        steps.move(w)
        _differentiate(w, True)
        if w.f > w.old_f and not start.before_ridge(_slope_along_d(w), first_slope):
            give_up(w)
        if w.has_jac:
            _bends_from_jac(w)
        assess(w)
    w.top = max(w.f, w.start_f)
    hessian.first_model(w)
    for j in range(len(w.free)):
        w.chosen[j] = j
    if not (stationary or w.has_jac) and len(w.free) <= MEASURED:
        hessian.measure_hessian(w, len(w.free), True)
    if w.in_hessian[0]:
        hessian.adopt_hessian(w, len(w.free))
    steps.begin_path(w, w.start_share * w.near)
    _record(w)
    return bool(stationary)


@jitable
def _take_step(w: Workspace, fraction: float) -> None:
    """Move to the trial that was accepted. Near the end, turn to central differences and a measured model."""
    dual = min(1.0, fraction * path.lengths(w.d, w.shape, w.duals, path.TL)[1])
    turning = not (w.central or w.has_jac) and w.gap < max(NEWTON * w.scale, MATTERS * w.hidden)
    w.central |= turning
    steps.move(w)
    _differentiate(w, False)
    hessian.update_model(w)
    _update_multipliers(w, dual)
    assess(w)
    if turning and not converged(w):
        hessian.remeasure_model(w)
    w.iteration += 1
    _record(w)


@jitable
def _iterate(w: Workspace, finished: bool) -> bool:
    """Return whether the certificate holds. The answer is then stored."""
    resumes, measured_at = 0, -1
    while not w.request[HALT]:
        if not (finished or converged(w)):
            fraction = steps.aim(w)
            if converged(w):
                continue
            if w.iteration == w.maxiter:
                return False
            verdict = steps.try_step(w, fraction)
            if verdict == steps.ACCEPTED:
                _take_step(w, fraction)
                finished = stalled(w)
                continue
            if steps.lower_barrier(w, verdict == steps.UPHILL):
                continue

        # Bring the gradient and the lengths up to date, and go on if they show that there is further to go.
        was_converged, finished, changed = converged(w), False, not w.has_jac and _refine(w)
        if measured_at != w.iteration:
            measured_at = w.iteration
            _measure_lengths(w, BAND, False)
        assess(w)
        if (was_converged or changed) and not converged(w):
            if w.gap > FAR * max(w.target, w.products):  # an old slope held a variable that has to leave its bound
                steps.begin_path(w, AFRESH * w.near)
            continue
        residual, tolerance = first_order(w)
        if residual <= tolerance and w.f <= w.start_f + w.noise:
            holds = not running_off(w, tolerance) and no_way_down(w, tolerance > w.tol)
            return holds and not w.request[HALT] and _store(w, residual, tolerance)
        if (resumes := resumes + 1) > RESUMES or not converged(w):  # only `minimize` looks for the cause of a stall
            return False
        w.tightened = TENTH * w.gap
        assess(w)
        steps.begin_path(w, expected_gain(AFRESH * w.near, w.promise, w.products))
        hessian.remeasure_model(w)
    return False


@jitable
def _update_multipliers(w: Workspace, length: float) -> None:
    """Take this length of the multipliers' step, now that x has moved."""
    for j in range(len(w.free)):
        w.scratch[w.free[j]], w.old_reduced[w.free[j]] = w.slope[j], w.old_slope[j]
    for i in w.dependent:
        w.scratch[i] = w.old_reduced[i] = 0.0
    balance(w)
    if w.sides:
        path.update_multipliers(
            w.d, length, w.barrier, w.old_shape, w.old_reduced, w.shape, w.scratch, w.reduced, w.duals
        )


@jitable
def _record(w: Workspace) -> None:
    row = w.history[w.iteration]
    row[0], row[1], row[2], row[3] = w.f, w.gap / w.scale, w.barrier, w.request[NFEV]


@jitable
def _store(w: Workspace, residual: float, tolerance: float) -> bool:
    problem, shape = w.request[PROBLEM], w.shape
    figures, counts = w.figures[problem], w.counts[problem]
    figures[F], figures[RESIDUAL], figures[TOLERANCE] = w.f, residual, tolerance
    figures[CURVATURE], figures[BARRIER], figures[SCALE] = w.curvature, w.barrier, w.scale
    for j in range(len(w.free)):
        i = w.free[j]
        distance = min(shape[BELOW, i], shape[ABOVE, i])
        if stops_short(w.bend[j] * distance, w.reduced[i], distance, shape[REACH, i], w.scale):
            w.side[i] = 0.0
    for i in range(len(w.x)):
        w.xs[problem, i], w.reaches[problem, i] = w.x[i], shape[REACH, i]
        w.binding[problem, i] = int(np.sign(w.side[i]))
    for j in range(len(w.places)):
        known = w.gradient[w.places[j]] if w.places[j] >= 0 else np.nan
        w.jacs[problem, j] = w.whole_gradient[j] if w.has_jac else known
    copy(w.y, w.ys[problem])
    counts[2], counts[1], counts[0] = w.request[NJEV], w.request[NFEV], w.iteration
    return True
