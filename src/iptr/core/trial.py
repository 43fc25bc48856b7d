"""Turns a proposed step into a strictly feasible point, and measures what it gains."""

from dataclasses import replace
from math import isfinite
from typing import NamedTuple

import numpy as np

from ..linalg import box
from ..linalg.box import ABOVE, BELOW, REACH, SCALING
from ..linalg.jit import bare_kernel, jitable
from ..linalg.types import Array
from ..objective.functions import Point
from ..problem.forms import Step
from ..status import Status, Stop
from .moves import Trial
from .state import State

FARTHEST = 1e3  # a direction moves no variable by more times its reach
DRIFT, STRAY = 1e-10, 1e-4  # off the rows by more, a trial is restored; and its strategy is at fault
LEFT = 1e-9  # of the drift may stay if it cannot be undone: a tenth of what the user is promised
RESTORATIONS = 3  # each is exact but for the bounds and rounding, so more seldom help
SHORTENINGS, RETREAT = 40, 0.25  # tries at a point where f is defined, and the ratio of their lengths
CANCELLED = 1e3  # times the noise: a change in f that has lost digits to rounding


class Terms(NamedTuple):
    """The potential that a trial is judged by, and the limits on it."""

    barrier: float
    fraction: float  # of the way to the boundary
    damping: Array
    noise: float  # in f
    least: float  # the predicted decrease at which a length is ruled out, at no call of f
    negligible: float  # a smaller decrease, real and predicted, is reported as this


@bare_kernel
def advance(
    d: Array, curvature: float, most: float, radius: float, farthest: float, x: Array, lb: Array, ub: Array,
    shape: Array, reduced: Array, gradient: Array, barrier: float, fraction: float, damping: Array, least: float,
    out: Array,
) -> tuple[float, float, float, float, float]:  # fmt: skip
    """Cut d to `most`, the radius, the reaches and the bounds. Halve it until the predicted decrease is above `least`,
    and write the point there.

    Return d's norm in the scaling X; its length, or 0 if x does not move; the change in the barrier; that decrease; and
    gradient'd.
    """
    square = far = near = rate = slope = 0.0
    for i in range(len(d)):
        scaled = d[i] / shape[SCALING, i]
        square, far = square + scaled * scaled, max(far, abs(d[i]) / shape[REACH, i])
        near = max(near, abs(d[i]) / (shape[BELOW, i] if d[i] < 0 else shape[ABOVE, i]))
        rate, slope = rate + reduced[i] * d[i], slope + gradient[i] * d[i]
    norm = np.sqrt(square)
    length = min(most, radius / norm, farthest / far, fraction / near)
    for _ in range(SHORTENINGS if 0 < norm < np.inf and radius > 0 else 0):
        rise = barrier * box.barrier_change(d, length, shape[BELOW], shape[ABOVE], damping)
        predicted = -(length * rate + 0.5 * length * length * curvature + rise)
        if not predicted <= least:
            moved = False
            for i in range(len(d)):
                value = x[i] + length * d[i]
                out[i] = value if lb[i] < value < ub[i] else x[i]
                moved |= out[i] != x[i]
            return norm, length if moved else 0.0, rise, predicted, slope
        length *= 0.5
    return norm, 0.0, 0.0, 0.0, 0.0


@bare_kernel
def along_move(
    x: Array, new: Array, reduced: Array, gradient: Array, new_gradient: Array
) -> tuple[float, float, float]:
    """The inner products of the move with the reduced gradient, the gradient, and the gradient's change."""
    linear = tangent = curvature = 0.0
    for i in range(len(x)):
        move = new[i] - x[i]
        linear, tangent = linear + reduced[i] * move, tangent + gradient[i] * move
        curvature += (new_gradient[i] - gradient[i]) * move
    return linear, tangent, curvature


@jitable
def as_judged(predicted: float, decrease: float, negligible: float) -> tuple[float, float]:
    """The predicted and the real decrease; or if both are `negligible`, that for each, which passes a ratio test."""
    if -negligible < predicted < negligible and -negligible < decrease < negligible:
        return negligible, negligible
    return predicted, decrease


