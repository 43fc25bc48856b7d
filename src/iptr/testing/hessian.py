"""The contract of a Hessian model, checked after each update of a real solve."""

from typing import Any

import numpy as np
import scipy.linalg
import scipy.sparse as sp

from ..core.defaults import with_defaults
from ..core.hessian import HessianModel
from ..core.state import State
from ..linalg.types import Array
from .watch import Watch

ACCURACY = 1e-2  # of a product's size: one from differences of gradients beside a bound keeps three digits
EVIDENCE = 3  # points by which a wrong sign must outnumber the right one: a sound model may err now and then
METHODS = "update", "product", "diagonal"


class ModelPart:
    """A model's settings, with what `Watch` reads of a hook's strategy."""

    offers = frozenset[str]()

    def __init__(self, settings: Any) -> None:
        self.strategy, self.name = settings, type(settings).__name__
        self.title, self.needs = f"Hessian model {self.name!r}", frozenset(getattr(settings, "needs", ()))

    def start(self, state: State) -> Any:
        worker = self.strategy.start(state)
        for method in METHODS:
            if not callable(getattr(worker, method, None)):
                raise TypeError(f"the {self.title} returned a {type(worker).__name__}, which has no method {method}")
        return with_defaults(worker, HessianModel)


class HessianWatch(Watch):
    def start(self, state: State) -> Any:
        self._rng, self._wrong_signs = np.random.default_rng(0), 0
        return super().start(state)

    @property
    def positive(self) -> bool:
        return bool(self.worker.positive)

    def update(self, state: State) -> None:
        self.call("update", self.view)
        basis = scipy.linalg.null_space(state.problem.rows.toarray() * state.lengths) * state.lengths[:, None]
        if basis.size:
            self._examine(*(basis @ self._rng.standard_normal((basis.shape[1], 2))).T.copy())

    def product(self, state: State, v: Array) -> Array:
        return self._without_slacks(self.call("product", self.view, v), "the answer of `product`")

    def diagonal(self, state: State) -> Array:
        return self._without_slacks(self.call("diagonal", self.view), "the answer of `diagonal`")

    def matrix(self, state: State) -> Any:
        matrix, k = self.call("matrix", self.view), state.problem.columns
        is_array = isinstance(matrix, np.ndarray) or sp.issparse(matrix)
        if matrix is not None and not (is_array and matrix.shape in ((k,), (k, k))):
            has = f"has shape {matrix.shape}" if is_array else f"is a {type(matrix).__name__}"
            self.fail(f"`matrix` returns None, or an array of shape ({k}, {k}) or ({k},)", f"it {has}.")
        return matrix

    def preconditioner(self, state: State) -> Any:
        return self.call("preconditioner", self.view)

    def _without_slacks(self, value: Any, what: str) -> Array:
        vector, k = self.vector(value, self.state.problem.n, what), self.state.problem.columns
        if vector[k:].any():
            self.fail(f"{what} is zero at the slacks, since f does not depend on them", f"it is {vector[k:]} there.")
        return vector

    def _examine(self, u: Array, v: Array) -> None:
        """On two random directions in ker A."""
        state, k = self.state, self.state.problem.columns
        hu, hv, mixed = (self.product(state, w).copy() for w in (u, v, 2 * u - v))
        size = ACCURACY * float((abs(hu) + abs(hv)) @ (abs(u) + abs(v)))
        if abs(u @ (mixed - 2 * hu + hv)) > size:
            self.fail("`product` is linear", f"u'H (2 u - v) = {u @ mixed:.6g}, and not {u @ (2 * hu - hv):.6g}.")
        if abs(u @ hv - v @ hu) > size:
            self.fail("`product` is symmetric", f"u'H v = {u @ hv:.6g}, but v'H u = {v @ hu:.6g}.")
        if self.positive and not u @ hu > 0:
            self.fail("a model that is `positive` has u'H u > 0 on ker A", f"u'H u = {u @ hu:.3g}.")
        if u @ hu and (true := u @ self.true_product(u)) > 0:
            self._wrong_signs += 1 if u @ hu < 0 else -1
            if self._wrong_signs >= EVIDENCE:
                self.fail(
                    "it models f", f"it is concave at most points where f is convex; here {u @ hu:.3g} for {true:.3g}."
                )
        diagonal = self.diagonal(state)[:k]
        if (matrix := self.matrix(state)) is not None:
            image, of_matrix = (matrix * v[:k], matrix) if matrix.ndim == 1 else (matrix @ v[:k], matrix.diagonal())
            if max(abs(w[:k] @ (image - hv[:k])) for w in (u, v)) > size:
                self.fail("`matrix` and `product` are one model", f"they give H v = {image} and {hv[:k]}.")
            if (abs(diagonal - of_matrix) > ACCURACY * abs(of_matrix)).any():
                self.fail("`diagonal` is that of `matrix`", f"they are {diagonal} and {of_matrix}.")
