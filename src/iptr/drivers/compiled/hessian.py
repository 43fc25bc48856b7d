"""The Hessian along the basis: as measured by differences, and as the BFGS model that the steps use."""

import numpy as np

from ...linalg import box
from ...linalg.box import REACH
from ...linalg.factors.loops import factorise
from ...linalg.jit import jitable
from ...linalg.rules import bfgs_update, first_curvature
from ...linalg.types import EPS
from ...objective import stencils
from ...objective.iterate import gradient_share
from ...objective.lengths import scale_of
from ...objective.second_differences import step_share
from .evaluation import copy, evaluate, fill, hand_over
from .gradient import AHEAD, BEHIND, SIZE, given_slopes, noise
from .workspace import GRADIENT, VALUE, Workspace

PERIOD = (
    8  # steps between two measurements, at least. In fewer directions than this, one costs at most three gradients.
)
LEAST_SHIFT, GROWTH = 1e-6, 4.0  # of the diagonal: the error of a measured Hessian; and the factor between two tries
TRIES = 30  # at a stiffer model along the other directions, which together span the digits of a double


@jitable
def probe_share(w: Workspace) -> float:
    """The share of a direction's size that a difference for the Hessian covers."""
    rounding = EPS * box.largest_share(w.x, w.shape[REACH])
    if w.has_jac:
        return gradient_share(EPS, rounding)
    return step_share(noise(w), EPS, scale_of(w.f, w.variation, w.forced, w.measured_noise), w.variation, rounding)


@jitable
def measure_hessian(w: Workspace, count: int, reuse: bool) -> None:
    """Write the `hessian` among the first `count` of the `chosen` directions.

    It takes a gradient for each, or else a value for each pair and two for each direction. To `reuse` the points of
    their central differences spares those two.
    """
    e, chosen, hessian, t = w.extents, w.chosen[:count], w.hessian, w.first_step
    copy(w.x, w.hessian_at)
    fill(w.in_hessian, False)
    if not reuse:
        share = probe_share(w)
        for j in chosen:
            w.u[j] = share * e[SIZE, j]
        stencils.probes(
            w.x, w.free, w.dependent, w.tail, chosen, w.u, w.neither, e[AHEAD], e[BEHIND], w.points, w.taken
        )
        if not evaluate(w, count, GRADIENT if w.has_jac else VALUE):
            return hand_over(w)
        for a in range(count):
            t[chosen[a]], w.first_rise[chosen[a]] = w.taken[a], w.values[a] - w.f
    for a in range(count):
        i = chosen[a]
        if w.has_jac:
            given_slopes(w, a, w.scratch, w.u)
            for c in range(count):
                j = chosen[c]
                entry = (w.u[j] - w.slope[j]) / t[i]
                if c >= a:
                    hessian[i, j] = entry
                else:  # the longer step has the smaller error
                    longer = abs(t[i]) / e[SIZE, i] > abs(t[j]) / e[SIZE, j]
                    hessian[i, j] = hessian[j, i] = entry if longer else hessian[j, i]
            continue
        hessian[i, i], others = w.curvatures[i], chosen[: a + (not reuse)]
        for row in range(len(others)):
            j, point = others[row], w.points[row]
            for p in range(len(point)):
                point[p] = w.x[p]
            point[w.free[i]] += t[i]
            point[w.free[j]] += t[j]
            for p in range(len(w.dependent)):
                point[w.dependent[p]] += t[i] * w.tail[p, i] + t[j] * w.tail[p, j]
        evaluate(w, len(others), VALUE)
        for row in range(len(others)):
            j = others[row]
            hessian[i, j] = hessian[j, i] = (w.values[row] - w.f - w.first_rise[i] - w.first_rise[j]) / (t[i] * t[j])
    for i in chosen:
        w.in_hessian[i] = True
        for j in chosen:
            if not abs(hessian[i, j]) < np.inf:
                hand_over(w)


@jitable
def measure_all(w: Workspace) -> None:
    """The whole `hessian`. With `jac` it gives the curvatures; without, all differences must be central."""
    for j in range(len(w.free)):
        w.chosen[j] = j
    measure_hessian(w, len(w.free), not w.has_jac)
    for j in range(len(w.free)):
        w.curvatures[j] = w.hessian[j, j]


@jitable
def definite(w: Workspace, count: int, shift: float) -> bool:
    """Factorise the `hessian` plus `shift` times diag(v) among the chosen directions, if that is positive definite."""
    for i in range(len(w.free)):
        for j in range(len(w.free)):
            w.factor[i, j] = i == j
    for i in w.chosen[:count]:
        for j in w.chosen[:count]:
            w.factor[i, j] = w.hessian[i, j]
        w.factor[i, i] += shift * w.v[i]
    return factorise(w.factor) > 0


@jitable
def first_model(w: Workspace) -> None:
    """A diagonal one, from the curvature along each direction."""
    steepest = 0.0
    for j in range(len(w.free)):
        steepest = max(steepest, abs(w.slope[j]) * w.extents[SIZE, j])
    for i in range(len(w.free)):
        size = w.extents[SIZE, i]
        for j in range(len(w.free)):
            w.model[i, j] = 0.0
        w.model[i, i] = (
            first_curvature(abs(w.curvatures[i]) * size**2, abs(w.slope[i]) * size, steepest or 1.0) / size**2
        )


@jitable
def adopt_hessian(w: Workspace, count: int) -> None:
    """Among the chosen directions, make the model the `hessian`, shifted until it is clearly positive definite."""
    chosen, shift = w.chosen[:count], LEAST_SHIFT
    for j in chosen:
        w.v[j] = max(w.model[j, j], abs(w.hessian[j, j]))
    while not definite(w, count, shift):
        shift *= GROWTH
        if shift > 1:
            return
    for i in chosen:
        for j in chosen:
            w.model[i, j] = w.hessian[i, j]
        w.model[i, i] += 2 * shift * w.v[i]
    for _ in range(0 if count == len(w.free) else TRIES):
        for i in range(len(w.free)):
            copy(w.model[i], w.factor[i])
        if factorise(w.factor) > 0:
            break
        for j in range(len(w.free)):
            w.model[j, j] *= 1.0 if w.in_hessian[j] else GROWTH


@jitable
def remeasure_model(w: Workspace) -> None:
    """Measure the model along the directions that no bound holds."""
    count, reuse = 0, w.central and not w.has_jac
    for j in range(len(w.free)):
        if w.both[j] if reuse else not w.stale[j]:
            w.chosen[count], count = j, count + 1
    measure_hessian(w, count, reuse)
    adopt_hessian(w, count)


@jitable
def model_is_due(w: Workspace) -> bool:
    """Whether the steps since the last measurement have cost as much as another would."""
    return bool(w.iteration % max(PERIOD, len(w.free) if w.has_jac else len(w.free) // 2) == 0)


@jitable
def update_model(w: Workspace) -> None:
    """The BFGS update for the last step. Where either slope is stale, the model's own guess at its change stands."""
    k, move, change = len(w.free), w.u, w.v
    for j in range(k):
        move[j], change[j] = w.x[w.free[j]] - w.previous[w.free[j]], w.slope[j] - w.old_slope[j]
    for j in range(0 if w.has_jac else k):
        if w.stale[j] or w.was_stale[j]:
            change[j] = 0.0
            for i in range(k):
                change[j] += move[i] * w.model[i, j]
    bfgs_update(w.model, move, change, 1.0, w.pair, w.model)
