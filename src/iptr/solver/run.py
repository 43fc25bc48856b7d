"""One solve, from a strictly feasible start to a result: it starts the strategies, runs the loop and ends honestly."""

from __future__ import annotations

import contextvars
from collections.abc import Callable, Sequence
from math import isfinite

import numpy as np

from ..certificate.diagnosis import diagnose
from ..certificate.kkt import Certificate, uncertified
from ..core import loop
from ..core.state import State
from ..linalg.types import Array, Breakdown
from ..objective.calls import Functions, Objective, Point
from ..presolve import Reduction
from ..status import Clock, Status, Stop, plain_interrupts
from .composed import Solver
from .observers import History, Record, record
from .result import Result, at_point, recheck, without_point

Observer = Callable[[State, Record], None]
INTERRUPTED = "Interrupted. Pass this result as x0 to go on."


def solve(
    solver: Solver, functions: Functions, reduction: Reduction, start: Array, clock: Clock,
    observers: Sequence[Observer] = (),
) -> Result:  # fmt: skip
    """Minimise from `start`, a strictly feasible point of `reduction.problem`."""
    objective = Objective(functions, reduction, clock, contextvars.copy_context())
    with np.errstate(all="ignore"):
        try:
            with plain_interrupts():
                point = objective.evaluate(start)
                _require_finite(objective, point)
                state = State(objective, point, solver.settings, solver.names, clock)
        except (Stop, KeyboardInterrupt) as stop:
            ending = stop if isinstance(stop, Stop) else Stop(Status.INTERRUPTED, INTERRUPTED)
            result = without_point(reduction.region, reduction.expand(start), ending, solver.names)
            result.update(nfev=objective.nfev, njev=objective.njev)
            return result
        return _iterate(solver, state, observers)


def _require_finite(objective: Objective, point: Point) -> None:
    advice = "at the start, which is strictly feasible (`result.x`). Give bounds or rows that keep x in f's domain"
    if not isfinite(point.f):
        raise Stop(Status.STALLED, f"f is {point.f} {advice}, or another x0.")
    finite = np.isfinite(objective.gradient(point))
    if not finite.all():
        j = int(np.argmin(finite))
        entry = f"Entry {objective.reduction.free[j]} of the gradient" if j < objective.problem.columns else "A slope"
        raise Stop(Status.STALLED, f"{entry} is {objective.gradient(point)[j]} {advice}, or another x0.")


def _iterate(solver: Solver, state: State, observers: Sequence[Observer]) -> Result:
    history, certificate = History(), None

    def observe() -> None:
        latest = record(state)
        history(latest)
        for observer in observers:
            observer(state, latest)

    try:
        with plain_interrupts():
            certificate, ending = _run(solver, state, history, observe)
    except Stop as stop:
        ending = stop
    except KeyboardInterrupt:
        ending = Stop(Status.INTERRUPTED, INTERRUPTED)
    point, y = state.point, state.multipliers
    if ending.status is not Status.OPTIMAL and (certificate is None or certificate.order == 0):
        point, y = state.progress.best, state.progress.best_multipliers
        certificate = uncertified(state, point, y)
    ending.message = " ".join([ending.message, *state.notes])
    result = at_point(state.objective, point, y, certificate, ending, state.names)
    result.update(nit=state.iteration, escapes=state.escapes, history=history.records())
    recheck(result, state.objective.reduction.region)
    return result


def _run(
    solver: Solver, state: State, history: History, observe: Callable[[], None]
) -> tuple[Certificate | None, Stop]:
    workers = solver.start(state)
    try:
        state.begin(workers["projector"])
        history(record(state))
        certificate = loop.run(state, workers["direction"], workers["acceptance"], workers["escape"], observe)
    except Breakdown as error:
        return None, Stop(Status.STALLED, f"A factorisation failed: {error}. Rescale the variables or the rows.")
    except Stop as stop:
        if stop.status is not Status.STALLED:
            raise
        return None, diagnose(state, None, stop.message)
    finally:
        state.names.update({hook: worker.name for hook, worker in workers.items() if hasattr(worker, "name")})
    return certificate, _success(state, certificate) if certificate.holds else diagnose(state, certificate)


def _success(state: State, certificate: Certificate) -> Stop:
    eps, second = state.options.eps, certificate.order == 2
    if certificate.kind == "paper":
        claim = f"({2 * eps:g}, {eps**0.5:.3g})-KKT2" if second else f"{2 * eps:g}-KKT"
        message = f"The point is {claim}."
    else:
        message = "The point is stationary" + (", and no direction of negative curvature was found." if second else ".")
        if certificate.tolerance > state.options.tol:
            message += f" Noise in f or its gradient limits the tolerance to {certificate.tolerance:.2g}."
    if not second:
        message += " Curvature was not checked."
    if "jac" not in state.derivatives and state.problem.m > len(state.problem.rows.slack_rows):
        message += " Without `jac`, the multipliers of equalities are unknown."
    return Stop(Status.OPTIMAL, message)
