"""Runs tasks on a Dask cluster."""

import pickle
from collections.abc import Callable, Iterator
from concurrent.futures import CancelledError, Future, wait
from contextlib import contextmanager, suppress
from functools import partial
from threading import Thread
from typing import Any, TypeVar

from distributed import KilledWorker, WorkerPlugin

from ...status import Clock, Stop
from .job import Job
from .pools import Pool
from .worker import close_job, open_job, pack, process, run_task

T = TypeVar("T")

WIDTH = 32  # the least number of tasks submitted at a time, so that a cluster that adapts sees work waiting
QUEUED = 4  # tasks submitted for each thread, so that none idles during a round trip to the scheduler
TIDYING = 0.1  # seconds that a step of clearing up gets even after the time limit; a sound cluster needs a few ms


class Delivery(WorkerPlugin):
    """The scheduler hands this once to every worker, also to one that joins late or replaces a dead one."""

    def __init__(self, key: str, content: bytes) -> None:
        self.name, self._content = key, content

    def setup(self, worker: Any) -> None:
        open_job(self.name, pickle.loads(self._content))
        self._content = b""

    def teardown(self, worker: Any) -> None:
        # Workers that are threads of one process share the job, and one of them may close while the others go on.
        if worker.status.name not in ("closing", "closed"):
            close_job(self.name)


class Cluster(Pool):
    """A `distributed.Client`. Its scheduler reruns a dead worker's tasks a few times before it gives them up.

    A client's calls wait without limit for a worker or a scheduler that is frozen, so they run on other threads.
    """

    lost = (KilledWorker, CancelledError)

    def __init__(self, client: Any, job: Job, clock: Clock) -> None:
        super().__init__(client, job, clock)
        self._tasks = 0
        self._remote: dict[Future[Any], Any] = {}  # Dask's future for each task whose outcome has not arrived

    @contextmanager
    def opened(self) -> Iterator[None]:
        threads = self._awaited(_in_background(self.executor.nthreads))
        self.width = max(WIDTH, QUEUED * sum(threads.values()))
        delivered = _in_background(partial(self.executor.register_plugin, Delivery(self.key, pack(self.job))))

        def withdraw() -> None:
            wait([delivered])
            self.executor.unregister_worker_plugin(self.key)

        try:
            self._awaited(delivered)
            yield
        finally:
            self._tidy(withdraw)

    def submit(self, task: Any, misses: int) -> Any:
        if misses:
            raise RuntimeError("executor: a Dask worker could not load the problem; its log has the cause")
        self._tasks += 1
        remote = self.executor.submit(run_task, self.key, task, process(), key=f"{self.key}-{self._tasks}")
        fetched: Future[Any] = Future()
        self._remote[fetched] = remote
        fetched.add_done_callback(self._remote.pop)
        remote.add_done_callback(lambda done: _in_background(done.result, fetched))
        return fetched

    def cancel(self, futures: list[Any]) -> None:
        remote = [found for future in futures if (found := self._remote.get(future)) is not None]
        self._tidy(partial(self.executor.cancel, remote))

    def _awaited(self, future: Future[T]) -> T:
        while not future.done():
            if not (patience := self.patience()):
                raise self.overdue()
            wait([future], patience)
        return future.result()

    def _tidy(self, call: Callable[[], object]) -> None:
        """A cluster that has gone, or does not answer, must not take the finished tasks with it."""
        future = _in_background(call)
        wait([future], TIDYING)
        with suppress(Exception, Stop):
            self._awaited(future)


def _in_background(call: Callable[[], T], future: Future[T] | None = None) -> Future[T]:
    """The call's future. Its thread is a daemon: unlike an executor's, it does not keep Python from exiting."""
    outcome: Future[T] = Future() if future is None else future

    def run() -> None:
        try:
            outcome.set_result(call())
        except BaseException as error:
            outcome.set_exception(error)

    Thread(target=run, name="iptr cluster", daemon=True).start()
    return outcome
