"""Turns a proposed step into a strictly feasible point, and measures what it gains."""

from math import isfinite
from typing import NamedTuple

import numpy as np

from ..linalg import box
from ..linalg.types import Array
from ..objective.functions import Point
from ..problem.forms import Step
from ..status import Status, Stop
from .moves import Trial
from .state import State

FARTHEST = 1e3  # a direction moves no variable by more times its reach
DRIFT, STRAY = 1e-10, 1e-4  # off the rows by more, a trial is restored; and its strategy is at fault
RESTORATIONS = 3
SHORTENINGS, RETREAT = 40, 0.25  # tries at a point where f is defined, and the ratio of their lengths
BLURRED = 1e3  # times the noise: a change in f that has lost digits to rounding


class Terms(NamedTuple):
    """The potential that a trial is judged by, and the limits on it."""

    barrier: float
    fraction: float  # of the way to the boundary
    damping: Array
    noise: float  # in f
    least: float  # the predicted decrease at which a length is ruled out, at no call of f
    negligible: float  # a smaller decrease, real and predicted, is reported as this


def attempt(state: State, terms: Terms, step: Step, radius: float, hook: str | None) -> Trial:
    """Evaluate f at the longest allowed multiple of the step. `hook` names who answers for a step that is unsound."""
    problem, here = state.problem, state.site
    d = _checked(state, step, hook)
    norm, far, _ = box.extent(d, *here.shape)
    if not isfinite(norm):
        raise Stop(Status.STALLED, f"{state.blame(hook)} gave a step that is not finite.")
    length, rate = 0.0, float(state.reduced @ d)
    if norm and radius > 0:
        room = terms.fraction * box.room(d, here.below, here.above)
        length = min(1.0, radius / norm, FARTHEST / far if hook == "direction" else 1.0, room)
    for _ in range(SHORTENINGS if length else 0):
        barrier = terms.barrier * box.barrier_change(d, length, here.below, here.above, terms.damping)
        predicted = -(length * rate + 0.5 * length**2 * step.curvature + barrier)
        if predicted <= terms.least:
            length *= 0.5
            continue
        x = _onto_rows(state, box.advance(here.x, d, length, problem.lb, problem.ub), hook)
        if x is not None and (x == here.x).all():
            break
        if point := here.objective.inside(x):
            decrease = -(_change(state, point, terms.noise) + barrier)
            if max(abs(predicted), abs(decrease)) < terms.negligible:
                predicted = decrease = terms.negligible
            slope = length * float(state.potential_gradient @ d)
            trial = Trial(step, length, length * norm, slope, predicted, decrease, point.f, point)
            if decrease < 0 or usable(state, trial):
                return trial
        length *= RETREAT
    return Trial(step, 0.0, 0.0, 0.0, 0.0, 0.0, here.f, None)


def usable(state: State, trial: Trial) -> bool:
    """Whether x moved, to where f and its gradient are finite."""
    return trial._point is not None and bool(np.isfinite(state.site.objective.gradient(trial._point)).all())


def _checked(state: State, step: Step, hook: str | None) -> Array:
    if not isinstance(step, Step):
        raise TypeError(f"{state.blame(hook)} must return an iptr.Step, but returned {type(step).__name__}")
    d = np.ascontiguousarray(step.vector, dtype=float)
    if d.shape != state.x.shape:
        raise ValueError(f"{state.blame(hook)} gave a step of shape {d.shape}, for {len(state.x)} variables")
    return d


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
    return x if off <= max(10 * DRIFT, problem.violation(state.site.x)) else None


def _change(state: State, point: Point, noise: float) -> float:
    """The change in the Lagrangian f + y'(A x - b), which rounding in the rows does not move.

    Where rounding in f may hide it, the trapezoid rule on the two gradients gives it instead.
    """
    here = state.site
    move = point.x - here.x
    linear = float(state.reduced @ move)
    change = point.f - here.f - float(here.gradient @ move) + linear
    if abs(change) < BLURRED * noise:
        trapezoid = linear + 0.5 * float((here.objective.gradient(point) - here.gradient) @ move)
        if abs(trapezoid - change) <= noise:
            return trapezoid
    return change
