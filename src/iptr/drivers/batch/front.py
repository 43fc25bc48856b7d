"""`minimize_batch`: read and presolve once, and solve chunk after chunk."""

import signal
import warnings
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor
from contextlib import closing, contextmanager
from dataclasses import replace
from typing import Any

import numpy as np
from numba.core.errors import TypingError
from scipy.optimize import OptimizeWarning

from ...objective.workers import read_workers
from ...solver.composed import Solver
from ...solver.result import Result
from ...solver.run import as_stop
from ...solver.task import Task
from ...status import Clock, Status, Stop, plain_interrupts
from ..compiled.callbacks import is_numba
from ..parallel.bar import progress
from ..parallel.front import check_executor, run
from ..parallel.pools import owned
from .chunks import Chunks
from .inputs import check_signatures, count_problems, read_batch, read_starts
from .job import BatchJob, Chunk, Outcome, raised
from .results import BatchResult

MANY = 16  # workers that an executor is taken to have, if it does not say


def minimize_batch(
    fun: Callable[..., Any],
    x0: Any = None,
    batch: Any = (),
    args: Any = (),
    jac: Any = None,
    bounds: Any = None,
    constraints: Any = (),
    workers: int | None = None,
    *,
    tol: float | None = None,
    hess: Any = None,
    hessp: Any = None,
    executor: Any = None,
    solver: str | Solver = "default",
    **options: Any,
) -> BatchResult:
    """Solve many problems that share their bounds and constraints, and differ in their data or their starts.

    With ``batch=(Y, Z)``, problem k minimises ``fun(x, Y[k], Z[k], *args)``. Small problems run in one compiled loop,
    with no Python in between if `fun` and `jac` are numba functions. Any problem that it does not certify is solved by
    `minimize`, whose four promises hold for every answer. The results are the same for any `workers` or `executor`.

    Parameters
    ----------
    fun : callable
        ``fun(x, *items, *args)``, which returns a number. An exception ends only its own problem, whose status is then
        `Status.EXCEPTION`.
    x0 : array_like or BatchResult, optional
        One start for all, or a row for each problem. By default it is the analytic centre.
    batch : tuple
        Arrays or lists of equal length, with an item for each problem along the first axis.
    args : tuple, optional
        What every problem gets after its items.
    jac, bounds, constraints
        As for `minimize`. `jac` takes the same arguments as `fun`.
    workers : int, optional
        How many problems are solved at a time; -1 for every core. numba functions in the compiled loop run on threads,
        by default one for each core. Others run in this thread by default, and on processes if `workers` is above 1.
    tol, hess, hessp, solver
        As for `minimize`.
    executor : concurrent.futures.Executor or distributed.Client, optional
        Takes the place of `workers`, as in `multistart`. Each worker gets the functions and `args` once, and only its
        own chunks of `batch`.
    **options
        As for `minimize`. `maxiter` and `maxfev` apply to each problem, and `time_limit` to all together. A long batch
        shows its progress on standard error; ``disp=True`` shows that of any, and ``disp=False`` of none.

    Returns
    -------
    BatchResult
        `x`, `fun`, `success`, `status`, `nfev` and `nit` are arrays with an entry for each problem, and ``results[k]``
        is an ordinary `Result`. After Ctrl-C or the time limit it holds what was finished, and the other problems have
        the status `INTERRUPTED` or `TIME_LIMIT`.

    Raises
    ------
    TypeError, ValueError
        For misuse, such as arrays of unequal length, before f is called.

    Warns
    -----
    OptimizeWarning
        If an option is unknown, or every problem raised an exception.

    Examples
    --------
    The nearest point of the simplex to each of three targets:

    >>> import numpy as np
    >>> from scipy.optimize import Bounds, LinearConstraint
    >>> targets = np.array([[0.9, 0.5, -0.2], [0.0, 0.0, 2.0], [0.3, 0.3, 0.1]])
    >>> simplex = {"bounds": Bounds(0), "constraints": LinearConstraint(np.ones(3), 1, 1)}
    >>> results = iptr.minimize_batch(lambda x, y: np.sum((x - y) ** 2), batch=(targets,), **simplex)
    >>> results.x.round(4).tolist(), results[0].active_mask.tolist()
    ([[0.7, 0.3, 0.0], [0.0, 0.0, 1.0], [0.4, 0.4, 0.2]], [0, 0, -1])
    """
    options = {**(options.pop("options", None) or {}), **options}
    workers = _read_workers(options.pop("workers", workers), executor)
    if options.pop("callback", None) is not None:
        raise TypeError("minimize_batch takes no callback, since the compiled loop does not return to Python")
    x0, starts = read_starts(x0)
    task = Task.read(fun, x0, args, jac, hess, hessp, bounds, constraints, tol, None, solver, options)
    entries = read_batch(batch, is_numba(task.functions))
    if starts is not None and len(starts) == 1 and entries:
        starts = None
    whole = Chunk(0, count_problems(entries, starts), entries, starts)
    check_signatures(task.functions, len(entries))
    task, clock = task if starts is None else replace(task, x0=None), Clock(task.solver.settings.time_limit)
    if isinstance(found := task.presolve(clock), Result):
        return BatchResult(task, whole.count)._close(found)
    results, ending = BatchResult(task, whole.count, found[0]), None
    try:
        if whole.count:
            with plain_interrupts():
                _solve(
                    BatchJob(task, *found, clock),
                    whole,
                    results,
                    workers,
                    executor,
                    clock,
                    task.solver.options.get("disp"),
                )
    except (Stop, KeyboardInterrupt) as stop:
        ending = as_stop(stop)
    if whole.count and (results._close(ending).status == Status.EXCEPTION).all():
        warnings.warn(f"Every problem of the batch failed. {results[0].message}", OptimizeWarning, 2)
    return results


