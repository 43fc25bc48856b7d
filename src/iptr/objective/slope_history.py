"""Kernels that decide which differences a gradient needs, from a history of what each direction showed before.

The history has a column for each direction, and these rows: how far x has moved since its slope was measured, as a
length and in the energy norm; how fast that slope changed; and the gradients between two measurements of its curvature,
and until the next.
"""

import numpy as np

from ..linalg.jit import bare_kernel
from ..linalg.types import Array

DISTANCE, ENERGY_NORM, RATE, WAIT, DUE = range(5)
FIRST_WAIT, BACK_OFF = 2, 4  # gradients until a curvature is measured again, and the factor while it stays the same
SAME = 2.0  # curvatures within this factor are the same
NEAR, HOLDS = 1e-2, 0.1  # a bound holds a variable within this share of its size, and of its Newton step
DRIFT = 0.7  # of itself: the slope of a variable that a bound holds is measured again when it may have moved so far


def blank(directions: int) -> Array:
    slope_history = np.zeros((DUE + 1, directions))
    slope_history[RATE], slope_history[WAIT] = np.inf, FIRST_WAIT
    return slope_history


@bare_kernel
def plan(
    slope_history: Array, slope: Array, curvature: Array, size: Array, ahead: Array, behind: Array,
    distance: float, energy_norm: float, central: bool, kept: Array, both: Array,
) -> None:  # fmt: skip
    """Enter a move. Mark as `kept` the directions whose old slope will do, and as `both` those that need two points."""
    for j in range(len(slope)):
        slope_history[DISTANCE, j] += distance
        slope_history[ENERGY_NORM, j] += energy_norm
        slope_history[DUE, j] -= 1
        downhill = behind[j] if slope[j] > 0 else ahead[j]
        held = (
            HOLDS * abs(slope[j]) > curvature[j] * downhill and downhill < NEAR * size[j] and slope_history[WAIT, j] > 1
        )
        both[j] = (slope_history[DUE, j] <= 0 or central) and not held
        by_rate, by_curvature = (
            slope_history[RATE, j] * slope_history[DISTANCE, j],
            np.sqrt(curvature[j]) * slope_history[ENERGY_NORM, j],
        )
        kept[j] = held and by_rate < DRIFT * abs(slope[j]) and by_curvature < DRIFT * abs(slope[j])


@bare_kernel
def review(
    slope_history: Array,
    change: Array,
    before: Array,
    curvature: Array,
    kept: Array,
    both: Array,
    first: bool,
    new_curvatures: Array,
) -> None:
    """Enter the slopes' `change`, and the curvatures, whose sizes were `before`. Write the changed ones, or NaN."""
    for j in range(len(curvature)):
        differs = both[j] and not (abs(curvature[j]) <= SAME * before[j] and before[j] <= SAME * abs(curvature[j]))
        new_curvatures[j] = curvature[j] if differs or (first and both[j]) else np.nan
        if not (first or kept[j]):
            faded, rate = 0.5 * slope_history[RATE, j], abs(change[j]) / slope_history[DISTANCE, j]
            faded = faded if faded < np.inf else 0.0
            slope_history[RATE, j] = rate if rate > faded else faded
            if differs and before[j] > 0:
                slope_history[WAIT, j] = 1
            elif both[j] and slope_history[DUE, j] <= 0:
                slope_history[WAIT, j] *= BACK_OFF
        if both[j]:
            slope_history[DUE, j] = slope_history[WAIT, j]
        if not kept[j]:
            slope_history[DISTANCE, j] = slope_history[ENERGY_NORM, j] = 0.0
