"""Small problems whose answers are known in closed form."""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import scipy.sparse as sp
from scipy.optimize import Bounds, LinearConstraint

from ..linalg.types import Array


@dataclass(frozen=True, eq=False)
class Case:
    """A problem with a known answer, for the checks and for `iptr.compare`.

    Parameters
    ----------
    name : str
        What messages call it.
    x : ndarray
        A minimiser.
    f : float
        The least value, which every local minimum must have.
    fun, jac, hess, x0, bounds, constraints
        As for `iptr.minimize`. The last two are optional.
    saddle : bool, default False
        Whether `x0` is a saddle, where a solver with ``order=1`` may stay.
    """

    name: str
    x: Array
    f: float
    fun: Callable[[Array], float] = field(repr=False)
    jac: Callable[[Array], Array] = field(repr=False)
    hess: Callable[[Array], Any] = field(repr=False)
    x0: Array = field(repr=False)
    bounds: Any = field(default=None, repr=False)
    constraints: Any = field(default=(), repr=False)
    saddle: bool = False

    def arguments(self, hessian: bool = False) -> dict[str, Any]:
        """Keyword arguments for `iptr.minimize`, with `hess` only if `hessian` is true."""
        names = ["fun", "x0", "jac", "bounds", "constraints", *["hess"] * hessian]
        return {name: getattr(self, name) for name in names}


def problems() -> list[Case]:
    """Seven problems of 2 to 6 variables.

    Returns
    -------
    list of Case
        Those in the notes, in order.

    Notes
    -----
    - `projection`: a quadratic on the simplex, with active bounds.
    - `entropy`: an f that is undefined outside the bounds.
    - `box`: no rows, coupled variables and an active upper bound.
    - `inequalities`: free variables and slacks.
    - `transport`: sparse, dependent rows.
    - `concave`: a minimum at a vertex.
    - `saddle`: a start exactly on a saddle.
    """
    return [_projection(), _entropy(), _box(), _inequalities(), _transport(), _concave(), _saddle()]


def many_rows() -> Case:
    """A projection under 30 dense rows in 60 variables, on which an iterative projector needs dozens of iterations.

    The point c is made from the answer and its multipliers: x - c + A'y - z = 0, with z > 0 on ten active bounds.
    """
    rng = np.random.default_rng(1)
    A, y, inside = rng.standard_normal((30, 60)), rng.standard_normal(30), np.arange(60) >= 10
    x = rng.uniform(1, 2, 60) * inside
    c = x + A.T @ y - ~inside
    rows, f = LinearConstraint(A, A @ x, A @ x), float(0.5 * (x - c) @ (x - c))
    return Case("many rows", x, f, *_quadratic(np.eye(60), c), np.ones(60), Bounds(0, np.inf), rows)


def _simplex(n: int) -> dict[str, Any]:
    return {
        "x0": np.full(n, 1 / n),
        "bounds": Bounds(0, np.inf),
        "constraints": LinearConstraint(np.ones((1, n)), 1, 1),
    }


def _quadratic(Q: Array, c: Array) -> tuple[Any, Any, Any]:
    """(x - c)' Q (x - c) / 2, with its derivatives."""
    return lambda x: float(0.5 * (x - c) @ Q @ (x - c)), lambda x: Q @ (x - c), lambda x: Q.copy()


def _negentropy(c: Array) -> tuple[Any, Any, Any]:
    """sum(x log x) + c'x, which is undefined outside the bounds."""
    return lambda x: float(x @ (np.log(x) + c)), lambda x: np.log(x) + c + 1, lambda x: np.diag(1 / x)


def _projection() -> Case:
    """The nearest point of the simplex is max(c - 0.2, 0): two bounds are active."""
    c = np.array([0.9, 0.5, -0.2, 0.1])
    return Case("projection", np.array([0.7, 0.3, 0, 0]), 0.065, *_quadratic(np.eye(4), c), **_simplex(4))


def _entropy() -> Case:
    """The answer is the softmax of -c."""
    c = np.array([0.0, 0.5, 1.0, 1.5, 2.0])
    total = np.exp(-c).sum()
    return Case("entropy", np.exp(-c) / total, float(-np.log(total)), *_negentropy(c), **_simplex(5))


def _box() -> Case:
    """No rows, coupled variables, and an active upper bound: at the answer the gradient is (-2, 0, 0)."""
    Q, c = np.array([[2.0, 1, 0], [1, 3, 1], [0, 1, 2]]), np.array([2.25, 0, 0])
    return Case("box", np.array([1, 0.5, -0.25]), 1.25, *_quadratic(Q, c), np.zeros(3), Bounds(-1, 1))


def _inequalities() -> Case:
    """Free variables, and so slacks: one row is active and the other is not."""
    rows = LinearConstraint([[1.0, 1], [1, -1]], [-np.inf, -1], [2, 3])
    functions = _quadratic(2 * np.eye(2), np.array([2.0, 1]))
    return Case("inequalities", np.array([1.5, 0.5]), 0.5, *functions, np.zeros(2), None, rows)


def _transport() -> Case:
    """Sparse rows, one of them dependent. The plan of greatest entropy is the product of its marginals."""
    a, b = np.array([0.4, 0.6]), np.array([0.2, 0.3, 0.5])
    A = sp.csr_array(np.vstack([np.kron(np.eye(2), np.ones(3)), np.kron(np.ones(2), np.eye(3))]))
    x, x0, sums = np.outer(a, b).ravel(), np.array([0.15, 0.15, 0.1, 0.05, 0.15, 0.4]), np.concatenate([a, b])
    functions, f = _negentropy(np.zeros(6)), float(a @ np.log(a) + b @ np.log(b))
    return Case("transport", x, f, *functions, x0, Bounds(0, np.inf), LinearConstraint(A, sums, sums))


def _concave() -> Case:
    """f falls along every edge that leads to the first vertex."""
    c = np.array([-2.0, 0, 1])
    return Case("concave", np.array([1.0, 0, 0]), -5.0, *_quadratic(-np.eye(3), c), **_simplex(3))


def _saddle() -> Case:
    """64 (u^2 - 1/16)^2 + 4 (x[2] - 1/3)^2 with u = x[0] - x[1]. It starts between its two minima, at u = 0."""
    along, last = np.array([1.0, -1, 0]), np.array([0.0, 0, 1])

    def fun(x: Array) -> float:
        return float(64 * ((along @ x) ** 2 - 1 / 16) ** 2 + 4 * (x[2] - 1 / 3) ** 2)

    def jac(x: Array) -> Array:
        return np.asarray((256 * (along @ x) ** 3 - 16 * (along @ x)) * along + 8 * (x[2] - 1 / 3) * last)

    def hess(x: Array) -> Array:
        return np.asarray((768 * (along @ x) ** 2 - 16) * np.outer(along, along) + 8 * np.outer(last, last))

    return Case("saddle", 1 / 3 + along / 8, 0.0, fun, jac, hess, **_simplex(3), saddle=True)
