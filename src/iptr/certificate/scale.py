"""What the gap is relative to. It is measured at the point, so it does not depend on the run that led there."""

import numpy as np

from ..linalg import box
from ..linalg.types import EPS
from ..objective.site import Site
from ..presolve.interior import PUSH
from ..presolve.placement import Placement

NUDGE = 1e-2  # of each variable's length: far enough to see the curvature of x^4, and near enough to be local
TERMS = 1e-6  # of the terms that cancel in f: the default tolerance of that is some tens of their roundings
FINEST, FINEST_BY_DIFFERENCES = 1e-7, 1e-5  # of f's variation: the least scale at which rounding still meets its cap


def scale_of(site: Site, variation: float, finest: bool = True) -> float:
    """|f|, or its variation up to 1 if that is more; and no less than x's own rounding lets a gradient resolve."""
    share = FINEST_BY_DIFFERENCES if site.objective.gradient_precision > EPS else FINEST
    floor = max(share * variation, TERMS * float(abs(site.gradient) @ abs(site.x))) if finest else 0.0
    return max(abs(site.f), min(1.0, variation), floor)


def bending(site: Site, rng: np.random.Generator) -> float:
    """How much f varies over its variables' lengths by its curvature, from one probe."""
    if (bends := site.point.bends) is not None:
        return float(abs(bends) @ site.lengths**2)
    d = site.random_direction(rng, signs=True)
    share = float(abs(d / site.lengths).max(initial=0.0))
    there = site.objective.inside(site.x + NUDGE / share * d) if share > 0 else None
    if there is None:
        return 0.0
    total = float(abs(site.objective.gradient(there) - site.gradient) @ site.lengths) / NUDGE
    return total if total < np.inf else 0.0


def rise_inward(site: Site) -> float:
    """How much f varies off the bounds that x is on. Its value says so, since a slope there may be infinite."""
    if box.inside(site.x, site.problem.lb + PUSH * site.reach, site.problem.ub - PUSH * site.reach):
        return 0.0
    there = site.objective.inside(Placement(site.problem, site.x).inner)
    return 0.0 if there is None else abs(there.f - site.f) / PUSH
