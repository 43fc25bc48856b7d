"""What the gap is relative to. It is measured at the point, so it does not depend on the run that led there."""

import numpy as np

from ..linalg import box
from ..linalg.types import EPS
from ..objective.functions import Point
from ..objective.site import Site
from ..presolve.interior import PUSH
from ..presolve.placement import Placement

NUDGE = 1e-2  # of each variable's length: far enough to see the curvature of x^4, and near enough to be local
FAINT = 1e-6  # of the lengths: a direction that is shorter is the rounding of one that the rows forbid
DEGREE = 10  # an f that rises along the probe as a higher power than this has met a pole or an exponential wall
TERMS = 1e-6  # of the terms that cancel in f: the default tolerance of that is some tens of their roundings
POLE = 1e-5  # of f's variation: terms that would excuse more come from a slope that is infinite at a bound
FINEST, FINEST_BY_DIFFERENCES = 1e-7, 1e-5  # of f's variation: the least scale at which rounding still meets its cap


def scale_of(site: Site, variation: float, finest: bool = True) -> float:
    """|f|, or its variation up to 1 if that is more; and no less than x's own rounding lets a gradient resolve."""
    share = FINEST_BY_DIFFERENCES if site.objective.gradient_precision > EPS else FINEST
    terms = min(TERMS * float(abs(site.gradient).dot(abs(site.x))), max(1.0, POLE * variation))
    return max(abs(site.f), min(1.0, variation), max(share * variation, terms) if finest else 0.0)


def nudged(site: Site, rng: np.random.Generator) -> Point | None:
    """f a little way off in a random direction. The point keeps it, since the scale and the spot checks share it."""
    point = site.point
    if point.nudged is None or point.nudged[0].tobytes() != site.lengths.tobytes():
        d = site.random_direction(rng, signs=True)
        share = box.extent(d, site.below, site.above, site.scaling, site.lengths)[1]
        point.nudged = site.lengths, site.objective.inside(site.x + NUDGE / share * d) if share > FAINT else None
    return point.nudged[1]


def bending(site: Site, rng: np.random.Generator) -> float:
    """How much f varies over its variables' lengths by its curvature."""
    if (bends := site.point.bends) is not None:
        return float(abs(bends) @ site.lengths**2)
    if (there := nudged(site, rng)) is None:
        return 0.0
    move = there.x - site.x
    bend = abs(float((site.objective.gradient(there) - site.gradient).dot(move)))
    return bend / NUDGE**2 if bend < DEGREE * abs(there.f - site.f - float(site.gradient.dot(move))) else 0.0


def rise_inward(site: Site) -> float:
    """How much f varies off the bounds that x is on. Its value says so, since a slope there may be infinite."""
    if box.inside(site.x, site.problem.lb + PUSH * site.reach, site.problem.ub - PUSH * site.reach):
        return 0.0
    there = site.objective.inside(Placement(site.problem, site.x).inner)
    return 0.0 if there is None else abs(there.f - site.f) / PUSH
