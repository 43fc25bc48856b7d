"""The check behind `success`. The core computes it at the returned point, from its own copies of f and g."""

from __future__ import annotations

from dataclasses import dataclass
from math import sqrt
from typing import TYPE_CHECKING

import numpy as np

from ..core.hooks import Step
from ..linalg import box
from ..linalg.types import EPS, Array
from ..objective.calls import Outside, Point
from .spot_checks import hidden_descent, random_direction

if TYPE_CHECKING:
    from ..core.state import State

LOOSEST = 1e-6  # the most that rounding in doubles may excuse


@dataclass(frozen=True)
class Certificate:
    """What was checked at the returned point.

    kind: "kkt" for the gap relative to f; "paper" for the paper's Propositions 1 and 2.
    holds: whether the point has the order that was asked for.
    order: 0, 1 (stationary) or 2 (stationary, and the search found no way down).
    feasibility: the largest violation of a row, relative to its terms.
    residual: the relative first-order gap, or the paper's measure.
    tolerance: what `residual` was held to. It is above the one asked for where noise set a floor.
    curvature: the least found; None if it was not searched for, or x has no direction to move in.
    """

    kind: str
    holds: bool
    order: int
    feasibility: float
    residual: float
    tolerance: float
    curvature: float | None = None


def certify_point(state: State) -> tuple[Certificate, Step | None]:
    """The certificate here, and a way down if it found one. Leaves the multipliers that it used in the state."""
    residual, tolerance = first_order(state, state.point, state.multipliers)
    if not residual <= tolerance and state.problem.m:
        fitted = _least_squares_multipliers(state)
        second = first_order(state, state.point, fitted)
        if not residual <= second[0]:
            state.multipliers, (residual, tolerance) = fitted, second
    if not residual <= tolerance and state.path.falls and _within_noise(state, residual):
        tolerance = residual
    order, least, step = int(residual <= tolerance), None, None
    if order and state.options.order == 2:
        least, step = state.curvature()
        flat = step is None if state.path.falls else least is None or least >= -sqrt(state.options.eps)
        order += flat
    if order == state.options.order and state.path.falls and (step := hidden_descent(state, tolerance)):
        order = 0
    kind, feasibility = "kkt" if state.path.falls else "paper", state.problem.violation(state.point.x)
    return Certificate(kind, order == state.options.order, order, feasibility, residual, tolerance, least), step


def uncertified(state: State, point: Point, y: Array) -> Certificate:
    """The residuals at a point for which no success is claimed."""
    residual, tolerance = first_order(state, point, y)
    kind, feasibility = "kkt" if state.path.falls else "paper", state.problem.violation(point.x)
    return Certificate(kind, False, int(residual <= tolerance), feasibility, residual, tolerance)


def first_order(state: State, point: Point, y: Array) -> tuple[float, float]:
    """The first-order residual with multipliers y, and its tolerance."""
    problem, x = state.problem, point.x
    reduced = state.objective.gradient(point) + problem.rows.tdot(y)
    below, above, scaling, _ = box.geometry(x, problem.lb, problem.ub, problem.unit)
    if not np.isfinite(reduced).all():
        return np.inf, state.options.tol
    if not state.path.falls:
        # Proposition 1: |X s| <= 2 eps, and s >= -2 eps unless an upper bound is near enough to answer for it.
        downhill = np.minimum(1.0, np.where(reduced > 0, below, above))
        return float((abs(reduced) * np.maximum(scaling, downhill)).max(initial=0.0)), 2 * state.options.eps
    gap = box.gap(reduced, x, below, above, np.maximum(1.0, problem.unit))
    product, size = problem.rows.dot_and_size(x)
    gap += float(abs(y) @ np.maximum(abs(problem.b - product), 0.25 * EPS * size))  # no residual is known to be zero
    if point.noise is not None:
        gap += (
            float(point.noise @ np.minimum(scaling, np.maximum(1.0, abs(x)))) if np.isfinite(point.noise).all() else 0
        )
    scale = state.progress.scale_at(point.f)
    return (gap / scale if gap else 0.0) if scale or not gap else np.inf, state.options.tol


def _least_squares_multipliers(state: State) -> Array:
    """The y that brings the potential's gradient nearest to zero in the scaling X."""
    system = state.problem.systems.best
    system.factor((np.minimum(state.scaling, state.reach) if state.path.falls else state.scaling) ** -2)
    y = np.nan_to_num(state.multipliers, posinf=0.0, neginf=0.0)
    barrier = state.barrier * (1 / state.above - 1 / state.below)
    return y + system.solve(state.objective.gradient(state.point) + state.problem.rows.tdot(y) + barrier)[1]


def _within_noise(state: State, residual: float) -> bool:
    """Whether rounding explains the gap beyond the tolerance, and the gap is small all the same."""
    problem, objective, point, y = state.problem, state.objective, state.point, state.multipliers
    x, gradient, progress = point.x, objective.gradient(point), state.progress
    below, above, _, reach = box.geometry(x, problem.lb, problem.ub, problem.unit)
    reduced = gradient + problem.rows.tdot(y)
    jitter = _jitter(state)
    noise = 10 * EPS * problem.rows.abs_tdot(y) + 10 * objective.gradient_precision * abs(gradient) + 3 * jitter
    downhill = np.where(reduced > 0, below, above)
    span = np.minimum(downhill, np.maximum(np.maximum(1.0, problem.unit), abs(x)))
    explained = np.minimum(abs(reduced), noise) @ span + abs(reduced) @ np.minimum(span, 8 * EPS * abs(x))
    explained += 4 * EPS * abs(y) @ problem.rows.dot_and_size(x)[1]
    if point.noise is not None:
        explained += 10 * np.minimum(point.noise * span, progress.scale).sum()
    gap = residual * progress.scale
    if not gap <= progress.tol * progress.scale + explained:
        return False
    loosest = max(LOOSEST, 0.1 * objective.gradient_precision ** (1 / 3))
    # Near f = 0 the scale says little. Go by how far f has fallen, or, for a run that began at the answer, by the
    # Hessian: no gradient is finer than that times the last digits of x.
    fall = progress.first - point.f
    if gap <= loosest * max(progress.scale, (100 if abs(point.f) <= gap else 1e-6) * fall):
        return True
    bend = abs(state.hessian_product(random_direction(state))) @ np.minimum(state.scaling, reach)
    return bool(max(abs(point.f), fall) <= gap <= 1e-6 * loosest * bend)


def _jitter(state: State) -> Array:
    """How much the gradient changes when x changes in its last digits."""
    objective, point = state.objective, state.point
    change, precision = np.zeros(len(point.x)), max(objective.value_precision, EPS)
    if "jac" in state.derivatives:
        precision = max(precision, objective.gradient_precision)
    for _ in range(3):
        d = random_direction(state)
        size = float((abs(d) / np.maximum(abs(point.x), EPS * state.reach)).max(initial=0.0))
        try:
            moved = objective.gradient_at(point.x + 16 * precision * d / max(min(size, 1.0), 1e-300))
        except Outside:
            continue
        change = np.fmax(change, abs(moved - objective.gradient(point)))
    return change
