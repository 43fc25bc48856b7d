"""Newton steps on an explicit Hessian, the user's or a learnt one, with inertia correction."""

from math import copysign
from typing import Any

import numpy as np

from iptr import Problem, State, Step
from iptr.linalg import Array, Breakdown, bare_kernel

from .krylov import KrylovModel
from .shift import Shift

DENSE = 2e7  # flops an iteration, below which a dense factorisation wins on overhead alone
CORRECTIONS = 200  # growths of the shift: enough to cross the range of doubles
HARD_CASE = 0.5  # of the way to a bound
SWEEPS, EXACT = 5, 1e-6  # conjugate gradients in place of a factor: products for each variable, and the residual left


def entries(matrix: Any) -> Array:
    """The stored numbers of a dense or sparse matrix."""
    return matrix if isinstance(matrix, np.ndarray) else np.asarray(matrix.data)


def plus_diagonal(matrix: Array, diagonal: Array | float) -> Array:
    total = matrix.copy()
    total.ravel()[:: len(total) + 1] += diagonal
    return total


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


class NewtonModel:
    """The working part of a direction that has a matrix H: the projector solves with H + barrier + shift.

    A subclass gives `hessian(state)`: a dense array, a CSR array, or a vector for a diagonal, without the slacks.
    It returns the same object while H is unchanged.
    """

    def __init__(self, problem: Problem, positive: bool = False) -> None:
        self._problem, self._shift = problem, Shift(positive)
        self._given: Any = None
        self._bend: Array | None = None
        self._iterated: _Iterated | None = None

    def hessian(self, state: State) -> Any:
        raise NotImplementedError

    @property
    def convex(self) -> bool:
        return self._iterated.convex if self._iterated else self._shift.idle

    @property
    def hessian_model(self) -> Any:
        return self._given

    def _take(self, matrix: Any) -> None:
        """Keep H, as a vector if it is diagonal, and its diagonal as `own`."""
        self._given, self.own = matrix, np.zeros(self._problem.n)
        if matrix.ndim == 2 and type(matrix) is np.ndarray and _coupled(matrix, self.own):
            self._matrix = matrix
            return
        diagonal = matrix if matrix.ndim == 1 else matrix.diagonal()
        if np.count_nonzero(np.isfinite(entries(matrix))) < entries(matrix).size:
            matrix = diagonal = np.nan_to_num(diagonal, posinf=0.0, neginf=0.0)
        self._matrix = diagonal if np.count_nonzero(entries(matrix)) == np.count_nonzero(diagonal) else matrix
        self.own[: len(diagonal)] = diagonal

    def prepare(self, state: State) -> None:
        if (matrix := self.hessian(state)) is not self._given:
            self._take(matrix)
        if (factorise := getattr(state.projector, "factorise", None)) is None:
            self._iterated = self._iterated or _Iterated(state, self)
            return self._iterated.prepare(state)
        self._shift.adapt(state, self.own)
        for tries in range(CORRECTIONS):
            if solve := factorise(added := self._shift.diagonal(), self._matrix):
                break
            self._shift.grow(tries)
        else:
            raise Breakdown("no shift made the model convex")
        if self._problem.m:
            state.projector.update(np.reciprocal(added + abs(self.own)))
        self._solve, self._residual = solve, state.residual
        self._slope: Array | None = None

    def estimate(self, g: Array) -> Array:
        return self._iterated.estimate(g) if self._iterated else self._solve(g, self._residual, True)[0]

    def step(self, state: State, radius: float) -> Step:
        if self._iterated:
            return self._iterated.step(state, radius)
        if self._slope is not state.slope:
            d, change = self._solve(state.slope, self._residual, False)
            if self._shift.size and not self._shift.positive:
                d = self._with_negative_curvature(state, d)
            self._slope, self._step = state.slope, Step(d, self._curvature(d), change)
        return self._step

    def _curvature(self, d: Array) -> float:
        x, matrix = d[: self._problem.columns], self._matrix
        return float(x.dot(matrix * x if matrix.ndim == 1 else matrix.dot(x)))

    def product(self, d: Array) -> Array:
        matrix, k, image = self._matrix, self._problem.columns, np.zeros(len(d))
        image[:k] = matrix * d[:k] if matrix.ndim == 1 else matrix @ d[:k]
        return image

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


class _Iterated(KrylovModel):
    """Solves with the matrix by conjugate gradients, for a projector that takes no Hessian."""

    def __init__(self, state: State, model: NewtonModel) -> None:
        super().__init__(state, SWEEPS * state.problem.n, EXACT)
        self._model = model

    def diagonal(self, state: State) -> Array:
        return self._model.own

    def product(self, state: State, v: Array) -> Array:
        return self._model.product(v)
