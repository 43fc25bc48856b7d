"""What in the objective keeps a point from a certificate: a fall without end, or a wrong gradient."""

from collections.abc import Iterator
from itertools import pairwise

import numpy as np

from ..linalg.types import EPS, Array
from ..objective.calls import NOISE, Objective
from ..objective.functions import Point
from ..objective.iterate import Iterate
from ..objective.lengths import SHARE
from ..problem.forms import Step
from ..status import Status, Stop
from .report import Candidate

PLUNGE = 1e100  # times the first |f|: a fall that no bounded problem has
GROWN = 1e6  # times the starting size: x has run off
STILL = 1e-3  # of its fall so far: what f must go on losing
DIGITS = 1e3  # the ratio of distances over which f's approach to a pole is compared
STRETCHES = 10, 10**3.5, 1e6  # times the last distance: two stretches of equal ratio, clear of its rounding
STEADY = 0.8  # a logarithm loses as much in each such stretch, and a root far less
TOUCHING = 1e-30  # of the reach: as near as steps get to a bound at 0
WRONG = 1e-2  # relative disagreement between `jac` and differences
MARGIN = 10  # times the tolerance, or f's rounding: a fall that refutes the certificate
CLEAR = 1e-5  # of f's scale: a fall that noise in f is unlikely to fake
EDGE_STEPS = 3e-4, 1e-3, 3e-3, 1e-2, 3e-2  # of each variable's length: so many that NaN by chance seldom hits all
LATELY = 1e-2  # of f's scale: the last part of its fall, on which a valley shows
LONG = 1e3  # lengths: a way so long, for so small a fall in f, leads down a valley, however curved
ONWARD = 0.1  # of the way so far: going on by this share, a parabola rises by 1e-2 of its fall
LEVEL = 2e-3  # of that fall: a valley rises by less
MIRRORED = 0.5  # going on as far again, f rises by all of its fall beyond a minimum, however flat that is
KINK_STEPS = 1e-1, 1e-2, 1e-3, 1e-4, 1e-5, 1e-6, 1e-7  # of each variable's length
KINKED = 0.04, 0.25  # a second difference's fall at each: a kink's is to 0.1, a parabola's to 0.01, and noise's none


def plunged(first: Point, best: Point) -> bool:
    return best.f < -PLUNGE and best.f < -PLUNGE * abs(first.f)


def unbounded(first: Point, best: Iterate) -> Stop | None:
    """The ending of a run from `first` to `best`, if f falls without limit."""
    return _towards_bound(first, best) or _along_ray(first, best)


def _along_ray(first: Point, best: Iterate) -> Stop | None:
    """x has run off along a direction that no bound stops, and f is still falling along it."""
    problem, ray, fall = best.problem, best.x - first.x, first.f - best.f
    growth = abs(ray) / np.maximum(np.maximum(1.0, problem.unit), abs(first.x))
    if not (growth.max(initial=0.0) > GROWN or plunged(first, best.point)):
        return None
    ray[(growth < growth.max() / GROWN) | np.where(ray > 0, problem.ub < np.inf, problem.lb > -np.inf)] = 0
    if not (ray.any() and fall > 0 and (plunged(first, best.point) or _still_falling(best, ray, fall))):
        return None
    ray = best.objective.reduction.expand_direction(ray)
    ray /= abs(ray).max()
    j = int(np.argmax(abs(ray)))
    return Stop(
        Status.UNBOUNDED,
        f"f falls without limit along `result.ray`, on which x[{j}] goes to {'+' if ray[j] > 0 else '-'}inf; it was "
        f"followed to f = {best.f:.3g}. Add a bound or a row that stops it.",
        ray=ray,
    )


def _still_falling(best: Iterate, ray: Array, fall: float) -> bool:
    """Whether f, out along the ray, keeps losing a real share of what it has lost so far."""
    if best.objective.value(best.x + ray) < best.f - STILL * fall:
        return True
    return bool(best.gradient @ ray < -STILL * fall and abs(ray).max() > GROWN**2)


