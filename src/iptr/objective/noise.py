"""Measures the noise in f, after Moré and Wild, "Estimating Computational Noise"."""

from collections.abc import Callable

import numpy as np

from ..linalg.types import Array

POINTS = 5  # beside x. Their third differences hold no trace of a smooth f, and three of them give its noise roughly.
UNEVEN = np.array([-2.0, -1.0, 1.0, 2.0, 3.0]) + np.sqrt([0.02, 0.03, 0.05, 0.07, 0.11])  # even steps may round alike
WIDER = 100.0  # the spacing's growth while f does not notice it


def _blind_to_parabolas() -> Array:
    places = np.r_[0.0, UNEVEN]
    return np.linalg.svd(np.vander(places, 3))[0][:, 3:]


BLIND = _blind_to_parabolas()


def measure_noise(values: Callable[[Array], Array], x: Array, f: float, d: Array, room: float) -> float:
    """The standard deviation of f about a parabola, on the line x + t d. `room` limits |t|. 0 if nothing shows."""
    spacing, widest = 1.0, room / (2 * UNEVEN[-1])
    while True:
        spacing = min(spacing, widest)
        rises = values(x + np.outer(spacing * UNEVEN, d)) - f
        if len(set(rises.tolist()) - {0.0}) >= POINTS - 1 or spacing == widest:
            break
        spacing *= WIDER if rises.any() else WIDER**2
    residual = rises @ BLIND[1:]
    return float(np.sqrt(residual @ residual / len(residual))) if np.isfinite(residual).all() else 0.0
