"""The direction `cg`."""

from dataclasses import dataclass

from iptr import Direction, State

from ..hessian import names
from .krylov import FORCING, STEPS, Krylov


@dataclass(frozen=True)
class ConjugateGradients(names.TakesModel):
    """Projected conjugate gradients, on products from `hessp`, `hess`, gradient differences or another Hessian model.

    steps: the most products for one step. forcing: the share of the residual at which they stop.
    """

    steps: int = STEPS
    forcing: float = FORCING
    hessian: names.Choice = "products"

    def __post_init__(self) -> None:
        if self.steps < 1 or not 0 < self.forcing < 1:
            raise ValueError(f"cg needs steps >= 1 and 0 < forcing < 1, not {self}")
        super().__post_init__()

    def start(self, state: State) -> Direction:
        return Krylov(names.start(self.hessian, state), self.steps, self.forcing)