def _towards_bound(first: Point, best: Iterate) -> Stop | None:
    """x is as near to a bound as doubles allow, and f lost as much in the last digits of the way as in those before."""
    reduction, problem = best.objective.reduction, best.problem
    distance, back = np.minimum(best.below, best.above), first.x - best.x
    size = abs(best.x)
    size[problem.columns :] = problem.rows.dot_and_size(best.x)[1][problem.rows.slack_rows]  # as fine as its row
    share = np.maximum(distance, EPS * size) / abs(back)
    touching = (distance <= np.maximum(DIGITS * EPS * size, TOUCHING * best.reach)) & (share < DIGITS**-2)
    if not touching.any():
        return None
    j = int(np.argmin(np.where(touching, share, np.inf)))
    last, near, further = (best.objective.value(best.x + times * share[j] * back) for times in STRETCHES)
    if not near - last > max(STILL * (first.f - best.f), STEADY * (further - near), 0.0):
        return None
    if j < problem.columns:
        where = f"x[{reduction.free[j]}] nears its {'lower' if best.below[j] < best.above[j] else 'upper'} bound"
    else:
        row = reduction.kept[problem.rows.slack_rows[j - problem.columns]]
        where = f"{reduction.region.row_name(row)} nears its side"
    return Stop(
        Status.UNBOUNDED,
        f"f falls without limit as {where}; it was followed to f = {best.f:.3g}, {distance[j]:.1g} from it. "
        "Move that bound away from f's pole.",
    )


def wrong_gradient(iterate: Iterate, rng: np.random.Generator) -> str | None:
    """Compare `jac` with differences of f: downhill, and along random feasible directions."""
    for d in _directions(iterate, rng) if iterate.objective.functions.jac else ():
        step = iterate.objective.value_precision ** (1 / 3)
        behind, ahead = (iterate.objective.value(iterate.x + sign * step * d) - iterate.f for sign in (-1, 1))
        measured, claimed = (ahead - behind) / (2 * step), float(iterate.gradient @ d)
        rounding = iterate.objective.noise_level(abs(iterate.f) + float(abs(iterate.gradient) @ abs(iterate.x)))
        error_bound = (abs(ahead + behind) + rounding) / step  # f's curvature, or a kink, and its rounding
        if abs(measured - claimed) > WRONG * max(abs(measured), abs(claimed)) + error_bound:
            size = abs(d).max()
            return (
                f"The gradient looks wrong: along a feasible direction, `jac` gives a slope of {claimed / size:.6g}, "
                f"but differences of f give {measured / size:.6g}. Check `jac`, or leave it out."
            )
    return None


def slope_against_jac(at: Candidate, tolerance: float) -> Step | None:
    """A wrong `jac` can vanish where f still slopes. At a true stationary point f is nearly even."""
    iterate, scale = at.iterate, at.iterate.scale()
    allowed = max(MARGIN * max(tolerance * scale, iterate.objective.noise_level(scale)), CLEAR * scale)
    for d in _directions(iterate, at.rng):
        d *= SHARE
        ahead, behind = (iterate.objective.value(iterate.x + sign * d) - iterate.f for sign in (1, -1))
        if min(-min(ahead, behind), 0.5 * abs(ahead - behind)) > allowed + abs(float(iterate.gradient.dot(d))):
            return Step(d if ahead < behind else -d)
    return None


def obstacle(iterate: Iterate, earlier: Point, rng: np.random.Generator, endless: bool = True) -> str | None:
    """What in f stops the steps at a point that the run reached from `earlier`.

    Without `endless`, a valley that seems to have no end is not reported, since it may still have one.
    """
    if cause := domain_edge(iterate):
        return cause
    if cause := endless_valley(iterate, earlier):
        return cause if endless else None
    return kink(iterate, rng)


