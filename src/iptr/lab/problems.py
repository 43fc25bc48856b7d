"""Generated problems, named by family and size, as in "quartic-200x100". A name always gives the same problem.

The asv suite loads this file by its path and runs it against old commits, so it imports nothing from iptr.
"""

from __future__ import annotations

import re
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
import scipy.sparse as sp
from scipy.optimize import Bounds, LinearConstraint

Array = np.ndarray


@dataclass(frozen=True)
class Case:
    """Minimise f under cl <= A x <= cu and lb <= x <= ub, from x0, which is strictly feasible."""

    f: Callable[[Array], float]
    gradient: Callable[[Array], Array]
    hessian: Callable[[Array], Any]  # an array, or a sparse one whose pattern never changes
    A: Any
    cl: Array
    cu: Array
    lb: Array
    ub: Array
    x0: Array

    def arguments(self, hessian: bool = False) -> dict[str, Any]:
        """The keywords for `iptr.minimize` or SciPy's."""
        rows = [LinearConstraint(self.A, self.cl, self.cu)] if len(self.cl) else []
        given = {"fun": self.f, "x0": self.x0.copy(), "jac": self.gradient, "bounds": Bounds(self.lb, self.ub)}
        return {**given, "constraints": rows, **({"hess": self.hessian} if hessian else {})}


def _standard(f: Any, gradient: Any, hessian: Any, A: Any, x0: Array, upper: float = np.inf) -> Case:
    """A x = A x0 and 0 <= x <= upper."""
    return Case(f, gradient, hessian, A, A @ x0, A @ x0, np.zeros(len(x0)), np.full(len(x0), upper), x0)


def _symmetric(rng: np.random.Generator, n: int) -> Array:
    """A symmetric matrix with standard normal entries off the diagonal. Its eigenvalues fill +-2 sqrt(n)."""
    half = rng.standard_normal((n, n))
    return (half + half.T) / np.sqrt(2)


def quartic(n: int, m: int) -> Case:
    """sum(x^4) / 4 + x'Qx / 2 + c'x under m dense equalities, with a saddle inside the feasible set.

    The family of Su, Zhang, Huang, Li and Ye, "Scalable First-Order Interior Point Trust Region Algorithms for
    Linearly Constrained Optimization", who leave Q and c open.
    """
    if m >= n:
        raise ValueError(f"quartic-{n}x{m} needs fewer rows than variables")
    rng = np.random.default_rng(0)
    A, x0 = rng.uniform(size=(m, n)), np.ones(n)
    A[0] = n**-0.5
    Q = _symmetric(rng, n) * (3 / np.sqrt(n - m))  # on ker A, about twice the quartic term's curvature at x0
    away = rng.standard_normal(n)
    away -= A.T @ np.linalg.solve(A @ A.T, A @ away)
    saddle = x0 + 0.5 * away / abs(away).max()
    c = -(saddle**3) - Q @ saddle
    return _standard(
        lambda x: float((x * x) @ (x * x) / 4 + x @ (Q @ x / 2 + c)),
        lambda x: x * x * x + Q @ x + c,
        lambda x: Q + np.diag(3 * x * x),
        A,
        x0,
    )


def boxqp(n: int) -> Case:
    """An indefinite dense quadratic on the unit cube, with no rows."""
    rng = np.random.default_rng(0)
    Q, c = _symmetric(rng, n), rng.standard_normal(n)
    return _standard(
        lambda x: float(x @ (Q @ x / 2 + c)), lambda x: Q @ x + c, lambda x: Q, np.zeros((0, n)), np.full(n, 0.5), 1.0
    )


def mixture(n: int, m: int) -> Case:
    """The free energy of n species, entropy plus indefinite interactions, under m balances. Undefined at 0."""
    if m >= n:
        raise ValueError(f"mixture-{n}x{m} needs fewer rows than variables")
    rng = np.random.default_rng(0)
    A = rng.integers(0, 4, (m, n)).astype(float)
    A[0] = 1.0
    Q, c = _symmetric(rng, n) / np.sqrt(n), rng.standard_normal(n)
    return _standard(
        lambda x: float(x @ (np.log(x) + Q @ x / 2 + c)),
        lambda x: np.log(x) + 1 + Q @ x + c,
        lambda x: Q + np.diag(1 / x),
        A,
        rng.uniform(0.5, 1.5, n),
    )


