"""Which bounds are active: the one test that the curvature search, `certify` and the result share."""

import numpy as np

from ..linalg.box import ABOVE, BELOW, REACH
from ..linalg.jit import bare_kernel
from ..linalg.types import Array
from ..objective.iterate import Iterate

NEAR = 1e-4  # of its reach: a variable further from a bound is not on it
STRICT, ZERO = 100.0, 1e-4  # a strongly active bound's multiplier is this many times the distance, and above this


@bare_kernel
def classify(reduced: Array, shape: Array, typical: float, side: Array) -> None:
    """Write -1 or 1 for each variable whose lower or upper bound is active, -2 or 2 if strongly so, and else 0.

    Distances are in reaches, and multipliers in `typical` changes of f over a reach.
    """
    for i in range(len(reduced)):
        reach, down = shape[REACH, i], reduced[i] > 0
        distance = (shape[BELOW, i] if down else shape[ABOVE, i]) / reach
        multiplier = abs(reduced[i]) * reach / typical
        active, strongly = distance < min(NEAR, multiplier), multiplier > max(STRICT * distance, ZERO)
        strength = (2.0 if strongly else 1.0) if active else 0.0
        side[i] = -strength if down else strength


def active_set(iterate: Iterate, y: Array) -> Array:
    """`classify` at an iterate, against each variable's share of f's scale."""
    side = np.empty(len(iterate.x))
    classify(iterate.reduced(y), iterate.shape, iterate.scale() / max(1, iterate.problem.columns), side)
    return side
