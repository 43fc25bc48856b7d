"""The seeded, bounded search for a direction of negative curvature."""

from collections import deque
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from math import sqrt

import numpy as np

from ..linalg import box
from ..linalg.jit import jitable
from ..linalg.lanczos import Eigenpair, least_eigenpair
from ..linalg.types import Array
from ..objective import second_differences
from ..objective.functions import Point
from ..objective.iterate import Iterate
from ..presolve.interior import settle
from ..presolve.placement import Placement
from ..problem.forms import Step
from .active import active_set
from .definite import least_if_definite
from .given_hessian import with_sound_hessian
from .report import Candidate, Curvature

STEPS = 50  # of one Lanczos run
FACES = 12  # sets of zero-multiplier bounds that are tried
HELD = 1e-16  # the relative weight of a variable that must not move
FLAT = 1e-5  # of the spectrum's size: curvature above minus this may be error; it is tried on f, on this face alone
CLOSE = 1e-3  # of the reach: nearer to a bound, a variable may only move off it
DIGITS = 1e3  # roundings of x, that a difference of gradients must move a variable by
CRAMPED, DEEPEST = 1e-2, 1e-2  # of the room that differences need: with less, the search moves inside; at most so far
CONFIRMED = 0.25  # the share of the measured curvature that values of f must bear out
CLEAR = 1e4  # times the noise: the least fall that the first length along a direction predicts
SHORTER, SHORTEST = 0.3, 1e-8  # the ratio between the lengths tried along a direction, and the last of them
LENGTHENINGS = 4  # of a step that f bears out: a length is a share of the way to the least value beside a saddle

Product = Callable[[Array], Array]


def on_faces(at: Candidate) -> Curvature:
    """The search in the variables' lengths, since scaling by X hides saddles on the boundary."""
    moving = abs(active_set(at.iterate, at.y)) < 2
    if not np.count_nonzero(moving):
        return Curvature(None, None)
    return with_sound_hessian(at, partial(_among, moving), moving)


def _among(moving: Array, at: Candidate) -> Curvature:
    iterate, reach = at.iterate, at.iterate.reach
    objective, inside = iterate.objective, at
    exact = objective.functions.hess or objective.functions.hessp
    depth, near = iterate.gradient_step()
    flat, depth = max(FLAT, depth * depth), min(DEEPEST, max(depth, DIGITS * objective.lengths.rounding / near))
    if by_values := not exact and objective.by_values:
        depth = flat = second_differences.precision(iterate)
    if not exact and (iterate.lengths / reach)[moving].min() < CRAMPED * depth:
        point = objective.inside(Placement(iterate.problem, iterate.x, reach=reach).deeper(depth, moving))
        if point is not None and objective.sound(point):
            inside = replace(at, iterate=Iterate(objective, point))
    if least := least_if_definite(inside, moving, STEPS):
        return Curvature(least, None)
    product = second_differences.products(inside.iterate, moving) if by_values else inside.iterate.hessian_product
    least, step = _search(inside, product, flat, moving, iterate.f)
    return Curvature(least, step and Step(step.vector + (inside.iterate.x - iterate.x), step.curvature))


def least_curvature(
    iterate: Iterate, hessian: Product, scale: Array, moving: Array, steps: int, floor: float, rng: np.random.Generator
) -> Eigenpair | None:
    """The least eigenpair of S H S on ker(A S), S = diag(scale), over the moving variables; the vector is S u.

    The core's own factorisation projects, so that no plugin can hide a direction.
    """
    problem, places = iterate.problem, moving.nonzero()[0]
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

    start, metric = rng.standard_normal(len(places)), np.where(places < problem.columns, part, 0.0)
    pair = least_eigenpair(product, project, start, min(steps, len(places)), floor, metric)
    return pair and pair._replace(vector=spread(project(pair.vector) * part))


def _spread(values: Array, places: Array, whole: Array) -> Array:
    whole[places] = values
    return whole