def polytope(n: int, m: int) -> Case:
    """Double wells in n free variables, tilted against m dense inequalities."""
    rng = np.random.default_rng(0)
    A, c, free = rng.standard_normal((m, n)) / np.sqrt(n), rng.standard_normal(n), np.full(n, np.inf)
    return Case(
        lambda x: float(np.sum((x * x - 1) ** 2) / 4 + c @ x),
        lambda x: x * (x * x - 1) + c,
        lambda x: np.diag(3 * x * x - 1),
        A, np.full(m, -np.inf), rng.uniform(0.5, 1.5, m), -free, free, np.zeros(n),
    )  # fmt: skip


def transport(sources: int, sinks: int) -> Case:
    """Shipping with economies of scale: a route costs its length times log(1 + flow). Sparse and concave."""
    if min(sources, sinks) < 2:
        raise ValueError(f"transport-{sources}x{sinks} needs at least two sources and two sinks")
    rng = np.random.default_rng(0)
    length = 0.1 + np.linalg.norm(rng.uniform(size=(sources, 1, 2)) - rng.uniform(size=(sinks, 2)), axis=2).ravel()
    supply, demand = rng.uniform(1, 3, sources), rng.uniform(1, 3, sinks)
    sent = sp.kron(sp.eye_array(sources), np.ones((1, sinks)), "csr")
    received = sp.kron(np.ones((1, sources)), sp.eye_array(sinks), "csr")[:-1]  # the last follows from the others
    return _standard(
        lambda x: float(length @ np.log1p(x)),
        lambda x: length / (1 + x),
        lambda x: sp.diags_array(-length / (1 + x) ** 2, format="csr"),
        sp.csr_array(sp.vstack([sent, received])),
        np.outer(supply, demand / demand.sum()).ravel(),
    )


def chain(n: int) -> Case:
    """Double wells on [0, 2], each tied to its neighbour by a spring, under about n / 2 banded equalities."""
    if n < 5:
        raise ValueError(f"chain-{n} needs at least 5 variables")
    rng = np.random.default_rng(0)
    m = (n - 3) // 2
    columns = (2 * np.arange(m)[:, None] + np.arange(4)).ravel()
    A = sp.csr_array((rng.uniform(0.5, 1.5, 4 * m), columns, 4 * np.arange(m + 1)), (m, n))
    stretch = sp.eye_array(n - 1, n, k=1) - sp.eye_array(n - 1, n)
    springs, c = sp.csr_array(stretch.T @ stretch / 4), rng.standard_normal(n)
    return _standard(
        lambda x: float(np.sum((x * (x - 2)) ** 2) / 4 + x @ (springs @ x / 2 + c)),
        lambda x: x * (x - 1) * (x - 2) + springs @ x + c,
        lambda x: sp.csr_array(springs + sp.diags_array(3 * (x - 1) ** 2 - 1)),
        A,
        rng.uniform(0.5, 1.5, n),
        2.0,
    )


FAMILIES: dict[str, Callable[..., Case]] = {
    family.__name__: family for family in (boxqp, mixture, polytope, quartic, transport, chain)
}
FORMS = ", ".join(f"{name}-{'x'.join('NM'[: family.__code__.co_argcount])}" for name, family in FAMILIES.items())


def parse(name: str) -> tuple[Callable[..., Case], list[int]]:
    """The family and the sizes in a problem's name."""
    match = re.fullmatch(r"([a-z]+)-([1-9][0-9]*(?:x[1-9][0-9]*)?)", name)
    if match and match[1] in FAMILIES:
        family, sizes = FAMILIES[match[1]], [int(size) for size in match[2].split("x")]
        if len(sizes) == family.__code__.co_argcount:
            return family, sizes
    raise ValueError(f"unknown problem {name!r}; the forms are {FORMS}")


def make(name: str) -> Case:
    family, sizes = parse(name)
    return family(*sizes)
