"""The normal equations of a few compressed rows, by one compiled call for each factorisation and each pass of a solve.

The kernels take A as the compressed rows of A'.
"""

from typing import Any

import numpy as np
from numpy import uint32 as index

from ..factors.cholesky import NOT_SEMIDEFINITE, REGULARISATIONS
from ..factors.loops import factorise, substitute
from ..jit import bare_kernel
from ..rows import Rows
from ..types import Array, Breakdown
from .normal import NormalEquations
from .system import Refined


@bare_kernel
def factor_normal(
    indptr: Array, indices: Array, data: Array, weights: Array, share: float, factor: Array, scale: Array
) -> bool:
    """Add A W A' to the zeros in `factor`, enlarge its diagonal by `share`, and factorise. Write 1 / sqrt of that
    diagonal into `scale`.
    """
    for j in range(len(weights)):
        for p in range(index(indptr[j]), index(indptr[j + 1])):
            row, scaled = index(indices[p]), weights[j] * data[p]
            for q in range(p, index(indptr[j + 1])):
                factor[row, index(indices[q])] += scaled * data[q]
    for i in range(len(scale)):
        factor[i, i] = (1 + share) * (factor[i, i] if factor[i, i] != 0 else 1.0)
        scale[i] = 1 / np.sqrt(factor[i, i])
    return factorise(factor) > 0


@bare_kernel
def sweep(
    indptr: Array, indices: Array, data: Array, weights: Array, factor: Array, scale: Array, g: Array, r: Array,
    wanted: Array, iterate: Array,
) -> tuple[float, float]:  # fmt: skip
    """Write the iterate (r - A d, y, d) with d = -W (g + A'y) and A d = `wanted`.

    Return the squares of its residual, times `scale`, and of d, in the norm of W^-1.
    """
    m = len(scale)
    residual, y, d = iterate[:m], iterate[m : 2 * m], iterate[2 * m :]
    for i in range(m):
        residual[i], y[i] = r[i], -wanted[i]
    for j in range(len(d)):
        weighted = weights[j] * g[j]
        for p in range(index(indptr[j]), index(indptr[j + 1])):
            y[index(indices[p])] -= data[p] * weighted
    substitute(factor, y)
    length = size = 0.0
    for j in range(len(d)):
        slope = g[j]
        for p in range(index(indptr[j]), index(indptr[j + 1])):
            slope += data[p] * y[index(indices[p])]
        d[j] = move = -weights[j] * slope
        length -= move * slope
        for p in range(index(indptr[j]), index(indptr[j + 1])):
            residual[index(indices[p])] -= data[p] * move
    for i in range(m):
        size += (scale[i] * residual[i]) * (scale[i] * residual[i])
    return size, length


class SmallNormal(Refined):
    """The same system as `NormalEquations`."""

    name = NormalEquations.name

    def __init__(self, rows: Rows) -> None:
        super().__init__(rows)
        self._scale = np.empty(rows.m)
        if rows.m:
            self._columns = rows.compressed().transposed
            self.factor_cost, self.solve_cost = NormalEquations.costs(rows)

    def factor(self, diagonal: Array, hessian: Any = None) -> bool:
        rows, self.owner = self.rows, None
        if diagonal.shape != (rows.n,):  # the kernels do not check
            raise ValueError(f"the system takes {rows.n} diagonal entries")
        self._weights = 1.0 / diagonal
        for share in REGULARISATIONS:
            self._factor = np.zeros((rows.m, rows.m))
            if not rows.m or factor_normal(*self._columns, self._weights, share, self._factor, self._scale):
                return True
        raise Breakdown(NOT_SEMIDEFINITE)

    def _sweep(self, g: Array, r: Array, wanted: Array | None, iterate: Array) -> tuple[float, float]:
        wanted = r if wanted is None else wanted
        return sweep(*self._columns, self._weights, self._factor, self._scale, g, r, wanted, iterate)
