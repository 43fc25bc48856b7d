"""Values of f that test what the gap takes on trust: that the gradient is right, and that units are as guessed."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from ..core.hooks import Step
from ..core.trial import NOISE
from ..linalg import box
from ..linalg.types import Array

if TYPE_CHECKING:
    from ..core.state import State

NUDGE = 1e-2  # of the reach, or of the distance to a bound
CLEAR = 1e-5  # of f's scale: a fall that noise in f is unlikely to fake
UNMOVED = 1e-2  # a reduced gradient above this share of the gradient's own size has not converged
STRIDE, STRIDES = 30.0, 10


def hidden_descent(state: State, tolerance: float) -> Step | None:
    """A step on which f falls by far more than the tolerance, although the gap is within it."""
    if state.problem.n == 0:
        return None
    allowed = 10 * tolerance * state.progress.scale
    noise = NOISE * state.objective.value_precision * max(abs(state.point.f), state.progress.scale)
    return _beyond_reach(state, max(allowed, 10 * noise), noise) or _against_jac(state, max(allowed, 10 * noise))


def random_direction(state: State) -> Array:
    """A feasible direction that moves each variable by about its reach, or its distance to a bound if that is less."""
    scale = np.minimum(state.scaling, state.reach)
    return _downhill(state, state.rng.standard_normal(len(scale)) / scale, scale)


def _downhill(state: State, slope: Array, scale: Array) -> Array:
    if state.problem.m == 0:
        return -slope * scale**2
    state.problem.systems.best.factor(scale**-2)
    return state.problem.systems.best.step(slope)


def _against_jac(state: State, allowed: float) -> Step | None:
    """A wrong `jac` can vanish where f still slopes. At a true stationary point f is nearly even."""
    point, value, rate = state.point, state.objective.value, state.objective.gradient(state.point)
    if "jac" not in state.derivatives:
        return None
    d = random_direction(state)
    d *= NUDGE / max(1.0, float(abs(d / np.minimum(state.scaling, state.reach)).max()))
    ahead, behind, claimed = value(point.x + d), value(point.x - d), abs(float(rate @ d))
    if (
        min(point.f - min(ahead, behind), 0.5 * abs(ahead - behind))
        > max(allowed, CLEAR * state.progress.scale) + claimed
    ):
        return Step(d if ahead < behind else -d)
    return None


def _beyond_reach(state: State, allowed: float, noise: float) -> Step | None:
    """A slope that was always tiny, and never fell, may be that of a variable in very large units. Follow it."""
    point, progress = state.point, state.progress
    gradient = state.objective.gradient(point)
    reduced = gradient + state.problem.rows.tdot(state.multipliers)
    size, room = (
        np.maximum(abs(gradient), abs(progress.first_gradient)),
        np.where(reduced > 0, state.below, state.above),
    )
    suspects = (abs(reduced) > UNMOVED * size) & (size > 0) & (abs(reduced) * room > allowed)
    if not suspects.any():
        return None
    far = np.minimum(np.minimum(room, progress.scale / abs(reduced)), STRIDE**STRIDES * state.reach)
    d = _downhill(state, reduced * suspects, np.where(suspects, far, np.minimum(state.scaling, state.reach)))
    longest, length = 0.9 * box.room(d, state.below, state.above), 1 / abs(d / state.reach).max()
    for _ in range(STRIDES):
        length = min(length, longest)
        fall = point.f - state.objective.value(point.x + length * d)
        if fall > allowed:
            return Step(length * d)
        if not fall > -noise or length == longest:
            break
        length *= STRIDE
    return None
