"""A supernodal LDL' factorisation by rslab, which is imported on first use and held to the user's thread limit."""

from collections.abc import Callable
from concurrent.futures import Future
from functools import cached_property
from importlib import import_module
from threading import Thread
from typing import Any

import numpy as np
import scipy.sparse as sp

from .. import csr
from ..memory import require_memory
from ..threads import allowed_threads
from ..types import Array

SERIAL = 2**62  # work from which rslab would thread a solve. Unset, it decides by timing, and uses a pool fork breaks
WAY_OUT = "thin out the rows, or give `hessp` instead of `hess`"


def available() -> bool:
    """Whether rslab loads. It has no wheels for some platforms, and its wheel may meet too old a glibc."""
    try:
        import_module("rslab")
    except ImportError:
        return False
    return True


def _aside(work: Callable[[], Any], cancel: Callable[[], None] | None = None) -> Any:
    """Do the work on a thread that ends with it. If the wait is interrupted, `cancel` ends the work too.

    rslab keeps its workers for as long as the thread that called it lives. A forked process would inherit the pool
    without the workers, and wait on it for ever.
    """
    outcome: Future[Any] = Future()

    def run() -> None:
        if not outcome.set_running_or_notify_cancel():
            return
        try:
            outcome.set_result(work())
        except BaseException as error:  # a Rust panic is no Exception
            outcome.set_exception(error)

    thread = Thread(target=run, name="iptr-factor", daemon=True)
    try:
        thread.start()
        outcome.exception()  # not `join`, which once interrupted can take a running thread for ended
    except BaseException:
        if not outcome.cancel() and cancel is not None:
            cancel()
            thread.join()
        raise
    thread.join()
    return outcome.result()


class Supernodes:
    """Predicts the `flops` and the `fill` of an upper triangle's factor, by columns, before any of it is allocated.

    The `ordering` is "amd", or "auto" for the best of several. The number of threads changes no bit of a factor.
    """

    def __init__(self, starts: Array, entries: Array, ordering: str) -> None:
        import rslab

        order = len(starts) - 1
        indptr, indices, sources = csr.transpose(starts, entries, np.arange(float(len(entries))), order)
        lower = sp.csc_matrix((np.ones(len(entries)), indices, indptr), (order, order))
        settings = rslab.Settings(ordering=ordering, threads=1, solve_par_min_work=SERIAL)
        self._analysis = _aside(lambda: rslab.analyze(lower, path="ldlt", settings=settings))
        self._sources = sources.astype(np.int32)
        self.flops, self.fill = self._analysis.estimate_memory()["factor_flops"], self._analysis.factor_nnz
        self._factor: Any = None

    @cached_property
    def _threads(self) -> int:
        """The threads to use, once the factor and their scratch space are known to fit."""
        threads = allowed_threads()
        require_memory(self._analysis.memory_plan(threads=threads)["peak_bytes"] / 8, "the sparse factor", WAY_OUT)
        return threads

    def factor(self, values: Array, scale: Array) -> bool:
        """False at a pivot of exactly zero, as in qdldl. rslab's `force_accept` would count that as positive."""
        import rslab

        self._factor, stop = None, rslab.Interrupt()
        settings = {"threads": self._threads, "scaling": scale, "interrupt": stop}
        try:
            self._factor = _aside(lambda: self._analysis.factor(values[self._sources], **settings), stop.cancel)
        except (RuntimeError, ValueError):
            return False
        return True

    def solve(self, v: Array) -> Array:
        return self._factor.solve(v)

    def negatives(self) -> int:
        return int(self._factor.inertia[1])
