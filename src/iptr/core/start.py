"""Where the loop sets out from, given the user's start and a point well inside."""

from math import isfinite
from typing import NamedTuple

import numpy as np

from ..certificate.gap import fitted_multipliers, linear_fall
from ..linalg.jit import jitable
from ..linalg.types import Array
from ..objective.calls import Objective
from ..objective.functions import Point
from ..objective.iterate import Iterate
from ..objective.measuring.front import as_zeros, measure
from ..presolve.interior import PUSH
from ..presolve.placement import Placement, Start
from ..status import Status, Stop

BOLD = 0.5  # the move inward may cost this share of the gap, to first order
MOVED = 10  # a move inward that multiplies no distance to a bound by this is not worth a call of f
RIDGE = 0.5  # a move uphill that keeps less of its slope than this is near the top of a ridge, or over it
SLACK = 1e3  # a first length may be this much too short: steps soon lengthen it, and a long one may leave the basin
VANISHES = 1e-4  # of f: if no more is left when the tiny variables go to zero, the start is near a minimum of 0 there
STEEP = 1e-3  # of the gap: with less to gain, the start is good and the gap only says that its valley is narrow


class StartingPoint(NamedTuple):
    """The first iterate; the user's feasible start, which the answer must not be above."""

    iterate: Iterate
    feasible_start: Point | None = None
    multipliers: Array | None = None  # at the user's start
    gain: float | None = None  # what there is to gain, if that is known to be far less than the gap
    fitted: bool = False  # whether those multipliers are the first iterate's too


def inside(objective: Objective, start: Start, tol: float, rng: np.random.Generator) -> StartingPoint:
    """The paper's methods begin well inside, unless they go on from a result."""
    objective.be_thorough()
    return StartingPoint(_required(objective, start.near if start.resumed and start.near is not None else start.inner))


def warm_start(objective: Objective, start: Start, tol: float, rng: np.random.Generator) -> StartingPoint:
    """A feasible start is left only as far as it is from optimal: a poor one moves well inside, a good one stays."""
    objective.lengths.start_at(start.guess)
    point = objective.inside(start.near)
    feasible = point is not None and objective.sound(point)
    iterate = Iterate(objective, point) if point and feasible else _required(objective, start.inner)
    y = np.zeros(objective.problem.m)
    if len(y):
        y = fitted_multipliers(iterate, y, 0.0, iterate.lengths)
    iterate = measure(iterate, reduced := iterate.reduced(y), rng, SLACK)
    iterate = as_zeros(iterate, reduced, rng, VANISHES) or iterate
    if not feasible:
        return StartingPoint(iterate, None, y, fitted=True)
    scale = iterate.scale()
    error, gap, _ = linear_fall(
        reduced := iterate.reduced(y), iterate.x, iterate.shape, objective.lengths.stretch(scale)
    )
    if error <= tol * scale:
        return StartingPoint(iterate, point, y, fitted=True)
    if (gain := _expected_gain(iterate)) < STEEP * gap:
        return StartingPoint(iterate, point, y, gain, True)
    inward = _inward(iterate, start.inner, reduced, gap)
    return StartingPoint(inward, point, y, fitted=inward is iterate)


@jitable
def inward_share(gap: float, cost: float) -> float:
    """The share of a move inward that the gap pays for, if all of it may `cost` so much, to first order."""
    return min(1.0, BOLD * gap / (cost or 1.0))


@jitable
def before_ridge(slope: float, first_slope: float) -> bool:
    """Whether a move uphill, with these slopes at its end and its start, has stayed in its basin."""
    return slope >= max(0.0, RIDGE * first_slope)


def _inward(iterate: Iterate, inner: Array, reduced: Array, gap: float) -> Iterate:
    """As far toward a point well inside as the gap pays for, and not over a ridge."""
    objective, problem = iterate.objective, iterate.problem
    if np.count_nonzero((iterate.reach > MOVED * problem.unit) | (abs(inner - iterate.x) > MOVED * iterate.reach)):
        inner = Placement(problem, iterate.x, inner, inner, iterate.reach).deeper(PUSH)  # presolve had other lengths
    if inner is iterate.x:
        return iterate
    move = inner - iterate.x
    share = inward_share(gap, float(abs(reduced).dot(abs(move))))
    while np.count_nonzero(share * abs(move) > MOVED * np.minimum(iterate.below, iterate.above)):
        there = objective.inside(inner if share == 1 else iterate.x + share * move)
        if there is None or not objective.sound(there):
            break
        if there.f <= iterate.f or before_ridge(objective.gradient(there) @ move, iterate.gradient @ move):
            return Iterate(objective, there)
        share /= MOVED
    return iterate


def _expected_gain(iterate: Iterate) -> float:
    """The gap along the directions of differences, with each cut short where its curvature turns the slope to zero."""
    if iterate.point.curvatures is None or iterate.problem.m:
        return np.inf
    slope = abs(iterate.gradient)
    span = np.minimum(np.where(iterate.gradient > 0, iterate.below, iterate.above), iterate.reach)
    return float(slope @ np.fmin(span, slope / np.maximum(iterate.point.curvatures, 0.0)))


def _required(objective: Objective, x: Array) -> Iterate:
    """The iterate at x. Raises Stop unless f and its gradient are finite there."""
    point = objective.evaluate(x)
    advice = "at the start, which is strictly feasible (`result.x`). Give bounds or rows that keep x in f's domain"
    if not isfinite(point.f):
        raise Stop(Status.STALLED, f"f is {point.f} {advice}, or another x0.")
    if not objective.sound(point):
        j = int(np.argmin(np.isfinite(objective.gradient(point))))
        entry = f"Entry {objective.reduction.free[j]} of the gradient" if j < objective.problem.columns else "A slope"
        raise Stop(Status.STALLED, f"{entry} is {objective.gradient(point)[j]} {advice}, or another x0.")
    return Iterate(objective, point)
