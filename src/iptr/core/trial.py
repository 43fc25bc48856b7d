"""Turns a proposed step into a strictly feasible point, and measures what it gains."""

from __future__ import annotations

from dataclasses import dataclass
from math import isfinite
from typing import TYPE_CHECKING

import numpy as np

from ..linalg import box
from ..linalg.types import Array
from ..objective.calls import Objective, Outside, Point
from ..status import Status, Stop
from .hooks import Step

if TYPE_CHECKING:
    from .state import State

FARTHEST = 1e3  # a direction moves no variable by more times its reach
DRIFT = 1e-10  # off the rows by more, a trial is restored
SHORTENINGS = 40
NEGLIGIBLE = 1e-4  # of the target gap
NOISE = 100  # roundings of the largest f seen, within which two values of f are not told apart


@dataclass(slots=True)
class Trial:
    """A step after the core has cut it to `length` times its size, for the radius, the bounds and f's domain.

    `decrease` is the fall in the potential, and `predicted` the fall in the step's model, whose barrier is exact.
    `slope` is the potential's derivative along the move, and `norm` the move's size in the scaling X.
    """

    step: Step
    length: float
    norm: float
    slope: float
    predicted: float
    decrease: float
    f: float
    _point: Point | None
    _objective: Objective

    def usable(self) -> bool:
        """Whether x moved, to where f and its gradient are finite."""
        return self._point is not None and bool(np.isfinite(self._objective.gradient(self._point)).all())


def attempt(state: State, step: Step, radius: float, hook: str | None) -> Trial:
    """Evaluate f at the longest allowed multiple of the step. `hook` names who answers for a step that is unsound."""
    problem, objective, path, here = state.problem, state.objective, state.path, state.point
    d = _checked(state, step, hook)
    norm, far, _ = box.extent(d, state.below, state.above, state.scaling, state.reach)
    if not isfinite(norm):
        raise Stop(Status.STALLED, f"{state.blame(hook)} gave a step that is not finite.")
    if norm == 0 or not radius > 0:
        return Trial(step, 0.0, 0.0, 0.0, 0.0, 0.0, here.f, None, objective)
    length = min(
        1.0,
        radius / norm,
        FARTHEST / far if hook == "direction" else 1.0,
        path.fraction * box.room(d, state.below, state.above),
    )
    rate = float(state.reduced @ d)
    damping = np.zeros(len(d)) if path.falls and hook != "direction" else path.damping  # an escape starts a new path
    # The last steps shrink the gradient but change f by less than its rounding. Progress is then the gap's to judge.
    negligible = NEGLIGIBLE * state.progress.target if path.falls and hook == "direction" else 0.0
    for _ in range(SHORTENINGS):
        barrier = path.barrier * box.barrier_change(d, length, state.below, state.above, damping)
        predicted = -(length * rate + 0.5 * length**2 * step.curvature + barrier)
        if predicted <= -negligible and path.falls and hook == "direction":
            length *= 0.5  # the barrier alone rules this length out, at no call of f
            continue
        x = _onto_rows(state, box.advance(here.x, d, length, problem.lb, problem.ub), hook)
        if x is not None and (x == here.x).all():
            break
        point = _evaluate(objective, x)
        if point is None:
            length *= 0.25
            continue
        decrease = -(_change(state, point) + barrier)
        if max(abs(predicted), abs(decrease)) < negligible:
            predicted = decrease = negligible
        trial = Trial(
            step, length, length * norm, length * float(state.potential_gradient @ d), predicted, decrease,
            point.f, point, objective,
        )  # fmt: skip
        if trial.decrease < 0 or trial.usable():
            return trial
        length *= 0.25
    return Trial(step, 0.0, 0.0, 0.0, 0.0, 0.0, here.f, None, objective)


def _checked(state: State, step: Step, hook: str | None) -> Array:
    if not isinstance(step, Step):
        raise TypeError(f"{state.blame(hook)} must return an iptr.Step, but returned {type(step).__name__}")
    d = np.ascontiguousarray(step.vector, dtype=float)
    if d.shape != state.x.shape:
        raise ValueError(f"{state.blame(hook)} gave a step of shape {d.shape}, for {len(state.x)} variables")
    return d


def _evaluate(objective: Objective, x: Array | None) -> Point | None:
    try:
        point = None if x is None else objective.evaluate(x)
    except Outside:
        return None
    return point if point is not None and isfinite(point.f) else None


def _onto_rows(state: State, x: Array, hook: str | None) -> Array | None:
    """x with its drift from the rows undone as far as the bounds allow, or None if it is still outside."""
    problem = state.problem
    off = problem.violation(x)
    if off <= DRIFT:
        return x
    if off > 1e-4 and hook is not None:
        state.strays[hook] += 1
    for _ in range(3):
        d = state.projector.restore(problem.b - problem.rows.dot(x))
        mended = box.advance(x, d, min(1.0, 0.9 * box.room(d, x - problem.lb, problem.ub - x)), problem.lb, problem.ub)
        now = problem.violation(mended)
        if not now < off:
            break
        x, off = mended, now
        if off <= DRIFT:
            break
    return x if off <= max(10 * DRIFT, problem.violation(state.point.x)) else None


def _change(state: State, point: Point) -> float:
    """The change in the Lagrangian f + y'(A x - b), which rounding in the rows does not move.

    Where rounding in f may hide it, the trapezoid rule on the two gradients gives it instead.
    """
    here, objective = state.point, state.objective
    move = point.x - here.x
    linear = float(state.reduced @ move)
    change = point.f - here.f - float(state.gradient @ move) + linear
    noise = max(NOISE * objective.value_precision * state.progress.largest, 0.1 * state.progress.target)
    if abs(change) < 1e3 * noise:
        trapezoid = linear + 0.5 * float((objective.gradient(point) - state.gradient) @ move)
        if abs(trapezoid - change) <= noise:
            return trapezoid
    return change
