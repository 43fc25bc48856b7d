"""The seeded, bounded search for a direction of negative curvature."""

from collections import deque

import numpy as np

from ..linalg import box
from ..linalg.lanczos import Eigenpair, least_eigenpair
from ..linalg.types import Array
from ..objective.calls import NOISE
from ..objective.site import Site
from ..presolve.interior import settle
from ..problem.forms import Step
from .report import Candidate, Curvature

STEPS = 50  # of one Lanczos run
FACES = 12  # sets of zero-multiplier bounds that are tried
HELD = 1e-16  # the relative weight of a variable that must not move
FLAT = 1e-7  # of the spectrum's size: curvature above minus this is rounding
ZERO = 1e-4  # of a typical slope: a smaller multiplier counts as zero
CLOSE = 1e-3  # of the reach: nearer to a bound, a variable may only move off it
STRICT = 100  # a multiplier holds its variable if, relatively, it is this many times the distance
WIDE = 100  # times its variable's reach: such a box may show the real units, in which faint curvature is plain
TYPICAL = 1e-4, 1e3  # the range, against f's scale, in which its variation is believed
BENT = 0.25  # the share of the measured curvature that values of f must bear out
SHORTER, SHORTEST = 0.3, 1e-8  # the ratio between the lengths tried along a direction, and the last of them


def on_faces(at: Candidate) -> Curvature:
    """The search in the user's metric, since scaling by X hides saddles on the boundary."""
    site = at.site
    found = _search(at, site.reach) if len(site.x) else Curvature(None, None)
    wide = np.where(site.below + site.above < np.inf, np.maximum(site.scaling, site.reach), site.reach)
    if found.step is None and found.least is not None and (wide > WIDE * site.reach).any():
        again = _search(at, wide)
        return found if again.step is None else again
    return found


def least_curvature(
    site: Site, scale: Array, moving: Array, steps: int, floor: float, rng: np.random.Generator
) -> Eigenpair | None:
    """The least eigenpair of S H S on ker(A S), S = diag(scale), over the moving variables; the vector is S u.

    The core's own factorisation projects, so that no plugin can hide a direction.
    """
    problem, places = site.problem, moving.nonzero()[0]
    if not len(places):
        return None
    part, system = scale[places], problem.systems.best if problem.m else None
    if system is not None:
        system.factor(np.where(moving, 1.0, 1 / HELD) / scale**2)

    def spread(u: Array) -> Array:
        d = np.zeros(problem.n)
        d[places] = u
        return d

    def project(u: Array) -> Array:
        return u if system is None else system.step(spread(-u / part))[places] / part

    def product(u: Array) -> Array:
        return site.hessian_product(spread(u * part))[places] * part

    pair = least_eigenpair(product, project, rng.standard_normal(len(places)), min(steps, len(places)), floor)
    return pair and pair._replace(vector=spread(project(pair.vector) * part))


def _search(at: Candidate, scale: Array) -> Curvature:
    """Search the free variables together with those on a bound whose multiplier is zero.

    A direction must lead off those bounds. Where it does not, the offenders are held and the search is repeated,
    for each sign; last of all, with only the worst of them held. That can miss a direction: deciding copositivity
    is NP-hard.
    """
    site, reach = at.site, at.site.reach
    distance = np.minimum(site.below, site.above) / reach
    inward = np.where(site.below <= site.above, 1.0, -1.0)
    typical = min(TYPICAL[1] * at.scale.value, max(at.scale.variation, TYPICAL[0] * at.scale.value)) / len(reach)
    push = inward * site.reduced(at.y) * reach
    held = (distance < 0.1 * CLOSE) & (push > np.maximum(STRICT * distance, ZERO) * typical)
    weak = (distance < CLOSE) & ~held
    least, faces, seen = None, deque([~held]), set[bytes]()
    while faces and len(seen) < FACES:
        moving = faces.pop()
        if moving.tobytes() in seen:
            continue
        seen.add(moving.tobytes())
        pair = least_curvature(site, scale, moving, STEPS, 0.0, at.rng)
        if pair is None:
            continue
        d, columns = pair.vector, site.problem.columns
        curvature = pair.value / (float(d[:columns] @ d[:columns]) or 1.0)
        if pair.value >= -FLAT * pair.spread:
            least = curvature if least is None else min(least, curvature)
            continue
        for sign in signs(at, d):
            blocked = weak & moving & (sign * d * inward < -distance * reach)
            if blocked.any():
                worst = np.arange(len(d)) == np.argmin(np.where(blocked, sign * d * inward / reach, 0.0))
                faces.appendleft(moving & ~worst)
                faces.append(moving & ~blocked)
                continue
            if way := way_down(at, sign * d, pair.value):
                return Curvature(curvature, way)
            least = curvature if least is None else min(least, curvature)
        if len(seen) == 1 and weak.any():
            faces.append(moving & ~weak)
    return Curvature(least, None)


def signs(at: Candidate, d: Array) -> tuple[float, float]:
    """Downhill first, for the potential."""
    slope = at.site.reduced(at.y) + at.barrier * (1 / at.site.above - 1 / at.site.below)
    return (1.0, -1.0) if slope @ d <= 0 else (-1.0, 1.0)


def way_down(at: Candidate, d: Array, curvature: float) -> Step | None:
    """The longest of a few multiples of d along which f really bends down, and the potential falls, beyond rounding."""
    site, objective, problem = at.site, at.site.objective, at.site.problem
    noise, reduced = NOISE * objective.value_precision * max(abs(site.f), at.scale.value), site.reduced(at.y)
    length = min(box.INSIDE * box.room(d, site.below, site.above), max(1.0, 1 / float(abs(d / site.reach).max())))
    while (wanted := 0.5 * BENT * curvature * length**2) < -noise and length > SHORTEST:
        point = objective.inside(settle(problem, box.advance(site.x, d, length, problem.lb, problem.ub)))
        if point is not None:
            move = point.x - site.x
            bend = point.f - site.f - float(site.gradient @ move)
            barrier = at.barrier * box.barrier_change(d, length, site.below, site.above, np.zeros(len(d)))
            # The gradients at both ends must bear out the change in f: a wrong `jac` would invent curvature.
            falls = bend < wanted and bend + float(reduced @ move) + barrier < -noise
            if falls and (site.gradient + objective.gradient(point)) @ move * (point.f - site.f) > 0:
                return Step(length * d, curvature * length**2)
        length *= SHORTER
    return None
