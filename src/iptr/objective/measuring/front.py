"""The one call that measures the lengths, and what a tiny start says about them."""

from typing import Any

import numpy as np

from ...linalg import box
from ...linalg.jit import jitable
from ...linalg.types import Array
from ..iterate import Iterate
from ..lengths import BAND, TINY, Fit
from .by_gradients import by_gradients, with_slacks
from .by_values import by_values

NEARLY_ALL = 1 - 1e-6  # of the way to zero: how far tiny variables are moved, to see whether they are zeros


def measure(iterate: Iterate, reduced: Array, rng: np.random.Generator, slack: float = BAND) -> Iterate:
    """The iterate in lengths that f bears out here, none of them too short by more than the factor `slack`.

    `reduced` is the gradient plus A'y. The iterate itself is returned if that has been done already.
    """
    objective, lengths = iterate.objective, iterate.objective.lengths
    if lengths.are_current(iterate.x, slack) or not iterate.problem.columns:
        return iterate
    if lengths.tiny is not None and not lengths.measured:
        iterate = _with_tiny_starts(iterate, lengths.tiny)
    lengths.slack = slack
    return by_values(iterate, slack) if objective.by_values else by_gradients(iterate, reduced, rng, slack)


@jitable
def length_from_start(start_size: Any, reach: Any, slope: Any, curvature: Any, level: float) -> Any:
    """A tiny start is its variable's length if f changes by `level` over it. Otherwise it is just off zero."""
    enough = 2 * level / (slope + np.sqrt(slope * slope + 2 * curvature * level))
    return np.fmax(start_size, np.fmin(enough, reach))


def _with_tiny_starts(iterate: Iterate, tiny: Array) -> Iterate:
    slope, start_size = abs(iterate.gradient), np.where(tiny > 0, tiny, iterate.reach)
    level = abs(iterate.f) + float(slope @ start_size)
    curvature = 0.0 if iterate.point.curvatures is None else abs(iterate.point.curvatures)
    return iterate.in_lengths(
        Fit(with_slacks(iterate, length_from_start(start_size, iterate.reach, slope, curvature, level)))
    )


def as_zeros(iterate: Iterate, reduced: Array, rng: np.random.Generator, share: float = 1.0) -> Iterate | None:
    """The iterate with its tiny variables taken for zeros, or None unless f falls to this share when they vanish.

    At a minimum of 0 in the origin neither x nor f has a size, so the bounds and rows must give one.
    """
    objective, lengths, plain = iterate.objective, iterate.objective.lengths, iterate.problem.plain_unit
    if lengths.tiny is None or abs(iterate.f) > lengths.variation or lengths.variation >= 1:
        return None
    if not np.count_nonzero(tiny := (lengths.tiny > 0) & (iterate.reach < TINY * plain)):
        return None
    d = iterate.downhill(tiny * iterate.x / iterate.lengths**2, iterate.lengths)
    there = objective.value(iterate.x + NEARLY_ALL * min(1.0, box.room(d, iterate.below, iterate.above)) * d)
    if not there <= share * iterate.f + objective.noise_level(iterate.f):
        return None
    lengths.tiny, lengths.slack = None, np.inf
    return measure(iterate.in_lengths(Fit(with_slacks(iterate, np.maximum(iterate.reach, plain)))), reduced, rng)
