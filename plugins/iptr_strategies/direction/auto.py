"""The direction `auto`: the one rule that chooses a Hessian model, and how to solve with it."""

from dataclasses import dataclass

import numpy as np
from scipy.sparse.linalg import LinearOperator

from iptr import Direction, State

from ..hessian import names
from ..hessian.arrays import entries
from ..hessian.automatic import Escalating, ExactWhenNeeded
from ..hessian.bfgs import QuasiNewton
from ..hessian.exact import Exact
from ..hessian.secant import Secant
from .factorised import Factorised, FactorisedStep
from .krylov import Krylov
from .named import LimitedMemory

AFFORDABLE = 4e7  # flops for a dense step: below this its cost is mostly overhead, and it saves calls
UPDATE = 200  # such flops that a BFGS update's passes cost, for each entry of the Hessian
FEW = 12  # degrees of freedom, up to which steps teach BFGS as fast as probes would
DENSE = 160  # those up to which measuring the whole Hessian costs no more than twenty short steps of cg
DENSE_DESPITE_PATTERN = 60  # and no more than measuring a given pattern a dozen times
DIFFERENCED = 1000  # variables, up to which a dense step costs less than the calls that one gradient takes
PRODUCTS = 80  # the most for one step of cg: by then a better model is due, and a longer step would waste them
COUPLED = 20_000  # off-diagonal entries, beyond which factorising the Hessian may cost far more than the rows do


@dataclass(frozen=True)
class AutoDirection(names.TakesModel):
    """Chooses a Hessian model from the problem's size and derivatives, and factorises it or solves by cg.

    hessian: a model to use instead. It is factorised if it has a matrix.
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
                return FactorisedStep(Exact().start(state))
            return FactorisedStep(ExactWhenNeeded(state))
        if not state.derivatives:
            many = problem.columns > DIFFERENCED
            return LimitedMemory().start(state) if many else FactorisedStep(QuasiNewton(state))
        if cheap and freedom <= (DENSE if state.hess_sparsity is None else DENSE_DESPITE_PATTERN):
            return FactorisedStep(QuasiNewton(state) if freedom <= FEW else Secant().start(state))
        return Krylov(Escalating(state), PRODUCTS)
