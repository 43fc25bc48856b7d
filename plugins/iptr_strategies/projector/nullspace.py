"""The projector `nullspace`."""

from dataclasses import dataclass

from iptr import Projector, State

from .hessians import WithHessian


@dataclass(frozen=True)
class NullSpace:
    """Dense Cholesky on a basis of ker A: for nearly as many rows as variables, or many more inequalities."""

    def start(self, state: State) -> Projector:
        return WithHessian(state.problem, "nullspace")
