"""One solve of a task: presolve and the loop, with the user's callback, workers and progress."""

import contextvars
from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Any

from ..objective.functions import Functions
from ..objective.workers import Map, opened
from ..presolve.placement import Start
from ..presolve.reduction import Reduction
from ..solver.composed import Solver
from ..solver.observers import Callback
from ..solver.result import Result
from ..solver.run import Observer, solve
from ..solver.task import Task
from ..status import Clock


def run(task: Task, callback: Callable[..., Any] | None = None, workers: int | Map = 1) -> Result:
    """What `minimize` does once it has read its arguments."""
    observers: list[Observer] = [] if callback is None else [Callback(callback, contextvars.copy_context())]
    if workers == 1:
        return _shown(task, observers)
    with opened(workers) as side_by_side:
        return _shown(replace(task, functions=replace(task.functions, workers=side_by_side)), observers)


def _shown(task: Task, observers: list[Observer]) -> Result:
    if not task.solver.settings.disp:
        return _run(task, observers)
    from ..display import Display

    with Display() as display:
        result = _run(task, [lambda loop, latest: display.update(latest), *observers])
        display.finish(result)
    return result


def _run(task: Task, observers: list[Observer]) -> Result:
    clock = Clock(task.solver.settings.time_limit)
    found = task.presolve(clock)
    return found if isinstance(found, Result) else solve_any(task.solver, task.functions, *found, clock, observers)


def solve_any(
    solver: Solver, functions: Functions, reduction: Reduction, start: Start, clock: Clock,
    observers: Sequence[Observer] = (),
) -> Result:  # fmt: skip
    """`solve`, inside an augmented Lagrangian if there are nonlinear constraints."""
    if reduction.region.nonlinear is None:
        return solve(solver, functions, reduction, start, clock, observers)
    from .augmented_lagrangian.run import solve as in_rounds  # other problems do not pay for its import

    return in_rounds(solver, functions, reduction, start, clock, observers)
