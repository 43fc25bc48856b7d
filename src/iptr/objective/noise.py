"""Measures the noise in f, after Moré and Wild, "Estimating Computational Noise"."""

from collections.abc import Callable
from typing import Any

import numpy as np

from ..linalg.jit import bare_kernel, either, jitable
from ..linalg.types import Array
from .stencils import MISFIT, STRETCH

# The points beside x. Their third differences hold no trace of a smooth f, and three of them give its noise roughly.
# Whole numbers keep the points exact, and uneven ones keep them from all rounding alike.
UNEVEN = np.array([-19.0, -8.0, 12.0, 23.0, 33.0])
SPACING = 1e-8  # of each variable's length, between the points that measure noise: a cubic is then below rounding
GUESSED = 1e-3  # of that, while the lengths are a guess, which may be far too long
WIDEST = 1e2  # of the lengths: the spacing for an f that notices nothing shorter
NARROWEST = 1e-12  # of the first spacing: for an f in units that the guess missed by as much
WIDER = 100.0  # the ratio between two spacings that are tried
SUSPECT = 1e-11  # of the values: more noise may be f's own shape, seen from too far
SHAPE = 0.01  # and it is, if it falls to this share at the next shorter spacing


def _blind_to_parabolas() -> Array:
    places = np.r_[0.0, UNEVEN]
    return np.linalg.svd(np.vander(places, 3))[0][1:, 3:].copy()


BLIND = _blind_to_parabolas()


@jitable
def line_steps(size: Any, finest: Any, room: Any, tiny: Any, measured: bool) -> Any:
    """The first spacing along each direction. `tiny` is the size of a start that is far below its guess, or 0."""
    steps = SPACING * (1.0 if measured else GUESSED) * np.minimum(size, room)
    if not measured:
        steps = either(tiny > 0, np.minimum(steps, SPACING * tiny), steps)
    return either(room > STRETCH * finest, np.maximum(steps, finest), steps)


@jitable
def spacings(far: float, near: float, finest: float, measured: bool) -> tuple[float, float]:
    """The narrowest and the widest spacing, as multiples of the first.

    That one covers the share `far` of some reach and `near` of the way to a bound, and rounding allows `finest` of it.
    """
    return 1.0 if measured else max(finest, NARROWEST), min(1 / near if near else np.inf, WIDEST / far)


@jitable
def measure_noise(
    read_at: Callable[[Any, float], tuple[bool, float, float]], line: Any, f: float, narrowest: float, widest: float
) -> float:
    """The standard deviation of f about a parabola on a line. 0 if nothing shows.

    `read_at(line, spacing)` is `read_line` of the changes in f at UNEVEN times the spacing, which starts at 1 and stays
    within the two limits.
    """
    spacing, widest = 1.0, widest / (2 * UNEVEN[-1])
    while True:
        spacing = min(spacing, widest)
        noticed, noise, largest = read_at(line, spacing)
        if noticed or spacing == widest:
            break
        spacing *= WIDER if largest else WIDER**2
    while narrowest < spacing <= 1 and not noise <= SUSPECT * (abs(f) + largest):
        spacing = max(spacing / WIDER, narrowest)
        noticed, deviation, largest = read_at(line, spacing)
        if noise < np.inf and not (noticed and deviation < SHAPE * noise):
            break
        noise = deviation
    return noise if noise < np.inf else 0.0


@bare_kernel
def read_line(rises: Array) -> tuple[bool, float, float]:
    """Whether f told nearly all the points apart; its deviation from a parabola; and its largest change."""
    distinct, largest, squares = 0, 0.0, 0.0
    for i in range(len(rises)):
        new = rises[i] != 0
        for j in range(i):
            new &= rises[j] != rises[i]
        distinct, largest = distinct + new, max(largest, abs(rises[i]))
    for j in range(BLIND.shape[1]):
        residual = 0.0
        for i in range(len(rises)):
            residual += rises[i] * BLIND[i, j]
        squares += residual * residual
    return distinct >= len(rises) - 1, np.sqrt(squares / BLIND.shape[1]), largest


@jitable
def noise_in(f: float, measured: float, precision: float) -> float:
    """The error in a value of f: as `measured`, but no less than its rounding."""
    return max(measured, 0.5 * precision * abs(f))


@jitable
def alike(one: float, other: float) -> bool:
    """Whether two sizes of f, or of its noise, call for much the same steps."""
    return abs(one) / MISFIT <= abs(other) <= MISFIT * abs(one)
