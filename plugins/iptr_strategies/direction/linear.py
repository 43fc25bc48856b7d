"""The direction `linear`: the closed-form solution of the paper's first-order subproblem."""

from dataclasses import dataclass
from math import sqrt
from typing import ClassVar

import numpy as np

from iptr import Direction, State, Step
from iptr.linalg import Array

ALIGNED = 0.5  # the least slope along R X grad(phi), as a share of what an orthogonal projection would give
STALE = 0.1  # while R removes less than this share of the slope, the multipliers stay, which spares a product with A


@dataclass(frozen=True)
class Linear:
    """Steepest descent in the scaling X, to the edge of the trust region: the paper's first-order step."""

    needs: ClassVar = frozenset({"constant-barrier"})

    def start(self, state: State) -> Direction:
        return self

    def prepare(self, state: State) -> None:
        state.projector.update(state.scaling**2)

    def step(self, state: State, radius: float) -> Step:
        """X d for d = -beta R X grad(phi) / |R X grad(phi)|. With exact weights R is the orthogonal projector P."""
        p, change, size = projected_gradient(state)
        if not state.slope @ p >= ALIGNED * size**2:
            state.projector.refresh()
            p, change, size = projected_gradient(state)
        # Beyond size / (eps + size) the barrier alone could undo the gain. That is above 1/2 until x is 2 eps-KKT.
        d = p * (-min(radius, size / (state.barrier + size)) / size if size else 0.0)
        if state.residual is not None:
            d += state.projector.restore(state.residual)
        return Step(d, 0.0, change)


def projected_gradient(state: State) -> tuple[Array, Array | None, float]:
    """X R X grad(phi), the change in the multipliers if it comes free, and |R X grad(phi)|.

    R = I - X^-1 W A' (A W A')^-1 A X, for the weights W that the projector holds. `state.slope` has the previous
    multipliers' A'y in it, so R's error is relative to a vector that vanishes at a solution.
    """
    whole = state.scaling * state.slope
    p, change = state.scaling * whole, None
    if state.problem.m:
        image = state.problem.rows.dot(p)
        with_multipliers = state.projector.restore_with_multipliers
        if with_multipliers is None:
            p -= state.projector.restore(image)
        else:
            d, change = with_multipliers(-image)
            p += d
    scaled = p / state.scaling
    size, removed = sqrt(scaled @ scaled), whole - scaled
    if change is not None and removed @ removed < (STALE * size) ** 2:
        change = np.zeros(len(change))
    return p, change, size
