"""The Hessian model `structured`."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
import scipy.sparse as sp

from iptr import HessianModel, Preconditioner, State
from iptr.linalg import EPS, Array

from .arrays import DENSE, MatrixModel, weighted_gram
from .automatic import Escalating
from .bfgs import BFGS
from .lbfgs import LimitedMemory
from .outer_products import preconditioner_with
from .products import ProductModel

DIFFERENCED = 1000  # the same, where a gradient takes a call for each variable
SHORT = 0.3  # of a step: a smaller share suggests a poor model
FEW = 50  # rows of J, up to which Woodbury's formula puts them on top of any other preconditioner


@dataclass(frozen=True)
class Structured:
    """Takes J'W J exactly from ``state.residuals()``, and learns only the rest: for nonlinear constraints.

    With no residuals, all is the rest.
    """

    def start(self, state: State) -> HessianModel:
        view: Any = _Rest(state)
        k = state.problem.columns
        rough = state.gradient_precision > EPS or not state.derivatives
        if k <= (DIFFERENCED if rough else DENSE):
            if isinstance(matrix := state.hessian(), np.ndarray) or sp.issparse(matrix):
                return _Given()
            return _Dense(view, BFGS().start(view))
        if rough:
            return _ByProducts(view, LimitedMemory().start)
        return _ByProducts(view, partial(Escalating, changing=True) if len(view.curvatures) <= FEW else ProductModel)


class _Rest:
    """The state, as a model of the rest of the Hessian sees it.

    Its gradient changes by y = g+ - g - J'(slopes+ - slopes), the structured secant. That stays right when a
    driver changes the slopes, so the model outlives a change of multipliers or penalty.
    """

    def __init__(self, state: State) -> None:
        self._state, self._offset, self.gradient = state, np.zeros(state.problem.n), state.gradient
        self.jacobian, self._slopes, self.curvatures = self._residuals()

    def __getattr__(self, name: str) -> Any:
        return getattr(self._state, name)

    def _residuals(self) -> tuple[Any, Array, Array]:
        return self._state.residuals() or (np.zeros((0, self._state.problem.columns)), np.zeros(0), np.zeros(0))

    def update(self) -> None:
        before, slopes = self.jacobian, self._slopes
        self.jacobian, self._slopes, self.curvatures = self._residuals()
        self._offset[: before.shape[1]] += (self._slopes - slopes) @ before
        self.gradient = self._state.gradient - self._offset

    def known(self, v: Array) -> Array:
        """J'W J v."""
        k, image = self.jacobian.shape[1], np.zeros(len(v))
        image[:k] = (self.curvatures * (self.jacobian @ v[:k])) @ self.jacobian
        return image

    def root(self) -> Any:
        """U with U'U = J'W J, without the rows that have no weight."""
        used = self.curvatures.nonzero()[0]
        rows, factors = self.jacobian[used], np.sqrt(self.curvatures[used])
        return sp.csr_array(rows.multiply(factors[:, None])) if sp.issparse(rows) else rows * factors[:, None]

    def hessian(self) -> None:
        return None

    def hessian_product(self, v: Array) -> Array:
        return self._state.hessian_product(v) - self.known(v)

    def hessian_products(self, directions: Array) -> Array:
        return np.array([self.hessian_product(v) for v in directions]).reshape(directions.shape)

    def hessian_on(self, directions: Array) -> Array:
        half = 0.5 * directions @ self.hessian_products(directions).T
        return np.asarray(half + half.T)


class _Given(MatrixModel):
    """The user's Hessians, to which the driver has added J'W J."""

    name = "structured"

    def update(self, state: State) -> None:
        self._matrix = state.hessian()


class _Dense(_Given):
    def __init__(self, view: Any, rest: HessianModel) -> None:
        self._view, self._rest = view, rest

    def update(self, state: State) -> None:
        self._view.update()
        self._rest.update(self._view)
        self._matrix = self._rest.matrix(self._view) + weighted_gram(self._view.jacobian, self._view.curvatures)
        self.positive = self._rest.positive


class _ByProducts(HessianModel):
    name = "structured"

    def __init__(self, view: Any, start: Callable[[Any], HessianModel]) -> None:
        self._view, self._start, self._rest = view, start, start(view)
        self._moved = False

    def update(self, state: State) -> None:
        """A model that took the rest for a diagonal starts again after a short step, since the multipliers move it."""
        view = self._view
        view.update()
        if self._moved and state.last and state.last.length < SHORT and self._rest.matrix(view) is not None:
            self._rest = self._start(view)
        self._moved = True
        self._rest.update(view)

    def product(self, state: State, v: Array) -> Array:
        return np.asarray(self._rest.product(self._view, v) + self._view.known(v))

    def diagonal(self, state: State) -> Array:
        return self._rest.diagonal(self._view)

    def preconditioner(self, state: State) -> Preconditioner | None:
        return preconditioner_with(state, self._view.root(), self._rest.preconditioner(self._view), FEW)
