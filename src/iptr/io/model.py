"""The problem that a file describes."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray
from scipy.optimize import Bounds, LinearConstraint
from scipy.sparse import csr_array


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Model:
    """A linear or quadratic program as its file states it, in the file's order. It is frozen, and can be pickled.

    Optimise ``constant + c'x + x'Qx / 2`` with ``row_lower <= Ax <= row_upper`` and ``lower <= x <= upper``. `fun`,
    `jac` and `hess` always describe a function to minimise: the objective, negated if `maximize` is set.

    Attributes
    ----------
    name : str
        The problem's name.
    variable_names, row_names : tuple of str
        Exactly as in the file, unescaped. Rows of type N are left out.
    A, Q : scipy.sparse.csr_array
        Q holds both triangles, and is all zero for a linear program.
    row_lower, row_upper, lower, upper : ndarray
        The sides, with an infinity for a missing one.
    c, constant
        The rest of the objective, in the file's sense.
    maximize : bool
        That sense.
    """

    name: str
    variable_names: tuple[str, ...]
    row_names: tuple[str, ...]
    A: csr_array
    row_lower: NDArray[np.float64]
    row_upper: NDArray[np.float64]
    lower: NDArray[np.float64]
    upper: NDArray[np.float64]
    c: NDArray[np.float64]
    Q: csr_array
    constant: float
    maximize: bool

    @property
    def _sign(self) -> float:
        return -1.0 if self.maximize else 1.0

    def _point(self, x: ArrayLike) -> NDArray[np.float64]:
        point = np.asarray(x, dtype=np.float64)
        if point.shape != self.c.shape:
            raise ValueError(f"x has shape {point.shape}, but the model has {self.c.size} variables")
        return point

    def fun(self, x: ArrayLike) -> float:
        """The function to minimise at `x`."""
        point = self._point(x)
        return self._sign * float(self.constant + point @ (self.c + 0.5 * (self.Q @ point)))

    def jac(self, x: ArrayLike) -> NDArray[np.float64]:
        """The gradient of `fun` at `x`."""
        return self._sign * (self.c + self.Q @ self._point(x))

    def hess(self, x: ArrayLike) -> csr_array:
        """The Hessian of `fun`, which is the same at every `x`."""
        return self._sign * self.Q

    def objective(self, minimized: float) -> float:
        """Turn a value of `fun`, such as ``result.fun``, into the value of the file's objective."""
        return self._sign * float(minimized) + 0.0  # adding zero turns -0.0 into 0.0

    def arguments(self) -> dict[str, Any]:
        """Keyword arguments for iptr's or SciPy's ``minimize``: fun, jac, hess, bounds and constraints."""
        rows = LinearConstraint(self.A.copy(), self.row_lower.copy(), self.row_upper.copy())
        return {
            "fun": self.fun,
            "jac": self.jac,
            "hess": self.hess,
            "bounds": Bounds(self.lower.copy(), self.upper.copy()),
            "constraints": [rows] if self.row_names else [],
        }

    def __repr__(self) -> str:
        return (
            f"<Model {self.name!r}: {'maximize' if self.maximize else 'minimize'}, {len(self.variable_names)} "
            f"variables, {len(self.row_names)} rows, {self.A.nnz} nonzeros in A, {self.Q.nnz} in Q>"
        )
