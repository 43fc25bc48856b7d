"""Runs tasks on a `concurrent.futures.Executor`, and again where a worker was lost."""

from collections import deque
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import BrokenExecutor, Executor, Future, ProcessPoolExecutor, wait
from contextlib import ExitStack, contextmanager
from hashlib import sha256
from itertools import islice
from pathlib import Path
from queue import Empty, SimpleQueue
from tempfile import TemporaryDirectory
from typing import Any, TypeVar
from uuid import uuid4

from ...status import Clock, Status, Stop
from .job import Job
from .worker import Parcel, close_job, open_job, pack, process, run_task

T = TypeVar("T")

POLL = 0.2  # seconds; not every system lets Ctrl-C end a wait that has no limit
QUEUED, WORKERS = 2, 64  # tasks submitted for each worker, so that none idles; workers, if the executor does not say
GRACE = 0.25  # seconds past the time limit, in which running tasks can stop by themselves and send their best point


class Pool:
    """An executor, and the way that a job reaches its workers.

    Threads find the job in memory. Once a worker reports that it lacks it, the job is written to a file, which each
    process reads once. Only a worker that cannot see that file gets the job inside a task.
    """

    lost: tuple[type[BaseException], ...] = (BrokenExecutor,)  # what a task raises when its worker has died

    def __init__(self, executor: Any, job: Job, clock: Clock) -> None:
        self.executor, self.job, self.clock, self.key = executor, job, clock, f"iptr-{uuid4().hex}"
        self.width = QUEUED * (getattr(executor, "_max_workers", None) or WORKERS)  # tasks submitted at a time
        self._parcel: Parcel | None = None
        self._cleanup = ExitStack()

    @contextmanager
    def opened(self) -> Iterator[None]:
        with self._cleanup:
            self._cleanup.callback(close_job, self.key)
            open_job(self.key, self.job)
            yield

    def submit(self, task: Any, misses: int) -> Any:
        """A future for this task, which workers have handed back `misses` times for lack of the job."""
        if misses and self._parcel is None:
            content = pack(self.job)
            path = Path(self._cleanup.enter_context(TemporaryDirectory(prefix="iptr-")), "job")
            path.write_bytes(content)
            self._parcel = Parcel(str(path), sha256(content).digest(), content)
        parcel = self._parcel if self._parcel is None or misses > 1 else self._parcel._replace(content=None)
        call = run_task, self.key, task, process(), parcel
        try:
            return self.executor.submit(*call)
        except BrokenExecutor as error:
            if isinstance(self.executor, ProcessPoolExecutor):
                self.executor = self._cleanup.enter_context(owned(_replacement(self.executor)))
                return self.executor.submit(*call)
            failed: Future[None] = Future()
            failed.set_exception(error)
            return failed

    def cancel(self, futures: list[Any]) -> None:
        """Those that run in this process stop by themselves."""
        self.job.cancelled |= bool(futures)
        for future in futures:
            future.cancel()

    def patience(self) -> float:
        """Seconds for which the next wait may block: 0 once the time limit and its grace have passed."""
        return min(POLL, max(0.0, self.clock.remaining() + GRACE))

    def overdue(self) -> Stop:
        return Stop(
            Status.TIME_LIMIT,
            f"The time limit of {self.job.solver.settings.time_limit:g} s ran out while waiting for the executor. "
            "Check that it has free workers and that f returns, or raise `time_limit`.",
        )


def _replacement(broken: ProcessPoolExecutor) -> ProcessPoolExecutor:
    """A pool like the one that a dead worker has broken for good."""
    names = ("max_workers", "mp_context", "initializer", "initargs")
    return ProcessPoolExecutor(**{name: getattr(broken, f"_{name}") for name in names if hasattr(broken, f"_{name}")})


@contextmanager
def owned(pool: Executor) -> Iterator[Executor]:
    """Shuts down a pool of our own, and after an exception does not wait for it."""
    try:
        yield pool
    except BaseException:
        workers = list((getattr(pool, "_processes", None) or {}).values())
        pool.shutdown(wait=False, cancel_futures=True)
        for worker in workers:  # nobody else can end one that hangs, and Python would wait for it at exit
            worker.terminate()
        raise
    pool.shutdown()


def run_on(pool: Pool, tasks: Iterable[T], late: Callable[[T, Any], object] | None) -> Iterator[tuple[T, Any]]:
    """Each task with its outcome or exception, as it finishes. The next is taken only when there is room for it.

    A task that was lost with a worker runs again at the end, alone, and has failed only if it is lost again.
    Raises Stop if the time limit passes and no task says so. That, Ctrl-C or closing the iterator cancels the rest;
    `late` then gets the outcomes that still arrive within GRACE.
    """
    finished: SimpleQueue[Any] = SimpleQueue()
    running: dict[Any, tuple[T, int]] = {}
    queue, suspects, alone = deque[tuple[T, int]](), deque[tuple[T, int]](), False
    fresh = ((task, 0) for task in tasks)

    def waiting() -> bool:
        queue.extend(islice(fresh, 0 if queue else 1))
        return bool(queue)

    with pool.opened():
        try:
            while running or waiting() or suspects:
                if not queue and not running:
                    queue, suspects, alone = suspects, deque(), True
                patience = pool.patience()
                while patience and len(running) < (1 if alone else pool.width) and waiting():
                    future = pool.submit(*queue[0])
                    running[future] = queue.popleft()
                    future.add_done_callback(finished.put)
                try:
                    future = finished.get(timeout=patience)
                except Empty:
                    if not patience:
                        raise pool.overdue() from None
                    continue
                task, misses = running.pop(future)
                outcome = _outcome(future)
                if outcome is None:
                    queue.appendleft((task, misses + 1))
                elif isinstance(outcome, pool.lost) and not alone:
                    suspects.append((task, misses))
                else:
                    yield task, outcome
        finally:
            pool.cancel(list(running))
            for future in wait([f for f in running if not f.cancelled()], GRACE).done if late else ():
                if late and not isinstance(outcome := _outcome(future), BaseException | None):
                    late(running[future][0], outcome)


def _outcome(future: Any) -> Any:
    try:
        return future.result()
    except Exception as error:
        return error
