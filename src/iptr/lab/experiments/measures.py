"""Propositions 1 and 2 by dense linear algebra, sharing nothing with the solver's certificate."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ...linalg.types import Array
from .problems import Instance


class Measures(NamedTuple):
    """first: the least e for which conditions 2 and 3 hold. second: the least eigenvalue of X H X on ker(A X)."""

    first: float
    second: float

    def order(self, eps: float) -> int:
        """1 at a 2 eps-KKT point, 2 at a (2 eps, sqrt eps)-KKT2 point, else 0."""
        return 0 if self.first > 2 * eps else 1 + (self.second >= -(eps**0.5))


class Judge:
    """Measures points of one instance, whose rows are independent."""

    def __init__(self, instance: Instance, eps: float) -> None:
        self._instance, self._eps = instance, eps
        self._kernel = np.linalg.qr(instance.A.T, mode="complete")[0][:, len(instance.A) :].copy()

    def __call__(self, x: Array) -> Measures:
        """The multipliers v are those of Proposition 4's proof: X (g + A'v) - eps = P (X g - eps)."""
        basis = np.linalg.qr(self._kernel / x[:, None])[0]
        products = self._eps + basis @ ((x * self._instance.fun(x)[1] - self._eps) @ basis)
        basis *= x[:, None]
        least = np.linalg.eigvalsh(basis.T @ (self._instance.hess(x) @ basis))[0]
        return Measures(float(max(abs(products).max(), (-products / x).max())), float(least))


def violation(instance: Instance, x: Array) -> float:
    """The largest |A x - b| / |b|."""
    return float(abs((instance.A @ x - instance.b) / instance.b).max())
