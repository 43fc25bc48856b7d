"""What runs in a worker. A task names its job by a key; the job itself reaches each process once."""

import os
import pickle
from contextlib import nullcontext, suppress
from copy import copy
from dataclasses import replace
from hashlib import sha256
from pathlib import Path
from threading import Lock
from typing import Any, NamedTuple
from uuid import uuid4

import cloudpickle

from ...autodiff import portable
from .job import Job

KEPT = 2  # jobs that stay in a pool's process, which is never told that a run has ended

_open: dict[str, Job] = {}  # by key, while their runs last
_received: dict[str, Job] = {}
_lock, _process = Lock(), uuid4().hex


class Parcel(NamedTuple):
    """Where a pickled job is: in a file with this digest, or, for a worker that cannot see the file, in `content`."""

    path: str
    digest: bytes
    content: bytes | None = None

    def read(self) -> bytes | None:
        if self.content is not None:
            return self.content
        with suppress(OSError):
            content = Path(self.path).read_bytes()
            return content if sha256(content).digest() == self.digest else None
        return None


def pack(job: Job) -> bytes:
    """cloudpickle also takes lambdas, closures and the functions of a notebook."""
    job = copy(job)
    job.functions = replace(job.functions, args=portable(job.functions.fun, job.functions.args))
    try:
        return bytes(cloudpickle.dumps(job))
    except Exception as error:
        raise TypeError(
            f"executor or workers: they are other processes, and the problem cannot be pickled for them: {error}. "
            "Leave open files and locks out of the functions and `args`, or use threads"
        ) from error


def process() -> str:
    """A name for this process that, unlike its id, no process on another machine has."""
    return _process


def open_job(key: str, job: Job) -> None:
    _open[key] = job


def close_job(key: str) -> None:
    """Forget the job, and end those of its tasks that are running in this process."""
    if (job := _open.pop(key, None)) is not None:
        job.cancelled = True


def run_task(key: str, task: Any, home: str, parcel: Parcel | None = None) -> Any:
    """A task's outcome, or None if the job has not reached this process. `home` is the `process()` that asks."""
    job = _open.get(key) or _receive(key, parcel)
    if job is None:
        return None
    try:
        with nullcontext() if home == _process else job.libraries.process_limited():
            return job.run(task)
    except Exception as error:
        if home == _process or _travels(error):
            raise
        raise RuntimeError(f"{type(error).__name__}: {error}") from error


def _receive(key: str, parcel: Parcel | None) -> Job | None:
    with _lock:
        if key not in _received and parcel is not None and (content := parcel.read()) is not None:
            _received[key] = pickle.loads(content)
            for old in list(_received)[:-KEPT]:
                del _received[old]
        return _received.get(key)


def _travels(error: Exception) -> bool:
    """An exception that cannot be unpickled would break the whole pool."""
    try:
        pickle.loads(pickle.dumps(error))
    except Exception:
        return False
    return True


def _after_fork() -> None:
    global _lock, _process
    _lock, _process = Lock(), uuid4().hex
    _open.clear()


if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_after_fork)
