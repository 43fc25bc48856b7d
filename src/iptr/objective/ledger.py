"""Kernels that decide which differences a gradient needs, from a ledger of what each direction showed before.

The ledger has a column for each direction, and these rows: how far x has moved since its slope was measured, as a
length and as the root of f's surprises; how fast that slope changed; and the gradients between two measurements of its
bend, and until the next.
"""

import numpy as np

from ..linalg.jit import bare_kernel
from ..linalg.types import Array

DISTANCE, ENERGY, RATE, WAIT, DUE = range(5)
FIRST_WAIT, BACK_OFF = 2, 4  # gradients until a bend is measured again, and the factor while it stays the same
SAME = 2.0  # curvatures within this factor are the same
NEAR, HOLDS = 1e-2, 0.1  # a bound holds a variable within this share of its size, and of its Newton step
DRIFT = 0.7  # of itself: the slope of a variable that a bound holds is measured again when it may have moved so far


def blank(directions: int) -> Array:
    ledger = np.zeros((DUE + 1, directions))
    ledger[RATE], ledger[WAIT] = np.inf, FIRST_WAIT
    return ledger


@bare_kernel
def plan(
    ledger: Array, slope: Array, bend: Array, size: Array, ahead: Array, behind: Array, distance: float, energy: float,
    central: bool, kept: Array, both: Array,
) -> None:  # fmt: skip
    """Enter a move. Mark as `kept` the directions whose old slope will do, and as `both` those that need two points."""
    for j in range(len(slope)):
        ledger[DISTANCE, j] += distance
        ledger[ENERGY, j] += energy
        ledger[DUE, j] -= 1
        downhill = behind[j] if slope[j] > 0 else ahead[j]
        held = HOLDS * abs(slope[j]) > bend[j] * downhill and downhill < NEAR * size[j] and ledger[WAIT, j] > 1
        both[j] = (ledger[DUE, j] <= 0 or central) and not held
        by_rate, by_bend = ledger[RATE, j] * ledger[DISTANCE, j], np.sqrt(bend[j]) * ledger[ENERGY, j]
        kept[j] = held and by_rate < DRIFT * abs(slope[j]) and by_bend < DRIFT * abs(slope[j])


@bare_kernel
def review(
    ledger: Array, change: Array, before: Array, bend: Array, kept: Array, both: Array, first: bool, news: Array
) -> None:
    """Enter the slopes' `change`, and the curvatures, whose sizes were `before`. Write those that are news, or NaN."""
    for j in range(len(bend)):
        differs = both[j] and not (abs(bend[j]) <= SAME * before[j] and before[j] <= SAME * abs(bend[j]))
        news[j] = bend[j] if differs or (first and both[j]) else np.nan
        if not (first or kept[j]):
            faded, rate = 0.5 * ledger[RATE, j], abs(change[j]) / ledger[DISTANCE, j]
            faded = faded if faded < np.inf else 0.0
            ledger[RATE, j] = rate if rate > faded else faded
            if differs and before[j] > 0:
                ledger[WAIT, j] = 1
            elif both[j] and ledger[DUE, j] <= 0:
                ledger[WAIT, j] *= BACK_OFF
        if both[j]:
            ledger[DUE, j] = ledger[WAIT, j]
        if not kept[j]:
            ledger[DISTANCE, j] = ledger[ENERGY, j] = 0.0
