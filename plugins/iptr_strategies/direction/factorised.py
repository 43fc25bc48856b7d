"""The direction `factorised`: Newton steps on a Hessian model's matrix, with inertia correction."""

from dataclasses import dataclass
from math import copysign
from typing import Any

import numpy as np

from iptr import Direction, HessianModel, State, Step
from iptr.linalg import Array, Breakdown, bare_kernel

from ..hessian import names
from ..hessian.arrays import entries
from .krylov import FORCING, STEPS, Krylov
from .shift import Shift

CORRECTIONS = 200  # growths of the shift: enough to cross the range of doubles
HARD_CASE = 0.5  # of the way to a bound
SWEEPS, EXACT = 5, 1e-6  # conjugate gradients in place of a factor: products for each variable, and the residual left


@dataclass(frozen=True)
class Factorised(names.TakesModel):
    """Factorises a Hessian model with the rows, dense or sparse, and shifts it until its inertia is right.

    hessian: the model. Where it has no matrix, or the projector takes none, conjugate gradients solve for the step.
    """

    hessian: names.Choice = "bfgs"

    def start(self, state: State) -> Direction:
        return _Factorised(names.start(self.hessian, state))


@bare_kernel
def _coupled(matrix: Array, own: Array) -> bool:
    """Write the diagonal. Return whether the matrix is finite and has entries off it."""
    finite = off = 0
    for i in range(len(matrix)):
        own[i], row = matrix[i, i], matrix[i]
        for j in range(len(row)):
            finite += abs(row[j]) < np.inf
            off += row[j] != 0
        off -= own[i] != 0
    return finite == len(matrix) * len(matrix) and off > 0


@bare_kernel
def _largest_share(d: Array, lengths: Array) -> float:
    """max(|d| / lengths)."""
    share = 0.0
    for i in range(len(d)):
        share = max(share, abs(d[i]) / lengths[i])
    return share


class _Factorised(Direction):
    """The projector solves with H + barrier + shift."""

    def __init__(self, model: HessianModel) -> None:
        self._model, self._shift = model, Shift()
        self._given: Any = None
        self._bend: Array | None = None
        self._krylov: Krylov | None = None

    @property
    def name(self) -> str | None:
        return self._model.name

    @property
    def convex(self) -> bool:
        return self._shift.idle

    @property
    def hessian_model(self) -> Any:
        return self._given

    def _take(self, matrix: Any, n: int) -> None:
        """Keep H, as a vector if it is diagonal, and its diagonal as `own`."""
        self._given, self.own = matrix, np.zeros(n)
        if matrix.ndim == 2 and type(matrix) is np.ndarray and _coupled(matrix, self.own):
            self._matrix = matrix
            return
        diagonal = matrix if matrix.ndim == 1 else matrix.diagonal()
        if np.count_nonzero(np.isfinite(entries(matrix))) < entries(matrix).size:
            matrix = diagonal = np.nan_to_num(diagonal, posinf=0.0, neginf=0.0)
        self._matrix = diagonal if np.count_nonzero(entries(matrix)) == np.count_nonzero(diagonal) else matrix
        self.own[: len(diagonal)] = diagonal

    def prepare(self, state: State) -> None:
        self._model.update(state)
        matrix, factorise = self._model.matrix(state), state.projector.factorise
        if matrix is None or factorise is None:
            steps, forcing = (STEPS, FORCING) if matrix is None else (SWEEPS * state.problem.n, EXACT)
            self._given, self._krylov = matrix, Krylov(self._model, steps, forcing, self._shift)
            return self._krylov.precondition(state)
        if matrix is not self._given:
            self._take(matrix, state.problem.n)
        self._krylov = None
        self._shift.adapt(state, self.own, self._model.positive)
        for tries in range(CORRECTIONS):
            if solve := factorise(added := self._shift.diagonal(), self._matrix):
                break
            self._shift.grow(tries)
        else:
            raise Breakdown("no shift made the model convex")
        if state.problem.m:
            state.projector.update(np.reciprocal(added + abs(self.own)))
        self._solve, self._residual = solve, state.residual
        self._slope: Array | None = None

    def estimate(self, g: Array) -> Array:
        return self._krylov.estimate(g) if self._krylov else self._solve(g, self._residual, True)[0]

    def step(self, state: State, radius: float) -> Step:
        if self._krylov:
            return self._krylov.step(state, radius)
        if self._slope is not state.slope:
            d, change = self._solve(state.slope, self._residual, False)
            if self._shift.size and not self._shift.positive:
                d = self._with_negative_curvature(state, d)
            self._slope, self._step = state.slope, Step(d, self._curvature(d), change)
        return self._step

    def _curvature(self, d: Array) -> float:
        x, matrix = d[: self._matrix.shape[0]], self._matrix
        return float(x.dot(matrix * x if matrix.ndim == 1 else matrix.dot(x)))

    def _with_negative_curvature(self, state: State, d: Array) -> Array:
        """A short shifted step is closing in on a saddle: the trust region's hard case. Add the way out.

        Inverse iteration with the factor at hand finds it, going on from the last point's vector.
        """
        lengths = state.lengths
        spare = HARD_CASE - _largest_share(d, lengths)
        if not spare > 0:
            return d
        v = state.rng.standard_normal(len(d)) if self._bend is None else self._bend
        for _ in range(2):  # each turns v round, and its sign is of no account
            way = self._solve(v / lengths, None, False)[0]
            way /= _largest_share(way, lengths)
            v = way / lengths
        if not self._curvature(way) + way.dot(state.barrier_diagonal * way) < 0:
            self._bend = None
            return d
        self._bend = v
        return d - copysign(spare, state.potential_gradient.dot(way)) * way
