"""Solves one chunk of a batch: in the compiled loop, and in `minimize` what that leaves."""

import pickle
from collections.abc import Iterable
from contextlib import AbstractContextManager
from dataclasses import replace
from time import perf_counter
from typing import Any

import cloudpickle
import numpy as np

from ...linalg.types import Array
from ...presolve.placement import Start
from ...presolve.reduction import Reduction
from ...solver.result import Result
from ...solver.run import as_stop, solve
from ...solver.task import Task
from ...status import Clock, Status, Stop, plain_interrupts
from ..compiled.answers import read_answers
from ..compiled.runner import Runner, Runners, Starts, Uncertified, suits
from ..parallel.job import Job, JobClock, fresh
from .starts import place


class Chunk:
    """The problems from `first` on: their items of `batch`, and their own starts, if any. Dask would unpack a tuple."""

    def __init__(self, first: int, count: int, batch: tuple[Any, ...], x0: Array | None) -> None:
        self.first, self.count, self.batch, self.x0 = first, count, batch, x0

    def __getstate__(self) -> bytes:
        """By cloudpickle, since the items may be lambdas or objects of a notebook's classes."""
        return bytes(cloudpickle.dumps(vars(self)))

    def __setstate__(self, content: bytes) -> None:
        vars(self).update(pickle.loads(content))

    def part(self, start: int, stop: int) -> "Chunk":
        x0 = None if self.x0 is None else self.x0[start:stop]
        return Chunk(self.first + start, stop - start, tuple(entry[start:stop] for entry in self.batch), x0)


class Outcome:
    """What became of a chunk's problems, by their numbers within it. One that is nowhere here was not finished."""

    def __init__(self) -> None:
        self.answers: dict[str, Array] | None = None  # of the compiled loop
        self.results: dict[int, Result] = {}  # of `minimize`
        self.failures: dict[int, tuple[Status, str, int]] = {}  # with no point: the status, the message and the calls
        self.ending: tuple[Status, str] | None = None  # why the batch is to stop
        self.seconds = 0.0


def raised(error: BaseException, nfev: int = 0) -> tuple[Status, str, int]:
    return Status.EXCEPTION, f"The solve raised {type(error).__name__}: {error}", nfev


class BatchJob(Job):
    """`start` is the one that all problems share, unless they have their own."""

    def __init__(self, task: Task, reduction: Reduction, start: Start, clock: Clock) -> None:
        super().__init__(task.functions, task.solver, reduction, clock)
        self._start, self._runners = start, Runners()
        self.compiled = suits(self.solver, self.functions, fresh(reduction))

    def runner(self, chunk: Chunk) -> AbstractContextManager[Runner]:
        return self._runners.borrowed(self.reduction, self.solver, self.functions, chunk.batch)

    def run(self, chunk: Chunk) -> Outcome:
        outcome, clock, began = Outcome(), JobClock(self), perf_counter()
        try:
            with plain_interrupts(), self.libraries.thread_limited():
                if self.compiled:
                    self._in_loop(chunk, outcome, clock)
                else:
                    self._in_minimize(
                        chunk, (Uncertified(k, 0, 0, None, None) for k in range(chunk.count)), outcome, clock
                    )
        except (Stop, KeyboardInterrupt) as stop:
            outcome.ending = as_stop(stop).status, as_stop(stop).message
        outcome.seconds = perf_counter() - began
        return outcome

    def _in_loop(self, chunk: Chunk, outcome: Outcome, clock: Clock) -> None:
        if chunk.x0 is None:
            starts = Starts.repeating(self._start, chunk.count)
        else:
            finite, centre = np.asarray(np.isfinite(chunk.x0).all(axis=1)), self.reduction.expand(self.reduction.start)
            with np.errstate(all="ignore"):
                starts = place(fresh(self.reduction), np.where(finite[:, None], chunk.x0.astype(float), centre))
            starts.starts[~finite] = np.nan  # so the loop calls nothing, and leaves them
        with self.runner(chunk) as runner:
            runner.load(starts, chunk.batch)
            try:
                self._in_minimize(chunk, runner.solve(clock), outcome, clock)
            finally:
                outcome.answers = read_answers(runner.w, self.reduction)

    def _in_minimize(
        self, chunk: Chunk, uncertified_ones: Iterable[Uncertified], outcome: Outcome, clock: Clock
    ) -> None:
        for uncertified in uncertified_ones:
            k, error = uncertified.problem, uncertified.error
            clock.check()
            if chunk.x0 is not None and not np.isfinite(chunk.x0[k]).all():
                outcome.failures[k] = Status.STALLED, f"x0[{chunk.first + k}] is not finite, so f was not called.", 0
                continue
            try:
                if error is None:
                    outcome.results[k] = self._minimize(chunk, uncertified, clock)
            except Exception as caught:
                error = caught
            if error is not None:
                outcome.failures[k] = raised(error, uncertified.nfev)
            elif (result := outcome.results[k]).status in (Status.INTERRUPTED, Status.TIME_LIMIT):
                raise Stop(result.status, result.message)

    def _minimize(self, chunk: Chunk, uncertified: Uncertified, clock: Clock) -> Result:
        """From the user's start, so that the answer is that of `minimize` itself."""
        k = uncertified.problem
        functions = replace(self.functions, args=(*(entry[k] for entry in chunk.batch), *self.functions.args))
        solver, start = uncertified.remainder(self.solver)
        found: tuple[Reduction, Start] | Result = fresh(self.reduction), start or self._start
        if chunk.x0 is not None and start is None:
            found = Task(solver, functions, self.reduction.region, np.array(chunk.x0[k], float), False).presolve(clock)
        return uncertified.added_to(found if isinstance(found, Result) else solve(solver, functions, *found, clock))
