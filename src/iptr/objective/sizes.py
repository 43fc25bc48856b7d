"""Tells a tiny variable from a variable that is near zero, by what it does to f."""

import numpy as np

from ..linalg import box
from ..linalg.types import Array
from ..problem.forms import Problem
from .site import Site

TINY = 1e-3  # of the size assumed for a variable: a smaller one may be in other units
SHRINK = 0.5  # the probe moves such variables this share of the way to zero
TURNS = 1e-2  # of itself: a slope that changes by less over a variable's own size does not set that size


def tiny_variables(site: Site, x: Array) -> Array:
    """Those that are small in x, and whose slope is too steep, or too exactly zero, for the assumed size."""
    size, k = np.minimum(site.problem.horizon, site.below + site.above), site.problem.columns
    tiny = (x != 0) & (abs(x) < TINY * size)
    tiny[k:] = False
    if tiny.any():
        tiny &= (abs(site.gradient) * size * TINY > abs(site.f)) | (site.gradient == 0)
    return tiny


def measured(site: Site, tiny: Array, curved: bool) -> tuple[Problem | None, bool]:
    """The problem in the sizes that one probe shows, if any differ; and whether f rose as the variables shrank.

    A variable's size is how far it must move to change f by as much as f, or as any variable's own term does.
    With `curved`, its slope must also turn within that size: a start of 1e-9 in a linear f is just off zero.
    """
    problem, x, objective = site.problem, site.x, site.objective
    scale = np.where(tiny, np.minimum(abs(x), site.scaling), site.lengths)
    d = site.downhill(tiny * np.sign(x) / scale, scale)
    if not (share := float(abs(d / scale).max())) > 0:
        return None, False
    length = min(SHRINK / share, box.INSIDE * box.room(d, site.below, site.above))
    if (there := objective.inside(x + length * d)) is None:
        return None, False
    turn = abs(objective.gradient(there) - site.gradient) / (length * share)
    slope = np.fmax(abs(site.gradient), turn)
    level = max(abs(site.f), float(abs(site.gradient * x).max()), float((slope * abs(x))[tiny].max()))
    size = np.maximum(abs(x), level / slope)
    real = tiny & (size < TINY * problem.horizon)
    if curved:
        real &= (turn > TURNS * slope) | (problem.unit < TINY * problem.horizon)
    return problem.with_sizes(np.where(real, size, np.inf)) if real.any() else None, there.f > site.f
