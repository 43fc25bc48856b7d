"""One solve under nonlinear constraints, from a start that meets the linear ones to a result."""

import contextvars
from collections.abc import Sequence

import numpy as np

from ...certificate.linearised import FEASIBLE
from ...linalg.stream import stream
from ...objective.constrained.samples import Samples
from ...objective.functions import Functions
from ...presolve.placement import Start
from ...presolve.reduction import Reduction
from ...solver.active_set import binding
from ...solver.composed import Solver
from ...solver.nonlinear import at_sample
from ...solver.observers import History, Record, record
from ...solver.result import Result, recheck, without_point
from ...solver.run import Observer, as_stop, run_loop
from ...status import Clock, Status, Stop, plain_interrupts
from .conditions import residuals_at
from .endings import Unmet, described, wrong_derivative
from .outer_loop import OuterLoop
from .rounds import Rounds

WHOSE = "What is said of f may be true of a nonlinear constraint instead."
STRUCTURED = "auto", {"hessian": "structured"}


def solve(
    solver: Solver, functions: Functions, reduction: Reduction, start: Start, clock: Clock,
    observers: Sequence[Observer] = (),
) -> Result:  # fmt: skip
    """As `solver.run.solve`. The default's direction gets the Hessian model that knows the penalty's J'J."""
    samples = Samples(functions, reduction, clock, contextvars.copy_context(), solver.settings.maxfev)
    rng = stream(solver.method.seed)
    if default := solver.strategies["direction"] == Solver.preset("default").strategies["direction"]:
        solver = solver.replace(direction=STRUCTURED)
    first = samples.at(start.inner if start.near is None else start.near)
    with np.errstate(all="ignore"):
        try:
            with plain_interrupts():
                rounds = Rounds(samples, start, solver.method.tol, rng, not default)
                loop = OuterLoop(solver.method, rounds, rng, solver.names)
        except (Stop, KeyboardInterrupt) as stop:
            first = samples.at(start.inner) if as_stop(stop).status is Status.STALLED else first
            result = without_point(reduction.region, reduction.expand(first.x), as_stop(stop), solver.names)
            result.fun = first.f if "point" in vars(first) and np.isfinite(first.f) else np.nan
        else:
            result = _iterate(solver, loop, observers)
    result.update(nfev=samples.objective.nfev, njev=samples.objective.njev, nhev=samples.objective.nhev)
    recheck(result, reduction.region)
    return result


def _record(loop: OuterLoop) -> Record:
    """In terms of the original problem."""
    latest, rounds, scale = record(loop), loop.rounds, loop.monitor.scale
    residual = latest.residual + (rounds.now.worth / scale if scale else 0.0)
    return latest._replace(fun=rounds.now.sample.f, residual=residual, nfev=rounds.samples.objective.nfev)


def _iterate(solver: Solver, loop: OuterLoop, observers: Sequence[Observer]) -> Result:
    state, rounds, samples, history = loop.state, loop.rounds, loop.rounds.samples, History()
    side = None

    def begun() -> None:
        rounds.look(state, loop.monitor)
        history(_record(loop))

    def observe() -> None:
        history(latest := _record(loop))
        for observer in observers:
            observer(loop, latest)

    try:
        with plain_interrupts():
            ending = run_loop(solver, loop, begun, observe)[1]
            if ending.status is Status.OPTIMAL and loop.finding:
                side = binding(loop.finding.iterate, loop.finding.y, samples.objective.nfev != solver.settings.maxfev)
            elif ending.status is Status.STALLED:
                ending.message = wrong_derivative(samples, rounds.now.sample, state) or f"{ending.message} {WHOSE}"
    except Unmet as unmet:
        ending = unmet.stop
    except (Stop, KeyboardInterrupt) as stop:
        ending = as_stop(stop)
    samples.central, notes = False, list(state.notes)  # what is known must serve now: nothing more is called
    if side is None or (found := loop.finding) is None:
        sample = rounds.now.sample if ending.status is Status.UNBOUNDED else rounds.best or rounds.now.sample
        found = loop.finding
        if found is None or found.problem.sample is not sample or found.certificate.holds:
            found = residuals_at(rounds.objective, sample, state.multipliers, loop.relative_gap, state.rng)
        side = binding(found.iterate, found.y, probe=False)
        if found.certificate.feasibility > FEASIBLE and (
            missed := described(samples, sample, found.problem.iterate.reach)
        ):
            notes.append("" if missed in ending.message else f"x is not feasible: {missed}.")
        elif sample is not rounds.now.sample:
            notes.append("x is the best iterate that met the nonlinear constraints.")
    elif samples.differenced and state.problem.m > len(state.problem.rows.slack_rows):
        notes.append("Without every `jac`, the multipliers of linear equalities are unknown.")
    ending.message = " ".join(filter(None, [ending.message, *notes]))
    result = at_sample(found.problem, found.stacked, side, found.certificate, ending, state.names)
    result.update(nit=state.iteration, escapes=state.escapes, history=history.records())
    return result
