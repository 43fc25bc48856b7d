"""What the gap is relative to. It is measured at the point, so it does not depend on the run that led there."""

import numpy as np

from ..linalg import box
from ..linalg.types import EPS
from ..objective.site import Site
from ..presolve.interior import PUSH
from ..presolve.placement import Placement

NUDGE = 1e-2  # of each variable's length: far enough to see the curvature of x^4, and near enough to be local
ZERO = 100 * EPS  # of its variation: an f below this is zero but for rounding
AT_ZERO = 1e-5  # of its variation: the scale of such an f, at which differences can still meet their cap


def scale_of(f: float, variation: float) -> float:
    """|f|, or its variation up to 1 if that is more. An f that is zero to rounding keeps a share of any variation."""
    return max(abs(f), min(1.0, variation), AT_ZERO * variation if abs(f) <= ZERO * variation else 0.0)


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
