"""The Hessian model `secant`."""

from dataclasses import dataclass

import numpy as np

from iptr import HessianModel, State
from iptr.linalg import Array, bare_kernel, first_curvature

from .bfgs import QuasiNewton, made_positive
from .diagonal import AGREE, TINY, feasible_probes
from .differenced import differenced_hessian

SEPARABLE = 1e-3  # of the products: what a diagonal may leave unexplained
PROBES = 2  # for a diagonal: one gives it, and the other checks that it is all there is
ROUNDINGS = 10  # that a gradient may be off by


@dataclass(frozen=True)
class Secant:
    """Measures the Hessian by differences of gradients, and goes on as `bfgs` once it changes: few calls of f."""

    def start(self, state: State) -> HessianModel:
        return _Secant(state)


class _Secant(QuasiNewton):
    """Two probes show whether f is separable, and then give its Hessian at each point.

    Otherwise it takes one probe for each feasible direction. A quadratic f needs no more. For any other, the matrix is
    then made positive definite, and BFGS updates take over.
    """

    name = "secant"

    def update(self, state: State) -> None:
        if self._model is None:
            self.positive = False
        elif self.positive:
            return super().update(state)
        if self._model is None or state.resumes > self._resumes:
            diagonal, self._resumes = _separable(state), state.resumes
            self._model = differenced_hessian(state, state.lengths)[0] if diagonal is None else diagonal
        elif not self._agrees(state, self._model):
            if self._model.ndim == 2:
                return self._begin_updates(state, self._model)
            if (diagonal := _separable(state)) is None:
                return self._begin_updates(state, differenced_hessian(state, state.lengths)[0])
            self._model = diagonal
        self._matrix, self._x, self._gradient = self._model, state.x, state.gradient

    def _agrees(self, state: State, model: Array) -> bool:
        """Whether the model gave the last step's change in the gradient."""
        move = (state.x - self._x)[: len(model)]
        image = move * model if model.ndim == 1 else move.dot(model)
        missed, change, size = mismatch(image, state.gradient, self._gradient, state.lengths)
        return missed <= AGREE * change or missed <= ROUNDINGS * state.gradient_precision * size

    def _begin_updates(self, state: State, model: Array) -> None:
        basis = state.problem.systems.basis.pivoted(1 / state.lengths)
        least = first_curvature(0.0, abs(basis.reduce(state.gradient)), 0.0) / state.reach[basis.free]
        self._model = made_positive(state, basis, basis.project(model), np.sqrt(least))
        self.positive, self._error, self._measured = True, state.dual_error, True
        super().update(state)


def _separable(state: State) -> Array | None:
    """The Hessian's diagonal, if random probes find nothing off it."""
    if state.problem.n - state.problem.m <= PROBES:
        return None
    state.projector.update(state.lengths * state.lengths)
    probes, diagonal = feasible_probes(state, state.lengths, PROBES), np.empty(state.problem.columns)
    unexplained, whole = fit_diagonal(probes, state.hessian_products(probes), state.lengths, diagonal)
    return diagonal if unexplained <= SEPARABLE * whole else None


@bare_kernel
def mismatch(image: Array, gradient: Array, before: Array, lengths: Array) -> tuple[float, float, float]:
    """The sizes of what `image` misses of the gradient's change, of that change, and of the gradient."""
    missed = change = size = 0.0
    for i in range(len(image)):
        missed += abs(gradient[i] - before[i] - image[i]) * lengths[i]
        change, size = change + abs(gradient[i] - before[i]) * lengths[i], size + abs(gradient[i]) * lengths[i]
    return missed, change, size


@bare_kernel
def fit_diagonal(probes: Array, products: Array, lengths: Array, out: Array) -> tuple[float, float]:
    """Write the diagonal that best turns the rows of `probes` into those of `products`.

    Return the sizes of what it leaves unexplained, and of the products.
    """
    unexplained = whole = 0.0
    for i in range(len(out)):
        top, bottom = 0.0, TINY
        for j in range(len(probes)):
            top, bottom = top + probes[j, i] * products[j, i], bottom + probes[j, i] * probes[j, i]
        out[i] = top / bottom
        for j in range(len(probes)):
            unexplained += abs(products[j, i] - out[i] * probes[j, i]) * lengths[i]
            whole += abs(products[j, i]) * lengths[i]
    return unexplained, whole
