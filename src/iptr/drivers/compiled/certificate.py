"""The default's conditions of success at the iterate. What they leave in doubt is not certified."""

import numpy as np

from ...certificate import curvature as search
from ...certificate.active import classify
from ...certificate.gap import excused, linear_fall, row_miss
from ...certificate.kkt import VALLEY, along_way, relative, still_slopes
from ...linalg import box
from ...linalg.box import ABOVE, BELOW, REACH
from ...linalg.factors.loops import substitute
from ...linalg.jit import jitable
from ...linalg.systems.small import balancing
from ...linalg.types import EPS
from ...objective.calls import noise_level
from ...objective.lengths import SHARE, stretch_of
from ...objective.measuring.by_gradients import probe_move, read_probe, unexplained
from ...objective.measuring.by_values import NOISES
from ...objective.slope_history import SAME
from ...problem.forms import RUNAWAY
from .basis import expand, reduce
from .evaluation import copy, evaluate, fill
from .gradient import AHEAD, BEHIND, SIZE, given_slopes, noise
from .hessian import definite, measure_hessian, probe_share
from .monitor import cap
from .workspace import GRADIENT, PROBLEM, VALUE, Workspace

FIRST_SHIFT, DEEPER = 1e-10, 4.0  # of the largest error: the first shift tried on a semidefinite Hessian; its growth
NEARBY = 1e-3  # of the reaches: a Hessian measured so near serves, if it is definite by a margin for that distance
SWEEPS = 12  # of inverse iteration, with a shift within DEEPER of the least eigenvalue


@jitable
def first_order(w: Workspace) -> tuple[float, float]:
    """The optimality error and its tolerance. It writes the multipliers y, and checks them by products with A."""
    x, shape, reduced, row_terms = w.x, w.shape, w.reduced, w.diagonal
    if not w.has_jac:  # as a result gives it: zero on the dependent variables of the first basis
        fill(w.scratch, 0.0)
        fill(w.gradient, 0.0)
        for j in range(len(w.free)):
            w.scratch[w.free[j]] = w.slope[j]
        reduce(w.first_free, w.first_dependent, w.first_tail, w.scratch, w.u)
        for j in range(len(w.free)):
            w.gradient[w.first_free[j]] = w.u[j]
    for i in range(len(x)):
        w.scratch[i], reduced[i], row_terms[i] = w.gradient[i] - reduced[i], w.gradient[i], 0.0
    balancing(w.equalities, w.inverse, w.slack_rows, w.signs, w.scratch, w.y)
    total, stretch, explained = w.hidden, stretch_of(w.scale, w.variation), 0.0
    for row in range(len(w.y)):
        product = size = 0.0
        for p in range(w.indptr[row], w.indptr[row + 1]):
            i, entry = w.indices[p], w.data[p]
            product, size = product + entry * x[i], size + abs(entry * x[i])
            reduced[i], row_terms[i] = reduced[i] + entry * w.y[row], row_terms[i] + abs(entry * w.y[row])
        total += abs(w.y[row]) * row_miss(w.b[row], product, size)
    residual = relative(total + linear_fall(reduced, x, shape, stretch)[0], w.scale)
    if not w.tol < residual <= cap(w):
        return residual, w.tol
    for i in w.dependent:
        w.spread[1, i] = 0.0
    for i in range(len(x)):
        horizon, rounding = stretch * shape[REACH, i], EPS * abs(w.gradient[i])
        explained += excused(
            x[i], reduced[i], shape[BELOW, i], shape[ABOVE, i], horizon, row_terms[i], rounding, 0.0, w.spread[1, i]
        )
    return residual, residual if (residual - w.tol) * w.scale <= explained else w.tol


@jitable
def running_off(w: Workspace, tolerance: float) -> bool:
    """Whether x has outgrown its size, or may be on its way down a narrow valley."""
    came_from, start = w.earlier if w.earlier_f - w.lowest <= w.scale else w.recent, w.starts[w.request[PROBLEM]]
    sizes = total = 0.0
    for i in range(len(w.x)):
        if abs(w.x[i]) > RUNAWAY * max(w.largest_unit[i], abs(start[i])):
            return True
        term = along_way(w.reduced[i], w.shape[BELOW, i], w.shape[ABOVE, i], w.x[i] - came_from[i])
        sizes, total = sizes + abs(term), total + term
    return still_slopes(sizes, total, min(VALLEY, cap(w)), tolerance, w.scale)


@jitable
def jac_agrees(w: Workspace) -> bool:
    """Whether f and `jac` agree at a probe. A wrong `jac` can vanish where f still slopes."""
    shape, d = w.free_shape, w.probe
    copy(w.extents[BEHIND], shape[BELOW])
    copy(w.extents[AHEAD], shape[ABOVE])
    copy(w.extents[SIZE], shape[REACH])
    probe_move(shape, w.slope, w.draw, SHARE, w.u)
    expand(w, w.u, d)
    length = min(1.0, box.INSIDE * box.room(d, w.shape[BELOW], w.shape[ABOVE]))
    for i in range(len(d)):
        w.points[0, i] = w.x[i] + length * d[i]
    evaluate(w, 1, VALUE)
    value = w.values[0]
    if not (abs(value) < np.inf and (w.paired or evaluate(w, 1, GRADIENT))):
        return False
    given_slopes(w, 0, w.scratch, w.u)
    trapezoid, _, curvature, terms = read_probe(
        w.x, w.points[0], w.gradient, w.scratch, w.shape[REACH], 0.0, w.diagonal
    )
    return box.finite(w.scratch) and not unexplained(w.f, value, trapezoid, curvature, terms, EPS)[0]


