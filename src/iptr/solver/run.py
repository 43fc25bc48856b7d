"""One solve, from a strictly feasible start to a result: it starts the strategies, runs the loop and ends honestly."""

import contextvars
from collections.abc import Callable, Sequence

import numpy as np

from ..certificate.report import Candidate, Certificate
from ..core.loop import Loop
from ..linalg.stream import stream
from ..linalg.types import Breakdown
from ..objective.calls import Objective
from ..objective.functions import Functions
from ..objective.iterate import Iterate
from ..presolve.placement import Start
from ..presolve.reduction import Reduction
from ..problem.forms import Problem
from ..status import Clock, Status, Stop, plain_interrupts
from .active_set import binding
from .blame import diagnose
from .composed import Solver
from .observers import History, Record, record
from .result import Result, at_least_value, at_point, recheck

Observer = Callable[[Loop, Record], None]
INTERRUPTED = "Interrupted. Pass result.x as x0 to go on."


def as_stop(error: Stop | KeyboardInterrupt) -> Stop:
    return error if isinstance(error, Stop) else Stop(Status.INTERRUPTED, INTERRUPTED)


def solve(
    solver: Solver, functions: Functions, reduction: Reduction, start: Start, clock: Clock,
    observers: Sequence[Observer] = (),
) -> Result:  # fmt: skip
    """Minimise from `start`."""
    method, rng = solver.method, stream(solver.method.seed)
    objective = Objective(functions, reduction, clock, contextvars.copy_context(), solver.settings.maxfev)
    with np.errstate(all="ignore"):
        try:
            with plain_interrupts():
                loop = Loop(method, method.starting_point(objective, start, method.tol, rng), rng, solver.names, clock)
        except (Stop, KeyboardInterrupt) as stop:
            return at_least_value(objective, start.inner, as_stop(stop), solver.names)
        return _iterate(solver, loop, observers)


def _iterate(solver: Solver, loop: Loop, observers: Sequence[Observer]) -> Result:
    state, objective, history = loop.state, loop.state.iterate.objective, History()
    certificate = side = None

    def observe() -> None:
        history(latest := record(loop))
        for observer in observers:
            observer(loop, latest)

    try:
        with plain_interrupts():
            certificate, ending = run_loop(solver, loop, lambda: history(record(loop)), observe)
            if certificate is not None and certificate.holds:
                side = binding(state.iterate, state.multipliers, probe=objective.nfev != solver.settings.maxfev)
    except (Stop, KeyboardInterrupt) as stop:
        ending = as_stop(stop)
    iterate, y = state.iterate, state.multipliers
    if certificate is None or certificate.order == 0 or (certificate.holds and side is None):
        iterate, y = Iterate(objective, loop.monitor.best), loop.monitor.best_multipliers
        certificate = loop.conditions.residuals(Candidate(iterate, y, state.barrier, state.rng))
    ending.message = " ".join([ending.message, *state.notes])
    if ending.status is Status.EVALUATION_LIMIT and objective.least < iterate.f:
        result = at_least_value(objective, iterate.x, ending, state.names)
    else:
        side = binding(iterate, y, probe=False) if side is None else side
        result = at_point(iterate, y, side, certificate, ending, state.names)
    result.update(nit=state.iteration, escapes=state.escapes, history=history.records())
    recheck(result, objective.reduction.region)
    return result


def run_loop(
    solver: Solver, loop: Loop, begun: Callable[[], None], observe: Callable[[], None]
) -> tuple[Certificate | None, Stop]:
    """Start the strategies and run the loop. Return its certificate, if it reached one, and its ending."""
    state, workers = loop.state, solver.start(loop.state)
    try:
        loop.begin(workers["projector"])
        begun()
        certificate = loop.run(workers["direction"], workers["acceptance"], workers["escape"], observe)
    except Breakdown as error:
        return None, Stop(Status.STALLED, f"A factorisation failed: {error}. Rescale the variables or the rows.")
    except Stop as stop:
        if stop.status is not Status.STALLED:
            raise
        return None, diagnose(loop, None, stop.message)
    finally:
        state.names.update({hook: worker.name for hook, worker in workers.items() if worker.name})
    if not certificate.holds:
        return certificate, diagnose(loop, certificate)
    claim = loop.conditions.claim(certificate)
    return certificate, optimal(claim, certificate, state.problem, "jac" in state.derivatives)


def optimal(claim: str, certificate: Certificate, problem: Problem, has_jac: bool) -> Stop:
    """The ending of a success, with what the conditions `claim` and what remains unknown."""
    message = claim + " Curvature was not checked." * (certificate.order < 2)
    if not has_jac and problem.m > len(problem.rows.slack_rows):
        message += " Without `jac`, the multipliers of equalities are unknown."
    return Stop(Status.OPTIMAL, message)
