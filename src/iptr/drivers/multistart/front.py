"""`multistart`: presolve once, solve from every start, and keep the distinct minima."""

import contextvars
from collections.abc import Callable
from contextlib import closing
from numbers import Integral
from typing import Any

from ...solver.composed import Solver
from ...solver.observers import Callback
from ...solver.result import Result, without_point
from ...solver.run import INTERRUPTED
from ...solver.task import Task
from ...status import Clock, Status, Stop, plain_interrupts
from ..parallel.bar import progress
from ..parallel.front import check_executor, run
from .job import StartsJob
from .tally import Tally


def multistart(
    fun: Callable[..., Any],
    x0: Any = None,
    args: Any = (),
    jac: Any = None,
    hess: Any = None,
    hessp: Any = None,
    bounds: Any = None,
    constraints: Any = (),
    tol: float | None = None,
    callback: Callable[..., Any] | None = None,
    *,
    hess_sparsity: Any = None,
    starts: int = 20,
    seed: int | None = None,
    executor: Any = None,
    solver: str | Solver = "default",
    **options: Any,
) -> Result:
    """Run `minimize` from many strictly feasible starts, and return the best certified result.

    It does not prove that the best is global. An exception from `fun` fails its start, and is raised only if no start
    reaches a value of f. After Ctrl-C or the time limit, the result covers the starts that finished and the message
    counts the others; `success` is still true if one was certified.

    Parameters
    ----------
    fun, x0, args, jac, hess, hessp, bounds, constraints, tol, hess_sparsity
        As for `minimize`, whose own solve from `x0` is the first start.
    callback : callable, optional
        Called at each iteration of each start, where that start runs. ``StopIteration`` ends the whole run.
    starts : int, default 20
        How many solves to run. More starts keep the earlier ones.
    seed : int, default 0
        Fixes the starts and each solve's random choices.
    executor : concurrent.futures.Executor or distributed.Client, optional
        By default the starts run here, one by one. The answer is the same to the last bit on every executor, given a
        deterministic f and the same libraries and type of processor, unless the run is cut short.
    solver : str or Solver, default "default"
        As for `minimize`.
    **options
        As for `minimize`. `maxiter` and `maxfev` apply to each start, and `time_limit` to all together; a hung
        executor gets half a second more, and keeps its stuck workers. `disp` shows a bar on a screen, and a line every
        ten seconds in a log file.

    Returns
    -------
    Result
        The best certified start's, with the fields `minima`, `starts`, `failed` and `failures` as well. If no start has
        a certificate, it is one that found f unbounded, or else the one with the lowest value, and `success` is false.
        `nfev`, `njev` and `nhev` are totals over the starts that returned. The message says when a failed start went
        lower than the best minimum, or found f unbounded.

    Notes
    -----
    With numba functions and no `callback`, a small problem's drawn starts run in the compiled loop of `minimize_batch`.

    Each start uses one thread of BLAS and OpenMP, in serial runs too, so use a worker for each core. The earlier
    settings come back afterwards. While another of your threads is inside ``threadpool_limits``, its setting may
    prevail.

    The problem reaches each worker once, Dask workers that join later included. It is pickled by cloudpickle, so
    lambdas and closures work.

    If a Dask worker dies, its starts run again on the others. If a process of a ``ProcessPoolExecutor`` dies, Python
    closes that pool for good, and the run goes on in a new one with the same settings. A start that kills every worker
    that it runs on gets a last try alone, and then fails.
    """
    if not isinstance(starts, Integral) or isinstance(starts, bool):
        raise TypeError(f"starts must be a whole number, not {type(starts).__name__}")
    if starts < 1:
        raise ValueError(f"starts must be 1 or more, not {starts}")
    check_executor(executor)
    if seed is not None:
        options["seed"] = seed
    task = Task.read(fun, x0, args, jac, hess, hessp, bounds, constraints, tol, hess_sparsity, solver, options, True)
    if callback is not None:
        Callback(callback, contextvars.copy_context())  # refuses a bad one before any start does
    clock = Clock(task.solver.settings.time_limit)
    job = _prepare(task, callback, clock)
    if isinstance(job, Result):
        job.update(minima=[], starts=0, failed=0, failures={})
        return job
    tally = Tally(job, task.region, starts)
    try:
        with (
            plain_interrupts(),
            job.libraries.process_limited(),
            progress(task.solver.settings.disp, starts, "starts", tally.standing) as tick,
            closing(run(job, range(starts), executor, clock)) as finishing,
        ):
            for index, outcome in finishing:
                tally.add(index, outcome)
                if tally.ending is not None:
                    break
                tick(1)
    except KeyboardInterrupt:
        tally.ending = Stop(Status.INTERRUPTED, "Interrupted.")
    except Stop as stop:
        tally.ending = stop
    return tally.result()


def _prepare(task: Task, callback: Callable[..., Any] | None, clock: Clock) -> StartsJob | Result:
    """The job, or the result if no feasible point is reached."""
    found = task.presolve(clock)
    if isinstance(found, Result):
        return found
    reduction, start = found
    try:
        return StartsJob(task, reduction, start, callback, clock)
    except (Stop, KeyboardInterrupt) as stop:
        ending = stop if isinstance(stop, Stop) else Stop(Status.INTERRUPTED, INTERRUPTED)
        return without_point(task.region, reduction.expand(reduction.start), ending, task.solver.names)
