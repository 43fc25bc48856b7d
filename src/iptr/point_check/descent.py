"""Ways down from a point that fails: along a step of negative slope, or of negative curvature."""

from contextlib import suppress
from typing import NamedTuple

import numpy as np

from ..certificate.curvature import on_faces
from ..certificate.report import Candidate, Scale
from ..core.convergence import VARIES
from ..linalg.types import EPS, Array, Breakdown
from ..objective.calls import Objective, Point
from ..objective.site import Site
from ..presolve.interior import settle
from ..solver.composed import Solver
from .placement import Placement

FRACTION = 0.99  # of the way to the boundary
SHORTENINGS = 40
DEPTH, NOISY_DEPTH = 1e-6, 1e-5  # how far inside curvature is measured: differences of gradients need room


class Way(NamedTuple):
    """A strictly feasible point, and how much lower f is there: 0 if rounding hides the fall."""

    x: Array
    decrease: float


def line_search(objective: Objective, site: Placement, point: Point, step: Array) -> Way | None:
    """The lowest of a few ever shorter multiples of the step. None if no multiple is feasible."""
    length, best = FRACTION * min(1.0, site.room(point.x, step)), None
    rounding = 4 * objective.value_precision * abs(point.f)
    for _ in range(SHORTENINGS):
        if length * (abs(step) / site.reach).max(initial=0.0) < 1e4 * EPS:
            break
        x = None
        with suppress(Breakdown):
            x = settle(site.problem, site.along(point.x, step, length))
        decrease = np.nan if x is None else point.f - objective.value(x)
        if best is not None and best.decrease and not decrease > best.decrease:
            break
        if x is not None and decrease > -rounding and (best is None or decrease > rounding):
            best = Way(x, float(decrease) if decrease > rounding else 0.0)
        length *= 0.3
    return best


def bend(
    objective: Objective, site: Placement, point: Point, y: Array, variation: float, solver: Solver
) -> tuple[float | None, Way | None]:
    """The solver's own search for negative curvature: the least that it found, and the way down if there is one.

    It runs a little inside, with the multipliers of the point itself, which tell it the bounds that may be left.
    """
    inside = objective.evaluate(site.deeper(DEPTH if objective.gradient_precision == EPS else NOISY_DEPTH))
    if not (np.isfinite(inside.f) and np.isfinite(objective.gradient(inside)).all()):
        inside = point
    at = Site(objective, inside)
    scale = Scale(max(abs(at.f), min(1.0, VARIES * variation)), variation, at.f, at.gradient)
    least, way = on_faces(Candidate(at, y, 0.0, scale, np.random.default_rng(solver.settings.seed)))
    if way is None:
        return least, None
    there = site.along(inside.x, way.vector, 1.0)
    ways = [line_search(objective, site, point, d) for d in (way.vector, there - point.x)]
    return least, max(filter(None, ways), key=lambda way: way.decrease, default=Way(there, 0.0))
