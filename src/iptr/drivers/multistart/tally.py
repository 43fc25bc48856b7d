"""Gathers the starts' outcomes into the distinct minima and the best result."""

from collections import Counter
from dataclasses import dataclass, replace

import numpy as np

from ...certificate.linearised import FEASIBLE
from ...linalg import box
from ...linalg.types import Array
from ...problem.forms import Polyhedron
from ...solver.result import Result, recheck, without_point
from ...status import Status, Stop
from .job import Outcome, StartsJob

SAME = 1e-6  # of each variable's size: points this close are one
CLOSE = 1e-3  # the same for level points under nonlinear constraints, which the segment between them leaves
LEVEL = 100  # times the certified gap: values this close may belong to one minimum
NEIGHBOURS = 3  # the level minima, nearest first, that a point is compared with
PROBES = (0.382, 0.854, 0.146)  # along the segment between two points; uneven, so as to miss a lattice of minima
RISE = 1e-8  # of f's scale: a smaller rise between two points may be rounding, and does not part them
COUNTS = ("nfev", "njev", "nhev")


@dataclass(frozen=True, eq=False)
class Minimum:
    """A certified local minimum, and the number of starts that reached it."""

    x: Array
    fun: float
    count: int


class Tally:
    """Takes outcomes in any order and counts them in the order of the starts, so the answer is always the same."""

    def __init__(self, job: StartsJob, region: Polyhedron, starts: int) -> None:
        self._job, self._region, self._starts = job, region, starts
        self._waiting: dict[int, Outcome | BaseException] = {}
        self._next = 0
        self._work: Counter[str] = Counter()
        self._points: list[Array] = []  # of the minima, in the problem's variables
        self._best: Result | None = None
        self._best_other: Result | None = None  # of those with no certificate
        self._error: BaseException | None = None
        self.minima: list[Minimum] = []
        self.failures: Counter[str] = Counter()
        self.ending: Stop | None = None  # why some starts were not run

    def add(self, index: int, outcome: Outcome | BaseException) -> None:
        if isinstance(outcome, Outcome) and outcome.result.status in (Status.INTERRUPTED, Status.TIME_LIMIT):
            self.ending = self.ending or Stop(outcome.result.status, outcome.result.message)
        self._waiting[index] = outcome
        while self._next in self._waiting:
            self._count(self._waiting[self._next])
            del self._waiting[self._next]
            self._next += 1

    def standing(self) -> str:
        best = f"best {min(minimum.fun for minimum in self.minima):.8g}, " if self.minima else ""
        return f"{best}{len(self.minima)} distinct, {self.failures.total()} failed"

    def _count(self, outcome: Outcome | BaseException) -> None:
        if isinstance(outcome, BaseException):
            self.failures[type(outcome).__name__] += 1
            self._error = outcome if self._error is None else self._error
            return
        result = outcome.result
        recheck(result, self._region)
        if result.success:
            self._place(outcome)
            if self._best is None or result.fun < self._best.fun:
                self._best = result
        else:
            if result.status not in (Status.INTERRUPTED, Status.TIME_LIMIT):
                self.failures[result.status.name.lower()] += 1
            if self._best_other is None or self._rank(result) < self._rank(self._best_other):
                self._best_other = result
        self._work.update({name: result[name] for name in COUNTS})

    def _place(self, outcome: Outcome) -> None:
        result, k = outcome.result, self._match(outcome)
        if k is None:
            self.minima.append(Minimum(result.x.copy(), result.fun, 1))
            self._points.append(outcome.x)
        elif result.fun < self.minima[k].fun:
            self.minima[k], self._points[k] = Minimum(result.x.copy(), result.fun, self.minima[k].count + 1), outcome.x
        else:
            self.minima[k] = replace(self.minima[k], count=self.minima[k].count + 1)

    def _match(self, outcome: Outcome) -> int | None:
        """The known minimum that is at this point, or level with it and not behind a rise in f."""
        problem, x, result = self._job.reduction.problem, outcome.x, outcome.result
        reach = box.geometry(x, problem.lb, problem.ub, problem.unit)[3]
        distances = np.array([(abs(point - x) / reach).max(initial=0.0) for point in self._points])
        if distances.min(initial=np.inf) <= SAME:
            return int(distances.argmin())
        gap = result.certificate.tolerance * (outcome.scale if result.certificate.kind == "kkt" else 1.0)
        level = [int(k) for k in distances.argsort() if abs(self.minima[k].fun - result.fun) <= LEVEL * gap]
        rounding = min(gap, RISE * outcome.scale)
        if self._region.nonlinear and level and distances[level[0]] <= CLOSE:
            return level[0]
        for k in level[:NEIGHBOURS]:
            top = max(result.fun, self.minima[k].fun) + rounding
            if all(self._value(x + share * (self._points[k] - x)) <= top for share in PROBES):
                return k
        return None

    def _value(self, x: Array) -> float:
        self._work.update(nfev=1, njev=int(self._job.functions.jac is True))
        try:
            return self._job.value(x)
        except Exception:  # like a start's, this loses nothing else: the two minima stay apart
            return np.nan

    def result(self) -> Result:
        """The best certified result, or else the best of the rest. Raises a start's exception if there is neither."""
        for index in sorted(self._waiting):
            self._count(self._waiting.pop(index))
        result = self._best if self._best is not None else self._best_other
        if result is None and self.ending is not None:
            result = without_point(self._region, None, self.ending, self._job.solver.names)
        elif result is None or (self._error is not None and self.ending is None and np.isnan(result.fun)):
            assert self._error is not None
            raise self._error
        failed = self.failures.total()
        finished = sum(minimum.count for minimum in self.minima) + failed
        result.update({name: self._work[name] for name in COUNTS})
        result.update(minima=sorted(self.minima, key=lambda minimum: minimum.fun), starts=finished, failed=failed)
        result.update(failures=dict(self.failures), message=" ".join([result.message, *self._remarks(finished)]))
        return result

    def _remarks(self, finished: int) -> list[str]:
        remarks, best, other = [], self._best, self._best_other
        if self.minima:
            count = min(self.minima, key=lambda minimum: minimum.fun).count
            remarks.append(f"It is the best minimum found, reached by {count} of {finished} starts.")
        if self.failures:
            causes = ", ".join(f"{count} {cause}" for cause, count in self.failures.most_common())
            remarks.append(f"Failed starts: {causes}.")
        if self._error is not None:
            remarks.append(f"The first exception was {self._error!r}.")
        if best is not None and other is not None:
            margin = LEVEL * best.certificate.tolerance * max(1.0, abs(best.fun))
            if other.status is Status.UNBOUNDED:
                remarks.append("It is only local: another start found f unbounded below.")
            elif not self._violation(other) and other.fun < best.fun - margin:
                remarks.append(f"A start with no certificate reached a lower value, {other.fun:.10g}.")
        if self.ending is not None and finished < self._starts:
            cause = "The time limit" if self.ending.status is Status.TIME_LIMIT else "An interruption"
            remarks.append(f"{cause} left {self._starts - finished} of {self._starts} starts unfinished.")
        return remarks

    def _violation(self, result: Result) -> float:
        """The most that a nonlinear constraint is missed by, or 0 if they hold."""
        if (rows := self._region.nonlinear) is None:
            return 0.0
        if result.certificate is None or result.certificate.feasibility <= FEASIBLE:
            return np.inf if result.certificate is None else 0.0
        return float(abs(rows.excess(rows.values(result.x))).max())

    def _rank(self, result: Result) -> tuple[bool, float, float]:
        """Among results with no certificate, unboundedness says most, then feasibility, and then the lowest value."""
        value = np.inf if np.isnan(result.fun) else result.fun
        return result.status is not Status.UNBOUNDED, self._violation(result), value
