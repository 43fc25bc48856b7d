"""The direction `bfgs`."""

from dataclasses import dataclass

import numpy as np

from iptr import Direction, State
from iptr.linalg import Array, Basis, kernel, require_memory

from .model import NewtonModel
from .singular import SingularDiagonal

COPIES = 4  # of the matrix, that an update and a factorisation hold at once
DAMPING = 0.2  # Powell's: one pair lowers the model's curvature along its step to no less than this share
SIZING = 0.5  # an unmeasured model that proves too stiff along a step is softened everywhere, to this share at most
FIRST_STEP = 0.2  # of some variable's reach: with no curvature known, a longer one often lands in another basin
LINEAR = 1e-2  # of the slope over the size: the least first curvature, since too little is mended sooner than too much
HELD = 100.0  # times a variable's own curvature: a barrier this stiff makes its row of the Hessian of no account
FAINT = 1e-7  # of the largest: a measured eigenvalue below this is the error of the differences
RENT, LEAST_RENT = 0.4, 5  # a spell of steps lasts this share of what measuring costs in gradients, and at least this
BRISK = 0.03  # a spell that leaves this share of the dual error, or less, needs no help
WARIER = 3.0  # the spell's growth after each measurement: in a curved valley, the updates know more than the Hessian


@dataclass(frozen=True)
class BFGS:
    """A dense quasi-Newton model that starts with no probes, and is measured only if the steps prove slow."""

    def start(self, state: State) -> Direction:
        return QuasiNewton(state)


@kernel
def bfgs_update(model: Array, move: Array, change: Array, softest: float) -> Array:
    """The model after Powell's damped BFGS update, first scaled down by up to `softest`, after Oren and Luenberger."""
    k = len(model)
    image = np.zeros(k)
    modelled = measured = 0.0
    for i in range(k):
        for j in range(k):
            image[i] += model[i, j] * move[j]
        modelled += move[i] * image[i]
        measured += move[i] * change[i]
    size = max(measured / modelled, softest) if 0 < measured < modelled else 1.0
    modelled *= size
    share = 1.0 if measured >= DAMPING * modelled else (1 - DAMPING) * modelled / (modelled - measured)
    measured = share * measured + (1 - share) * modelled
    if not (0 < modelled < np.inf and 0 < measured < np.inf):
        return model
    gain, loss, out = np.empty(k), np.empty(k), np.empty((k, k))
    for i in range(k):
        gain[i] = (share * change[i] + (1 - share) * size * image[i]) / np.sqrt(measured)
        loss[i] = size * image[i] / np.sqrt(modelled)
    for i in range(k):
        for j in range(k):
            out[i, j] = size * model[i, j] - loss[i] * loss[j] + gain[i] * gain[j]
    return out


class QuasiNewton(NewtonModel):
    """The model is positive definite on ker A.

    Differences show f's curvature along their own directions for nothing. That scales the first model, and any later
    one where it has changed, as it does on the way to a bound of x log x. When a spell of steps has cost a fair share
    of what measuring would, and has gained little, the model is measured on the variables that can move.
    """

    name = "bfgs"

    def __init__(self, state: State) -> None:
        k = state.problem.columns
        require_memory(COPIES * k * k, f"a dense Hessian of {k:,} variables", "use the direction 'cg' or 'lbfgs'")
        super().__init__(state.problem, positive=True)
        self._model: Array | None = None
        self._x, self._gradient, self._k = state.x, state.gradient, k
        self._singular = SingularDiagonal(state)
        self._measured, self._spell, self._error, self._patience = 0, 0, np.inf, 1.0

    def hessian(self, state: State) -> Array:
        if self._model is None:
            self._model, self._error = self._first(state), state.dual_error
        elif state.x is not self._x:
            self._model = self._updated(state, self._model)
        self._x, self._gradient = state.x, state.gradient
        return self._model + np.diag(self._singular.values) if self._singular.found else self._model

    def _updated(self, state: State, model: Array) -> Array:
        move, change, k, singular = state.x - self._x, state.gradient - self._gradient, self._k, self._singular
        before, differences = singular.values, state.differences
        model = singular.separate(state, model)
        unknown = before + singular.values > 0 if singular.found else None  # their slopes say nothing of the rest of f
        if differences is not None:
            basis, news, doubt = differences
            if unknown is not None:
                lost = np.concatenate([unknown, np.zeros(len(move) - k, bool)])[basis.free]
                news, doubt = np.where(lost, np.nan, news), np.where(lost, np.inf, doubt)
            change = _beyond_doubt(state, model, move[:k], change, basis, doubt)
        elif unknown is not None:
            change = np.where(unknown, model @ move[:k], change[:k])
        elif state.iteration == 1 and not self._measured and (seen := move @ change) > 0:
            model = model * (seen / (move[:k] @ model @ move[:k]))
        model = bfgs_update(model, move, change, 1.0 if self._measured else SIZING)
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
        unheld = np.count_nonzero(state.barrier_diagonal[: self._k] + self._singular.values < HELD * model.diagonal())
        count = min(int(unheld), problem.n - problem.m)
        if self._spell < RENT * self._patience * (count if state.derivatives else count / 2):
            return model
        brisk, self._spell, self._error = state.dual_error < BRISK * self._error, 0, state.dual_error
        if brisk:
            return model
        self._measured, self._patience = self._measured + 1, self._patience * WARIER
        return _measured(state, model, self._singular.values)


def _measured(state: State, model: Array, singular: Array) -> Array:
    """The model, measured along those directions of a basis that no bound holds, less the `singular` diagonal."""
    basis = state.problem.systems.nullspace.basis.pivoted(1 / np.minimum(state.scaling, state.reach))
    own = np.maximum(basis.project(model).diagonal(), 0.0)
    known = basis.project(singular)
    moving, reduced = state.barrier_diagonal[basis.free] + known.diagonal() < HELD * own, np.diag(own)
    if not moving.any():
        return model
    reduced[np.ix_(moving, moving)] = state.hessian_on(basis.toarray().T[moving]) - known[np.ix_(moving, moving)]
    return made_positive(state, basis, reduced, np.sqrt(own)) if reduced[moving].any() else model


def made_positive(state: State, basis: Basis, reduced: Array, root: Array) -> Array:
    """The model whose Z'H Z is this matrix with its eigenvalues, in the scaling `root`, turned positive."""
    root = np.maximum(root, np.sqrt(abs(reduced.diagonal())))
    root = np.where(root > 0, root, 1 / state.reach[basis.free])
    values, vectors = np.linalg.eigh(reduced / np.outer(root, root))
    half = (vectors * np.sqrt(np.maximum(abs(values), FAINT * abs(values).max())) * root[:, None]).T
    half = half @ left_inverse(state, basis.free)
    return np.asarray(half.T @ half)


def _beyond_doubt(state: State, model: Array, move: Array, change: Array, basis: Basis, doubt: Array) -> Array:
    """The change in the gradient, but the model's own guess at each slope whose change is within its error."""
    image = np.zeros(len(change))
    image[: len(move)] = model @ move
    miss = basis.reduce(change - image)
    return np.asarray(image[: len(move)] + np.where(abs(miss) > doubt, miss, 0.0) @ left_inverse(state, basis.free))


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
