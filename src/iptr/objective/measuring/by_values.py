"""Lengths without `jac`. Differences have shown f's curvature along each direction of their basis.

So most measurements cost nothing, and one call of f checks each length that changes much.
"""

from typing import Any

import numpy as np

from ...linalg.box import REACH
from ...linalg.jit import bare_kernel, either, jitable
from ...linalg.types import Array
from .. import stencils
from ..differences import REPIVOT
from ..iterate import Iterate
from ..lengths import BAND, ROUNDS, SETTLED, SHARE, SPENT, STRIDE, Fit

CRAMPED = 1e3  # noises: a curvature that changes f by less within its room is the noise of steps that were too short
NOISES = 4  # in a second difference: a smaller one shows no curvature
LOOSER = 40  # the cap on the tolerance without jac, over that with it. Rounding in x excuses no more without.


@jitable
def beyond_noise(slope: Any, error: Any, curvature: Any, ahead: Any, behind: Any, noise: float) -> tuple[Any, Any]:
    """Each direction's slope and |curvature|, or 0 where it may be noise."""
    cramped = abs(curvature) * np.maximum(ahead, behind) ** 2 < CRAMPED * noise
    return either(abs(slope) <= error, 0.0, slope), either(cramped, 0.0, abs(curvature))


@jitable
def within_room(size: Any, prior: Any, ahead: Any, behind: Any) -> Any:
    return np.minimum(size, np.maximum(prior, ahead + behind))


@jitable
def unsettled(size: Any, before: Any) -> Any:
    return (size > SETTLED * before) | (before > SETTLED * size)


@jitable
def doubtful(size: Any, before: Any, ahead: Any, behind: Any) -> Any:
    """Which unsettled lengths need a probe at the start, where a curvature measured clear of the bounds is trusted."""
    return (size > before) | (np.minimum(ahead, behind) < SHARE * before)


@jitable
def room_forward(slope: Any, step: Any, ahead: Any, behind: Any) -> Any:
    """`ahead`, or 0 where the probe has room to go downhill the other way."""
    return either((slope > 0) & (stencils.SHARE * behind > step), 0.0, ahead)


@jitable
def read_rise(
    rise: Any, taken: Any, step: Any, slope: Any, curvature: Any, grew: Any, noise: float
) -> tuple[Any, Any]:  # fmt: skip
    """The curvature that a probe shows; and whether f levelled off, or ended, within a length that `grew`."""
    linear = slope * taken
    model, second_order = either(linear != 0, abs(linear), 0.5 * curvature * taken * taken), abs(rise - linear)
    lost = (rise != rise) | (abs(rise) == np.inf) | (taken == 0)
    spent = grew & (lost | ((abs(rise) < SPENT * model) & (model > noise)))
    return either(
        spent | lost, curvature, either(second_order > NOISES * noise, 2 * second_order / step**2, 0.0)
    ), spent


@jitable
def unsound(size: Any, prior: Any) -> Any:
    """Whether a length changed so much that its difference had the wrong step."""
    return (size > SETTLED * prior) | (prior > STRIDE * size)


@bare_kernel
def of_variables(free: Array, dependent: Array, tail: Array, prior: Array, size: Array, values: Array) -> None:
    """Update the variables' lengths, `values`, after those of the directions went from `prior` to `size`.

    A dependent variable's lets each direction grow as it did, and is no more than all of them together move it.
    """
    for j in range(len(free)):
        values[free[j]] = min(values[free[j]], REPIVOT * size[j]) if size[j] == prior[j] else size[j]
    for i in range(len(dependent)):
        least = total = 0.0
        for j in range(len(free)):
            move = abs(tail[i, j]) * size[j]
            least, total = max(least, move) if size[j] > prior[j] else least, total + move
        if total > 0:
            values[dependent[i]] = min(max(values[dependent[i]], least), BAND * total)


def by_values(iterate: Iterate, slack: float) -> Iterate:
    """Fit a length to each direction of the basis. Those of the variables follow."""
    objective, point = iterate.objective, iterate.point
    assert objective.differences is not None and point.curvatures is not None and point.noise is not None
    basis, noise, x, free = point.measured.basis, objective.noise(iterate.f), iterate.x, point.measured.basis.free
    prior, _, ahead, behind = stencils.extents_of(basis, x, iterate.below, iterate.above, iterate.reach)
    slope = basis.reduce(iterate.gradient)
    slope, curvature = beyond_noise(slope, point.noise[free], point.curvatures[free], ahead, behind, noise)
    shape, size, done = np.ascontiguousarray(iterate.shape[:, free]), prior, np.zeros(len(free), bool)
    for _ in range(ROUNDS):
        shape[REACH], before, size = size, size, np.empty(len(size))
        variation, forced, _ = objective.lengths.fit(
            x[free], shape, prior, slope, slope, curvature, abs(iterate.f), noise, slack, False, size
        )
        size = np.where(done, before, within_room(size, prior, ahead, behind))
        if not len(chosen := unsettled(size, before).nonzero()[0]):
            break
        if slack > BAND:
            chosen = chosen[doubtful(size, before, ahead, behind)[chosen]]
        step, grew = SHARE * size, (size > np.maximum(before, prior))[chosen]
        forward = room_forward(slope, step, ahead, behind)
        points, taken = stencils.probes_of(basis, x, chosen, step, np.zeros(len(size), bool), forward, behind)
        rises = objective.values(points) - iterate.f
        curvature[chosen], spent = read_rise(rises, taken, step[chosen], slope[chosen], curvature[chosen], grew, noise)
        size[chosen[spent]], done[chosen[spent]] = before[chosen[spent]], True
    of_variables(free, basis.dependent, basis.tail, prior, size, values := iterate.reach.copy())
    iterate = iterate.in_lengths(Fit(values, variation, forced / LOOSER))
    if not np.count_nonzero(unsound(size, prior)):
        return iterate
    objective.differences.again(point)
    return Iterate(objective, point)
