"""The direction `auto`."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.sparse.linalg import LinearOperator

from iptr import Direction, State, Step

from .bfgs import BFGS
from .cg import ConjugateGradients
from .krylov import STEPS
from .ladder import Ladder
from .lbfgs import LimitedMemory
from .model import DENSE, entries
from .newton import Newton
from .secant import Secant

AFFORDABLE = 2 * DENSE  # flops for a dense step: saving calls is worth twice what newton pays to go dense
UPDATE = 200  # such flops that a secant update's passes cost, for each entry of the Hessian
RUN = 160  # degrees of freedom, up to which measuring the whole Hessian costs no more than twenty short steps of cg
FEW = 60  # and no more than measuring a given pattern a dozen times
DIFFERENCED = 1000  # variables, up to which a dense step costs less than the calls that one gradient takes
COUPLED = 20_000  # off-diagonal entries, beyond which factorising the Hessian may cost far more than the rows do
PATIENCE, PER_PRODUCT = 40, 50  # factorising is worth 40 products, and one more for every 50 variables


@dataclass(frozen=True)
class AutoDirection:
    """newton for a Hessian matrix, bfgs with no gradient; else secant if cheap, or lowrank until more would pay."""

    def start(self, state: State) -> Direction:
        problem, matrix = state.problem, state.hessian()
        freedom = problem.n - problem.m
        cheap = problem.systems.nullspace_cost + UPDATE * problem.columns**2 <= AFFORDABLE
        if matrix is not None and not isinstance(matrix, LinearOperator):
            if cheap or np.count_nonzero(entries(matrix)) - np.count_nonzero(matrix.diagonal()) <= COUPLED:
                return Newton().start(state)
            worth = min(PATIENCE + problem.columns // PER_PRODUCT, STEPS - 1)
            return _Relay(ConjugateGradients().start(state), lambda cg: cg.products > worth, Newton().start)
        if not state.derivatives:
            return (BFGS() if problem.columns <= DIFFERENCED else LimitedMemory()).start(state)
        if cheap and freedom <= (RUN if state.hess_sparsity is None else FEW):
            return Secant().start(state)
        return Ladder(state)


class _Relay:
    """Runs one direction until `done` says that it has had its turn, and then the one that `second` starts."""

    def __init__(self, first: Direction, done: Callable[[Any], bool], second: Callable[[State], Direction]) -> None:
        self._working, self._first, self._done, self._second = first, first, done, second

    def prepare(self, state: State) -> None:
        if self._working is self._first and self._done(self._first):
            self._working = self._second(state)
        self._working.prepare(state)

    def step(self, state: State, radius: float) -> Step:
        return self._working.step(state, radius)

    def __getattr__(self, name: str) -> Any:
        return getattr(self._working, name)
