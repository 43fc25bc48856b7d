"""Runs the compiled loop from Python: which problems it takes, and how a run is stopped."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from functools import partial
from threading import Event, Thread
from typing import Any, NamedTuple

import numpy as np

from ...core.convergence import TIGHT
from ...linalg.systems.small import SmallNullSpace
from ...linalg.types import Array
from ...objective.functions import Functions
from ...presolve.placement import Start
from ...presolve.reduction import Reduction
from ...solver.composed import Solver
from ...solver.result import Result
from ...status import Clock, plain_interrupts
from ..parallel.job import fresh
from .callbacks import Interpreted, Native, Unsupported, is_numba
from .loop import solve_each
from .workspace import HALT, NFEV, NJEV, RAISED, Workspace, workspace

DIRECTIONS, VARIABLES = 40, 400  # the most, slacks included. With more, the whole Hessian costs too many calls of f.
POLL, PARTING = 0.05, 0.5  # seconds between looks at the clock; and that a call of f gets to end, once stopped
ANSWERS = "xs", "reaches", "binding", "ys", "jacs", "figures", "counts"


def suits(solver: Solver, functions: Functions, reduction: Reduction) -> bool:
    """Whether the problem is small, and asks for nothing that only `minimize` can do."""
    problem, settings = reduction.problem, solver.settings
    special = functions.hess, functions.hessp, functions.step, functions.relative_step, functions.attach
    if any(part is not None for part in special) or solver.strategies != Solver.preset("default").strategies:
        return False
    if reduction.region.nonlinear or not (
        solver.method.barrier.falls and settings.tol >= TIGHT and 0 < problem.n <= VARIABLES
    ):
        return False
    system = problem.systems.nullspace
    return isinstance(system, SmallNullSpace) and 0 < len(system.basis.free) <= DIRECTIONS


class Starts(NamedTuple):
    """A row for each problem: its first point, one well inside, the user's guess, and whether that was feasible."""

    starts: Array
    inners: Array
    guesses: Array
    feasible: Array

    @classmethod
    def repeating(cls, start: Start, count: int) -> "Starts":
        rows = start.inner if start.near is None else start.near, start.inner, start.guess
        first, inners, guesses = (np.tile(row, (count, 1)) for row in rows)
        return cls(first, inners, guesses, np.full(count, start.near is not None))


class Uncertified(NamedTuple):
    """A problem that the loop did not certify: its calls, the lowest point seen, and what f raised, if anything."""

    problem: int
    nfev: int
    njev: int
    lowest: Array | None
    error: Exception | None

    def remainder(self, solver: Solver) -> tuple[Solver, Start | None]:
        """The solver with what is left of `maxfev`. Only under that limit is a lower point worth more than x0."""
        if solver.settings.maxfev is None or not self.nfev:
            return solver, None
        start = None if self.lowest is None else Start(self.lowest, self.lowest, self.lowest)
        return solver.replace(maxfev=solver.settings.maxfev - self.nfev), start

    def added_to(self, result: Result) -> Result:
        result.update(nfev=result.nfev + self.nfev, njev=result.njev + self.njev)
        return result


class Runner:
    """The loop's workspace, with the user's functions. One thread uses it at a time.

    `batch` is only looked at for its types.
    """

    def __init__(self, reduction: Reduction, solver: Solver, functions: Functions, batch: Sequence[Any]) -> None:
        self.w, self._functions = workspace(reduction, solver, functions.jac), functions
        self.native: Native | None = None
        self.usable = True  # not while a call of f that was abandoned may still write into it
        if is_numba(functions):
            with suppress(Unsupported):
                self.native = Native(self.w, functions, batch)
        with plain_interrupts():
            solve_each(self.w, 0)  # on no problem: this compiles it, or loads it, before any worker needs it

    def load(self, starts: Starts, batch: Sequence[Any]) -> None:
        """Take the next problems. Until one is certified, its answers are -1."""
        w, self._batch = self.w, batch
        for name, rows in starts._asdict().items():
            setattr(w, name, rows)
        for name in ANSWERS:
            setattr(w, name, np.full((len(w.starts), getattr(w, name).shape[1]), -1, getattr(w, name).dtype))
        if self.native:
            self.native.attach(batch)

    def solve(self, clock: Clock) -> Iterator[Uncertified]:
        """Solve each problem, and yield those that get no certificate. Ctrl-C and the clock end it by an exception."""
        w, index, count = self.w, 0, len(self.w.starts)
        python = Interpreted(w, self._functions, self._batch, clock)
        while index < count:
            clock.check()
            index = self._natively(index, clock) if self.native else python.run(partial(_loop, w, index))
            if index < count:
                yield self._uncertified(index, python)
                index += 1

    def _uncertified(self, index: int, python: Interpreted) -> Uncertified:
        w, error, python.error = self.w, python.error, None
        if self.native and w.request[HALT] == RAISED:
            try:
                python.answer()  # compiled code cannot keep an exception, so Python makes the same calls
            except Exception as raised:
                error = raised
        if not (error is None or isinstance(error, Exception)):
            raise error
        lowest = w.least_at.copy() if np.isfinite(w.least_at).all() else None
        return Uncertified(index, int(w.request[NFEV]), int(w.request[NJEV]), lowest, error)

    def _natively(self, first: int, clock: Clock) -> int:
        """On a thread of its own, since only Python code sees Ctrl-C and the clock."""
        assert self.native is not None
        ended, reached = Event(), list[int]()

        def work() -> None:
            try:
                reached.append(solve_each(self.w, first))
            finally:
                ended.set()

        try:
            Thread(target=work, name="iptr loop", daemon=True).start()
            while not ended.wait(POLL):
                clock.check()
        except BaseException:
            self.native.stop[0], self.usable = 1, False
            ended.wait(PARTING)
            raise
        return reached[0]


def _loop(w: Workspace, first: int) -> int:
    with plain_interrupts():
        return solve_each(w, first)


class Runners:
    """The idle runners of one job. None travels to another process."""

    def __init__(self) -> None:
        self._idle: list[Runner] = []

    def __reduce__(self) -> tuple[Any, ...]:
        return Runners, ()

    @contextmanager
    def borrowed(
        self, reduction: Reduction, solver: Solver, functions: Functions, batch: Sequence[Any]
    ) -> Iterator[Runner]:
        runner = None
        with suppress(IndexError):
            runner = self._idle.pop()
        runner = runner or Runner(fresh(reduction), solver, functions, batch)
        yield runner
        if runner.usable:
            self._idle.append(runner)