@jitable
def second_order(w: Workspace, excusing: bool) -> bool:
    """Whether f has no negative curvature along the directions that no strongly active bound holds.

    Those span the face that `on_faces` searches, and every way off the other bounds. A Cholesky factor decides.
    Where noise is `excusing` the gap, the curvatures must hold for a second step too, which those of a kink do not.
    """
    count, reuse, share, sigma, e = 0, not (w.has_jac or excusing), probe_share(w), noise(w), w.extents
    for j in range(len(w.free)):
        if abs(w.side[w.free[j]]) < 2:
            w.chosen[count], count = j, count + 1
    chosen, moved = w.chosen[:count], 0.0
    for i in range(len(w.x)):
        moved = max(moved, abs(w.x[i] - w.hessian_at[i]) / w.shape[REACH, i])
    known = moved <= NEARBY if reuse else w.has_jac and not moved
    for j in chosen:
        known &= w.in_hessian[j]
    while True:
        if not known:
            measure_hessian(w, count, reuse)
            moved = 0.0
        for j in chosen:  # a bound on the error, as a diagonal matrix
            w.v[j] = (share + moved) * abs(w.hessian[j, j]) + count * NOISES * sigma / w.first_step[j] ** 2
            w.v[j] += abs(w.hessian[j, j] - w.curvatures[j]) if reuse else 0.0
        if not reuse or definite(w, count, -1.0):
            break
        reuse, known = known and moved > 0, False
    spread = EPS * w.scale
    for j in chosen:
        square = 1.0 if w.free[j] < w.columns else 0.0
        for i in range(len(w.dependent)):
            square += w.tail[i, j] ** 2 if w.dependent[i] < w.columns else 0.0
        w.curvature = np.fmin(w.curvature, w.hessian[j, j] / square)
        spread = max(spread, abs(w.hessian[j, j]) * e[SIZE, j] ** 2)
        if not reuse and abs(w.first_step[j]) < search.CRAMPED * share * e[SIZE, j]:
            return False
        if abs(w.curvatures[j]) > SAME * abs(w.hessian[j, j]) + w.v[j] + SHARE * w.scale / e[SIZE, j] ** 2:
            return False
    if reuse or definite(w, count, 0.0):
        return True
    for j in chosen:
        flat = max(share, search.FLAT) * (spread or 1.0) / e[SIZE, j] ** 2
        w.v[j] = flat if w.has_jac else flat + w.v[j]
    shift = FIRST_SHIFT
    while not definite(w, count, shift):
        if (shift := DEEPER * shift) > DEEPER:
            return False
    return not _falls_along_flattest(w, count)


@jitable
def _falls_along_flattest(w: Workspace, count: int) -> bool:
    """Try the least eigenvector on f, as `way_down` does, since its curvature is negative but within the error."""
    u, d, chosen = w.u, w.probe, w.chosen[:count]
    fill(u, 0.0)
    for j in chosen:
        u[j] = w.draw[j] * w.extents[SIZE, j]
    for _ in range(SWEEPS):
        for j in chosen:
            u[j] *= w.v[j]
        substitute(w.factor, u)
        far = box.largest_share(u, w.extents[SIZE])
        for j in chosen:
            u[j] /= far
    curvature = slope = square = 0.0
    for i in chosen:
        slope += w.slope[i] * u[i]
        for j in chosen:
            curvature += u[i] * w.hessian[i, j] * u[j]
    expand(w, u, d)
    for i in range(w.columns):
        square += d[i] * d[i]
    w.curvature, level = min(w.curvature, curvature / square), noise_level(w.scale, EPS, w.measured_noise)
    for _ in range(2 if curvature < 0 else 0):
        longest = box.INSIDE * box.room(d, w.shape[BELOW], w.shape[ABOVE])
        length = search.first_length(longest, box.largest_share(d, w.shape[REACH]), curvature, level)
        while length < np.inf and search.could_show(curvature, length, level):
            for i in range(len(d)):
                w.points[0, i] = w.x[i] + length * d[i]
            evaluate(w, 1, VALUE)
            change = w.values[0] - w.f
            if change < -level and search.bears_out(change - length * slope, curvature, length, level):
                return True
            length *= search.SHORTER
        slope = -slope
        for i in range(len(d)):
            d[i] = -d[i]
    return not curvature < np.inf


@jitable
def no_way_down(w: Workspace, excusing: bool) -> bool:
    """At a stationary point, the rest of the conditions. It writes the active set and the least curvature."""
    classify(w.reduced, w.shape, w.scale / w.columns, w.side)
    w.curvature = np.nan
    return (w.order < 2 or second_order(w, excusing)) and (not w.has_jac or jac_agrees(w))
