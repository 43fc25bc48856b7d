"""A supernodal LDL' factorisation by rslab, which is imported on first use and held to the user's thread limit."""

from collections.abc import Callable
from concurrent.futures import Future
from functools import cached_property
from importlib.util import find_spec
from threading import Thread
from typing import Any

import numpy as np
import scipy.sparse as sp

from . import csr
from .memory import require_memory
from .types import Array

SERIAL = 2**62  # work from which rslab would thread a solve. Unset, it decides by timing, and uses a pool fork breaks
WAY_OUT = "thin out the rows, or give `hessp` instead of `hess`"


def available() -> bool:
    """Whether rslab is installed: it has no wheels for some platforms."""
    return find_spec("rslab") is not None


def allowed_threads() -> int:
    """As many as the BLAS may use, since that is where users and `multistart` set their limits."""
    from threadpoolctl import threadpool_info

    return min((pool["num_threads"] for pool in threadpool_info() if pool["user_api"] == "blas"), default=1)


def _aside(work: Callable[[], Any]) -> Any:
    """Do the work on a thread that ends with it.

    rslab keeps its workers for as long as the thread that called it lives. A forked process would inherit the pool
    without the workers, and wait on it for ever.
    """
    outcome: Future[Any] = Future()

    def run() -> None:
        try:
            outcome.set_result(work())
        except BaseException as error:  # a Rust panic is no Exception
            outcome.set_exception(error)

    thread = Thread(target=run, name="iptr-factor", daemon=True)
    thread.start()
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
        settings = rslab.Settings(ordering=ordering, threads=1, force_accept=True, solve_par_min_work=SERIAL)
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
        self._factor, threads = None, self._threads
        try:
            self._factor = _aside(lambda: self._analysis.factor(values[self._sources], threads=threads, scaling=scale))
        except (RuntimeError, ValueError):
            return False
        return True

    def solve(self, v: Array) -> Array:
        return self._factor.solve(v)

    def negatives(self) -> int:
        return int(self._factor.inertia[1])
