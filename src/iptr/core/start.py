"""Where the loop sets out from, given the user's start and a point well inside."""

from math import isfinite
from typing import NamedTuple

import numpy as np

from ..certificate.gap import fitted_multipliers
from ..certificate.scale import bending, rise_inward, scale_of
from ..linalg import box
from ..linalg.stream import stream
from ..linalg.types import Array
from ..objective.calls import Objective
from ..objective.functions import Point
from ..objective.site import Site
from ..objective.sizes import measured, tiny_variables
from ..presolve.placement import Placement, Start
from ..status import Status, Stop

BOLD = 0.5  # the move inward may cost this share of the gap, to first order
MOVED = 10  # a move inward that multiplies no distance to a bound by this is not worth a call of f
RIDGE = 0.5  # a move uphill that keeps less of its slope than this is near the top of a ridge, or over it
STEEP = 1e-3  # of the gap: with less at stake, the start is good and the gap only says that its valley is narrow
CONSTANT = 1e4  # times its variation: the most of |f| that may excuse a start from any step
ZERO = 1e-3  # of the gap: a smaller |f| may be a minimum of 0, whose scale has to be measured


class Outset(NamedTuple):
    """The first iterate; the user's feasible start, which the answer must not be above; and f's scale if measured."""

    site: Site
    promised: Point | None = None
    multipliers: Array | None = None  # at the user's start
    scale: float = 0.0
    stake: float | None = None  # what there is to gain, if that is known to be far less than the gap


def inside(objective: Objective, start: Start, tol: float) -> Outset:
    """The paper's methods begin well inside, unless they go on from a result."""
    objective.be_thorough()
    return Outset(_required(objective, start.near if start.resumed and start.near is not None else start.inner))


def respectful(objective: Objective, start: Start, tol: float) -> Outset:
    """A feasible start is left only as far as it is from optimal: a poor one moves well inside, a good one stays."""
    point = objective.inside(start.near)
    if point is None or not objective.sound(point):
        return Outset(_in_its_sizes(_required(objective, start.inner), start.guess))
    site, y = Site(objective, point), np.zeros(objective.problem.m)
    if len(y):
        y = fitted_multipliers(site, y, 0.0, site.lengths)
    reduced = site.reduced(y)
    if box.gap(reduced, site.x, site.below, site.above, site.problem.horizon) <= tol * abs(site.f):
        # The answer, unless f is mostly a constant.
        site = _in_its_sizes(site, start.guess, probe=False)
        variation = bending(site, stream()) + float(abs(reduced) @ site.reach)
        return Outset(site, point, y, min(abs(site.f), CONSTANT * variation))
    site = _in_its_sizes(site, start.guess)
    gap = box.gap(reduced, site.x, site.below, site.above, site.problem.unit)  # as far as the sizes now known reach
    if (scale := _scale_at_zero(site, gap, tol)) is not None:
        return Outset(site, point, y, scale)
    if (stake := _at_stake(site)) < STEEP * gap:
        return Outset(site, point, y, stake=stake)
    return Outset(_inward(site, start.inner, reduced, gap), point, y)


def _scale_at_zero(site: Site, gap: float, tol: float) -> float | None:
    """f's scale, if the site is the answer at a minimum of 0."""
    if not (abs(site.f) < ZERO * gap or abs(site.f) <= gap < tol):
        return None
    scale = scale_of(site, bending(site, stream()))
    if tol * scale < gap < tol:
        scale = max(scale, scale_of(site, rise_inward(site)))
    return scale if gap <= tol * scale else None


def _inward(site: Site, inner: Array, reduced: Array, gap: float) -> Site:
    """As far toward a point well inside as the gap pays for, and not over a ridge."""
    objective = site.objective
    if site.problem is not objective.reduction.problem:
        inner = Placement(site.problem, site.x, inner).inner
    if inner is site.x:
        return site
    move = inner - site.x
    share = min(1.0, BOLD * gap / (float(abs(reduced).dot(abs(move))) or 1.0))
    while np.count_nonzero(share * abs(move) > MOVED * np.minimum(site.below, site.above)):
        there = objective.inside(inner if share == 1 else site.x + share * move)
        if there is None or not objective.sound(there):
            break
        if there.f <= site.f or objective.gradient(there) @ move >= max(0.0, RIDGE * (site.gradient @ move)):
            return Site(objective, there)
        share /= MOVED
    return site


def _at_stake(site: Site) -> float:
    """The gap along the directions of differences, with each cut short where its bend turns the slope to zero."""
    if site.point.bends is None or site.problem.m:
        return np.inf
    slope = abs(site.gradient)
    span = np.minimum(np.where(site.gradient > 0, site.below, site.above), site.problem.unit)
    return float(slope @ np.fmin(span, slope / np.maximum(site.point.bends, 0.0)))


def _in_its_sizes(site: Site, guess: Array, probe: bool = True) -> Site:
    """Presolve takes a tiny start for a size, having nothing else. Now f can say whether it is one."""
    objective, problem = site.objective, site.problem
    if tiny_variables(problem, guess) is None:
        return site
    objective.problem = problem = problem.resized(np.maximum(problem.unit, problem.plain_unit))
    if probe and (tiny := tiny_variables(problem, guess)) is not None:
        objective.problem = measured(Site(objective, site.point), tiny, curved=True)[0] or problem
    return Site(objective, site.point)


def _required(objective: Objective, x: Array) -> Site:
    """The site at x. Raises Stop unless f and its gradient are finite there."""
    point = objective.evaluate(x)
    advice = "at the start, which is strictly feasible (`result.x`). Give bounds or rows that keep x in f's domain"
    if not isfinite(point.f):
        raise Stop(Status.STALLED, f"f is {point.f} {advice}, or another x0.")
    if not objective.sound(point):
        j = int(np.argmin(np.isfinite(objective.gradient(point))))
        entry = f"Entry {objective.reduction.free[j]} of the gradient" if j < objective.problem.columns else "A slope"
        raise Stop(Status.STALLED, f"{entry} is {objective.gradient(point)[j]} {advice}, or another x0.")
    return Site(objective, point)