def domain_edge(iterate: Iterate) -> str | None:
    """f is not finite at any of several distances downhill, and is finite at all of them uphill."""
    objective = iterate.objective
    if not (
        objective.undefined and (d := _unit(iterate, iterate.downhill(iterate.gradient, iterate.lengths))) is not None
    ):
        return None
    ahead, behind = (objective.values(iterate.x + np.outer(sign * np.array(EDGE_STEPS), d)) for sign in (1, -1))
    if np.isfinite(ahead).any() or not np.isfinite(behind).all():
        return None
    return (
        f"f is {'NaN' if np.isnan(ahead[0]) else ahead[0]} just beyond x, where it would go on falling: "
        f"{undefined_calls(objective)}. A constraint seems to be missing. "
        "Give the edge of f's domain as a bound or a row."
    )


def undefined_calls(objective: Objective) -> str:
    kinds = " and ".join(f"{kind} at {count:,}" for kind, count in objective.undefined.items())
    return f"f returned {kinds} of its {objective.nfev:,} calls"


def endless_valley(iterate: Iterate, earlier: Point, stalled: bool = True) -> str | None:
    """x has come far toward a side that has no bound, and further on f is level.

    A run that has not `stalled` could still go on, so it takes more evidence: no rise and no row, however far ahead.
    """
    objective, move, fall = iterate.objective, iterate.x - earlier.x, earlier.f - iterate.f
    distance = np.where(np.where(move > 0, iterate.above, iterate.below) == np.inf, abs(move) / iterate.reach, 0.0)
    distance[iterate.problem.columns :] = 0.0
    if not (fall > 0 and (far := distance.max(initial=0.0)) > ONWARD):
        return None
    near = ((ONWARD, LEVEL), (1.0, MIRRORED)) if far < LONG else ()
    for share, allowed in near if stalled else ((ONWARD, 0.0), (1.0, 0.0), (LONG, 0.0)):
        onward = np.clip(
            share * move, -0.5 * iterate.below, 0.5 * iterate.above
        )  # a variable may have come to its bound
        if not objective.value(iterate.x + onward) - iterate.f <= allowed * fall + objective.noise_level(iterate.f):
            return None
    j = int(np.argmax(distance))
    return (
        f"f falls ever more slowly as x[{objective.reduction.free[j]}] goes toward {'+' if move[j] > 0 else '-'}inf, "
        "so its least value seems to lie at infinity. f is then near that value, and x is not determined. "
        "Bound that variable, or simplify the model."
    )


def kink(iterate: Iterate, rng: np.random.Generator) -> str | None:
    """Across a kink, f's second difference shrinks as its step does. A smooth f's shrinks as the square."""
    value, noise_level = iterate.objective.value, iterate.objective.noise_level(iterate.f)
    for d in _directions(iterate, rng):
        curvatures = [
            abs(value(iterate.x + step * d) + value(iterate.x - step * d) - 2 * iterate.f) for step in KINK_STEPS
        ]
        kinked = [
            NOISE * noise_level < short and KINKED[0] * long < short < KINKED[1] * long
            for long, short in pairwise(curvatures)
        ]
        for one, other in pairwise(kinked):
            if one and other:
                return (
                    "f seems to have a kink here, as abs, max and the root of a zero have, so no gradient can vanish. "
                    "The point may well be the answer. For a certificate, write the kink as rows. docs/recipes.md "
                    "shows how for a turnover cost, gross exposure and CVaR."
                )
    return None


def _directions(iterate: Iterate, rng: np.random.Generator) -> Iterator[Array]:
    """Downhill, and then at random; each moves some variable by its length, and none by more."""
    for d in (
        iterate.downhill(iterate.gradient, iterate.lengths),
        iterate.random_direction(rng),
        iterate.random_direction(rng),
    ):
        if (unit := _unit(iterate, d)) is not None:
            yield unit


def _unit(iterate: Iterate, d: Array) -> Array | None:
    share = float(abs(d / iterate.lengths).max(initial=0.0))
    return d / share if 0 < share < np.inf else None
