"""How a run ends, and the limits that end it."""

from collections.abc import Iterator
from contextlib import contextmanager
from enum import IntEnum
from time import monotonic


class Status(IntEnum):
    """Why the run ended. Only `OPTIMAL` is success.

    Attributes
    ----------
    OPTIMAL
        0: the certificate holds.
    INFEASIBLE
        1: no point meets the bounds and linear rows, and f was not called. See the result's `conflict`.
    UNBOUNDED
        2: f kept falling, along the result's `ray` or toward a bound. That is evidence, not proof.
    ITERATION_LIMIT
        3: `maxiter` was reached. x is the best feasible iterate.
    TIME_LIMIT
        4: `time_limit` ran out. x is the best feasible iterate, if there was one.
    STALLED
        5: no further progress, and no certificate. The message gives the cause, if one is found.
    INTERRUPTED
        6: Ctrl-C or the callback stopped the run.
    EVALUATION_LIMIT
        7: `maxfev` was reached. x is the best point at which f was called.
    EXCEPTION
        8: only in `minimize_batch`, where one problem's exception loses no other. The message names it.
    """

    __module__ = "iptr"  # the address that pickles name

    OPTIMAL = 0
    INFEASIBLE = 1
    UNBOUNDED = 2
    ITERATION_LIMIT = 3
    TIME_LIMIT = 4
    STALLED = 5
    INTERRUPTED = 6
    EVALUATION_LIMIT = 7
    EXCEPTION = 8


class Stop(BaseException):
    """Ends the run from any depth. Not an Exception, so that no strategy swallows it by accident."""

    def __init__(self, status: Status, message: str, **details: object) -> None:
        super().__init__(message)
        self.status, self.message, self.details = status, message, details


@contextmanager
def plain_interrupts() -> Iterator[None]:
    """Unwraps the SystemError in which numba hides a Ctrl-C that arrives as a kernel returns."""
    try:
        yield
    except SystemError as error:
        cause: BaseException | None = error
        while isinstance(cause, SystemError):
            cause = cause.__cause__
        if isinstance(cause, KeyboardInterrupt):
            raise cause from None
        raise


class Clock:
    """The one place where a solve reads the time."""

    def __init__(self, limit: float | None) -> None:
        self._limit, self.can_stop = limit, limit is not None
        self._end = float("inf") if limit is None else monotonic() + limit

    def remaining(self) -> float:
        return self._end - monotonic()

    def check(self) -> None:
        if self._limit is not None and self.remaining() <= 0:
            raise Stop(Status.TIME_LIMIT, f"The time limit of {self._limit:g} s ran out. Raise `time_limit`.")
