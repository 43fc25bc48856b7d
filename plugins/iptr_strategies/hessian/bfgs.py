"""The Hessian model `bfgs`."""

from dataclasses import dataclass

import numpy as np
from scipy.linalg import lapack

from iptr import HessianModel, State
from iptr.linalg import Array, Basis, bare_kernel, bfgs_update, require_memory

from .arrays import diagonal_of, plus_diagonal, times
from .singular import SingularDiagonal

COPIES = 4  # of the matrix, that an update and a factorisation hold at once
SIZING = 0.5  # an unmeasured model that proves too stiff along a step is softened everywhere, to this share at most
FIRST_STEP = 0.2  # of some variable's reach: with no curvature known, a longer one often lands in another basin
LINEAR = 1e-2  # of the slope over the size: the least first curvature, since too little is mended sooner than too much
HELD = 100.0  # times a variable's own curvature: a barrier this stiff makes its row of the Hessian of no account
FAINT = 1e-7  # of the largest: a measured eigenvalue below this is the error of the differences
RENT, LEAST_RENT = 0.4, 5  # a spell of steps lasts this share of what measuring costs in gradients, and at least this
BRISK = 0.03  # a spell that leaves this share of the dual error, or less, needs no help
WARIER = 1.25  # the spell's growth after each measurement: in a curved valley, the updates know more than the Hessian


@dataclass(frozen=True)
class BFGS:
    """A dense quasi-Newton model that starts with no probes, and is measured only if the steps prove slow."""

    def start(self, state: State) -> HessianModel:
        return QuasiNewton(state)


@bare_kernel
def _unheld(barrier: Array, singular: Array, model: Array) -> int:
    """How many variables neither their barrier nor a singularity holds."""
    count = 0
    for i in range(len(model)):
        count += barrier[i] + singular[i] < HELD * model[i, i]
    return count


class QuasiNewton(HessianModel):
    """The model is positive definite on ker A.

    Differences show f's curvature along their own directions for nothing. That scales the first model, and any later
    one where it has changed, as it does on the way to a bound of x log x. When a spell of steps has cost a fair share
    of what measuring would, and has gained little, the model is measured on the variables that can move.
    """

    name = "bfgs"

    def __init__(self, state: State) -> None:
        k = state.problem.columns
        require_memory(COPIES * k * k, f"a dense Hessian of {k:,} variables", "use the direction 'cg' or 'lbfgs'")
        self.positive = True
        self._model: Array | None = None
        self._x, self._gradient, self._k = state.x, state.gradient, k
        self._singular, self._none, self._work = SingularDiagonal(state), np.zeros(k), np.empty((2, k))
        self._measured, self._spell, self._error, self._patience, self._resumes = 0, 0, np.inf, 1.0, 0

    def matrix(self, state: State) -> Array:
        return self._matrix

    def product(self, state: State, v: Array) -> Array:
        return times(self._matrix, v)

    def diagonal(self, state: State) -> Array:
        return diagonal_of(self._matrix, state.problem.n)

    def update(self, state: State) -> None:
        if self._model is None:
            self._model, self._error = self._first(state), state.dual_error
        elif state.x is not self._x:
            self._model = self._updated(state, self._model)
        if state.resumes > self._resumes and state.derivatives:  # steps on this model could not reach a certificate
            self._model, self._resumes = _measured(state, self._model, self._singular.values), state.resumes
            self._measured += 1
        self._x, self._gradient = state.x, state.gradient
        self._matrix = plus_diagonal(self._model, self._singular.values) if self._singular.found else self._model

    def _updated(self, state: State, model: Array) -> Array:
        move, change, k, singular = state.x - self._x, state.gradient - self._gradient, self._k, self._singular
        before, differences = singular.values, None if "jac" in state.derivatives else state.differences
        model = singular.separate(state, model, move, change, differences)
        blind = before + singular.values if singular.found else self._none  # their slopes say nothing of the rest of f
        if differences is not None:
            basis, news, error_bound = differences
            if singular.found:
                lost = np.concatenate([blind > 0, np.zeros(len(move) - k, bool)])[basis.free]
                news, error_bound, blind = np.where(lost, np.nan, news), np.where(lost, np.inf, error_bound), self._none
            change = _beyond_doubt(state, model, move[:k], change, basis, error_bound)
        elif state.iteration == 1 and not (singular.found or self._measured) and (seen := move.dot(change)) > 0:
            model = model * (seen / move[:k].dot(model).dot(move[:k]))
        if bfgs_update(
            model, move, change, blind, 1.0 if self._measured else SIZING, self._work, new := np.empty((k, k))
        ):
            model = new
        if differences is not None and not np.isnan(news).all():
            model = _rescaled(state, model, basis, news)
        self._spell += 1
        return self._reviewed(state, model) if self._spell >= LEAST_RENT * self._patience else model

    def _first(self, state: State) -> Array:
        k, reach = self._k, state.reach
        if state.differences is None:
            return np.diag(float(abs(state.reduced * reach).max() or 1.0) / (FIRST_STEP * reach[:k] ** 2))
        basis, values, _ = state.differences
        size, known = reach[basis.free], ~np.isnan(values)
        scaled, slope = abs(values) * size**2, abs(basis.reduce(state.gradient)) * size
        scaled[~known] = scaled[known].mean() if known.any() else slope.max()
        P = left_inverse(state, basis.free)
        least = LINEAR * np.where(slope > 0, slope, slope.max(initial=0.0) or 1.0)
        return np.asarray((P.T * (np.maximum(scaled, least) / size**2)) @ P)

    def _reviewed(self, state: State, model: Array) -> Array:
        """At the end of a spell, the model as it is or as measured."""
        problem = state.problem
        count = min(_unheld(state.barrier_diagonal, self._singular.values, model), problem.n - problem.m)
        if self._spell < RENT * self._patience * (count if state.derivatives else count / 2):
            return model
        brisk, self._spell, self._error = state.dual_error < BRISK * self._error, 0, state.dual_error
        if brisk:
            return model
        self._measured, self._patience = self._measured + 1, self._patience * WARIER
        return _measured(state, model, self._singular.values)


