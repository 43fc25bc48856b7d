"""The linear system behind every step, and its solution through the rows' Schur complement."""

from abc import ABC, abstractmethod
from math import sqrt
from typing import Any

import numpy as np

from . import csr
from .cholesky import cholesky, gram
from .lazy import LazyGram
from .memory import require_memory
from .rows import DenseRows, Rows
from .types import Array

ACCURACY = 1e-11  # of a refined solve: the scaled residual, against the scaled step
REFINEMENTS = 12  # each stores three vectors, and a factor that needs more is too poor to gain from them
SLOW, PATIENCE = 0.5, 2  # refinement stops after this many steps that leave this share of the residual: it has stalled
OUT_OF_RANGE = 1e-6  # a correction that moves A d by this share of the residual shows that the rest is out of reach
STREAMED = 20  # flops of a dense product that take as long as reading one matrix entry from memory


class System(ABC):
    """Solves K d + A'y = -g, A d = r, where K is a diagonal matrix plus, in some systems, a Hessian.

    The rows of A may be dependent. `owner` is free for whoever factorised last to mark the factor as theirs.
    `factor_cost` and `solve_cost` count flops, weighted to the speed of dense matrix products.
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
        """Return (d, y)."""

    def step(self, g: Array, r: Array | None = None, accuracy: float = ACCURACY) -> Array:
        """Return d alone, which may cost less."""
        return self.solve(g, r, accuracy)[0]


class Refined(System):
    """A system whose factor is regularised, and corrected by a minimal-residual iteration."""

    variable_scale: Array  # 1 / sqrt of K's diagonal
    row_scale: Array  # 1 / sqrt of the Schur complement's diagonal

    @abstractmethod
    def _rough(self, g: Array, r: Array | None) -> tuple[Array, Array]:
        """(d, y) from the factor alone."""

    def _dual_product(self, d: Array, y: Array) -> Array | None:
        """K d + A'y, or None if `_rough` meets that equation by construction."""
        return None

    def solve(self, g: Array, r: Array | None = None, accuracy: float = ACCURACY) -> tuple[Array, Array]:
        d, y = self._rough(g, r)
        if accuracy >= 1 or not len(y):
            return d, y
        m = len(y)
        residual = (-self.rows.dot(d) if r is None else r - self.rows.dot(d)) * self.row_scale
        dual = self._dual_product(d, y)
        if dual is not None:
            residual = np.concatenate([residual, -(g + dual) * self.variable_scale])
        scaled = d / self.variable_scale
        size, goal = sqrt(residual @ residual), accuracy * sqrt(scaled @ scaled)
        earlier: list[tuple[Array, Array, Array]] = []
        slow = 0
        while size > goal and len(earlier) < REFINEMENTS and slow < PATIENCE:
            gradient = np.zeros(len(d)) if dual is None else -residual[m:] / self.variable_scale
            dd, dy = self._rough(gradient, residual[:m] / self.row_scale)
            image = self.rows.dot(dd) * self.row_scale
            product = self._dual_product(dd, dy)
            if product is not None:
                image = np.concatenate([image, product * self.variable_scale])
            for old_image, old_d, old_y in earlier:
                overlap = image @ old_image
                image, dd, dy = image - overlap * old_image, dd - overlap * old_d, dy - overlap * old_y
            length = sqrt(image @ image)
            if not length > OUT_OF_RANGE * size:
                break
            image, dd, dy = image / length, dd / length, dy / length
            earlier.append((image, dd, dy))
            share = image @ residual
            d, y, residual = d + share * dd, y + share * dy, residual - share * image
            size, before = sqrt(residual @ residual), size
            slow += size > SLOW * before
        return d, y


class NormalEquations(Refined):
    """Dense Cholesky of A K^-1 A', for a positive diagonal K."""

    name = "exact"

    def __init__(self, rows: Rows) -> None:
        super().__init__(rows)
        dense = rows.m * rows.n if isinstance(rows, DenseRows) else 0
        require_memory(
            2.0 * rows.m**2 + dense,
            f"a dense factorisation of {rows.m:,} rows",
            "pass the rows as a sparse matrix and use the projector 'sparse' or 'auto'",
        )
        self._array = rows.array if isinstance(rows, DenseRows) else None
        self._lazy: LazyGram | None = None
        self._stays_exact = self._array is None or not LazyGram.pays(self._array.T)
        self.factor_cost, self.solve_cost = self.costs(rows)

    @staticmethod
    def costs(rows: Rows) -> tuple[float, float]:
        m = float(rows.m)
        if isinstance(rows, DenseRows):
            return m * m * (rows.columns + m / 3), STREAMED * m * (3 * rows.columns + m)
        counts = np.bincount(rows.compressed().parts[1]).astype(float)
        return STREAMED * float(counts @ counts) + m**3 / 3, STREAMED * (m * m + 6 * float(counts.sum()))

    def factor(self, diagonal: Array, hessian: Any = None) -> bool:
        rows, self.owner = self.rows, None
        self._weights = weights = 1 / diagonal
        if self._array is None:
            matrix = csr.gram(*rows.compressed().transposed, weights, rows.m)
        else:
            matrix = gram(self._array.T, weights[: rows.columns])
            matrix[rows.slack_rows, rows.slack_rows] += weights[rows.columns :]
        self._factor = cholesky(matrix)
        self.variable_scale, self.row_scale = np.sqrt(weights), matrix.diagonal() ** -0.5
        return True

    def approximate(self, diagonal: Array, solves: int) -> None:
        rows, weights, factor = self.rows, 1 / diagonal, None
        if not self._stays_exact and self._array is not None:
            # This factor also keeps steps feasible, so single precision would cost a refinement in every solve.
            self._lazy = lazy = self._lazy or LazyGram(self._array.T, self.solve_cost, single=False)
            slacks = np.zeros(rows.m)
            slacks[rows.slack_rows] = weights[rows.columns :]
            factor = lazy.factor(weights[: rows.columns], slacks, solves)
        if factor is None:
            self._stays_exact, self._lazy = True, None
            self.factor(diagonal)
            return
        self.owner, self._factor, self._weights = None, factor, np.concatenate([lazy.weights, weights[rows.columns :]])
        self.variable_scale, self.row_scale = np.sqrt(self._weights), lazy.diagonal**-0.5

    def _rough(self, g: Array, r: Array | None) -> tuple[Array, Array]:
        pull = self.rows.dot(self._weights * g)
        y = -self._factor.solve(pull if r is None else pull + r)
        d = self.rows.tdot(-y)
        d -= g
        d *= self._weights
        return d, y
