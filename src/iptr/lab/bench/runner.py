"""Runs one solve in a process of its own, under a time limit, and has the answer judged."""

import multiprocessing
import os
import signal
import warnings
from collections.abc import Callable
from dataclasses import dataclass, replace
from time import perf_counter
from typing import Any

import numpy as np

from .. import judge, problems
from ..comparison import timed
from ..problems import Array, Case
from . import solvers

ANSWER = ("x", "success", "nit", "message", "row_multipliers")  # the fields of a result that the child sends
WARM_UP = "quartic-4x2"
SET_UP = 300.0  # seconds allowed for imports, compilation and building the problem
RUNS, REPEAT = 5, 1.0  # a solve is repeated up to this often, while the runs together took under this many seconds


@dataclass(frozen=True)
class Row:
    """One solver on one problem. `outcome` is the judge's verdict, or why there was nothing to judge."""

    problem: str
    solver: str
    outcome: str
    claimed_success: bool | None = None
    seconds: float | None = None
    objective: float | None = None
    iterations: int | None = None
    calls: int | None = None
    calls_outside: int | None = None
    message: str = ""

    @property
    def false_success(self) -> bool:
        return bool(self.claimed_success) and self.outcome != "solved"


class Watch:
    """Counts the calls of f and its derivatives, and those outside the feasible set, and times its own checks."""

    def __init__(self, case: Case, counts: Any) -> None:
        self._case, self._size, self.counts = case, abs(case.A), counts
        self.active, self.seconds = False, 0.0
        self.case = replace(
            case, f=self._watched(case.f), gradient=self._watched(case.gradient), hessian=self._watched(case.hessian)
        )

    def _watched(self, function: Callable[[Array], Any]) -> Callable[[Array], Any]:
        def call(x: Array) -> Any:
            if self.active:
                start = perf_counter()
                self.counts[0] += 1
                self.counts[1] += not self._inside(x)
                self.seconds += perf_counter() - start
            return function(x)

        return call

    def _inside(self, x: Array) -> bool:
        """Within the bounds exactly, and on the rows to the judge's tolerance."""
        case = self._case
        if not ((case.lb <= x) & (x <= case.ub)).all():
            return False
        product, slack = case.A @ x, judge.FEASIBLE * (1 + self._size @ abs(x))
        return bool(((case.cl - slack <= product) & (product <= case.cu + slack)).all())


def _work(problem: str, solver: str, counts: Any, pipe: Any) -> None:
    """The child. It sends None when the clock starts, then (answer, seconds) for each run; or an error's text."""
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # the parent ends it
    os.dup2(2, 1)  # whatever a solver prints stays out of the table
    warnings.simplefilter("ignore")
    try:
        solvers.prepare(solver, problems.make(WARM_UP))()
        watch = Watch(problems.make(problem), counts)
        run, total = solvers.prepare(solver, watch.case), 0.0
        pipe.send(None)
        watch.active = True
        for result, seconds in timed(run, RUNS):
            seconds, watch.active, watch.seconds = seconds - watch.seconds, False, 0.0
            pipe.send(([result.get(field) for field in ANSWER], seconds))
            if (total := total + seconds) > REPEAT:
                break
    except Exception as error:  # a solver's failure is a result of the comparison
        pipe.send(f"{type(error).__name__}: {error}")


def _collect(pipe: Any, limit: float) -> tuple[list[Any], str, str]:
    """The child's finished runs, and the outcome and message to report if there are none."""
    runs, wait = list[Any](), SET_UP
    try:
        while pipe.poll(wait):
            message, wait = pipe.recv(), limit
            if isinstance(message, str):
                return runs, "error", message
            if message is not None:
                runs.append(message)
    except EOFError:
        return runs, "error", "The solver's process died."
    return runs, "time limit", f"No answer within {wait:g} s."


def measure(problem: str, case: Case, solver: str, limit: float) -> Row:
    """Solve `case`, which is the problem of that name."""
    if obstacle := solvers.obstacle(solver, case):
        return Row(problem, solver, obstacle[0], message=obstacle[1])
    context = multiprocessing.get_context("spawn")
    counts, (reader, writer) = context.RawArray("q", 2), context.Pipe(duplex=False)
    child = context.Process(target=_work, args=(problem, solver, counts, writer))
    child.start()
    writer.close()
    try:
        runs, outcome, message = _collect(reader, limit)
    finally:
        child.kill()
        child.join()
        reader.close()
    row = Row(problem, solver, outcome, calls=counts[0], calls_outside=counts[1], message=message)
    if not runs:
        return row
    x, success, iterations, message, multipliers = runs[0][0]
    with np.errstate(all="ignore"):
        objective = case.f(np.clip(x, case.lb, case.ub))
    return replace(
        row,
        outcome=judge.verdict(case, x, multipliers),
        claimed_success=bool(success),
        seconds=min(seconds for _, seconds in runs),
        objective=objective if np.isfinite(objective) else None,
        iterations=int(iterations),
        message=str(message),
    )
