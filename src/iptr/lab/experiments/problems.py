"""Test problems in the paper's form: minimise f subject to A x = b and x >= 0."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.optimize import Bounds, LinearConstraint

from ...api import minimize
from ...linalg.types import Array
from ...solver.result import Result

SADDLE = (0.5, 0.25, 0.25)  # of both simplex examples
MINIMA = {4: (0.46381, 0.53619, 0.0), 40: (0.5, 0.375, 0.125)}  # by weight; the other has x1 and x2 swapped


@dataclass(frozen=True)
class Instance:
    """`fun` returns the value and the gradient. With `x0` None the start is the analytic centre."""

    fun: Callable[[Array], tuple[float, Array]]
    hess: Callable[[Array], Array]
    A: Array
    b: Array
    x0: Array | None = None

    def solve(self, solver: Any, **options: Any) -> Result:
        """Only the second-order baseline is given the Hessian."""
        return minimize(
            self.fun,
            self.x0,
            jac=True,
            hess=self.hess if solver == "second-order-iptr" else None,
            bounds=Bounds(0, np.inf),
            constraints=LinearConstraint(self.A, self.b, self.b),
            solver=solver,
            **options,
        )


def simplex(weight: float) -> Instance:
    """40 (x0 - 1/2)^2 - 5 u^2 + weight u^4 with u = x1 - x2, on the simplex: the paper's Figures 1 and 2."""

    def fun(x: Array) -> tuple[float, Array]:
        u = x[1] - x[2]
        slope = 4 * weight * u**3 - 10 * u
        return 40 * (x[0] - 0.5) ** 2 - 5 * u**2 + weight * u**4, np.array([80 * (x[0] - 0.5), slope, -slope])

    def hess(x: Array) -> Array:
        bend = 12 * weight * (x[1] - x[2]) ** 2 - 10
        return np.array([[80, 0, 0], [0, bend, -bend], [0, -bend, bend]])

    return Instance(fun, hess, np.ones((1, 3)), np.ones(1))


def _rows(rng: np.random.Generator, n: int, m: int) -> Array:
    """Uniform entries, under a first row that bounds the set and makes (1, ..., 1) its analytic centre."""
    A = rng.random((m, n))
    A[0] = n**-0.5
    return A


def quartic(n: int, m: int, seed: int = 0) -> Instance:
    """sum(x^4) / 4 + x'Qx / 2 + c'x, with Q indefinite on ker A and c such that an interior point is a saddle."""
    rng = np.random.default_rng(seed)
    A, Q = _rows(rng, n, m), rng.standard_normal((n, n))
    Q = (Q + Q.T) * (4 / np.sqrt(2 * n))  # its spectrum is about [-8, 8]; the quartic term's is 3 at the centre
    offset = rng.standard_normal(n)
    offset -= np.linalg.solve(A @ A.T, A @ offset) @ A
    saddle = 1 + offset / (2 * abs(offset).max())
    c = -(saddle**3) - Q @ saddle

    def fun(x: Array) -> tuple[float, Array]:
        product, cubes = Q @ x, x * x * x
        return float(x @ (cubes / 4 + product / 2 + c)), cubes + product + c

    return Instance(fun, lambda x: Q + np.diag(3 * x * x), A, A.sum(axis=1), np.ones(n))


def concave(n: int, m: int, seed: int = 0) -> Instance:
    """c'x - |B x|^2 / 2, with B dense and square, on the quartic family's feasible set."""
    rng = np.random.default_rng(seed)
    A, B, c = _rows(rng, n, m), rng.standard_normal((n, n)) / np.sqrt(n), rng.standard_normal(n)
    Q = -B.T @ B

    def fun(x: Array) -> tuple[float, Array]:
        product = Q @ x
        return float(x @ (product / 2 + c)), product + c

    return Instance(fun, lambda x: Q, A, A.sum(axis=1))
