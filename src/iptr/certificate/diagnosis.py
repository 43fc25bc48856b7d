"""Says why a run stalled: an objective that falls forever, a wrong gradient, a faulty strategy, or noise."""

from __future__ import annotations

import numpy as np

from ..core.state import State
from ..linalg import box
from ..linalg.types import EPS, Array
from ..objective.differences import directional_derivative
from ..status import Status, Stop
from .kkt import Certificate

GROWN = 1e6  # times the starting size
WRONG = 1e-2  # relative disagreement between `jac` and differences


def diagnose(state: State, certificate: Certificate | None, known: str = "") -> Stop:
    """The ending of a run that stopped without a certificate. `known` is a cause that was already seen."""
    unbounded = _towards_bound(state) or _along_ray(state)
    if unbounded is not None:
        return unbounded
    return Stop(Status.STALLED, _wrong_projector(state) or known or _cause(state, certificate))


def _cause(state: State, certificate: Certificate | None) -> str:
    if certificate is not None and certificate.order == 1:
        return (
            f"The point is stationary, but a saddle: the curvature there goes down to {certificate.curvature:.3g}. "
            f"{state.blame('escape')} did not leave it. Use the escape 'lanczos', or ask for order=1."
        )
    for hook, _ in state.strays.most_common(1):
        return f"{state.blame(hook)} gave steps that leave the rows: A d is not 0."
    if not (
        np.array_equal(state.x, state.point.x) and np.array_equal(state.gradient, state.objective.gradient(state.point))
    ):
        return f"One of the strategies {', '.join(map(repr, state.names.values()))} wrote into the state's arrays."
    return _wrong_gradient(state) or (
        f"{state.blame('acceptance')} took no further useful step from the direction {state.names['direction']!r}, "
        "and the point is not stationary to the tolerance. If f is noisy or has "
        "kinks, smooth it or raise `tol`" + ("." if "jac" in state.derivatives else "; giving `jac` helps too.")
    )


def _along_ray(state: State) -> Stop | None:
    """x has run off along a direction that no bound stops, and f is still falling along it."""
    progress, reduction, point = state.progress, state.objective.reduction, state.progress.best
    ray = point.x - progress.origin
    growth = abs(ray) / np.maximum(progress.horizon, abs(progress.origin))
    if not (growth.max(initial=0.0) > GROWN or progress.plunged()) or point.gradient is None:
        return None
    ray[(growth < 1e-6 * growth.max()) | np.where(ray > 0, state.problem.ub < np.inf, state.problem.lb > -np.inf)] = 0
    fall = progress.first - point.f
    if not (ray.any() and fall > 0 and (progress.plunged() or _still_falling(state, ray, fall))):
        return None
    ray = reduction.expand_direction(ray)
    ray /= abs(ray).max()
    j = int(np.argmax(abs(ray)))
    return Stop(
        Status.UNBOUNDED,
        f"f falls without limit along `result.ray`, on which x[{j}] goes to {'+' if ray[j] > 0 else '-'}inf; it was "
        f"followed to f = {point.f:.3g}. Add a bound or a row that stops it.",
        ray=ray,
    )


def _still_falling(state: State, ray: Array, fall: float) -> bool:
    """Whether f, out along the ray, keeps losing a real share of what it has lost so far."""
    best = state.progress.best
    further = best.x + ray
    if state.problem.contains(further) and state.objective.evaluate(further).f < best.f - 1e-3 * fall:
        return True
    assert best.gradient is not None
    return bool(best.gradient @ ray < -1e-3 * fall and abs(ray).max() > GROWN**2)


def _towards_bound(state: State) -> Stop | None:
    """x is as near to a bound as doubles allow, and f lost as much in the last digits of the way as in those before."""
    reduction, problem, progress, best = state.objective.reduction, state.problem, state.progress, state.progress.best
    below, above, _, reach = box.geometry(best.x, problem.lb, problem.ub, problem.unit)
    distance, back = np.minimum(below, above), progress.origin - best.x
    size = np.where(np.arange(problem.n) < problem.columns, abs(best.x), reach)  # a slack is as fine as its row
    share = np.maximum(distance, EPS * size) / abs(back)
    touching = (distance <= np.maximum(1e3 * EPS * size, 1e-30 * reach)) & (share < 1e-6)
    if not touching.any():
        return None
    j = int(np.argmin(np.where(touching, share, np.inf)))
    near, further = (state.objective.value(best.x + times * share[j] * back) for times in (1e3, 1e6))
    if not near - best.f > max(1e-3 * (progress.first - best.f), 0.8 * (further - near), 0.0):
        return None
    lower = bool(below[j] < above[j])
    if j < problem.columns:
        where = f"x[{reduction.free[j]}] nears its {'lower' if lower else 'upper'} bound"
    else:
        where = (
            f"{reduction.region.row_name(reduction.kept[problem.rows.slack_rows[j - problem.columns]])} nears its side"
        )
    return Stop(
        Status.UNBOUNDED,
        f"f falls without limit as {where}; it was followed to f = {best.f:.3g}, {distance[j]:.1g} from it. "
        "Move that bound away from f's pole.",
    )


def _wrong_gradient(state: State) -> str | None:
    """Compare `jac` with differences of f: downhill, and along random feasible directions."""
    problem, objective, point = state.problem, state.objective, state.point
    if "jac" not in state.derivatives:
        return None
    gradient, scale = objective.gradient(point), np.minimum(state.scaling, state.reach)
    shape, system = box.geometry(point.x, problem.lb, problem.ub, problem.unit), problem.systems.best
    system.factor(scale**-2)
    for pull in (gradient, *(state.rng.standard_normal((2, problem.n)) / scale)):
        d = system.step(pull)
        if not (d.any() and np.isfinite(d).all()):
            continue
        d /= abs(d).max()
        measured, noise = directional_derivative(
            problem, objective.value, point.x, point.f, d, objective.value_precision, shape
        )
        claimed = float(gradient @ d)
        bend = abs(float(state.gradient_difference(d) @ d)) * 1e-5 / abs(d / state.reach).max()
        if abs(measured - claimed) > WRONG * max(abs(measured), abs(claimed)) + 100 * noise + bend:
            return (
                f"The gradient looks wrong: along a feasible direction, `jac` gives a slope of {claimed:.6g}, but "
                f"differences of f give {measured:.6g}. Check `jac`, or leave it out."
            )
    return None


def _wrong_projector(state: State) -> str | None:
    """Hold the projector to its contract on one easy case, by products with A."""
    problem, projector, rows = state.problem, state.projector, state.problem.rows
    weights, g = problem.unit**2, state.rng.standard_normal(problem.n) / problem.unit
    projector.update(weights)
    projector.refresh()
    d, r = projector.solve(g), rows.dot(weights * g)
    size = rows.dot_and_size(weights * g)[1]
    faults = {
        "`solve` does not return a vector in ker A": abs(rows.dot(d)) <= 1e-4 * size,
        "`solve` and `multipliers` disagree": abs(d / weights - g - rows.tdot(projector.multipliers(g))) * problem.unit
        <= 1e-3,
        "`restore` does not meet A d = r": abs(rows.dot(projector.restore(r)) - r) <= 1e-4 * size,
    }
    return next(
        (f"{state.blame('projector')} is wrong: {fault}." for fault, ok in faults.items() if not ok.all()), None
    )
