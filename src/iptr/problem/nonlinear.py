"""Constraints that are given as functions, and the stack of those that are not linear."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
import scipy.sparse as sp
from scipy.sparse.linalg import LinearOperator

from ..linalg.types import Array
from .arrays import numbers, vector


class ConstraintFunction:
    """The user's `fun`, `jac` and `hess` of one constraint. They get a copy of x, and their answers are checked.

    `size` is the number of its rows, and `single` says whether it computes in float32. Its first value sets both.
    """

    def __init__(self, name: str, fun: Callable[..., Any], jac: Any = None, hess: Any = None, args: Any = ()) -> None:
        self.name, self.fun, self.args = name, fun, args
        self.jac, self.hess = jac if callable(jac) else None, hess if callable(hess) else None
        self.size, self.single = -1, False

    def value(self, x: Array) -> Array:
        return self.checked(self.fun(x.copy(), *self.args))

    def checked(self, answer: Any) -> Array:
        """An answer of `fun`, as a fresh vector."""
        if isinstance(answer, float) and abs(self.size) == 1:
            self.size = 1
            return np.array([answer])
        if answer is None:
            raise ValueError(f"{self.name} must return numbers, but returned None")
        value = vector(answer, f"the value of {self.name}")
        if self.size < 0:
            self.size, self.single = len(value), getattr(answer, "dtype", None) == np.float32
        elif len(value) != self.size:
            raise ValueError(f"{self.name} returned {self.size} numbers at one point, and {len(value)} at another")
        return value

    def jacobian(self, x: Array) -> Any:
        """A fresh dense or CSR array."""
        assert self.jac is not None
        matrix, shape = self.jac(x.copy(), *self.args), (self.size, len(x))
        matrix = sp.csr_array(matrix, dtype=float, copy=True) if sp.issparse(matrix) else self._dense(matrix, "jac")
        if matrix.shape == shape:
            return matrix
        if min(shape) > 1 or np.prod(matrix.shape) != np.prod(shape):
            raise ValueError(f"{self.name}: its jac has shape {matrix.shape}, but must have shape {shape}")
        return sp.csr_array(matrix.reshape(shape)) if sp.issparse(matrix) else matrix.reshape(shape)

    def hessian(self, x: Array, multipliers: Array) -> Any:
        """The Hessian of multipliers'fun: a dense array, a CSR array or an operator."""
        assert self.hess is not None
        matrix, shape = self.hess(x.copy(), multipliers.copy()), (len(x), len(x))
        if not isinstance(matrix, LinearOperator):
            matrix = sp.csr_array(matrix, copy=True) if sp.issparse(matrix) else self._dense(matrix, "hess")
            matrix = matrix.reshape(shape) if matrix.ndim < 2 and matrix.size == len(x) == 1 else matrix
        if matrix.shape != shape:
            raise ValueError(f"{self.name}: its hess has shape {matrix.shape}, but must have shape {shape}")
        return matrix

    def _dense(self, matrix: Any, what: str) -> Array:
        return numbers(matrix, f"{self.name}'s {what}")


@dataclass(frozen=True)
class NonlinearRows:
    """lower <= c(x) <= upper, where c stacks the `functions`. `rows` numbers its entries among all the user's rows."""

    functions: tuple[ConstraintFunction, ...]
    lower: Array
    upper: Array
    rows: Array

    def split(self, entries: Array) -> list[Array]:
        """A number for each entry of c, as a vector for each function."""
        return np.split(entries, np.cumsum([function.size for function in self.functions[:-1]], dtype=int))

    def values(self, x: Array) -> Array:
        """c(x)."""
        return np.concatenate([function.value(x) for function in self.functions])

    def excess(self, values: Array) -> Array:
        """How far each entry is above its upper side, or minus how far it is below its lower one."""
        return values - np.minimum(np.maximum(values, self.lower), self.upper)

    def name(self, entry: int) -> str:
        """Where the user will find an entry of c."""
        for function in self.functions:
            if entry < function.size:
                break
            entry -= function.size
        return function.name + (f" (its row {entry})" if function.size > 1 else "")

    def violation(self, entry: int, excess: float) -> str:
        """An entry's `excess`, in words."""
        side = (
            f"above its upper bound, {self.upper[entry]:.10g}"
            if excess > 0
            else f"below its lower bound, {self.lower[entry]:.10g}"
        )
        return f"{self.name(entry)} is {abs(excess):.3g} {side}"
