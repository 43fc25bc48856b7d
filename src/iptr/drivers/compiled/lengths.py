"""The variables' lengths, from the slope and the curvature along each direction, as `by_values` measures them."""

import numpy as np

from ...linalg.box import ABOVE, BELOW, REACH
from ...linalg.jit import jitable
from ...objective import stencils
from ...objective.lengths import BAND, ROUNDS, SHARE, fit, tiny_size
from ...objective.measuring import by_values as rules
from ...objective.measuring.front import length_from_start
from .evaluation import copy, evaluate, hand_over
from .gradient import AHEAD, BEHIND, SIZE, differentiate, locate, noise
from .hessian import measure_all
from .workspace import PROBLEM, VALUE, Workspace

REMEASURES = 3  # of the lengths at one point


@jitable
def guess_lengths(w: Workspace) -> bool:
    """Presolve's guess. Return whether the user starts some variable far below it."""
    found = False
    for i in range(len(w.x)):
        guess = w.guesses[w.request[PROBLEM], i] if i < w.columns else 0.0
        w.tiny[i], w.origin[i] = tiny_size(guess, max(w.unit[i], w.plain_unit[i])), 0.0
        found |= w.tiny[i] > 0
    for i in range(len(w.x)):
        w.lengths[i] = max(w.unit[i], w.plain_unit[i]) if found else w.unit[i]
    w.measured, w.variation, w.forced = False, 0.0, 0.0
    return found


@jitable
def _try_tiny_starts(w: Workspace) -> None:
    level, reach = abs(w.f), w.shape[REACH]
    for j in range(len(w.free)):
        level += abs(w.slope[j]) * (w.tiny[w.free[j]] or reach[w.free[j]])
    copy(reach, w.lengths)
    for j in range(len(w.free)):
        i = w.free[j]
        w.lengths[i] = length_from_start(w.tiny[i] or reach[i], reach[i], abs(w.slope[j]), abs(w.curvatures[j]), level)
    copy(w.x, w.origin)


@jitable
def _fit(w: Workspace, slack: float) -> bool:
    """Fit the lengths at x. Return whether the steps of the differences suited them."""
    e, k, sigma, size, before, prior = w.extents, len(w.free), noise(w), w.size, w.before, w.prior
    slope, curvature, shape = w.clear_slope, w.clear_curvature, w.free_shape
    for j in range(k):
        i = w.free[j]
        slope[j], curvature[j] = rules.beyond_noise(
            w.slope[j], w.spread[1, i], w.curvatures[j], e[AHEAD, j], e[BEHIND, j], sigma
        )
        shape[BELOW, j], shape[ABOVE, j], w.v[j] = w.shape[BELOW, i], w.shape[ABOVE, i], w.x[i]
        size[j], prior[j], w.done[j] = e[SIZE, j], e[SIZE, j], False
    for _ in range(ROUNDS):
        for j in range(k):
            shape[REACH, j] = before[j] = size[j]
        w.variation, forced, _ = fit(w.v, shape, prior, slope, slope, curvature, abs(w.f), sigma, slack, False, size)
        w.forced, count, settled = forced / rules.LOOSER, 0, True
        for j in range(k):
            size[j] = before[j] if w.done[j] else rules.within_room(size[j], prior[j], e[AHEAD, j], e[BEHIND, j])
            w.u[j], w.chosen[count] = SHARE * size[j], j
            w.forward[j] = rules.room_forward(slope[j], w.u[j], e[AHEAD, j], e[BEHIND, j])
            if rules.unsettled(size[j], before[j]):
                settled = False
                count += slack <= BAND or rules.doubtful(size[j], before[j], e[AHEAD, j], e[BEHIND, j])
        if settled:
            break
        chosen = w.chosen[:count]
        stencils.probes(
            w.x, w.free, w.dependent, w.tail, chosen, w.u, w.neither, w.forward, e[BEHIND], w.points, w.taken
        )
        evaluate(w, count, VALUE)
        for a in range(count):
            j = chosen[a]
            grew = size[j] > max(before[j], prior[j])
            curvature[j], spent = rules.read_rise(
                w.values[a] - w.f, w.taken[a], w.u[j], slope[j], curvature[j], grew, sigma
            )
            if spent:
                size[j], w.done[j] = before[j], True
    copy(w.shape[REACH], w.lengths)
    rules.of_variables(w.free, w.dependent, w.tail, prior, size, w.lengths)
    copy(w.x, w.origin)
    w.measured, sound = True, True
    for j in range(k):
        sound &= not rules.unsound(size[j], prior[j])
    return sound


@jitable
def measure_lengths(w: Workspace, slack: float, tiny: bool) -> None:
    """Measure the lengths, and again with new differences for as long as they change much."""
    for _ in range(REMEASURES):
        if w.has_jac:
            measure_all(w)
        if tiny:
            _try_tiny_starts(w)
            locate(w, np.inf)
        sound, tiny = _fit(w, slack), False
        locate(w, np.inf)  # the differences at x belong to this basis
        if sound:
            return
        if not w.has_jac:
            differentiate(w, True)
    hand_over(w)
