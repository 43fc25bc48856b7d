"""The results of a batch: stacked arrays, and an ordinary result for any one problem."""

from collections import Counter
from collections.abc import Sequence
from copy import deepcopy
from operator import index
from typing import Any, overload

import numpy as np
import scipy.sparse as sp

from ...linalg.rows import as_rows, no_rows
from ...linalg.types import Array
from ...presolve.reduction import Reduction
from ...problem.forms import Polyhedron
from ...solver.result import Result, recheck, without_point
from ...solver.task import Task
from ...status import Clock, Status, Stop
from ..compiled.answers import as_result, detail_type
from ..parallel.job import fresh
from .job import Outcome

STACKED = "x", "fun", "nit", "nfev", "njev"
UNFINISHED = "The batch stopped before this problem was finished."


class BatchResult(Sequence[Result]):
    """What `minimize_batch` returns. The attributes have an entry for each problem, and ``results[k]`` is its `Result`.

    Attributes
    ----------
    x : ndarray
        A row for each problem. It is NaN if the problem raised an exception, or was not reached.
    fun : ndarray
        f at x.
    success : ndarray of bool
        Whether the certificate holds at x.
    status : ndarray of int
        Values of `Status`. ``results[k].message`` has the words.
    nit, nfev, njev : ndarray of int
        Accepted steps, calls of `fun`, and gradients.
    compiled : ndarray of bool
        Whether the compiled loop certified the answer. The other problems took as long as in `minimize`.

    Notes
    -----
    The result of a `compiled` problem is built when it is asked for. Its `history` has only the last iterate.
    """

    __module__ = "iptr"

    def __init__(self, task: Task, count: int, reduction: Reduction | None = None) -> None:
        region, conditions, n = task.region, task.solver.method.conditions, len(task.region.lb)
        self.x, self.fun = np.full((count, n), np.nan), np.full(count, np.nan)
        self.success, self.compiled = np.zeros(count, bool), np.zeros(count, bool)
        self.status = np.full(count, -1)  # until the problem is finished
        self.nit, self.nfev, self.njev = (np.zeros(count, int) for _ in range(3))
        # Pickles hold these names.
        self._details = np.zeros(count, detail_type(n, region.rows.m))
        self._results: dict[int, Result] = {}
        self._messages: dict[int, str] = {}
        self._rest: Result | None = None  # of every problem that has no other
        self._settings = task.solver.settings.tol, conditions.order, bool(task.functions.jac), task.solver.names
        self._x0 = task.x0
        self._region, self._reduction = region, reduction

    def _enter(self, first: int, outcome: Outcome) -> Array:
        """Store what became of the problems from `first` on, and return the numbers of those that have finished."""
        finished = [first + k for k in (*outcome.results, *outcome.failures)]
        for k, result in outcome.results.items():
            self._keep(first + k, result)
        for k, (status, message, nfev) in outcome.failures.items():
            self.status[first + k], self._messages[first + k], self.nfev[first + k] = status, message, nfev
        if outcome.answers is None:
            return np.array(finished, int)
        places = first + (solved := outcome.answers["compiled"].nonzero()[0])
        for name, array in self._arrays().items():
            array[places] = outcome.answers[name][solved]
        self.compiled[places] = True
        self.status[places] = Status.OPTIMAL
        for k in places.tolist() if self._region.rechecks else ():
            if any(check(self.x[k].copy()) is not None for check in self._region.rechecks):
                self._keep(k, self[k])
        return np.concatenate([places, np.array(finished, int)])

    def _keep(self, k: int, result: Result) -> None:
        recheck(result, self._region)
        for name in STACKED:
            getattr(self, name)[k] = result[name]
        self._results[k], self.compiled[k], self.status[k] = result, False, result.status

    def _close(self, rest: Result | Stop | None) -> "BatchResult":
        """Give this ending to the problems that have none."""
        if isinstance(rest, Stop):
            cause = rest.message if rest.status is Status.TIME_LIMIT else "Interrupted."
            rest = without_point(self._region, None, Stop(rest.status, f"{cause} {UNFINISHED}"), self._settings[3])
        if rest is not None:
            self._rest, self.status[self.status < 0] = rest, rest.status
        self.success = self.status == Status.OPTIMAL
        self.compiled &= self.success  # Ctrl-C may have come between the two
        return self

    def _arrays(self) -> dict[str, Array]:
        return {name: getattr(self, name) for name in STACKED} | {"details": self._details}

    def __len__(self) -> int:
        return len(self.fun)

    @overload
    def __getitem__(self, k: int) -> Result: ...
    @overload
    def __getitem__(self, k: slice) -> list[Result]: ...
    def __getitem__(self, k: int | slice) -> Result | list[Result]:
        if isinstance(k, slice):
            return [self[i] for i in range(len(self))[k]]
        if not -len(self) <= index(k) < len(self):
            raise IndexError(f"there is no problem {k} in a batch of {len(self)}")
        k = index(k) % len(self)
        tol, order, has_jac, names = self._settings
        if k in self._results:
            return self._results[k]
        if k in self._messages:
            result = without_point(self._region, None, Stop(Status(self.status[k]), self._messages[k]), dict(names))
            result.nfev = int(self.nfev[k])
            return result
        if not self.compiled[k]:
            assert self._rest is not None
            return deepcopy(self._rest)
        if self._reduction is None:
            with np.errstate(all="ignore"):
                self._reduction = Reduction(self._region, self._x0, Clock(None))
        return as_result(fresh(self._reduction), tol, order, has_jac, self._arrays(), k)

    def __repr__(self) -> str:
        endings = Counter({Status(code).name.lower(): n for code, n in enumerate(np.bincount(self.status).tolist())})
        lines = {"problems": f"{len(self)}, of {self.x.shape[1]} variables"}
        lines["status"] = ", ".join(f"{count} {name}" for name, count in (+endings).most_common())
        lines["work"] = f"iterations {self.nit.sum()}, calls of f {self.nfev.sum()}, gradients {self.njev.sum()}"
        lines["compiled"] = f"{np.count_nonzero(self.compiled)} certified by the compiled loop"
        if not self.success.all():
            k = int(self.success.argmin())
            lines["first failure"] = f"problem {k}: {self[k].message}"
        return "\n".join(f"{label:>13}: {text}" for label, text in lines.items())

    def __getstate__(self) -> dict[str, Any]:
        region = self._region
        matrix = region.rows.compressed().parts[::-1]
        return vars(self) | {
            "_region": (matrix, region.cl, region.cu, region.lb, region.ub, region.counts),
            "_reduction": None,
        }

    def __setstate__(self, state: dict[str, Any]) -> None:
        matrix, cl, cu, lb, ub, counts = state["_region"]
        rows = as_rows(sp.csr_array(matrix, shape=(len(cl), len(lb)))) if len(cl) else no_rows(len(lb))
        vars(self).update(state, _region=Polyhedron(rows, cl, cu, lb, ub, counts))
