"""The paper's idea for long steps: keep the weights that have changed little, and update the rest by low rank."""

import numpy as np

from ..types import EPS, Array
from .cholesky import Cholesky, gram, try_cholesky

LARGE = 2e7  # flops in a Gram matrix, below which it is simply formed again
TOLERANCES = np.log([1.0, 1.1, 1.25, 1.5, 2.0, 3.0])  # the ratios by which kept weights may be out, to choose from
EXTRA = 0.4  # the share of extra solves for each unit of log(tolerance), as measured on conjugate gradients
MARGIN = 1e2  # a pivot must be this many times the rounding that went into it
SINGLE = float(np.finfo(np.float32).eps)
DOUBLE = 1000 * EPS  # more than one rounding, because a factor in double precision must also give accurate steps
UPDATING = 1.3  # a vector's cost in an update, against a fresh Gram matrix: it is also gathered, and the sum added
SOLVE_AND_F = 3  # the cost of a solve and the evaluation of f that comes with it, in solves


class LazyGram:
    """Factorises V' diag(w) V + diag(e) for weights w that are near the wanted ones, and holds w as `weights`.

    With `single`, it works on `working`, a copy of V in single precision. That suits a factor that only preconditions.
    """

    def __init__(self, vectors: Array, solve_cost: float, single: bool) -> None:
        self.vectors, self._solve_cost = vectors, solve_cost
        self.working = np.ascontiguousarray(vectors, np.float32 if single else float)
        self._matrix: Array | None = None
        self.weights: Array = np.zeros(len(vectors))

    @staticmethod
    def pays(vectors: Array) -> bool:
        return vectors.size * vectors.shape[1] > LARGE

    def factor(self, wanted: Array, extra: Array, solves: int) -> Cholesky | None:
        """None if rounding spoils even a fresh factor. `solves` is how many the last one served."""
        stale = self._stale(wanted, solves)
        if stale is not None:
            change = (wanted - self.weights) * stale
            for part, sign in ((change > 0, 1.0), (change < 0, -1.0)):
                if part.any():
                    self._add(gram(self.working[part], abs(change[part])), sign)
            self.weights = np.where(stale, wanted, self.weights)
            if (factor := self._checked(extra)) is not None:
                return factor
        self._matrix, self.weights = gram(self.working, wanted), wanted
        self._mass = self._matrix.diagonal().copy()
        return self._checked(extra)

    def _stale(self, wanted: Array, solves: int) -> Array | None:
        """The weights whose update costs less than the solves that it saves; None if starting afresh is cheaper."""
        if self._matrix is None:
            return None
        drift, order = abs(np.log(wanted / self.weights)), self.vectors.shape[1]
        counts = np.array([np.count_nonzero(drift > tolerance) for tolerance in TOLERANCES])
        flops = order**2 * (0.5 if self.working.dtype == np.float32 else 1.0)
        costs = UPDATING * flops * counts + EXTRA * TOLERANCES * solves * SOLVE_AND_F * self._solve_cost
        best = int(np.argmin(costs))
        return drift > TOLERANCES[best] if costs[best] < flops * len(wanted) else None

    def _add(self, update: Array, sign: float) -> None:
        assert self._matrix is not None
        (np.add if sign > 0 else np.subtract)(self._matrix, update, out=self._matrix)
        self._mass += update.diagonal()

    def _checked(self, extra: Array) -> Cholesky | None:
        matrix = self._matrix
        assert matrix is not None
        diagonal = matrix.diagonal().copy()
        self.diagonal = diagonal + extra
        matrix.flat[:: len(diagonal) + 1] = self.diagonal
        factor = try_cholesky(matrix)
        matrix.flat[:: len(diagonal) + 1] = diagonal
        rounding = (SINGLE if self.working.dtype == np.float32 else DOUBLE) * self._mass
        return factor if factor is not None and (factor.lower.diagonal() ** 2 > MARGIN * rounding).all() else None
