"""Recovers the rows of a constraint that was written as a function, and refuses one that is not affine."""

from collections.abc import Callable
from typing import Any

import numpy as np
import scipy.sparse as sp

from ..linalg.memory import require_memory
from ..linalg.types import EPS, Array
from .arrays import numbers, vector

AGREEMENT, SINGLE_AGREEMENT = 1e-10, 1e-5  # relative to the size of the terms: in doubles, and in float32
STRIDE = 2.0**80  # so long that a coefficient loses no digits to the constant
SPREADS = (1.0, 1.0, 0.01, 30.0, 1000.0)  # of the probe points around the start, to meet a bend near or far
ROUNDING = 4 * EPS  # of the constant: a change this small is its rounding, and no coefficient


class AffineConstraint:
    """fun(x) = matrix @ x + constant, as found at points within the bounds."""

    def __init__(self, fun: Callable[[Array], Any], jac: Any, name: str, start: Array, lb: Array, ub: Array) -> None:
        self._fun, self._name, self._agreement = fun, name, AGREEMENT
        self._base = base = np.clip(0.0, lb, ub)
        self._at_base = self._value(base)
        centre, rng = np.clip(start, lb, ub), np.random.default_rng(0)
        sizes = [spread * (1 + abs(centre)) for spread in SPREADS]
        probes = [centre, *(rng.uniform(np.maximum(lb, centre - s), np.minimum(ub, centre + s)) for s in sizes)]
        self.matrix = self._given(jac, centre) if callable(jac) else self._differences(lb, ub)
        self.constant = self._at_base - self.matrix @ base
        for probe in probes:
            miss = self.miss(probe)
            if miss is not None:
                raise self._refusal(miss + (", going by its `jac`" if callable(jac) else ""))

    def _refusal(self, cause: str) -> ValueError:
        return ValueError(f"{self._name} is not linear: {cause}. iptr takes linear constraints only")

    def _value(self, x: Array) -> Array:
        try:
            with np.errstate(all="ignore"):
                answer = self._fun(x.copy())
        except ArithmeticError as error:
            raise self._refusal(f"it raised {error!r} at a point within the bounds") from error
        if getattr(answer, "dtype", None) == np.float32:
            self._agreement = SINGLE_AGREEMENT
        value = vector(answer, f"the value of {self._name}")
        if not np.isfinite(value).all():
            row = int(np.argmin(np.isfinite(value)))
            raise self._refusal(f"its row {row} is {value[row]} at a point within the bounds")
        return value

    def _given(self, jac: Callable[[Array], Any], x: Array) -> Any:
        with np.errstate(all="ignore"):
            matrix = jac(x.copy())
        shape = len(self._at_base), len(x)
        matrix = sp.csr_array(matrix, dtype=float) if sp.issparse(matrix) else numbers(matrix, f"{self._name}'s jac")
        if matrix.shape != shape and (min(shape) > 1 or np.prod(matrix.shape) != np.prod(shape)):
            raise ValueError(f"{self._name}: its jac has shape {matrix.shape}, but must have shape {shape}")
        return matrix.reshape(shape)

    def _differences(self, lb: Array, ub: Array) -> Array:
        base, n = self._base, len(lb)
        require_memory(float(n) * len(self._at_base), f"probing {self._name}", "pass it as a sparse LinearConstraint")
        matrix = np.zeros((len(self._at_base), n))
        stride = STRIDE * np.maximum(1.0, abs(base))
        ends = np.where(ub - base >= base - lb, np.minimum(ub, base + stride), np.maximum(lb, base - stride))
        for j in range(n):
            x = base.copy()
            x[j] = ends[j] = ends[j] if ends[j] != base[j] else base[j] + stride[j]
            try:
                change = self._value(x) - self._at_base
            except ValueError:
                if lb[j] < ub[j]:
                    raise
                continue  # a fixed variable's coefficient serves only its multiplier
            change[abs(change) <= ROUNDING * abs(self._at_base)] = 0.0
            matrix[:, j] = change / (ends[j] - base[j])
        return matrix

    def miss(self, x: Array) -> str | None:
        """How the function differs from its rows at x, or None if it does not."""
        value, expected = self._value(x), self.matrix @ x + self.constant
        size = abs(self.matrix) @ (abs(x) + abs(self._base)) + abs(self._at_base)
        agrees = abs(value - expected) <= self._agreement * size
        if agrees.all():
            return None
        row = int(np.argmin(agrees))
        return f"its row {row} is {value[row]:.12g} where a linear function would be {expected[row]:.12g}"

    def recheck(self, x: Array) -> str | None:
        """The message for an answer at which the function has left its rows, or None."""
        try:
            miss = self.miss(x)
        except ValueError as error:
            return f"{error}."
        return None if miss is None else f"{self._name} is not linear: at the answer, {miss}."