def _read_workers(workers: Any, executor: Any) -> int | None:
    check_executor(executor)
    if workers is None:
        return None
    if callable(workers) or hasattr(workers, "submit"):
        raise TypeError("workers must be a whole number or None here. Give a pool or a Dask client as `executor`")
    if executor is not None:
        raise ValueError("workers and executor both say where the problems run. Give only one")
    count = read_workers(workers)
    assert isinstance(count, int)
    return count


def _solve(
    job: BatchJob, whole: Chunk, results: BatchResult, workers: int | None, executor: Any, clock: Clock,
    shown: bool | None,
) -> None:  # fmt: skip
    """Fill in the results. Raises Stop or KeyboardInterrupt if the batch is cut short."""
    threads = _prepare(job, whole.part(0, 1))
    if executor is None and workers is None:
        workers = _read_workers(-1, None) if threads else 1
    chunks, failed, lost = Chunks(whole, workers or getattr(executor, "_max_workers", MANY)), 0, list[Chunk]()

    def enter(chunk: Chunk, outcome: Outcome | BaseException) -> Outcome:
        nonlocal failed
        if isinstance(outcome, BaseException):  # its worker died, or could not send the outcome
            error, outcome = outcome, Outcome()
            if chunk.count > 1:
                lost.extend(chunk.part(k, k + 1) for k in range(chunk.count))
            else:
                outcome.failures[0] = raised(error)
        else:
            chunks.finished(chunk, outcome)
        finished = results._enter(chunk.first, outcome)
        failed += int(np.count_nonzero(results.status[finished]))
        tick(len(finished))
        return outcome

    with (
        job.libraries.process_limited(),
        _pool(min(workers or 1, whole.count), threads, executor) as pool,
        progress(shown, whole.count, "problems", lambda: f"{failed} failed") as tick,
    ):
        rounds: tuple[Iterable[Chunk], ...] = chunks, lost
        for tasks in rounds:
            with closing(run(job, tasks, pool, clock, enter)) as finishing:
                for chunk, outcome in finishing:
                    if ending := enter(chunk, outcome).ending:
                        raise Stop(*ending)
            if not lost:
                break


def _prepare(job: BatchJob, first: Chunk) -> bool:
    """Compile what the batch needs. Return whether it runs without the GIL, so that threads pay."""
    functions = job.functions
    if job.compiled:
        with job.runner(first) as runner:
            if runner.native:  # numba's default threading layer ends the process if two threads enter it
                return not any(getattr(f, "targetoptions", {}).get("parallel") for f in (functions.fun, functions.jac))
    for function in (functions.fun, functions.jac) if is_numba(functions) else ():
        try:  # a function that numba cannot compile is a mistake in the call, and each try would take long
            if callable(function):
                function(
                    job.reduction.expand(job.reduction.start), *(entry[0] for entry in first.batch), *functions.args
                )
        except TypingError:
            raise
        except Exception:
            pass
    return False


@contextmanager
def _pool(workers: int, threads: bool, executor: Any) -> Iterator[Any]:
    if executor is not None or workers == 1:
        yield executor
    elif threads:
        with owned(ThreadPoolExecutor(workers, "iptr batch")) as pool:
            yield pool
    else:  # Ctrl-C at a terminal reaches every process, but is ours to handle
        with owned(ProcessPoolExecutor(workers, None, signal.signal, (signal.SIGINT, signal.SIG_IGN))) as pool:
            yield pool
