"""Calls a function in a new interpreter, for a forked process in which a library cannot run."""

import pickle
import signal
import subprocess
import sys
import threading
import weakref
from collections.abc import Callable
from contextlib import suppress
from multiprocessing.connection import Connection, Pipe
from typing import Any

import cloudpickle

# Not multiprocessing's "spawn", which would run the user's script again.
PROGRAM = f"import sys; sys.path[:] = sys.argv[2:]; from {__name__} import serve; serve(int(sys.argv[1]))"


class Relay:
    """Stands for the function `make(recipe)`, which lives in another process for as long as this object does."""

    def __init__(self, make: Callable[[bytes], Callable[..., Any]], recipe: bytes) -> None:
        self._order, self._lock = (make, recipe), threading.Lock()
        self._connection: Connection | None = None

    def __call__(self, *arguments: Any) -> Any:
        request = cloudpickle.dumps(arguments)
        with self._lock:
            connection, self._connection = self._connection, None  # an exchange that is cut short spoils it
            try:
                connection = connection or self._start()
                connection.send_bytes(request)
                error, answer = connection.recv()
            except (EOFError, OSError) as cause:
                raise RuntimeError("the process that computes f for this forked worker has died") from cause
            self._connection = connection
        if error is not None:
            raise error
        return answer

    def _start(self) -> Connection:
        here, there = Pipe()
        with there:
            command = [sys.executable, "-c", PROGRAM, str(there.fileno()), *map(str, sys.path)]
            process = subprocess.Popen(command, stdin=subprocess.DEVNULL, pass_fds=[there.fileno()])
        weakref.finalize(here, _end, process)
        here.send(self._order)
        return here


def _end(process: subprocess.Popen[bytes]) -> None:
    process.kill()
    process.wait()


def serve(descriptor: int) -> None:
    """Answer a Relay until it, or its process, is gone."""
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # a terminal's Ctrl-C is for the process that asks
    with Connection(descriptor) as connection, suppress(EOFError, OSError):
        (make, recipe), function = connection.recv(), None
        while True:
            request = connection.recv_bytes()
            try:
                function = function or make(recipe)
                reply = pickle.dumps((None, function(*pickle.loads(request))))
            except Exception as error:
                reply = _failure(error)
            connection.send_bytes(reply)


def _failure(error: Exception) -> bytes:
    try:
        reply: bytes = cloudpickle.dumps((error, None))
        pickle.loads(reply)
    except Exception:
        return pickle.dumps((RuntimeError(f"{type(error).__name__}: {error}"), None))
    return reply
