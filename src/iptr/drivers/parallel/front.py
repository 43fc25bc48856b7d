"""The choice of where tasks run."""

import sys
from collections.abc import Callable, Generator, Iterable
from concurrent.futures import Executor
from typing import Any, TypeVar

from ...status import Clock
from .job import Job
from .pools import Pool, run_on

T = TypeVar("T")


def check_executor(executor: Any) -> None:
    if not (executor is None or isinstance(executor, Executor) or _is_client(executor)):
        kinds = "a concurrent.futures.Executor, a distributed.Client or None"
        raise TypeError(f"executor must be {kinds}, not {type(executor).__name__}")


def _is_client(executor: Any) -> bool:
    distributed = sys.modules.get("distributed")
    return distributed is not None and isinstance(executor, distributed.Client)


def run(
    job: Job, tasks: Iterable[T], executor: Any, clock: Clock, late: Callable[[T, Any], object] | None = None
) -> Generator[tuple[T, Any]]:
    """As `run_on`. Without an executor the tasks run here, in order."""
    job.cancelled = False
    if _is_client(executor):
        from .cluster import Cluster

        yield from run_on(Cluster(executor, job, clock), tasks, late)
    elif executor is not None:
        yield from run_on(Pool(executor, job, clock), tasks, late)
    else:
        for task in tasks:
            try:
                yield task, job.run(task)
            except Exception as error:
                yield task, error
