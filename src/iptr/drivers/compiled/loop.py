"""The compiled loop: from a start to a certificate, for one problem after another.

It follows `core.loop`, without the rules for hard cases. A problem that needs one of those is left to `minimize`.
"""

import numpy as np

from ...core import central_path as path
from ...core.barrier_rules import expected_gain
from ...core.convergence import MATTERS, TENTH
from ...core.loop import NEW_PATH
from ...linalg.box import ABOVE, BELOW, REACH
from ...linalg.jit import bare_kernel, jitable
from ...objective.lengths import BAND
from ...solver.active_set import stops_short
from . import hessian, start, steps
from .certificate import first_order, no_way_down, running_off
from .evaluation import copy, hand_over
from .gradient import differentiate, refine
from .lengths import measure_lengths
from .monitor import assess, converged, record, restart_progress, stalled
from .workspace import BARRIER, CURVATURE, HALT, NFEV, NJEV, PROBLEM, RESIDUAL, SCALE, TOLERANCE, F, Workspace

RESUMES = 2  # failed certificates, after which the problem is left to `minimize`
IDLE_PASSES = 100  # with no step, as when the barrier is lowered. Without a limit, a NaN could hold the loop for ever.
NEWTON = 1e-4  # of f's scale: from this gap, two Newton steps reach the tolerance


@bare_kernel
def solve_each(w: Workspace, first: int) -> int:
    """Solve the problems from `first` on. Return the number of the first that has no certificate, or their count."""
    for problem in range(first, len(w.starts)):
        w.request[PROBLEM] = problem
        start.begin(w)
        if w.request[HALT] or not _iterate(w, start.initialise(w)):
            hand_over(w)
            return problem
    return len(w.starts)


@jitable
def _iterate(w: Workspace, finished: bool) -> bool:
    """Return whether the certificate holds. The answer is then stored."""
    passes, resumes, measured_at = 0, 0, -1
    while not w.request[HALT] and (passes := passes + 1) <= w.iteration + IDLE_PASSES:
        # Lower the potential, and then the barrier.
        if not (finished or converged(w)):
            fraction = steps.newton_step(w)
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
        was_converged, finished, changed = converged(w), False, not w.has_jac and refine(w)
        if measured_at != w.iteration:
            measured_at = w.iteration
            measure_lengths(w, BAND, False)
        assess(w)
        if (was_converged or changed) and not converged(w):
            restart_progress(w)
            continue

        residual, tolerance = first_order(w)
        if residual <= tolerance and w.f <= w.start_f + w.noise:
            holds = not running_off(w, tolerance) and no_way_down(w, tolerance > w.tol)
            return holds and not w.request[HALT] and _store(w, residual, tolerance)
        if (resumes := resumes + 1) > RESUMES or not converged(w):  # only `minimize` looks for the cause of a stall
            return False
        w.tightened = TENTH * w.gap
        assess(w)
        steps.begin_path(w, expected_gain(NEW_PATH * w.near, w.decrement, w.products))
        hessian.remeasure_model(w)
    return False


@jitable
def _take_step(w: Workspace, fraction: float) -> None:
    """Move to the trial that was accepted.

    Near the end, turn to central differences and measure the model. The certificate needs that Hessian anyway.
    """
    primal, dual = path.lengths(w.d, w.shape, w.duals, path.TL)
    turning = not (w.central or w.has_jac) and w.gap < max(NEWTON * w.scale, MATTERS * w.hidden)
    w.central |= turning
    steps.move(w)
    differentiate(w, False)
    hessian.update_model(w)
    steps.update_multipliers(w, min(1.0, fraction * dual))
    assess(w)
    steps.restart_if_too_low(w, fraction * min(primal, dual))
    w.iteration += 1
    if (turning or (hessian.model_is_due(w) and w.gap > NEWTON * w.scale)) and not converged(w):
        hessian.remeasure_model(w)
    record(w)


@jitable
def _store(w: Workspace, residual: float, tolerance: float) -> bool:
    problem, shape = w.request[PROBLEM], w.shape
    figures, counts = w.figures[problem], w.counts[problem]
    figures[F], figures[RESIDUAL], figures[TOLERANCE] = w.f, residual, tolerance
    figures[CURVATURE], figures[BARRIER], figures[SCALE] = w.curvature, w.barrier, w.scale
    for j in range(len(w.free)):
        i = w.free[j]
        distance = min(shape[BELOW, i], shape[ABOVE, i])
        if stops_short(w.curvatures[j] * distance, w.reduced[i], distance, shape[REACH, i], w.scale):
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
