"""The Hessian model `bfgs`."""

from dataclasses import dataclass

import numpy as np
from scipy.linalg import lapack

from iptr import HessianModel, State
from iptr.linalg import Array, Basis, bfgs_update, first_curvature, require_memory

from .arrays import MatrixModel, plus_diagonal, times
from .differenced import left_inverse
from .singular import SingularDiagonal

COPIES = 4  # of the matrix, that an update and a factorisation hold at once
SIZING = 0.5  # an unmeasured model that proves too stiff along a step is softened everywhere, to this share at most
FIRST_STEP = 0.2  # of some variable's reach: with no curvature known, a longer one often lands in another basin
HELD = 100.0  # times a variable's diagonal entry: a barrier this stiff makes its row of the Hessian of no account
NEGLIGIBLE = 1e-7  # of the largest: a measured eigenvalue below this is the error of the differences
PERIOD, LEAST_PERIOD = 0.4, 5  # steps between two looks at the progress: this share of a measurement's cost, or this
FAST = 0.03  # a period that leaves this share of the dual error, or less, needs no measurement
LONGER = 1.25  # the period's growth after each measurement: in a curved valley, the updates know more than the Hessian


@dataclass(frozen=True)
class BFGS:
    """A dense quasi-Newton model that starts with no probes, and is measured only if the steps prove slow."""

    def start(self, state: State) -> HessianModel:
        return QuasiNewton(state)


class QuasiNewton(MatrixModel):
    """The model is positive definite on ker A.

    Differences show f's curvature along their own directions for nothing. That scales the first model, and any later
    one where it has changed, as it does on the way to a bound of x log x. When some steps have cost a fair share of
    what measuring would, and have gained little, the model is measured on the variables that can move.
    """

    name = "bfgs"

    def __init__(self, state: State) -> None:
        k = state.problem.columns
        require_memory(COPIES * k * k, f"a dense Hessian of {k:,} variables", "use the direction 'cg' or 'lbfgs'")
        self.positive = True
        self._model: Array | None = None
        self._x, self._gradient, self._k = state.x, state.gradient, k
        self._work, self._measured, self._resumes = np.empty((2, k)), False, 0
        self._singular = SingularDiagonal(state)
        self._steps, self._error, self._period = 0, np.inf, 1.0  # the first two: since and at the last look

    def update(self, state: State) -> None:
        if self._model is None:
            self._model, self._error = self._first(state), state.dual_error
        elif state.x is not self._x:
            self._model = self._updated(state, self._model)
        if state.resumes > self._resumes and state.derivatives:  # steps on this model could not reach a certificate
            self._model, self._resumes, self._measured = self._remeasured(state, self._model), state.resumes, True
        self._matrix = plus_diagonal(self._model, self._singular.values) if self._singular.found else self._model
        self._x, self._gradient = state.x, state.gradient

    def _updated(self, state: State, model: Array) -> Array:
        move, change, k = state.x - self._x, state.gradient - self._gradient, self._k
        differences = None if "jac" in state.derivatives else state.differences
        singular, before = self._singular, self._singular.values
        model = singular.separate(state, model, move, change, differences)
        apart = np.zeros(len(move), bool) if singular.found else None
        if apart is not None:  # the slopes of those variables say nothing of the rest of f
            apart[:k] = before + singular.values > 0
        if differences is not None:
            basis, curvatures, error_bound = differences
            if apart is not None:
                lost = apart[basis.free]
                curvatures, error_bound = np.where(lost, np.nan, curvatures), np.where(lost, np.inf, error_bound)
            change = _without_noise(state, model, move[:k], change, basis, error_bound)
        elif apart is not None:
            change = np.where(apart, times(model, move), change)
        elif state.iteration == 1 and not self._measured and (seen := move.dot(change)) > 0:
            model = model * (seen / move[:k].dot(model).dot(move[:k]))
        if bfgs_update(model, move, change, 1.0 if self._measured else SIZING, self._work, new := np.empty((k, k))):
            model = new
        if differences is not None and not np.isnan(curvatures).all():
            model = _rescaled(state, model, basis, curvatures)
        self._steps += 1
        return self._reviewed(state, model) if self._steps >= LEAST_PERIOD * self._period else model

    def _first(self, state: State) -> Array:
        k, reach = self._k, state.reach
        if state.differences is None:
            return np.diag(float(abs(state.reduced * reach).max() or 1.0) / (FIRST_STEP * reach[:k] ** 2))
        basis, values, _ = state.differences
        size, known = reach[basis.free], ~np.isnan(values)
        scaled, slope = abs(values) * size**2, abs(basis.reduce(state.gradient)) * size
        scaled[~known] = scaled[known].mean() if known.any() else slope.max()
        P = left_inverse(state, basis.free)
        return np.asarray((P.T * (first_curvature(scaled, slope, slope.max(initial=0.0) or 1.0) / size**2)) @ P)

    def _reviewed(self, state: State, model: Array) -> Array:
        """The model as it is, or as measured if a period has ended with little gain."""
        unheld = np.count_nonzero(state.barrier_diagonal[: self._k] + self._singular.values < HELD * model.diagonal())
        count = min(int(unheld), state.problem.n - state.problem.m)
        if self._steps < PERIOD * self._period * (count if state.derivatives else count / 2):
            return model
        fast, self._steps, self._error = state.dual_error < FAST * self._error, 0, state.dual_error
        if fast:
            return model
        self._measured, self._period = True, self._period * LONGER
        return self._remeasured(state, model)

    def _remeasured(self, state: State, model: Array) -> Array:
        """The model, measured along those directions of a basis that no bound holds, less the singular diagonal."""
        basis = state.problem.systems.basis.pivoted(1 / state.lengths)
        Z = basis.toarray()
        top = Z[: len(model)]
        diagonal, known = (
            np.maximum(top.T.dot(model).dot(top).diagonal(), 0.0),
            (top.T * self._singular.values).dot(top),
        )
        moving = (state.barrier_diagonal[basis.free] + known.diagonal() < HELD * diagonal).nonzero()[0]
        if not len(moving):
            return model
        if not np.count_nonzero(found := state.hessian_on(Z.T[moving]) - known[moving[:, None], moving]):
            return model
        reduced = np.diag(diagonal)
        reduced[moving[:, None], moving] = found
        return made_positive(state, basis, reduced, np.sqrt(diagonal))


