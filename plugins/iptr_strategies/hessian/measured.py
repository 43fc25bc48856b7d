"""True products, with a measured Hessian as their preconditioner."""

from typing import Any

import numpy as np
import scipy.sparse as sp

from iptr import HessianModel, Preconditioner, State
from iptr.linalg import Array

from .arrays import times

FRESH = 2  # products that a step takes even with a matrix just measured: one to go, one to mend the noise


class MeasuredModel(HessianModel):
    """The matrix only preconditions, so the noise of differences, a missing entry and age cost products, not accuracy.

    It is due to be measured again when those further products have cost as much as that would.
    """

    def __init__(self, state: State) -> None:
        self._diagonal, self._products, self._wasted = np.zeros(state.problem.n), 0, 0
        self._rest: Any = None  # the measured Hessian less that diagonal, without the slacks

    def due(self, price: int) -> bool:
        """Count the last step's products. Return whether a measurement of `price` probes has been paid for."""
        self._wasted, self._products = self._wasted + max(self._products - FRESH, 0), 0
        return self._rest is None or self._wasted >= price

    def store(self, state: State, matrix: Any, diagonal: Array) -> None:
        """Split a symmetric matrix into a diagonal and the rest, given a guess at the diagonal of f's Hessian.

        Under rows, only the sum is known. So a negative entry is believed only where it outweighs its row.
        """
        reach = state.reach[: len(diagonal)]
        kept = np.where(-2 * diagonal * reach > abs(matrix) @ reach, diagonal, abs(diagonal))
        self._diagonal, self._wasted = np.pad(kept, (0, state.problem.n - len(kept))), 0
        self._rest = matrix - (sp.diags_array(kept) if sp.issparse(matrix) else np.diag(kept))

    def diagonal(self, state: State) -> Array:
        return self._diagonal

    def product(self, state: State, v: Array) -> Array:
        self._products += 1
        return state.hessian_product(v)

    def preconditioner(self, state: State) -> Preconditioner | None:
        """None if the matrix is indefinite. If f is the cause, the products will show that, and the shift will grow."""
        factorise = state.projector.factorise
        solve = factorise(1 / state.projector.latest_weights, self._rest) if factorise else None
        return Factored(solve, self._rest, state.problem.n) if solve else None


class Factored(Preconditioner):
    """Solves by a projector's factor of a diagonal plus `matrix`."""

    def __init__(self, solve: Any, matrix: Any, n: int) -> None:
        self._solve, self._matrix, self._n = solve, matrix, n

    def solve(self, g: Array) -> Array:
        return np.asarray(self._solve(-g, None, False)[0])

    def multipliers(self, g: Array) -> Array:
        return np.asarray(self._solve(g, None, False)[1])

    def restore(self, r: Array) -> Array:
        return np.asarray(self._solve(np.zeros(self._n), r, False)[0])

    def coupling(self, v: Array) -> Array:
        return times(self._matrix, v)
