"""The seeded, bounded search for a direction of negative curvature."""

from __future__ import annotations

from collections import deque
from math import sqrt
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from ..core.hooks import Step
from ..core.trial import NOISE, Trial
from ..linalg import box
from ..linalg.lanczos import Eigenpair, least_eigenpair
from ..linalg.types import Array

if TYPE_CHECKING:
    from ..core.state import State

STEPS = 50  # of one Lanczos run
PAPER_STEPS = 300
FACES = 12  # sets of zero-multiplier bounds that are tried
HELD = 1e-16  # the relative weight of a variable that must not move
FLAT = 1e-7  # of the spectrum's size: curvature above minus this is rounding
ZERO = 1e-4  # of a typical slope: a smaller multiplier counts as zero
CLOSE = 1e-3  # of the reach: nearer to a bound, a variable may only move off it


class Curvature(NamedTuple):
    """The least curvature found (None if x cannot move), and a step along which it lowers the potential, if any."""

    least: float | None
    step: Step | None


def search(state: State) -> Curvature:
    if state.problem.n == 0:
        return Curvature(None, None)
    if not state.path.falls:
        return _in_scaling(state)
    found = _on_faces(state, state.reach)
    # A box far wider than its variable's reach may show its real units, in which faint curvature is plain.
    wide = np.where(state.below + state.above < np.inf, np.maximum(state.scaling, state.reach), state.reach)
    if found.step is None and found.least is not None and (wide > 100 * state.reach).any():
        again = _on_faces(state, wide)
        return found if again.step is None else again
    return found


def _least(state: State, scale: Array, moving: Array, steps: int, floor: float) -> Eigenpair | None:
    """The least eigenpair of S H S on ker(A S), S = diag(scale), over the moving variables; the vector is S u.

    The core's own factorisation projects, so that no plugin can hide a direction.
    """
    problem, places = state.problem, moving.nonzero()[0]
    if not len(places):
        return None
    part, whole = scale[places], np.zeros(problem.n)
    system = problem.systems.best if problem.m else None
    if system is not None:
        system.factor(np.where(moving, 1.0, 1 / HELD) / scale**2)

    def spread(u: Array) -> Array:
        d = whole.copy()
        d[places] = u
        return d

    def project(u: Array) -> Array:
        return u if system is None else system.step(spread(-u / part))[places] / part

    def product(u: Array) -> Array:
        return state.hessian_product(spread(u * part))[places] * part

    steps = min(steps, len(places))
    pair = least_eigenpair(product, project, state.rng.standard_normal(len(places)), steps, floor)
    return pair and pair._replace(vector=spread(project(pair.vector) * part))


def _in_scaling(state: State) -> Curvature:
    """Condition 4 of the paper's Proposition 2: the least eigenvalue of X H X on ker(A X)."""
    pair = _least(state, state.scaling, np.ones(state.problem.n, bool), PAPER_STEPS, -sqrt(state.barrier))
    if pair is None:
        return Curvature(None, None)
    if pair.value >= -sqrt(state.barrier):
        return Curvature(pair.value, None)
    steps = (_way_down(state, sign * pair.vector, pair.value) for sign in _signs(state, pair.vector))
    return Curvature(pair.value, next(filter(None, steps), None))


def _on_faces(state: State, scale: Array) -> Curvature:
    """Search the free variables together with those on a bound whose multiplier is zero.

    A direction must lead off those bounds. Where it does not, the offenders are held and the search is repeated,
    for each sign; last of all, with only the worst of them held. That can miss a direction: deciding copositivity
    is NP-hard.
    """
    progress, reach = state.progress, state.reach
    distance = np.minimum(state.below, state.above) / reach
    inward = np.where(state.below <= state.above, 1.0, -1.0)
    typical = min(1e3 * progress.scale, max(progress.variation, 1e-4 * progress.scale)) / len(reach)
    held = (distance < 0.1 * CLOSE) & (inward * state.reduced * reach > np.maximum(100 * distance, ZERO) * typical)
    weak = (distance < CLOSE) & ~held
    least, faces, seen = None, deque([~held]), set[bytes]()
    while faces and len(seen) < FACES:
        moving = faces.pop()
        if moving.tobytes() in seen:
            continue
        seen.add(moving.tobytes())
        pair = _least(state, scale, moving, STEPS, 0.0)
        if pair is None:
            continue
        d, columns = pair.vector, state.problem.columns
        curvature = pair.value / max(float(d[:columns] @ d[:columns]), 1e-300)
        if pair.value >= -FLAT * pair.spread:
            least = curvature if least is None else min(least, curvature)
            continue
        for sign in _signs(state, d):
            blocked = weak & moving & (sign * d * inward < -distance * reach)
            if blocked.any():
                worst = np.arange(len(d)) == np.argmin(np.where(blocked, sign * d * inward / reach, 0.0))
                faces.appendleft(moving & ~worst)
                faces.append(moving & ~blocked)
                continue
            step = _way_down(state, sign * d, pair.value)
            if step is not None:
                return Curvature(curvature, step)
            least = curvature if least is None else min(least, curvature)
        if len(seen) == 1 and weak.any():
            faces.append(moving & ~weak)
    return Curvature(least, None)


def _signs(state: State, d: Array) -> tuple[float, float]:
    """Downhill first."""
    return (1.0, -1.0) if state.potential_gradient @ d <= 0 else (-1.0, 1.0)


def _agrees(state: State, trial: Trial) -> bool:
    """Whether the gradients at both ends bear out the fall in f. A wrong `jac` would invent curvature."""
    assert trial._point is not None
    mean = 0.5 * (state.gradient + state.objective.gradient(trial._point))
    return bool(mean @ (trial._point.x - state.x) * (trial.f - state.f) > 0)


def _way_down(state: State, d: Array, curvature: float) -> Step | None:
    """The longest of a few multiples of d along which f really bends down, by more than its rounding."""
    noise = NOISE * state.objective.value_precision * max(abs(state.f), state.progress.scale)
    length = min(0.9 * box.room(d, state.below, state.above), max(1.0, 1 / float(abs(d / state.reach).max())))
    while -0.125 * curvature * length**2 > noise and length > 1e-8:
        step = Step(length * d, curvature * length**2)
        trial = state.attempt(step)
        bend = trial.f - state.f - trial.length * float(state.gradient @ step.vector)
        if (
            trial.length
            and trial.decrease > noise
            and bend < 0.125 * step.curvature * trial.length**2
            and _agrees(state, trial)
        ):
            return Step(trial.length * step.vector, step.curvature * trial.length**2)
        length *= 0.3
    return None
