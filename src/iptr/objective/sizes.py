"""Tells a tiny variable from a variable that is near zero, by what it does to f."""

import numpy as np

from ..linalg import box
from ..linalg.types import Array
from ..problem.forms import Problem
from .site import Site

TINY = 1e-3  # of the size assumed for a variable: a smaller one may be in other units
SHRINK = 0.5  # the probe moves such variables this share of the way to zero
TURNS = 1e-2  # of itself: a slope that changes by less over a variable's own size does not set that size


def tiny_variables(problem: Problem, x: Array) -> Array | None:
    """Marks those that are far smaller in x than they were assumed to be, but not zero; None if none is."""
    tiny = (x != 0) & (abs(x) < TINY * np.minimum(problem.horizon, problem.width))
    tiny[problem.columns :] = False
    return tiny if np.count_nonzero(tiny) else None


def measured(site: Site, tiny: Array, curved: bool) -> tuple[Problem | None, bool]:
    """The problem in the sizes that one probe shows, if any differ; and whether f rose as the variables shrank.

    A variable's size is how far it must move to change f by as much as f, or as any variable's own term does.
    With `curved`, its slope must also turn within that size: a start of 1e-9 in a linear f is just off zero.
    """
    problem, x, objective = site.problem, site.x, site.objective
    scale = np.where(tiny, np.minimum(abs(x), site.scaling), site.lengths)
    d = site.downhill(tiny * np.sign(x) / scale, scale)
    share, bends, there = float(abs(d / scale).max()), site.point.bends, site.point
    length = min(SHRINK / share, box.INSIDE * box.room(d, site.below, site.above)) if share > 0 else 0.0
    if length and (bends is None or not curved):
        there = objective.inside(x + length * d) or there
    turn = abs(objective.gradient(there) - site.gradient) / (length * share or 1.0) if bends is None else abs(bends * x)
    slope = np.fmax(abs(site.gradient), turn)
    level = max(abs(site.f), float(abs(site.gradient * x).max()), float((slope * abs(x))[tiny].max()))
    size = np.maximum(abs(x), level / slope)
    if curved:
        size[(turn <= TURNS * slope) & (problem.unit >= TINY * problem.horizon)] = np.inf
    size = np.fmin(size, _in_rows(problem, x, tiny))
    real = tiny & (size < TINY * problem.horizon)
    return problem.with_sizes(np.where(real, size, np.inf)) if real.any() else None, there.f > site.f


def _in_rows(problem: Problem, x: Array, tiny: Array) -> Array:
    """How far each variable must move to weigh as much in a row as its side and the variables that are not tiny do."""
    if not problem.m:
        return np.full(len(x), np.inf)
    known = np.where(tiny, 0.0, x)
    known[problem.columns :] = 0.0
    terms = problem.rows.dot_and_size(known)[1] + abs(problem.b)
    return np.maximum(abs(x), 1 / problem.rows.abs_tdot(np.where(terms > 0, 1 / terms, 0.0)))