def _measured(state: State, model: Array, singular: Array) -> Array:
    """The model, measured along those directions of a basis that no bound holds, less the `singular` diagonal."""
    basis = state.problem.systems.basis.pivoted(1 / state.lengths)
    Z = basis.toarray()
    top = Z[: len(model)]
    own, known = np.maximum(top.T.dot(model).dot(top).diagonal(), 0.0), (top.T * singular).dot(top)
    moving = (state.barrier_diagonal[basis.free] + known.diagonal() < HELD * own).nonzero()[0]
    if not len(moving):
        return model
    if not np.count_nonzero(found := state.hessian_on(Z.T[moving]) - known[moving[:, None], moving]):
        return model
    reduced = np.diag(own)
    reduced[moving[:, None], moving] = found
    return made_positive(state, basis, reduced, np.sqrt(own))


def made_positive(state: State, basis: Basis, reduced: Array, root: Array) -> Array:
    """The model whose Z'H Z is this matrix with its eigenvalues, in the scaling `root`, turned positive."""
    root = np.maximum(root, np.sqrt(abs(reduced.diagonal())))
    root = np.where(root > 0, root, 1 / state.reach[basis.free])
    scaled, P = reduced / (root[:, None] * root), left_inverse(state, basis.free)
    if not lapack.dpotrf(plus_diagonal(scaled, -FAINT * scaled.trace()))[1]:  # they are, and clearly so
        half = 0.5 * P.T.dot(reduced).dot(P)
        return half + half.T
    values, vectors = np.linalg.eigh(scaled)
    half = (vectors * np.sqrt(np.maximum(abs(values), FAINT * abs(values).max())) * root[:, None]).T.dot(P)
    return half.T.dot(half)


def _beyond_doubt(state: State, model: Array, move: Array, change: Array, basis: Basis, error_bound: Array) -> Array:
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


def left_inverse(state: State, free: Array) -> Array:
    """The free variables of a basis, as linear functions of the variables that are not slacks."""
    rows = state.problem.rows
    P = np.equal.outer(free, np.arange(rows.columns)).astype(float)
    if len(rows.slack_rows) and (slack := free >= rows.columns).any():
        which = free[slack] - rows.columns
        P[slack] = -rows.slack_signs[which, None] * rows.block(rows.slack_rows[which])
    return P
