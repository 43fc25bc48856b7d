"""One thread for the numerical libraries while tasks run, and the user's settings back afterwards."""

import os
from collections.abc import Iterator
from contextlib import contextmanager
from threading import Lock
from typing import Any

from threadpoolctl import ThreadpoolController

from ...linalg.threads import one_thread


class Libraries:
    """The libraries that are loaded now, by whether their thread count is set for a process or for a calling thread."""

    def __init__(self) -> None:
        controller = ThreadpoolController()
        own = {info["filepath"]: _per_thread(info) for info in controller.info()}
        self._own = controller.select(filepath=[path for path in own if own[path]])
        self._shared = controller.select(filepath=[path for path in own if not own[path]])

    @contextmanager
    def thread_limited(self) -> Iterator[None]:
        with self._own.limit(limits=1), one_thread():
            yield

    def process_limited(self) -> Any:
        return _LIMIT.held(self._shared)


def _per_thread(info: dict[str, Any]) -> bool:
    return info["internal_api"] in ("openmp", "mkl") or info.get("threading_layer") == "openmp"


class _SharedLimit:
    """The first thread to arrive lowers the process's setting, and the last to leave restores it.

    threadpoolctl reserves OpenBLAS for the thread that changed it until that thread leaves a `with` block. So each
    change here ends with such a block, and the next may come from any thread.
    """

    def __init__(self) -> None:
        self._lock, self._users = Lock(), set[object]()
        self._limit: Any = None

    @contextmanager
    def held(self, libraries: Any) -> Iterator[None]:
        user = object()
        with self._lock:
            if not self._users:
                self._limit = libraries.limit(limits=1)
                _restore(libraries.limit(limits=1))
            self._users.add(user)
        try:
            yield
        finally:
            with self._lock:
                if self._users == {user}:
                    _restore(self._limit)
                self._users.discard(user)

    def forget(self) -> None:
        """A forked process takes no part in its parent's runs."""
        if self._users:
            _restore(self._limit)
        self._lock, self._users = Lock(), set()


def _restore(limit: Any) -> None:
    with limit:
        pass


_LIMIT = _SharedLimit()
if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_LIMIT.forget)
