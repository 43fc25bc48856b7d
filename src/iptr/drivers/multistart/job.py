"""The presolved problem that workers share, and the solve of one start."""

import contextvars
from collections.abc import Callable
from copy import copy
from dataclasses import dataclass, replace
from functools import cached_property
from time import time
from typing import Any

import numpy as np

from ...core.loop import Loop
from ...core.schedule import Schedule
from ...linalg import box
from ...linalg.types import Array
from ...objective.calls import Objective
from ...presolve.centre import analytic_centre
from ...presolve.placement import Start
from ...presolve.reduction import Reduction
from ...problem.forms import Problem
from ...solver.observers import Callback, Record
from ...solver.result import Result, without_point
from ...solver.run import INTERRUPTED, Observer, as_stop, solve
from ...solver.task import Task
from ...status import Clock, Status, Stop, plain_interrupts
from .sample import draw
from .threads import Libraries

FIRST_BARRIER = 1e-2  # of a drawn start, as `Schedule.start`: the usual one would pull all of them to the centre


@dataclass(frozen=True)
class Outcome:
    """How one start ended. `x` is in the problem's variables, and `scale` is what the tolerance is relative to."""

    result: Result
    x: Array
    scale: float


class Job:
    """Everything that a start needs but its number. A start changes nothing here, so their order does not matter."""

    def __init__(
        self, task: Task, reduction: Reduction, start: Start, callback: Callable[..., Any] | None, clock: Clock
    ) -> None:
        self.functions, self.callback, self.cancelled = task.functions, callback, False
        self._start = start
        self.solver = self._near = task.solver.replace(disp=False)
        settings = self.solver.settings
        if settings.barrier_schedule == Schedule():
            self._near = self.solver.replace(schedule=Schedule(start=FIRST_BARRIER))
        self.deadline = time() + clock.remaining()  # by the calendar, which other machines share
        problem, self._centre = reduction.problem, reduction.start
        self._size = box.geometry(reduction.start, problem.lb, problem.ub, problem.unit)[3]
        if task.x0 is not None:
            with np.errstate(all="ignore"):
                self._centre = analytic_centre(problem, reduction.start, clock)
        self.reduction = _fresh(reduction)
        self.reduction.region = replace(reduction.region, rechecks=())  # the constraints' functions stay at home

    @cached_property
    def libraries(self) -> Libraries:
        return Libraries()

    def __getstate__(self) -> dict[str, Any]:
        return {name: value for name, value in vars(self).items() if name != "libraries"}

    def run(self, index: int) -> Outcome:
        """Start 0 is the solve that `minimize` would run; the others are drawn."""
        reduction, clock, solver = _fresh(self.reduction), _JobClock(self), self._near if index else self.solver
        x, scale = reduction.start, 0.0

        def follow(loop: Loop, latest: Record) -> None:
            nonlocal x, scale
            x, scale = loop.state.x, loop.monitor.scale

        observers: list[Observer] = [follow]
        if self.callback is not None:
            observers.append(Callback(self.callback, contextvars.copy_context()))
        try:
            with plain_interrupts(), self.libraries.thread_limited():
                if index and reduction.problem.n:
                    with np.errstate(all="ignore"):
                        x = draw(reduction.problem, self._centre, self._size, solver.settings.seed, index - 1, clock)
                start = Start(x, None, np.zeros(len(x))) if index else self._start
                result = solve(solver, self.functions, reduction, start, clock, observers)
        except (Stop, KeyboardInterrupt) as stop:
            result = without_point(reduction.region, reduction.expand(x), as_stop(stop), solver.names)
        return Outcome(result, x, max(scale, abs(result.fun)))

    def value(self, x: Array) -> float:
        """f at a point of the problem, or NaN if it is outside."""
        objective = Objective(self.functions, self.reduction, Clock(None), contextvars.copy_context())
        with plain_interrupts(), self.libraries.thread_limited():
            return objective.value(x)


class _JobClock(Clock):
    """The time limit of all starts together. It also ends a start whose answer is no longer awaited."""

    def __init__(self, job: Job) -> None:
        super().__init__(job.solver.settings.time_limit)
        self._job, self.can_stop = job, True

    def remaining(self) -> float:
        return self._job.deadline - time()

    def check(self) -> None:
        if self._job.cancelled:
            raise Stop(Status.INTERRUPTED, INTERRUPTED)
        super().check()


def _fresh(reduction: Reduction) -> Reduction:
    """A copy that shares the data but no factorisation."""
    twin, problem = copy(reduction), reduction.problem
    twin.problem = Problem(problem.rows, problem.b, problem.lb, problem.ub, problem.unit, problem.plain_unit)
    return twin
