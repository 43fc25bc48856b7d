"""The Hessian model `secant`."""

from dataclasses import dataclass

import numpy as np

from iptr import HessianModel, State
from iptr.linalg import Array, bare_kernel

from .arrays import plus_diagonal
from .bfgs import LINEAR, QuasiNewton, left_inverse, made_positive
from .diagonal import TINY, feasible_probes

AGREE = 1e-4  # a model that gives a gradient's change to this share is left alone
SEPARABLE, NEARLY = 1e-3, 2e-2  # what a diagonal may leave unexplained: of the Hessian, and of a dense model's error
FEW = 12  # degrees of freedom, up to which steps teach the model as fast as probes would, unless f is quadratic
EXACT = 1e-8  # of the quadratic term: a cubic one that is smaller is rounding
POOR, PATIENCE = 0.4, 3  # a step that wins less of what the model predicts was misled; so many condemn the model
CHECKS = 2, 2, 1, 1  # probes for the diagonal, step after step: a second one checks that a diagonal is all that changes
ROUNDINGS = 10  # that a gradient may be off by


@dataclass(frozen=True)
class Secant:
    """Learns a dense Hessian from gradient differences, and keeps it current from the steps: few calls of f."""

    def start(self, state: State) -> HessianModel:
        return _Secant(state)


class _Secant(QuasiNewton):
    """Two probes show whether f is separable, and then give its Hessian; otherwise it takes one for each feasible
    direction. A quadratic f needs no more. While the Hessian changes only on its diagonal, probes follow that too.
    In few variables it begins as `bfgs`, and takes those probes only if the first step shows a quadratic.
    Once the Hessian changes off its diagonal, the model is made positive definite and goes on as `bfgs`'s does.
    """

    name = "secant"

    def __init__(self, state: State) -> None:
        super().__init__(state)
        self._freedom, self._f = state.problem.n - state.problem.m, state.f
        self.positive = self._on_trial = self._freedom <= FEW
        self._probed = self._misled = 0

    def update(self, state: State) -> None:
        if self._on_trial and state.x is not self._x:
            self._on_trial = False
            if self._quadratic(state):
                self._model, self.positive = None, False
        if self.positive:
            return super().update(state)
        model, k = self._model, self._k
        self._misled += state.last is not None and state.last.decrease < POOR * state.last.predicted
        if model is None or state.resumes > self._resumes:
            model, self._resumes = self._with_diagonal(state, np.zeros(k)), state.resumes
        elif self._misled >= PATIENCE and model.ndim == 2:  # it is right but for its error along flat directions
            return self._turn_positive(state, model)
        elif not self._agrees(state, model):
            old, model = model, self._with_diagonal(state, model)
            if model is None:
                return self._turn_positive(state, self._dense_model(state) if old.ndim == 1 else old)
        self._matrix = self._model = self._dense_model(state) if model is None else model
        self._x, self._gradient = state.x, state.gradient

    def _agrees(self, state: State, model: Array) -> bool:
        """Whether the model gave the last step's change in the gradient."""
        image = _times(model, (state.x - self._x)[: self._k])
        missed, change, size = mismatch(image, state.gradient, self._gradient, state.lengths)
        return missed <= AGREE * change or missed <= ROUNDINGS * state.gradient_precision * size

    def _quadratic(self, state: State) -> bool:
        """Whether the trapezoid rule gave the first step's change in f."""
        move = state.x - self._x
        before, after = float(self._gradient.dot(move)), float(state.gradient.dot(move))
        terms = abs(state.f) + abs(self._f) + float(abs(state.gradient).dot(abs(state.x)))
        rounding = ROUNDINGS * state.gradient_precision * terms
        return abs(state.f - self._f - 0.5 * (before + after)) <= EXACT * abs(after - before) + rounding

    def _turn_positive(self, state: State, model: Array) -> None:
        basis = state.problem.systems.basis.pivoted(1 / state.lengths)
        reduced, size = basis.project(model), state.reach[basis.free]
        least = LINEAR * abs(basis.reduce(state.gradient)) / size
        self._model = made_positive(state, basis, reduced, np.sqrt(least))
        self.positive, self._error, self._measured = True, state.dual_error, 1
        super().update(state)

    def _with_diagonal(self, state: State, model: Array) -> Array | None:
        """The model plus the diagonal that makes it right, if one does. A second probe checks that, now and then."""
        if self._freedom <= 2:
            return None
        lengths, k = state.lengths, self._k
        state.projector.update(lengths * lengths)
        probes = feasible_probes(state, lengths, CHECKS[self._probed % len(CHECKS)])
        self._probed += 1
        changes, images = state.hessian_products(probes), _times(model, probes[:, :k])
        unexplained, error, whole = fit_diagonal(probes, changes, images, lengths, diagonal := np.empty(k))
        if unexplained > max(SEPARABLE * whole, NEARLY * error if model.ndim == 2 else 0.0):
            return None
        return model + diagonal if model.ndim == 1 else plus_diagonal(model, diagonal)

    def _dense_model(self, state: State) -> Array:
        """The symmetric H with H Z = Y, for a basis Z of ker A and the probes' answers Y, and zero elsewhere."""
        problem, k = state.problem, self._k
        scale = state.lengths
        if problem.m == 0:
            # Of each pair of entries, trust the one from the longer probe.
            half = state.hessian_products(np.eye(k)) * (scale[:, None] ** 2 / np.add.outer(scale**2, scale**2))
        else:
            basis = problem.systems.basis.pivoted(1 / scale)
            Z, P = basis.toarray(), left_inverse(state, basis.free)
            Y = state.hessian_products(np.ascontiguousarray(Z.T))[:, :k].T
            half = (Y - 0.5 * P.T @ (Z[:k].T @ Y)) @ P
        return np.asarray(half + half.T)


def _times(model: Array, moves: Array) -> Array:
    return moves * model if model.ndim == 1 else moves.dot(model)


@bare_kernel
def mismatch(image: Array, gradient: Array, before: Array, lengths: Array) -> tuple[float, float, float]:
    """The sizes of what `image` misses of the gradient's change, of that change, and of the gradient."""
    missed = change = size = 0.0
    for i in range(len(image)):
        missed += abs(gradient[i] - before[i] - image[i]) * lengths[i]
        change, size = change + abs(gradient[i] - before[i]) * lengths[i], size + abs(gradient[i]) * lengths[i]
    return missed, change, size


@bare_kernel
def fit_diagonal(moves: Array, changes: Array, images: Array, lengths: Array, out: Array) -> tuple[float, float, float]:
    """Write the diagonal that best turns the rows of `moves` into the errors, `changes` - `images`.

    Return the sizes of what it leaves unexplained, of the errors, and of the changes.
    """
    unexplained = error = whole = 0.0
    for i in range(len(out)):
        top, bottom = 0.0, TINY
        for j in range(len(moves)):
            top, bottom = top + moves[j, i] * (changes[j, i] - images[j, i]), bottom + moves[j, i] * moves[j, i]
        out[i] = top / bottom
        for j in range(len(moves)):
            unexplained += abs(changes[j, i] - images[j, i] - out[i] * moves[j, i]) * lengths[i]
            error, whole = (
                error + abs(changes[j, i] - images[j, i]) * lengths[i],
                whole + abs(changes[j, i]) * lengths[i],
            )
    return unexplained, error, whole
