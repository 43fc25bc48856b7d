"""The direction `factorised`: Newton steps on a Hessian model's matrix, with inertia correction."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from iptr import Direction, HessianModel, State, Step
from iptr.linalg import Array, Breakdown, bare_kernel

from ..hessian import names
from ..hessian.arrays import entries
from .krylov import FORCING, STEPS, Krylov
from .shift import Shift

CORRECTIONS = 200  # growths of the shift: enough to cross the range of doubles
SWEEPS, EXACT = 5, 1e-6  # conjugate gradients in place of a factor: products for each variable, and the residual left


@dataclass(frozen=True)
class Factorised(names.TakesModel):
    """Factorises a Hessian model with the rows, dense or sparse, and shifts it until its inertia is right.

    hessian: the model. Where it has no matrix, or the projector takes none, conjugate gradients solve for the step.
    """

    hessian: names.Choice = "bfgs"

    def start(self, state: State) -> Direction:
        return FactorisedStep(names.start(self.hessian, state))


@bare_kernel
def _coupled(matrix: Array, diagonal: Array) -> bool:
    """Write the diagonal. Return whether the matrix is finite and has entries off it."""
    finite = off = 0
    for i in range(len(matrix)):
        diagonal[i], row = matrix[i, i], matrix[i]
        for j in range(len(row)):
            finite += abs(row[j]) < np.inf
            off += row[j] != 0
        off -= diagonal[i] != 0
    return finite == len(matrix) * len(matrix) and off > 0


class FactorisedStep(Direction):
    """The projector solves with H + barrier + shift."""

    def __init__(self, model: HessianModel) -> None:
        self._model, self._shift = model, Shift()
        self._given: Any = None
        self._krylov: Krylov | None = None

    @property
    def name(self) -> str | None:
        return self._model.name

    @property
    def convex(self) -> bool:
        return self._shift.convex

    @property
    def hessian_model(self) -> Any:
        return self._given

    def _store(self, matrix: Any, n: int) -> None:
        """Keep H, as a vector if it is diagonal, and its diagonal."""
        self._given, self._diagonal = matrix, np.zeros(n)
        if matrix.ndim == 2 and type(matrix) is np.ndarray and _coupled(matrix, self._diagonal):
            self._matrix = matrix
            return
        diagonal = matrix if matrix.ndim == 1 else matrix.diagonal()
        if np.count_nonzero(np.isfinite(entries(matrix))) < entries(matrix).size:
            matrix = diagonal = np.nan_to_num(diagonal, posinf=0.0, neginf=0.0)
        self._matrix = diagonal if np.count_nonzero(entries(matrix)) == np.count_nonzero(diagonal) else matrix
        self._diagonal[: len(diagonal)] = diagonal

    def prepare(self, state: State) -> None:
        self._model.update(state)
        matrix, factorise = self._model.matrix(state), state.projector.factorise
        if matrix is None or factorise is None:
            steps, forcing = (STEPS, FORCING) if matrix is None else (SWEEPS * state.problem.n, EXACT)
            self._given, self._krylov = matrix, Krylov(self._model, steps, forcing, self._shift)
            return self._krylov.precondition(state)
        if matrix is not self._given:
            self._store(matrix, state.problem.n)
        self._krylov = None
        self._shift.adapt(state, self._diagonal, self._model.positive)
        for tries in range(CORRECTIONS):
            if solve := factorise(added := self._shift.added(), self._matrix):
                break
            self._shift.grow(tries)
        else:
            raise Breakdown("no shift made the model convex")
        if state.problem.m:
            state.projector.update(np.reciprocal(added + abs(self._diagonal)))
        self._solve, self._residual = solve, state.residual
        self._slope: Array | None = None

    def estimate(self, g: Array) -> Array:
        return self._krylov.estimate(g) if self._krylov else self._solve(g, self._residual, True)[0]

    def step(self, state: State, radius: float) -> Step:
        if self._krylov:
            return self._krylov.step(state, radius)
        if self._slope is not state.slope:
            d, change = self._solve(state.slope, self._residual, False)
            self._slope, self._step = state.slope, Step(d, self._curvature(d), change)
        return self._step

    def _curvature(self, d: Array) -> float:
        x, matrix = d[: self._matrix.shape[0]], self._matrix
        return float(x.dot(matrix * x if matrix.ndim == 1 else matrix.dot(x)))