def _search(at: Candidate, product: Product, flat: float, unheld: Array, level: float) -> Curvature:
    """Search the free variables together with those on a bound whose multiplier is zero.

    A direction must lead off those bounds. Where it does not, the offenders are held and the search is repeated,
    for each sign; last of all, with only the worst of them held. That can miss a direction: deciding copositivity
    is NP-hard.
    """
    iterate, reach = at.iterate, at.iterate.reach
    least, faces, seen = None, deque([unheld]), set[bytes]()
    while faces and len(seen) < FACES:
        moving = faces.pop()
        if moving.tobytes() in seen:
            continue
        seen.add(moving.tobytes())
        pair = least_curvature(iterate, product, reach, moving, STEPS, 0.0, at.rng)
        if pair is None:
            continue
        d, curvature = pair.vector, pair.in_metric
        if pair.value >= -flat * pair.spread:
            if pair.value < 0 and (way := way_down(at, _open_side(at, d), pair.value, level)):
                return Curvature(curvature, way)
            least = curvature if least is None else min(least, curvature)
            continue
        distance, inward = (
            np.minimum(iterate.below, iterate.above) / reach,
            np.where(iterate.below <= iterate.above, 1.0, -1.0),
        )
        weak = (distance < CLOSE) & unheld
        for sign in signs(at, d):
            blocked = weak & moving & (sign * d * inward < -distance * reach)
            if blocked.any():
                worst = np.arange(len(d)) == np.argmin(np.where(blocked, sign * d * inward / reach, 0.0))
                faces.appendleft(moving & ~worst)
                faces.append(moving & ~blocked)
                continue
            if way := way_down(at, sign * d, pair.value, level):
                return Curvature(curvature, way)
            least = curvature if least is None else min(least, curvature)
        if len(seen) == 1 and weak.any():
            faces.append(moving & ~weak)
    return Curvature(least, None)


def signs(at: Candidate, d: Array) -> tuple[float, float]:
    """Downhill first, for the potential."""
    slope = at.iterate.reduced(at.y) + at.barrier * (1 / at.iterate.above - 1 / at.iterate.below)
    return (1.0, -1.0) if slope @ d <= 0 else (-1.0, 1.0)


def _open_side(at: Candidate, d: Array) -> Array:
    """d or -d: downhill, unless a bound is much nearer that way."""
    first, second = (sign * d for sign in signs(at, d))
    rooms = [box.room(way, at.iterate.below, at.iterate.above) for way in (first, second)]
    return first if rooms[0] > SHORTER * min(1.0, rooms[1]) else second


@jitable
def first_length(longest: float, far: float, curvature: float, noise: float) -> float:
    """Of a direction that moves some variable by the share `far` of its reach, and may go up to `longest`."""
    return min(longest, max(1.0, 1 / far, sqrt(2 * CLEAR * noise / -curvature)))


@jitable
def could_show(curvature: float, length: float, noise: float) -> bool:
    return 0.5 * CONFIRMED * curvature * length**2 < -noise and length > SHORTEST


@jitable
def bears_out(second_order: float, curvature: float, length: float, noise: float) -> bool:
    """Whether f has fallen below its tangent by a fair share of what the curvature predicts, or far beyond its noise.

    A curvature that is within the error of its products may have the right sign, and be many times too large.
    """
    return second_order < max(0.5 * CONFIRMED * curvature * length**2, -CLEAR * noise)


def way_down(at: Candidate, d: Array, curvature: float, level: float = np.inf) -> Step | None:
    """A multiple of d along which f really bends down, to below `level`, and the potential falls beyond rounding.

    The first moves some variable by its length, or further if the curvature is too faint to show there. It is shortened
    until it passes, or else lengthened for as long as f keeps falling.
    """
    iterate, objective, problem = at.iterate, at.iterate.objective, at.iterate.problem
    noise, reduced = objective.noise_level(iterate.scale()), iterate.reduced(at.y)
    longest = box.INSIDE * box.room(d, iterate.below, iterate.above)
    first = length = first_length(longest, box.largest_share(d, iterate.reach), curvature, noise)

    def point_at(length: float) -> Point | None:
        return objective.inside(settle(problem, box.advance(iterate.x, d, length, problem.lb, problem.ub)))

    def falls(point: Point, length: float) -> bool:
        move = point.x - iterate.x
        second_order = point.f - iterate.f - float(iterate.gradient @ move)
        barrier = at.barrier * box.barrier_change(d, length, iterate.below, iterate.above, np.zeros(len(d)))
        return (
            bears_out(second_order, curvature, length, noise)
            and second_order + float(reduced @ move) + barrier < -noise
        )

    best: tuple[Point, float] | None = None
    while could_show(curvature, length, noise):
        if (point := point_at(length)) is not None and falls(point, length):
            best = best if best and best[0].f < point.f else (point, length)
            # At some length, the gradients at both ends must bear out the fall: a wrong `jac` would invent curvature.
            if (iterate.gradient + objective.gradient(point)) @ (point.x - iterate.x) * (point.f - iterate.f) > 0:
                break
        length *= SHORTER
    else:
        return None
    assert best is not None
    lowest, length = best
    for _ in range(LENGTHENINGS if length == first else 0):
        longer = min(length / SHORTER, longest)
        point = point_at(longer) if longer > length else None
        if point is None or not (point.f < lowest.f and falls(point, longer)):
            break
        lowest, length = point, longer
    return Step(length * d, curvature * length**2) if lowest.f < level else None
