"""The projector `auto`."""

from dataclasses import dataclass

from iptr import Projector, State

from .hessians import WithHessian


@dataclass(frozen=True)
class AutoProjector:
    """Whichever of exact, nullspace and sparse takes the fewest flops; a large dense one updates by low rank."""

    def start(self, state: State) -> Projector:
        return WithHessian(state.problem, "best")
