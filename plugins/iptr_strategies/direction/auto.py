"""The direction `auto`."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.sparse.linalg import LinearOperator

from iptr import Direction, State, Step, Strategy

from .bfgs import BFGS
from .cg import ConjugateGradients
from .lbfgs import LimitedMemory
from .model import DENSE, entries
from .newton import Newton
from .secant import Secant

SMALL = 300  # variables, up to which a dense Hessian is worth learning
AFFORDABLE = 2 * DENSE  # flops for a dense step: saving calls is worth twice what newton pays to go dense
FEW = 60  # degrees of freedom, up to which measuring the whole Hessian costs no more than a few solves by cg
COUPLED = 20_000  # off-diagonal entries, beyond which factorising the Hessian may cost far more than the rows do
PATIENCE, PER_PRODUCT = 40, 50  # factorising is worth 40 products, and one more for every 50 variables
MISLED = 2  # measurements that went stale at once: one may be the start's fault, two are the problem's


@dataclass(frozen=True)
class AutoDirection:
    """newton for a Hessian matrix; else secant on small problems, cg on large ones, and lbfgs on those without jac."""

    def start(self, state: State) -> Direction:
        problem, matrix = state.problem, state.hessian()
        freedom = problem.n - problem.m
        small = problem.columns <= SMALL and problem.systems.nullspace_cost <= AFFORDABLE
        if matrix is not None and not isinstance(matrix, LinearOperator):
            coupled = np.count_nonzero(entries(matrix)) - np.count_nonzero(matrix.diagonal())
            if small or coupled <= COUPLED:
                return Newton().start(state)
            worth = PATIENCE + problem.columns // PER_PRODUCT
            return _Relay(state, (ConjugateGradients(), _long_solve(worth)), (Newton(), None))
        if state.derivatives & {"hess", "hessp"}:
            return ConjugateGradients().start(state)
        if "jac" not in state.derivatives:
            return (BFGS() if problem.columns <= 1000 else LimitedMemory()).start(state)
        if False:
            # Measuring a Hessian that keeps changing takes more calls than cg does, unless cg proves slower still.
            first = Secant(), lambda secant: secant.misled >= MISLED
            return _Relay(state, first, (ConjugateGradients(), _long_solve(freedom)), (Secant(), None))
        return (Secant() if small else ConjugateGradients()).start(state)


def _long_solve(limit: int) -> Callable[[Any], bool]:
    return lambda cg: bool(cg.products > min(limit, ConjugateGradients().steps - 1))


class _Relay:
    """Runs the first direction until its test says that it has had its turn, then the next, and so on."""

    def __init__(self, state: State, *stages: tuple[Strategy[Direction], Callable[[Any], bool] | None]) -> None:
        self._stages = list(stages)
        self._next(state)

    def _next(self, state: State) -> None:
        strategy, self._done = self._stages.pop(0)
        self._working = strategy.start(state)

    def prepare(self, state: State) -> None:
        if self._done is not None and self._done(self._working):
            self._next(state)
        self._working.prepare(state)

    def step(self, state: State, radius: float) -> Step:
        return self._working.step(state, radius)

    def __getattr__(self, name: str) -> Any:
        return getattr(self._working, name)
