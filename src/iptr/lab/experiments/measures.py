"""Propositions 1 and 2 by dense linear algebra, sharing nothing with the solver's certificate."""

from typing import NamedTuple

import numpy as np

from ...linalg.types import Array
from ..problems import Case


class Measures(NamedTuple):
    """first: the least e for which conditions 2 and 3 hold. second: the least eigenvalue of X H X on ker(A X)."""

    first: float
    second: float

    def order(self, eps: float) -> int:
        """1 at a 2 eps-KKT point, 2 at a (2 eps, sqrt eps)-KKT2 point, else 0."""
        return 0 if self.first > 2 * eps else 1 + (self.second >= -(eps**0.5))


class Judge:
    """Measures points of one problem, whose rows are independent."""

    def __init__(self, case: Case, eps: float) -> None:
        self._case, self._eps = case, eps
        self._kernel = np.linalg.qr(case.A.T, mode="complete")[0][:, len(case.A) :].copy()

    def __call__(self, x: Array) -> Measures:
        """The multipliers v are those of Proposition 4's proof: X (g + A'v) - eps = P (X g - eps)."""
        basis = np.linalg.qr(self._kernel / x[:, None])[0]
        products = self._eps + basis @ ((x * self._case.gradient(x) - self._eps) @ basis)
        basis *= x[:, None]
        least = np.linalg.eigvalsh(basis.T @ (self._case.hessian(x) @ basis))[0]
        return Measures(float(max(abs(products).max(), (-products / x).max())), float(least))


def violation(case: Case, x: Array) -> float:
    """The largest |A x - b| / |b|."""
    return float(abs((case.A @ x - case.cl) / case.cl).max())
