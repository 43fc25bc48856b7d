"""The presolved problem that workers share, and the solve of one start."""

import contextvars
from collections.abc import Callable
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np
from numba.extending import is_jitted

from ...core.loop import Loop
from ...core.schedule import Schedule
from ...linalg import box
from ...linalg.types import Array
from ...objective.calls import Objective
from ...presolve.centre import analytic_centre
from ...presolve.placement import Start
from ...presolve.reduction import Reduction
from ...solver.observers import Callback, Record
from ...solver.result import Result, without_point
from ...solver.run import Observer, as_stop
from ...solver.task import Task
from ...status import Clock, Stop, plain_interrupts
from ..parallel.job import Job, JobClock, fresh
from ..single import solve_any
from .sample import draw

if TYPE_CHECKING:
    from ..compiled.runner import Uncertified

FIRST_BARRIER = 1e-2  # of a drawn start, as `Schedule.start`: the usual one would pull all of them to the centre


@dataclass(frozen=True)
class Outcome:
    """How one start ended. `x` is in the problem's variables, and `scale` is what the tolerance is relative to."""

    result: Result
    x: Array
    scale: float


class StartsJob(Job):
    """Everything that a start needs but its number."""

    def __init__(
        self, task: Task, reduction: Reduction, start: Start, callback: Callable[..., Any] | None, clock: Clock
    ) -> None:
        super().__init__(task.functions, task.solver, reduction, clock)
        self.callback, self._start, self._near = callback, start, self.solver
        if self.solver.settings.barrier_schedule == Schedule():
            self._near = self.solver.replace(schedule=Schedule(start=FIRST_BARRIER))
        problem, self._centre = reduction.problem, reduction.start
        self._size = box.geometry(reduction.start, problem.lb, problem.ub, problem.unit)[3]
        if task.x0 is not None:
            with np.errstate(all="ignore"):
                self._centre = analytic_centre(problem, reduction.start, clock)
        self._runners = None
        # Only for such a problem is the compiled loop so much as imported.
        if callback is None and is_jitted(self.functions.fun) and reduction.region.nonlinear is None:
            from ..compiled.runner import Runners, suits

            if suits(self._near, self.functions, fresh(reduction)):
                self._runners = Runners()
                with self._runners.borrowed(reduction, self._near, self.functions, ()):
                    pass  # the loop is now in the cache, so that no worker has to compile it

    def run(self, index: int) -> Outcome:
        """Start 0 is the solve that `minimize` would run; the others are drawn."""
        reduction, clock, solver = fresh(self.reduction), JobClock(self), self._near if index else self.solver
        x, scale = reduction.start, 0.0

        def observe(loop: Loop, latest: Record) -> None:
            nonlocal x, scale
            x, scale = loop.state.x, loop.monitor.scale

        observers: list[Observer] = [observe]
        if self.callback is not None:
            observers.append(Callback(self.callback, contextvars.copy_context()))
        try:
            with plain_interrupts(), self.libraries.thread_limited():
                if index and reduction.problem.n:
                    with np.errstate(all="ignore"):
                        x = draw(reduction.problem, self._centre, self._size, solver.settings.seed, index - 1, clock)
                start = Start(x, None, np.zeros(len(x))) if index else self._start
                uncertified = self._in_loop(reduction, start, clock) if index and self._runners else None
                if isinstance(uncertified, Outcome):
                    return uncertified
                solver, lower = uncertified.remainder(solver) if uncertified else (solver, None)
                result = solve_any(solver, self.functions, reduction, lower or start, clock, observers)
                result = uncertified.added_to(result) if uncertified else result
        except (Stop, KeyboardInterrupt) as stop:
            result = without_point(reduction.region, reduction.expand(x), as_stop(stop), solver.names)
        return Outcome(result, x, max(scale, abs(result.fun)))

    def _in_loop(self, reduction: Reduction, start: Start, clock: Clock) -> "Outcome | Uncertified":
        """A drawn start in the compiled loop."""
        from ..compiled import answers
        from ..compiled.runner import Starts

        assert self._runners is not None
        with self._runners.borrowed(reduction, self._near, self.functions, ()) as runner:
            runner.load(Starts.repeating(start, 1), ())
            if uncertified := next(runner.solve(clock), None):
                if uncertified.error is not None:
                    raise uncertified.error
                return uncertified
            settings, w = self._near.settings, runner.w
            found = answers.read_answers(w, reduction)
            result = answers.as_result(reduction, settings.tol, settings.order or 2, bool(self.functions.jac), found, 0)
            result.history = answers.history(w)
            return Outcome(result, w.xs[0], answers.scale(w))

    def value(self, x: Array) -> float:
        """f at a point of the problem, or NaN if it is outside or violates a nonlinear constraint."""
        objective = Objective(self.functions, self.reduction, Clock(None), contextvars.copy_context())
        with plain_interrupts(), self.libraries.thread_limited():
            rows = self.reduction.region.nonlinear
            if rows and objective.problem.contains(x) and rows.excess(rows.values(self.reduction.expand(x))).any():
                return np.nan
            return objective.value(x)
