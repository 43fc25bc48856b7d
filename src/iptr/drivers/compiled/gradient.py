"""The slopes along the basis, from `jac` or from differences, as `objective.differences` takes them."""

import numpy as np

from ...linalg import box
from ...linalg.box import ABOVE, BELOW, LENGTH, REACH, SCALING
from ...linalg.jit import jitable
from ...linalg.types import EPS, Array
from ...objective import slope_history, stencils
from ...objective.differences import REPIVOT, ROUNDS
from ...objective.lengths import scale_of
from ...objective.noise import UNEVEN, alike, line_steps, measure_noise, noise_in, read_line, spacings
from ...objective.stencils import MISFIT, STRETCH
from .basis import BALANCED, expand, rebalance, reduce
from .evaluation import copy, evaluate, fill, hand_over
from .workspace import GRADIENT, NJEV, VALUE, Workspace

SIZE, FINEST, AHEAD, BEHIND = range(4)  # the rows of `extents`
SHORT, LONG, CURVED = range(3)  # of `intervals`


@jitable
def locate(w: Workspace, most: float) -> None:
    """The shape at x; another basis, if this one has a leverage above `most`; and the extents of its directions."""
    box.locate(w.x, w.lb, w.ub, w.lengths, w.origin, w.measured, w.shape)
    if stencils.leverage(w.free, w.dependent, w.tail, w.shape[LENGTH]) > most:
        rebalance(w)
    stencils.extents(w.free, w.dependent, w.tail, w.x, w.shape[BELOW], w.shape[ABOVE], w.shape[REACH], w.extents)


@jitable
def noise(w: Workspace) -> float:
    """The error in f's value."""
    return EPS * abs(w.f) if w.has_jac else noise_in(w.f, w.measured_noise, EPS)


@jitable
def given_slopes(w: Workspace, row: int, whole: Array, out: Array) -> None:
    """Write a row of `gradients` in the problem's variables, and along the basis."""
    fill(whole, 0.0)
    for j in range(len(w.places)):
        if w.places[j] >= 0:
            whole[w.places[j]] = w.gradients[row, j]
    reduce(w.free, w.dependent, w.tail, whole, out)


@jitable
def _read_line(w: Workspace, spacing: float) -> tuple[bool, float, float]:
    for j in range(len(w.free)):
        origin = w.x[w.free[j]]
        w.u[j] = origin + spacing * w.v[j] - origin
    expand(w, w.u, w.scratch)
    for row in range(len(UNEVEN)):
        for i in range(len(w.x)):
            w.points[row, i] = w.x[i] + UNEVEN[row] * w.scratch[i]
    evaluate(w, len(UNEVEN), VALUE)
    for row in range(len(UNEVEN)):
        w.values[row] -= w.f
    return read_line(w.values[: len(UNEVEN)])


@jitable
def _renew_noise(w: Workspace) -> None:
    finest, e = np.inf, w.extents
    for j in range(len(w.free)):
        room = min(e[AHEAD, j], e[BEHIND, j])
        w.v[j] = w.line[j] * line_steps(e[SIZE, j], e[FINEST, j], room, w.tiny[w.free[j]], w.measured)
        finest = min(finest, e[FINEST, j] / abs(w.v[j]))
    expand(w, w.v, w.scratch)
    _, far, near = box.extent(w.scratch, w.shape[BELOW], w.shape[ABOVE], w.shape[SCALING], w.shape[REACH])
    if far > 0:
        narrowest, widest = spacings(far, near, finest, w.measured)
        w.measured_noise = measure_noise(_read_line, w, w.f, narrowest, widest)
    w.noise_f = w.f
    copy(w.shape[REACH], w.noise_reach)


@jitable
def _noise_is_old(w: Workspace) -> bool:
    return not alike(w.noise_f, w.f) or box.largest_share(w.shape[REACH], w.noise_reach) > MISFIT


