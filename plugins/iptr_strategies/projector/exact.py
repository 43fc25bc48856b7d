"""The projector `exact`."""

from dataclasses import dataclass

from iptr import Projector, State

from .factorised import Factorised


@dataclass(frozen=True)
class Exact:
    """Dense Cholesky of A W A', anew for each set of weights: the paper's P."""

    def start(self, state: State) -> Projector:
        return Factorised(state.problem.systems.normal)
