"""The Hessian model `products`."""

from dataclasses import dataclass

from scipy.sparse.linalg import LinearOperator

from iptr import HessianModel, State
from iptr.linalg import Array

from .arrays import diagonal_of
from .diagonal import LearntDiagonal


@dataclass(frozen=True)
class Products:
    """Products from `hessp`, `hess` or differences of gradients, with a diagonal that random probes estimate."""

    def start(self, state: State) -> HessianModel:
        matrix = state.hessian()
        return ProductModel(state) if matrix is None or isinstance(matrix, LinearOperator) else _GivenProducts()


class _GivenProducts(HessianModel):
    name = "cg"

    def update(self, state: State) -> None:
        pass

    def product(self, state: State, v: Array) -> Array:
        return state.hessian_product(v)

    def diagonal(self, state: State) -> Array:
        return diagonal_of(state.hessian(), state.problem.n)


class ProductModel(HessianModel):
    """`products` counts those since the last update. While f is separable, its diagonal stands for the Hessian."""

    name = "cg"

    def __init__(self, state: State) -> None:
        self.learnt, self.products = LearntDiagonal(state), 0

    def update(self, state: State) -> None:
        self._diagonal, self.products = self.learnt.at(state, self.products), 0

    def product(self, state: State, v: Array) -> Array:
        self.products += 1
        return self._diagonal * v if self.learnt.separable else self.learnt.product(state, v)

    def diagonal(self, state: State) -> Array:
        return self._diagonal

    def matrix(self, state: State) -> Array | None:
        return self._diagonal[: state.problem.columns] if self.learnt.separable else None
