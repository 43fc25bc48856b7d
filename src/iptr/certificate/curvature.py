"""The seeded, bounded search for a direction of negative curvature."""

from collections import deque
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from ..linalg import box
from ..linalg.box import ABOVE, BELOW, REACH, SCALING
from ..linalg.jit import bare_kernel
from ..linalg.lanczos import Eigenpair, least_eigenpair
from ..linalg.types import EPS, Array
from ..objective import second_differences
from ..objective.site import Site
from ..presolve.interior import settle
from ..presolve.placement import Placement
from ..problem.forms import Step
from .convexity import shown_convex
from .definite import least_if_definite
from .report import Candidate, Curvature

STEPS = 50  # of one Lanczos run
FACES = 12  # sets of zero-multiplier bounds that are tried
HELD = 1e-16  # the relative weight of a variable that must not move
FLAT = 1e-7  # of the spectrum's size: curvature above minus this is rounding
ZERO = 1e-4  # of a typical slope: a smaller multiplier counts as zero
CLOSE = 1e-3  # of the reach: nearer to a bound, a variable may only move off it
PRESSED = 1e-4  # of the reach: only a variable this near may be held on its bound
STRICT = 100  # a multiplier holds its variable if, relatively, it is this many times the distance
WIDE = 100  # times its variable's reach: such a box may show the real units, in which faint curvature is plain
STEEPEST = 1e3  # times f's scale: steeper slopes, as of a root at its bound, say nothing about the others
DEPTH, NOISY_DEPTH = 1e-6, 1e-5  # of the reach: the room that a difference of gradients needs; and of noisy ones
CRAMPED = 1e-2  # of that: with less room, the search moves inside
BENT = 0.25  # the share of the measured curvature that values of f must bear out
SHORTER, SHORTEST = 0.3, 1e-8  # the ratio between the lengths tried along a direction, and the last of them

Product = Callable[[Array], Array]


@bare_kernel
def classify(reduced: Array, shape: Array, scale: float, moving: Array) -> tuple[float, bool]:
    """Mark the variables that no multiplier holds on a bound.

    Return their least distance from one, in reaches, and whether any box is far wider than its variable's reach.
    """
    total, nearest, wide = 0.0, np.inf, False
    for i in range(len(reduced)):
        total += abs(reduced[i]) * shape[REACH, i]
    typical = min(max(total, scale), STEEPEST * scale) / len(reduced)
    for i in range(len(reduced)):
        below, above, reach = shape[BELOW, i], shape[ABOVE, i], shape[REACH, i]
        distance, push = min(below, above) / reach, reduced[i] * (reach if below <= above else -reach)
        moving[i] = not (distance < PRESSED and push > max(STRICT * distance, ZERO) * typical)
        nearest = min(nearest, distance) if moving[i] else nearest
        wide |= below + above < np.inf and shape[SCALING, i] > WIDE * reach
    return nearest, wide


def on_faces(at: Candidate) -> Curvature:
    """The search in the user's metric, since scaling by X hides saddles on the boundary."""
    site, reach = at.site, at.site.reach
    nearest, wide = classify(site.reduced(at.y), site.shape, float(at.scale), moving := np.empty(len(reach), bool))
    if not (count := np.count_nonzero(moving)):
        return Curvature(None, None)
    if count > STEPS and shown_convex(site.hessian(), moving):  # with fewer, the search finds the true least value
        d, columns = site.random_direction(at.rng), site.problem.columns
        return Curvature(float(d.dot(site.hessian_product(d)) / (d[:columns].dot(d[:columns]) or 1.0)), None)
    objective, inside, flat = site.objective, at, FLAT
    depth = DEPTH if objective.gradient_precision == EPS else NOISY_DEPTH
    exact = objective.functions.hess or objective.functions.hessp
    if by_values := not exact and objective.differences is not None:
        depth = flat = second_differences.precision(site)
    if nearest < CRAMPED * depth and not exact:
        point = objective.inside(Placement(site.problem, site.x).deeper(depth))
        if point is not None and objective.sound(point):
            inside = replace(at, site=Site(objective, point, site.problem))
    if least := least_if_definite(inside, moving, STEPS):
        return Curvature(least, None)
    product = second_differences.products(inside.site, moving) if by_values else inside.site.hessian_product
    least, step = _search(inside, product, flat, reach, moving)
    if wide and step is None and least is not None:
        boxes = np.where(site.below + site.above < np.inf, np.maximum(site.scaling, reach), reach)
        if (again := _search(inside, product, flat, boxes, moving)).step:
            least, step = again
    return Curvature(least, step and Step(step.vector + (inside.site.x - site.x), step.curvature))


def least_curvature(
    site: Site, hessian: Product, scale: Array, moving: Array, steps: int, floor: float, rng: np.random.Generator
) -> Eigenpair | None:
    """The least eigenpair of S H S on ker(A S), S = diag(scale), over the moving variables; the vector is S u.

    The core's own factorisation projects, so that no plugin can hide a direction.
    """
    problem, places = site.problem, moving.nonzero()[0]
    if not len(places):
        return None
    part, every = scale[places], len(places) == problem.n
    system, against = problem.systems.best if problem.m else None, -1.0 / part
    if system is not None:
        system.factor(_spread(against * against, places, 1 / (HELD * scale * scale)))

    def spread(u: Array) -> Array:
        return u if every else _spread(u, places, np.zeros(problem.n))

    def project(u: Array) -> Array:
        return u if system is None else system.step(spread(u * against))[places] / part

    def product(u: Array) -> Array:
        return hessian(spread(u * part))[places] * part

    pair = least_eigenpair(product, project, rng.standard_normal(len(places)), min(steps, len(places)), floor)
    return pair and Eigenpair(pair.value, spread(project(pair.vector) * part), pair.spread)


def _spread(values: Array, places: Array, whole: Array) -> Array:
    whole[places] = values
    return whole


def _search(at: Candidate, product: Product, flat: float, scale: Array, unheld: Array) -> Curvature:
    """Search the free variables together with those on a bound whose multiplier is zero.

    A direction must lead off those bounds. Where it does not, the offenders are held and the search is repeated,
    for each sign; last of all, with only the worst of them held. That can miss a direction: deciding copositivity
    is NP-hard.
    """
    site, reach = at.site, at.site.reach
    least, faces, seen = None, deque([unheld]), set[bytes]()
    while faces and len(seen) < FACES:
        moving = faces.pop()
        if moving.tobytes() in seen:
            continue
        seen.add(moving.tobytes())
        pair = least_curvature(site, product, scale, moving, STEPS, 0.0, at.rng)
        if pair is None:
            continue
        d, columns = pair.vector, site.problem.columns
        curvature = pair.value / (float(d[:columns].dot(d[:columns])) or 1.0)
        if pair.value >= -flat * pair.spread:
            least = curvature if least is None else min(least, curvature)
            continue
        distance, inward = np.minimum(site.below, site.above) / reach, np.where(site.below <= site.above, 1.0, -1.0)
        weak = (distance < CLOSE) & unheld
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
    noise, reduced = objective.blur(max(abs(site.f), at.scale)), site.reduced(at.y)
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
