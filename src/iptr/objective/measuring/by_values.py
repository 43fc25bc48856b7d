"""Lengths without `jac`. Differences have shown f's curvature along each direction of their basis.

So most measurements cost nothing, and one call of f checks each length that changes much.
"""

import numpy as np

from ...linalg.box import REACH
from ...linalg.systems.nullspace import Basis
from ...linalg.types import Array
from .. import stencils
from ..differences import REPIVOT
from ..iterate import Iterate
from ..lengths import BAND, ROUNDS, SETTLED, SHARE, SPENT, STRIDE, Fit, fit

CRAMPED = 1e3  # noises: a curvature that changes f by less within its room is the noise of steps that were too short
NOISES = 4  # in a second difference: a smaller one shows no curvature
LOOSER = 40  # the cap on the tolerance without jac, over that with it. Rounding in x excuses no more without.


def by_values(iterate: Iterate, slack: float) -> Iterate:
    """Fit a length to each direction of the basis. Those of the variables follow."""
    objective, point = iterate.objective, iterate.point
    assert objective.differences is not None and point.curvatures is not None and point.noise is not None
    basis, noise, x = point.news.basis, objective.noise(iterate.f), iterate.x
    free, dependent, tail = basis.free, basis.dependent, basis.tail
    prior, _, ahead, behind = stencils.extents(free, dependent, tail, x, iterate.below, iterate.above, iterate.reach)
    slope, curvature = basis.reduce(iterate.gradient), abs(point.curvatures[free])
    slope[abs(slope) <= point.noise[free]] = 0.0
    curvature[curvature * np.maximum(ahead, behind) ** 2 < CRAMPED * noise] = 0.0
    shape, size, done = np.ascontiguousarray(iterate.shape[:, free]), prior, np.zeros(len(free), bool)
    for _ in range(ROUNDS):
        shape[REACH], before, size = size, size, np.empty(len(size))
        variation, forced, _ = fit(
            x[free], shape, prior, slope, slope, curvature, abs(iterate.f), noise, slack, False, size
        )
        size = np.where(done, before, np.minimum(size, np.maximum(prior, ahead + behind)))
        if not len(chosen := ((size > SETTLED * before) | (before > SETTLED * size)).nonzero()[0]):
            break
        if slack > BAND:  # at the start, it is no harm to trust a curvature that was measured clear of the bounds
            chosen = chosen[((size > before) | (np.minimum(ahead, behind) < SHARE * before))[chosen]]
        step = SHARE * size
        forward = np.where((slope > 0) & (stencils.SHARE * behind > step), 0.0, ahead)  # downhill, if there is room
        points, steps = stencils.probes(
            x, free, dependent, tail, chosen, step, np.zeros(len(size), bool), forward, behind
        )
        rises, linear = objective.values(points) - iterate.f, slope[chosen] * steps
        model, bend = np.where(linear, abs(linear), 0.5 * curvature[chosen] * steps * steps), abs(rises - linear)
        lost = ~np.isfinite(rises) | (steps == 0)
        spent = (size > np.maximum(before, prior))[chosen] & (lost | ((abs(rises) < SPENT * model) & (model > noise)))
        shown = np.where(bend > NOISES * noise, 2 * bend / step[chosen] ** 2, 0.0)
        curvature[chosen] = np.where(spent | lost, curvature[chosen], shown)
        size[chosen[spent]], done[chosen[spent]] = before[chosen[spent]], True
    iterate = iterate.in_lengths(Fit(_of_variables(iterate.reach, basis, prior, size), variation, forced / LOOSER))
    if not np.count_nonzero((size > SETTLED * prior) | (prior > STRIDE * size)):  # the differences' steps were sound
        return iterate
    objective.differences.again(point)
    return Iterate(objective, point)


def _of_variables(reach: Array, basis: Basis, prior: Array, size: Array) -> Array:
    """The variables' lengths, after those of the directions went from `prior` to `size`.

    A dependent variable's lets each direction grow as it did, and is no more than all of them together move it.
    """
    values = reach.copy()
    values[basis.free] = np.where(size == prior, np.minimum(reach[basis.free], REPIVOT * size), size)
    if len(basis.dependent):
        moves, own = abs(basis.tail) * size, reach[basis.dependent]
        least, most = (moves * (size > prior)).max(axis=1, initial=0.0), BAND * moves.sum(axis=1)
        values[basis.dependent] = np.where(most > 0, np.minimum(np.maximum(own, least), most), own)
    return values