def made_positive(state: State, basis: Basis, reduced: Array, root: Array) -> Array:
    """The model whose Z'H Z is this matrix with its eigenvalues, in the scaling `root`, turned positive."""
    root = np.maximum(root, np.sqrt(abs(reduced.diagonal())))
    root = np.where(root > 0, root, 1 / state.reach[basis.free])
    scaled, P = reduced / (root[:, None] * root), left_inverse(state, basis.free)
    if not lapack.dpotrf(plus_diagonal(scaled, -NEGLIGIBLE * scaled.trace()))[1]:  # they are, and clearly so
        half = 0.5 * P.T.dot(reduced).dot(P)
        return half + half.T
    values, vectors = np.linalg.eigh(scaled)
    half = (vectors * np.sqrt(np.maximum(abs(values), NEGLIGIBLE * abs(values).max())) * root[:, None]).T.dot(P)
    return half.T.dot(half)


def _without_noise(state: State, model: Array, move: Array, change: Array, basis: Basis, error_bound: Array) -> Array:
    """The change in the gradient, but the model's own guess at each slope whose change is within its error."""
    image = np.zeros(len(change))
    image[: len(move)] = model @ move
    miss = basis.reduce(change - image)
    return np.asarray(
        image[: len(move)] + np.where(abs(miss) > error_bound, miss, 0.0) @ left_inverse(state, basis.free)
    )


def _rescaled(state: State, model: Array, basis: Basis, values: Array) -> Array:
    """The model with these curvatures along the basis, where they are positive, and its correlations as they were."""
    reduced, P = basis.project(model), left_inverse(state, basis.free)
    factor = np.where((values > 0) & (reduced.diagonal() > 0), np.sqrt(values / reduced.diagonal()), 1.0)
    return np.asarray(P.T @ (reduced * np.outer(factor, factor)) @ P)
