"""The penalty of Powell, Hestenes and Rockafellar, for constraints lower <= c <= upper."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ...linalg.types import Array


class Terms(NamedTuple):
    """The penalty, its first and second derivatives by each entry of c, and those entries' residuals r."""

    value: float
    slopes: Array
    curvatures: Array
    residuals: Array


@dataclass(frozen=True)
class Penalty:
    """sum(v r + w r^2 / 2), with r = c - clip(c + v / w, lower, upper), for multipliers v and positive weights w.

    r is zero exactly where c is feasible and complementary to v. The slopes v + w r are the next multipliers.
    """

    lower: Array
    upper: Array
    multipliers: Array
    weights: Array

    def at(self, values: Array) -> Terms:
        v, w = self.multipliers, self.weights
        over, under = values - self.upper, values - self.lower
        above, below = v + w * over >= 0, v + w * under <= 0
        residuals = np.where(above, over, np.where(below, under, -v / w + 0 * values))  # NaN stays NaN
        active = above | below
        slopes = np.where(active, v + w * residuals, 0.0)
        return Terms(float(residuals @ (v + 0.5 * w * residuals)), slopes, w * active, residuals)