@jitable
def _choose_at_new_point(w: Workspace, afresh: bool) -> int:
    """Choose the directions that need a difference after a step, or all of them, and return how many.

    Until they are `central`, differences are one-sided and keep the curvatures that they have.
    """
    e, count, squares, quadratic_term = w.extents, 0, 0.0, w.f - w.old_f
    for i in range(len(w.x)):
        squares += ((w.x[i] - w.previous[i]) / w.shape[REACH, i]) ** 2
    for j in range(len(w.free)):
        quadratic_term -= w.slope[j] * (w.x[w.free[j]] - w.previous[w.free[j]])
        w.was_stale[j], w.old_curvatures[j] = w.stale[j], max(abs(w.curvatures[j]), w.model[j, j])
    distance, energy_norm = np.sqrt(squares), np.sqrt(2 * abs(quadratic_term))
    slope_history.plan(
        w.slope_history,
        w.slope,
        w.old_curvatures,
        e[SIZE],
        e[AHEAD],
        e[BEHIND],
        distance,
        energy_norm,
        w.central,
        w.stale,
        w.both,
    )
    for j in range(len(w.free)):
        w.stale[j], w.both[j] = w.stale[j] and not afresh, afresh or (w.both[j] and w.central)
        w.chosen[count], count = j, count + (not w.stale[j])
    w.request[NJEV] += 1
    return count


@jitable
def _choose_to_refine(w: Workspace, every: bool) -> int:
    """Choose the directions that have no central difference at x, or `every` one, and return how many."""
    count = 0
    for j in range(len(w.free)):
        if every or not w.both[j]:
            w.both[j], w.stale[j], w.chosen[count], count = True, False, j, count + 1
            w.slope_history[slope_history.DISTANCE, j] = w.slope_history[slope_history.ENERGY_NORM, j] = 0.0
    return count


@jitable
def _take_differences(w: Workspace, count: int) -> None:
    """Take the first `count` of the `chosen` differences, and take again each whose step proves wrong for f."""
    e, steps, sigma, scale = w.extents, w.intervals, noise(w), scale_of(w.f, w.variation, w.forced, 0.0)
    for turn in range(ROUNDS):
        for j in range(len(w.free)):
            w.u[j], w.v[j] = e[SIZE, j] * w.stretch[j], max(e[AHEAD, j], e[BEHIND, j])
        stencils.intervals(w.curvatures, w.u, e[FINEST], scale, sigma, steps)
        if turn:
            count = stencils.misfits(
                w.chosen[:count], w.both, w.step, steps[LONG], w.rise, w.curvatures, w.stretch, w.v, scale, sigma
            )
        if not count:
            break
        chosen = w.chosen[:count]
        for j in chosen:
            w.step[j] = max(steps[LONG, j], w.step[j] / STRETCH if turn else 0.0) if w.both[j] else steps[SHORT, j]
        rows = stencils.probes(
            w.x, w.free, w.dependent, w.tail, chosen, w.step, w.both, e[AHEAD], e[BEHIND], w.points, w.taken
        )
        evaluate(w, rows, VALUE)
        for row in range(rows):
            w.values[row] -= w.f
        if not box.finite(w.values[:rows]):
            return hand_over(w)
        stencils.slopes(
            chosen, w.both, w.taken, w.values, steps[CURVED], e[FINEST], sigma, w.slope, w.curvatures, w.error, w.rise
        )
        row = 0
        for j in chosen:
            w.first_step[j], w.first_rise[j], row = w.taken[row], w.values[row], row + 1 + w.both[j]
    stencils.spread(w.free, w.slope, w.error, w.curvatures, w.step, e[AHEAD], e[BEHIND], w.spread)


@jitable
def _call_jac(w: Workspace) -> None:
    """The gradient at x, which must be the point that was last evaluated."""
    if not w.paired:
        evaluate(w, 1, GRADIENT)
    copy(w.gradients[0], w.whole_gradient)
    given_slopes(w, 0, w.gradient, w.slope)
    if not box.finite(w.gradient):
        hand_over(w)


@jitable
def differentiate(w: Workspace, afresh: bool) -> None:
    """The slopes at a new point; or `afresh`, with the noise and with every direction's curvature."""
    locate(w, BALANCED if afresh else REPIVOT)
    copy(w.slope, w.old_slope)
    if w.has_jac:
        return _call_jac(w)
    if afresh:
        fill(w.stretch, 1.0)
    if afresh or (w.central and _noise_is_old(w)):
        _renew_noise(w)
    _take_differences(w, _choose_at_new_point(w, afresh))
    for j in range(len(w.free)):
        w.u[j] = w.slope[j] - w.old_slope[j]
    slope_history.review(w.slope_history, w.u, w.old_curvatures, w.curvatures, w.stale, w.both, afresh, w.v)


@jitable
def refine(w: Workspace) -> bool:
    """Give every direction a central difference at x, fitted to the noise there. Return whether any lacked one."""
    before, w.central = noise(w), True
    if _noise_is_old(w):
        _renew_noise(w)
    count = _choose_to_refine(w, not alike(before, noise(w)))
    _take_differences(w, count)
    return count > 0
