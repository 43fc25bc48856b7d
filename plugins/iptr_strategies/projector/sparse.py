"""The projector `sparse`."""

from dataclasses import dataclass

from iptr import Projector, State

from .hessians import WithHessian


@dataclass(frozen=True)
class Sparse:
    """Sparse LDL', with one symbolic analysis and dense columns kept apart."""

    def start(self, state: State) -> Projector:
        return WithHessian(state.problem, "sparse")
