"""The way down from a point that fails."""

from contextlib import suppress
from typing import NamedTuple

import numpy as np

from ..linalg.types import EPS, Array, Breakdown
from ..objective.calls import Objective
from ..objective.functions import Point
from ..presolve.interior import settle
from ..presolve.placement import Placement

FRACTION = 0.99  # of the way to the boundary
SHORTENINGS, SHORTER = 40, 0.3  # lengths tried, and their ratio: together they span the digits of a double
SHORTEST = 1e4 * EPS  # of x's size: a shorter step is mostly rounding
ROUNDINGS = 4  # that the difference of two values of f may be off by


class Way(NamedTuple):
    """A strictly feasible point, and how much lower f is there: 0 if rounding hides the fall."""

    x: Array
    decrease: float


def line_search(objective: Objective, iterate: Placement, point: Point, step: Array) -> Way | None:
    """The lowest of a few ever shorter multiples of the step. None if no multiple is feasible."""
    length, best = FRACTION * min(1.0, iterate.room(point.x, step)), None
    rounding = ROUNDINGS * objective.value_precision * abs(point.f)
    for _ in range(SHORTENINGS):
        if length * (abs(step) / iterate.reach).max(initial=0.0) < SHORTEST:
            break
        x = None
        with suppress(Breakdown):
            x = settle(iterate.problem, iterate.along(point.x, step, length))
        decrease = np.nan if x is None else point.f - objective.value(x)
        if best is not None and best.decrease and not decrease > best.decrease:
            break
        if x is not None and decrease > -rounding and (best is None or decrease > rounding):
            best = Way(x, float(decrease) if decrease > rounding else 0.0)
        length *= SHORTER
    return best
