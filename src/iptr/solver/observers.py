"""What watches the loop: the history and the user's callback."""

import contextvars
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from scipy.optimize import OptimizeResult

from ..core.loop import Loop
from ..linalg.types import Array
from ..objective.constrained.lagrangian import Composite
from ..problem.signatures import signature
from ..status import Status, Stop

KEPT = 2000  # records; a longer history is thinned evenly


class Record(NamedTuple):
    """One iterate. `residual` is the first-order gap relative to f."""

    iteration: int
    fun: float
    residual: float
    barrier: float
    escapes: int
    nfev: int


def record(loop: Loop) -> Record:
    state, monitor = loop.state, loop.monitor
    residual = monitor.gap / monitor.scale if monitor.scale else 0.0
    return Record(state.iteration, state.f, residual, state.barrier, state.escapes, state.iterate.objective.nfev)


class History:
    """Every iterate's record, or every second, fourth and so on in a long run, and always the last."""

    def __init__(self) -> None:
        self._records: list[Record] = []
        self._last: list[Record] = []
        self._stride = 1

    def __call__(self, latest: Record) -> None:
        self._last = [latest]
        if latest.iteration % self._stride == 0:
            self._records.append(latest)
            self._last = []
            if len(self._records) > KEPT:
                self._records, self._stride = self._records[::2], 2 * self._stride

    def records(self) -> list[Record]:
        return self._records + self._last


class Callback:
    """Calls `callback(xk)`, `callback(intermediate_result)` or trust-constr's `callback(xk, state)`, as SciPy does."""

    def __init__(self, callback: Any, context: contextvars.Context) -> None:
        if not callable(callback):
            raise TypeError(f"callback must be a function or None, not {type(callback).__name__}")
        self._callback: Callable[..., Any] = callback
        self._run = context.run
        try:
            parameters = signature(callback).parameters
        except (TypeError, ValueError):
            parameters = signature(lambda xk: None).parameters
        required = [p for p in parameters.values() if p.default is p.empty and p.kind <= p.POSITIONAL_OR_KEYWORD]
        self._by_name, self._pair = set(parameters) == {"intermediate_result"}, len(required) == 2

    def __call__(self, loop: Loop, latest: Record) -> None:
        reduction, stop = loop.state.iterate.objective.reduction, False
        x = reduction.expand(loop.state.x)
        try:
            if self._by_name:
                self._run(self._callback, intermediate_result=_intermediate(loop, x, latest))
            elif self._pair:
                stop = self._run(self._callback, x, _intermediate(loop, x, latest))
            else:
                self._run(self._callback, x)
        except StopIteration:
            stop = True
        if stop:
            raise Stop(Status.INTERRUPTED, "The callback stopped the run. Pass result.x as x0 to go on.")


def _intermediate(loop: Loop, x: Array, latest: Record) -> OptimizeResult:
    """The record, also under the names that SciPy's callbacks read."""
    objective, region = loop.state.iterate.objective, loop.state.iterate.objective.reduction.region
    product, count = region.rows.dot(x), latest.iteration
    violation = float(np.maximum(region.cl - product, product - region.cu).max(initial=0.0))
    if region.nonlinear and isinstance(objective, Composite):
        violation = max(violation, float(abs(region.nonlinear.excess(objective.sample(loop.state.x).values)).max()))
    return OptimizeResult(latest._asdict(), x=x, nit=count, niter=count, constr_violation=violation)
