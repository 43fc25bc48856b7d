"""The direction `auto`."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.sparse.linalg import LinearOperator

from iptr import Direction, State, Step

from ..hessian import names
from ..hessian.arrays import entries
from ..hessian.automatic import Escalating
from .factorised import Factorised
from .krylov import STEPS, Krylov
from .named import LimitedMemory

AFFORDABLE = 4e7  # flops for a dense step: below this its cost is mostly overhead, and it saves calls
UPDATE = 200  # such flops that a secant update's passes cost, for each entry of the Hessian
RUN = 160  # degrees of freedom, up to which measuring the whole Hessian costs no more than twenty short steps of cg
FEW = 60  # and no more than measuring a given pattern a dozen times
DIFFERENCED = 1000  # variables, up to which a dense step costs less than the calls that one gradient takes
COUPLED = 20_000  # off-diagonal entries, beyond which factorising the Hessian may cost far more than the rows do
PATIENCE, PER_PRODUCT = 40, 50  # factorising is worth 40 products, and one more for every 50 variables


@dataclass(frozen=True)
class AutoDirection(names.TakesModel):
    """newton for a Hessian matrix, bfgs with no gradient; else secant if cheap, or lowrank until more would pay.

    hessian: a Hessian model to use instead. It is factorised if it has a matrix, and else solved by cg.
    """

    hessian: names.Choice | None = None

    def __post_init__(self) -> None:
        if self.hessian is not None:
            super().__post_init__()

    def start(self, state: State) -> Direction:
        if self.hessian is not None:
            return Factorised(self.hessian).start(state)
        problem, matrix = state.problem, state.hessian()
        freedom = problem.n - problem.m
        cheap = problem.systems.nullspace_cost + UPDATE * problem.columns**2 <= AFFORDABLE
        if matrix is not None and not isinstance(matrix, LinearOperator):
            if cheap or np.count_nonzero(entries(matrix)) - np.count_nonzero(matrix.diagonal()) <= COUPLED:
                return Factorised("exact").start(state)
            return _Relay(state, min(PATIENCE + problem.columns // PER_PRODUCT, STEPS - 1))
        if not state.derivatives:
            return (Factorised("bfgs") if problem.columns <= DIFFERENCED else LimitedMemory()).start(state)
        if cheap and freedom <= (RUN if state.hess_sparsity is None else FEW):
            return Factorised("secant").start(state)
        return Krylov(Escalating(state))


class _Relay:
    def __init__(self, state: State, worth: int) -> None:
        self._first = Krylov(names.start("products", state))
        self._working: Direction = self._first
        self._worth = worth

    def prepare(self, state: State) -> None:
        if self._working is self._first and self._first.products > self._worth:
            self._working = Factorised("exact").start(state)
        self._working.prepare(state)

    def step(self, state: State, radius: float) -> Step:
        return self._working.step(state, radius)

    def __getattr__(self, name: str) -> Any:
        return getattr(self._working, name)
