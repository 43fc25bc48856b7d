"""Runs starts on a `concurrent.futures.Executor`, and again where a worker was lost."""

from collections import deque
from collections.abc import Iterator
from concurrent.futures import BrokenExecutor, Future, ProcessPoolExecutor
from contextlib import ExitStack, contextmanager
from hashlib import sha256
from pathlib import Path
from queue import Empty, SimpleQueue
from tempfile import TemporaryDirectory
from typing import Any
from uuid import uuid4

from ...status import Clock, Status, Stop
from .job import Job, Outcome
from .worker import Parcel, close_job, open_job, pack, process, run_start

POLL = 0.2  # seconds; not every system lets Ctrl-C end a wait that has no limit
QUEUED, WORKERS = 2, 64  # starts submitted for each worker, so that none idles; workers, if the executor does not say
GRACE = 0.25  # seconds past the time limit, in which running starts can stop by themselves and send their best point


class Pool:
    """An executor, and the way that a job reaches its workers.

    Threads find the job in memory. Once a worker reports that it lacks it, the job is written to a file, which each
    process reads once. Only a worker that cannot see that file gets the job inside a task.
    """

    lost: tuple[type[BaseException], ...] = (BrokenExecutor,)  # what a start raises when its worker has died

    def __init__(self, executor: Any, job: Job, clock: Clock) -> None:
        self.executor, self.job, self.clock, self.key = executor, job, clock, f"iptr-{uuid4().hex}"
        self.width = QUEUED * (getattr(executor, "_max_workers", None) or WORKERS)  # starts submitted at a time
        self._parcel: Parcel | None = None
        self._cleanup = ExitStack()

    @contextmanager
    def opened(self) -> Iterator[None]:
        with self._cleanup:
            self._cleanup.callback(close_job, self.key)
            open_job(self.key, self.job)
            yield

    def submit(self, index: int, misses: int) -> Any:
        """A future for this start, which workers have handed back `misses` times for lack of the job."""
        if misses and self._parcel is None:
            content = pack(self.job)
            path = Path(self._cleanup.enter_context(TemporaryDirectory(prefix="iptr-")), "job")
            path.write_bytes(content)
            self._parcel = Parcel(str(path), sha256(content).digest(), content)
        parcel = self._parcel if self._parcel is None or misses > 1 else self._parcel._replace(content=None)
        task = run_start, self.key, index, process(), parcel
        try:
            return self.executor.submit(*task)
        except BrokenExecutor as error:
            if isinstance(self.executor, ProcessPoolExecutor):
                self.executor = self._cleanup.enter_context(_replacement(self.executor))
                return self.executor.submit(*task)
            failed: Future[None] = Future()
            failed.set_exception(error)
            return failed

    def cancel(self, futures: list[Any]) -> None:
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


@contextmanager
def _replacement(broken: ProcessPoolExecutor) -> Iterator[ProcessPoolExecutor]:
    """A pool like the one that a dead worker has broken for good."""
    names = ("max_workers", "mp_context", "initializer", "initargs")
    pool = ProcessPoolExecutor(**{name: getattr(broken, f"_{name}") for name in names if hasattr(broken, f"_{name}")})
    try:
        yield pool
    except BaseException:
        workers = list((getattr(pool, "_processes", None) or {}).values())
        pool.shutdown(wait=False, cancel_futures=True)
        for worker in workers:  # nobody else can end one that hangs, and Python would wait for it at exit
            worker.terminate()
        raise
    pool.shutdown()


def run_on(pool: Pool, starts: int) -> Iterator[tuple[int, Outcome | BaseException]]:
    """Each start's number with its outcome or exception, as it finishes. Closing the iterator cancels the rest.

    A start that was lost with a worker runs again at the end, alone, and has failed only if it is lost again.
    Raises Stop if the time limit passes and no start says so.
    """
    finished: SimpleQueue[Any] = SimpleQueue()
    running: dict[Any, tuple[int, int]] = {}
    queue, suspects, alone = deque((index, 0) for index in range(starts)), deque[tuple[int, int]](), False
    with pool.opened():
        try:
            while queue or running or suspects:
                if not queue and not running:
                    queue, suspects, alone = suspects, deque(), True
                patience = pool.patience()
                while patience and queue and len(running) < (1 if alone else pool.width):
                    task = queue.popleft()
                    future = pool.submit(*task)
                    running[future] = task
                    future.add_done_callback(finished.put)
                try:
                    future = finished.get(timeout=patience)
                except Empty:
                    if not patience:
                        raise pool.overdue() from None
                    continue
                index, misses = running.pop(future)
                outcome = _outcome(future)
                if outcome is None:
                    queue.appendleft((index, misses + 1))
                elif isinstance(outcome, pool.lost) and not alone:
                    suspects.append((index, misses))
                else:
                    yield index, outcome
        finally:
            pool.cancel(list(running))


def _outcome(future: Any) -> Outcome | BaseException | None:
    try:
        outcome: Outcome | None = future.result()
    except Exception as error:
        return error
    return outcome
