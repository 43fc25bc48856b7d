"""The linear system behind every step, and its refinement where the factor is regularised."""

from abc import ABC, abstractmethod
from typing import Any

import numpy as np

from ..rows import Rows
from ..types import Array
from .elimination import deflate, expand, right_side

ACCURACY = 1e-11  # of a refined solve: the scaled residual, against the scaled step
REFINEMENTS = 12  # each stores an iterate, and a factor that needs more is too poor to gain from them
SLOW, PATIENCE = 0.5, 2  # refinement stops after this many steps that leave this share of the residual: it has stalled
OUT_OF_RANGE = 1e-6  # a correction that moves A d by this share of the residual shows that the rest is out of reach
STREAMED = 20  # flops of a dense product that take as long as reading one matrix entry from memory
NONE, NO_INDICES = np.zeros(0), np.zeros(0, np.int32)


class System(ABC):
    """Solves K d + A'y = -g, A d = r, where K is a diagonal matrix plus, in some systems, a Hessian.

    The rows of A may be dependent, and there may be none. The diagonal is the inverse of a projector's weights, and the
    sign of g is opposite to a projector's.

    Attributes
    ----------
    name : str
        "exact" for the normal equations, "nullspace" or "sparse".
    rows : Rows
        A.
    owner : object
        The core and other strategies factorise the same system, and `factor` sets this to None. To keep a factor
        between calls, set it to your worker after `factor`, and factorise again when it is no longer that.
    factor_cost, solve_cost : float
        Flops, weighted to the speed of dense matrix products.

    Examples
    --------
    The orthogonal projection of u onto ker(A X), for a search in the scaled norm:

    >>> def scaled_projection(state, u):
    ...     system, X = state.problem.systems.best, state.scaling
    ...     system.factor(X**-2)  # once is enough for several vectors in a row
    ...     return system.solve(-u / X)[0] / X
    """

    name: str
    factor_cost = solve_cost = 0.0

    def __init__(self, rows: Rows) -> None:
        self.rows = rows
        self.owner: object = None

    @abstractmethod
    def factor(self, diagonal: Array, hessian: Any = None) -> bool:
        """Factorise for K = diag(diagonal) + hessian. Return whether K is positive definite on ker A."""

    def approximate(self, diagonal: Array, solves: int) -> None:
        """Factorise for some diagonal near this one, given that the last factor served `solves` solves."""
        self.factor(diagonal)

    @abstractmethod
    def solve(self, g: Array, r: Array | None = None, accuracy: float = ACCURACY) -> tuple[Array, Array]:
        """Return (d, y). Without r, A d = 0."""

    def step(self, g: Array, r: Array | None = None, accuracy: float = ACCURACY) -> Array:
        """Return d alone, which may cost less."""
        return self.solve(g, r, accuracy)[0]


class Refined(System):
    """A system that eliminates variables, factorises the rest regularised, and corrects by minimal residuals.

    `elimination` defines the terms. `factor` sets `_weights`, and `_scale`, which is
    1 / sqrt of the smaller system's diagonal.
    """

    _weights: Array
    _scale: Array
    _columns: tuple[Array, Array, Array]  # A' by rows
    _kept = NO_INDICES
    _upper = NO_INDICES, NO_INDICES, NONE  # the smaller system's upper triangle by columns, if variables are kept

    def __init__(self, rows: Rows) -> None:
        super().__init__(rows)
        self._zeros = np.zeros(rows.n), np.zeros(rows.m)

    def _inverse(self, v: Array) -> Array:
        """Solve the smaller system by the factor alone."""
        raise NotImplementedError

    def _sweep(self, g: Array, r: Array, wanted: Array | None, iterate: Array) -> tuple[float, float]:
        """Write the iterate for g and r that the factor alone gives: for their right side, or for the one `wanted`.

        Return the squares of its residual and of its step.
        """
        if wanted is None:
            right_side(*self._columns, self._kept, self._weights, g, r, wanted := iterate[: len(self._scale)])
        s = self._inverse(wanted)
        return expand(*self._columns, self._kept, self._weights, *self._upper, self._scale, s, g, r, iterate)

    def solve(self, g: Array, r: Array | None = None, accuracy: float = ACCURACY) -> tuple[Array, Array]:
        rows, order = self.rows, len(self._scale)
        g, r = np.ascontiguousarray(g, float), self._zeros[1] if r is None else np.ascontiguousarray(r, float)
        if g.shape != (rows.n,) or r.shape != (rows.m,):  # the kernels do not check
            raise ValueError(f"g and r must be vectors of lengths {rows.n} and {rows.m}")
        if not order:
            return -self._weights * g, np.zeros(0)
        iterate = np.empty(2 * order + rows.n)
        size, length = self._sweep(g, r, None, iterate)
        if accuracy < 1 and size > accuracy * accuracy * length:
            self._refine(iterate, size, accuracy * accuracy * length)
        return iterate[2 * order :], iterate[2 * order - rows.m : 2 * order].copy()

    def _refine(self, iterate: Array, size: float, goal: float) -> None:
        """Lower the square of the iterate's residual from `size` toward `goal`."""
        earlier: list[tuple[Array, float]] = []
        scale, slow = self._scale, 0
        while size > goal and len(earlier) < REFINEMENTS and slow < PATIENCE:
            correction = np.empty(len(iterate))
            square = self._sweep(*self._zeros, iterate[: len(scale)], correction)[0]
            for old in earlier:
                square = deflate(correction, *old, scale)
            if not square > OUT_OF_RANGE**2 * size:
                break
            earlier.append((correction, square))
            size, before = deflate(iterate, correction, square, scale), size
            slow += size > SLOW**2 * before