def attempt(state: State, terms: Terms, step: Step, radius: float, hook: str | None) -> Trial:
    """Evaluate f at the longest allowed multiple of the step. `hook` names who answers for a step that is unsound."""
    problem, here, d = state.problem, state.iterate, step.vector
    barrier, fraction, damping, noise, least, negligible = terms
    most, farthest, objective = 1.0, FARTHEST if hook == "direction" else np.inf, here.objective
    for _ in range(SHORTENINGS):
        norm, length, rise, predicted, slope = advance(
            d, float(step.curvature), most, float(radius), farthest, here.x, problem.lb, problem.ub, here.shape,
            state.reduced, state.potential_gradient, barrier, fraction, damping, least, x := np.empty(len(d)),
        )  # fmt: skip
        if not isfinite(norm):
            raise Stop(Status.STALLED, f"{state.blame(hook)} gave a step that is not finite.")
        if not length:
            break
        admitted = problem.miss(x) <= DRIFT
        if point := objective.inside(x if admitted else _onto_rows(state, x, hook), admitted):
            decrease = -(_change(state, point, noise) + rise)
            predicted, decrease = as_judged(predicted, decrease, negligible)
            trial = Trial(step, length, length * norm, length * slope, predicted, decrease, point.f, point)
            if decrease < 0 or objective.differences or usable(state, trial):  # differences wait for a verdict
                return trial
        most = RETREAT * length
    return Trial(step, 0.0, 0.0, 0.0, 0.0, 0.0, here.f, None)


def usable(state: State, trial: Trial) -> bool:
    """Whether x moved, to where f and its gradient are finite."""
    return trial._point is not None and state.iterate.objective.sound(trial._point)


def checked(state: State, step: Step) -> Step:
    """A step from `State.attempt`, which no guard has seen, in the form that the kernels take on trust."""
    if not isinstance(step, Step):
        raise TypeError(f"state.attempt takes an iptr.Step, not {type(step).__name__}")
    d = np.ascontiguousarray(step.vector, dtype=float)
    if d.shape != state.x.shape:
        raise ValueError(f"state.attempt was given a step of shape {d.shape}, for {len(state.x)} variables")
    return step if d is step.vector else replace(step, vector=d)


def _onto_rows(state: State, x: Array, hook: str | None) -> Array | None:
    """x with its drift from the rows undone as far as the bounds allow, or None if it is still outside."""
    problem, lb, ub = state.problem, state.problem.lb, state.problem.ub
    off = problem.violation(x)
    if off > STRAY and hook is not None:
        state.strays[hook] += 1
    for _ in range(RESTORATIONS):
        if off <= DRIFT:
            return x
        d = state.projector.restore(problem.b - problem.rows.dot(x))
        mended = box.advance(x, d, min(1.0, box.INSIDE * box.room(d, x - lb, ub - x)), lb, ub)
        if not (now := problem.violation(mended)) < off:
            break
        x, off = mended, now
    return x if off <= max(LEFT, problem.violation(state.iterate.x)) else None


def _change(state: State, point: Point, noise: float) -> float:
    """The change in the Lagrangian f + y'(A x - b), which rounding in the rows does not move.

    Where rounding in f may hide it, the trapezoid rule on the two gradients gives it instead.
    """
    here, known = state.iterate, point.gradient is not None
    gradient = here.gradient if point.gradient is None else point.gradient
    linear, tangent, curvature = along_move(here.x, point.x, state.reduced, here.gradient, gradient)
    change = point.f - here.f - tangent + linear
    if abs(change) < CANCELLED * noise:
        if not known:
            curvature = along_move(here.x, point.x, state.reduced, here.gradient, here.objective.gradient(point))[2]
        if abs(linear + 0.5 * curvature - change) <= noise:
            return linear + 0.5 * curvature
    return change
