"""What every worker gets once, whatever its tasks."""

from copy import copy
from dataclasses import replace
from functools import cached_property
from time import time
from typing import Any

from ...objective.functions import Functions
from ...presolve.reduction import Reduction
from ...problem.forms import Problem
from ...solver.composed import Solver
from ...solver.run import INTERRUPTED
from ...status import Clock, Status, Stop
from .threads import Libraries


class Job:
    """The functions, the solver and the presolved problem. A task changes nothing here, so their order is free."""

    def __init__(self, functions: Functions, solver: Solver, reduction: Reduction, clock: Clock) -> None:
        self.functions, self.solver, self.cancelled = functions, solver.replace(disp=False), False
        self.deadline = time() + clock.remaining()  # by the calendar, which other machines share
        self.reduction = fresh(reduction)
        self.reduction.region = replace(reduction.region, rechecks=())  # the constraints' functions stay at home

    @cached_property
    def libraries(self) -> Libraries:
        return Libraries()

    def __getstate__(self) -> dict[str, Any]:
        return {name: value for name, value in vars(self).items() if name != "libraries"}

    def run(self, task: Any) -> Any:
        """The outcome of one task, which is never None."""
        raise NotImplementedError


class JobClock(Clock):
    """The time limit of all tasks together. It also ends a task whose answer is no longer awaited."""

    def __init__(self, job: Job) -> None:
        super().__init__(job.solver.settings.time_limit)
        self._job, self.can_stop = job, True

    def remaining(self) -> float:
        return self._job.deadline - time()

    def check(self) -> None:
        if self._job.cancelled:
            raise Stop(Status.INTERRUPTED, INTERRUPTED)
        super().check()


def fresh(reduction: Reduction) -> Reduction:
    """A copy that shares the data but no factorisation."""
    twin, problem = copy(reduction), reduction.problem
    twin.problem = Problem(problem.rows, problem.b, problem.lb, problem.ub, problem.unit, problem.plain_unit)
    return twin
