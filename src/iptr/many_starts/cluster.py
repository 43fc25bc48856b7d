"""Runs starts on a Dask cluster."""

import pickle
from collections.abc import Iterator
from concurrent.futures import CancelledError
from contextlib import contextmanager, suppress
from typing import Any

from distributed import KilledWorker, WorkerPlugin

from .job import Job
from .pools import Pool
from .worker import close_job, open_job, pack, process, run_start

WIDTH = 32  # the least number of starts submitted at a time, so that a cluster that adapts sees work waiting
QUEUED = 4  # starts submitted for each thread, so that none idles during a round trip to the scheduler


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
    """A `distributed.Client`. Its scheduler reruns a dead worker's starts a few times before it gives them up."""

    lost = (KilledWorker, CancelledError)

    def __init__(self, client: Any, job: Job) -> None:
        super().__init__(client, job)
        self.width = max(WIDTH, QUEUED * sum(client.nthreads().values()))
        self._tasks = 0

    @contextmanager
    def opened(self) -> Iterator[None]:
        delivery = Delivery(self.key, pack(self.job))
        try:
            self.executor.register_plugin(delivery)
            yield
        finally:
            with suppress(Exception):  # a cluster that has gone must not take the finished starts with it
                self.executor.unregister_worker_plugin(self.key)

    def submit(self, index: int, misses: int) -> Any:
        if misses:
            raise RuntimeError("executor: a Dask worker could not load the problem; its log has the cause")
        self._tasks += 1
        return self.executor.submit(run_start, self.key, index, process(), key=f"{self.key}-{self._tasks}")

    def cancel(self, futures: list[Any]) -> None:
        with suppress(Exception):  # as above
            self.executor.cancel(futures)
