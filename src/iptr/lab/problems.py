"""Generated problems. Most are named by family and size, as in "quartic-200x100", which always gives the same one.

The asv suite loads this file by its path and runs it against old commits, so it imports nothing from iptr.
"""

import re
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import scipy.sparse as sp
from scipy.optimize import Bounds, LinearConstraint
from scipy.special import expit

Array = np.ndarray
SADDLE = (0.5, 0.25, 0.25)  # of both simplex examples
MINIMA = {4: (0.46381, 0.53619, 0.0), 40: (0.5, 0.375, 0.125)}  # by weight; the other has x1 and x2 swapped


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
    both: Any = None  # f and its gradient in one call, which the paper's problems have
    centred: bool = False  # the paper's runs get no start, and so begin at the analytic centre

    def arguments(self, hessian: bool = False) -> dict[str, Any]:
        """The keywords for `iptr.minimize` or SciPy's."""
        rows = [LinearConstraint(self.A, self.cl, self.cu)] if len(self.cl) else []
        given = {"fun": self.f, "x0": self.x0.copy(), "jac": self.gradient, "bounds": Bounds(self.lb, self.ub)}
        return {**given, "constraints": rows, **({"hess": self.hessian} if hessian else {})}


def _standard(f: Any, gradient: Any, hessian: Any, A: Any, x0: Array, upper: float = np.inf) -> Case:
    """A x = A x0 and 0 <= x <= upper."""
    return Case(f, gradient, hessian, A, A @ x0, A @ x0, np.zeros(len(x0)), np.full(len(x0), upper), x0)


def _paper(both: Any, hessian: Any, A: Array, x0: Array, centred: bool) -> Case:
    case, b = _standard(lambda x: both(x)[0], lambda x: both(x)[1], hessian, A, x0), (A * x0).sum(axis=1)
    return replace(case, cl=b, cu=b, both=both, centred=centred)


def _rows(rng: np.random.Generator, n: int, m: int) -> Array:
    """Uniform entries, under a first row that bounds the set and makes (1, ..., 1) its analytic centre."""
    return np.vstack([np.full(n, n**-0.5), rng.random((m, n))[1:]])


def _symmetric(rng: np.random.Generator, n: int) -> Array:
    """A symmetric matrix with standard normal entries off the diagonal. Its eigenvalues fill +-2 sqrt(n)."""
    half = rng.standard_normal((n, n))
    return (half + half.T) / np.sqrt(2)


def quartic(n: int, m: int, *, seed: int = 0, paper: bool = False) -> Case:
    """sum(x^4) / 4 + x'Qx / 2 + c'x under m dense equalities, with a saddle inside the feasible set.

    The family of Su, Zhang, Huang, Li and Ye, "Scalable First-Order Interior Point Trust Region Algorithms for
    Linearly Constrained Optimization", who leave Q and c open. The quartic term's curvature at x0 is 3. Q's spectrum
    is about [-6, 6] on ker A, or with `paper`, as the experiments have it, about [-8, 8] on the whole space.
    """
    if m >= n:
        raise ValueError(f"quartic-{n}x{m} needs fewer rows than variables")
    rng = np.random.default_rng(seed)
    A, x0, Q = _rows(rng, n, m), np.ones(n), rng.standard_normal((n, n))
    Q = (Q + Q.T) * (4 / np.sqrt(2 * n)) if paper else (Q + Q.T) / np.sqrt(2) * (3 / np.sqrt(n - m))
    away = rng.standard_normal(n)
    away -= A.T @ np.linalg.solve(A @ A.T, A @ away)
    saddle = x0 + 0.5 * away / abs(away).max()
    c = -(saddle**3) - Q @ saddle

    def both(x: Array) -> tuple[float, Array]:
        product, cubes = Q @ x, x * x * x
        return float(x @ (cubes / 4 + product / 2 + c)), cubes + product + c

    case = _paper(both, lambda x: Q + np.diag(3 * x * x), A, x0, centred=False)
    apart = (lambda x: float((x * x) @ (x * x) / 4 + x @ (Q @ x / 2 + c))), (lambda x: x * x * x + Q @ x + c)
    return case if paper else _standard(*apart, case.hessian, A, x0)


def concave(n: int, m: int) -> Case:
    """c'x - |B x|^2 / 2, with B dense and square, on the quartic family's feasible set."""
    rng = np.random.default_rng(0)
    A, B, c = _rows(rng, n, m), rng.standard_normal((n, n)) / np.sqrt(n), rng.standard_normal(n)
    Q = -B.T @ B

    def both(x: Array) -> tuple[float, Array]:
        product = Q @ x
        return float(x @ (product / 2 + c)), product + c

    return _paper(both, lambda x: Q, A, np.ones(n), centred=True)


def simplex(weight: float) -> Case:
    """40 (x0 - 1/2)^2 - 5 u^2 + weight u^4 with u = x1 - x2, on the simplex: the paper's Figures 1 and 2."""

    def both(x: Array) -> tuple[float, Array]:
        u = x[1] - x[2]
        slope = 4 * weight * u**3 - 10 * u
        return 40 * (x[0] - 0.5) ** 2 - 5 * u**2 + weight * u**4, np.array([80 * (x[0] - 0.5), slope, -slope])

    def hessian(x: Array) -> Array:
        curvature = 12 * weight * (x[1] - x[2]) ** 2 - 10
        return np.array([[80, 0, 0], [0, curvature, -curvature], [0, -curvature, curvature]])

    return _paper(both, hessian, np.ones((1, 3)), np.full(3, 1 / 3), centred=True)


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


def likelihood(n: int, m: int) -> Case:
    """The weights of n fixed Gaussians that best explain m samples of three others. Most weights end at 0."""
    rng = np.random.default_rng(0)
    samples = rng.choice([-2.0, 0.5, 2.0], m) + 0.6 * rng.standard_normal(m)
    density = np.exp(-2 * (samples[:, None] - np.linspace(-3, 3, n)) ** 2)
    return _standard(
        lambda x: float(-np.log(density @ x).mean()),
        lambda x: -(1 / (density @ x)) @ density / m,
        lambda x: (density.T / (density @ x) ** 2) @ density / m,
        np.ones((1, n)),
        np.full(n, 1 / n),
    )


def gibbs(n: int, m: int) -> Case:
    """The Gibbs energy of an ideal gas of n species, made of m elements. Undefined at 0; some species end as traces."""
    if m >= n:
        raise ValueError(f"gibbs-{n}x{m} needs fewer elements than species")
    rng = np.random.default_rng(0)
    atoms = np.hstack([np.eye(m), rng.integers(0, 3, (m, n - m))])
    atoms[0, atoms.sum(axis=0) == 0] = 1.0
    potential = 3 * rng.standard_normal(n) - 2 * atoms.sum(axis=0)
    return _standard(
        lambda x: float(x @ (potential + np.log(x / x.sum()))),
        lambda x: potential + np.log(x / x.sum()),
        lambda x: np.diag(1 / x) - 1 / x.sum(),
        atoms,
        rng.uniform(0.5, 1.5, n),
    )


def sharpe(n: int) -> Case:
    """Minus the Sharpe ratio of n assets that share three factors: long only, each at most thrice its equal share."""
    if n < 2:
        raise ValueError(f"sharpe-{n} needs at least two assets")
    rng = np.random.default_rng(0)
    loadings, mean = rng.normal(0.05, 0.08, (n, 3)), rng.uniform(0.02, 0.15, n)
    covariance = loadings @ loadings.T + np.diag(rng.uniform(0.1, 0.3, n) ** 2)

    def gradient(x: Array) -> Array:
        product = covariance @ x
        return np.asarray(((mean @ x) / (x @ product) * product - mean) / np.sqrt(x @ product))

    def hessian(x: Array) -> Array:
        product = covariance @ x
        cross, own = np.outer(mean, product), covariance - 3 * np.outer(product, product) / (x @ product)
        return np.asarray((cross + cross.T + (mean @ x) * own) / (x @ product) ** 1.5)

    def f(x: Array) -> float:
        return float(-(mean @ x) / np.sqrt(x @ covariance @ x))

    return _standard(f, gradient, hessian, np.ones((1, n)), np.full(n, 1 / n), 3 / n)


def logistic(n: int, m: int) -> Case:
    """A logistic fit to m samples with a slight ridge, whose n free coefficients must not fall along their order."""
    rng = np.random.default_rng(0)
    features, truth = rng.standard_normal((m, n)), np.linspace(-2, 2, n) / np.sqrt(n)
    signed = features * np.where(rng.random(m) < expit(features @ truth), 1.0, -1.0)[:, None]
    ridge, free = 1e-3, np.full(n, np.inf)
    return Case(
        lambda x: float(np.logaddexp(0, -signed @ x).mean() + ridge * x @ x / 2),
        lambda x: ridge * x - expit(-signed @ x) @ signed / m,
        lambda x: (signed.T * (expit(signed @ x) * expit(-signed @ x))) @ signed / m + ridge * np.eye(n),
        np.diff(np.eye(n), axis=0), np.zeros(n - 1), free[1:], -free, free, np.linspace(-0.1, 0.1, n),
    )  # fmt: skip


def control(side: int, dimensions: int) -> Case:
    """Heaters at the nodes of a grid hold its steady temperature near a target.

    The variables are the temperatures, then the powers, all in [0, 2]. In three dimensions the factor fills in heavily.
    """
    if dimensions > 3:
        raise ValueError(f"control-{side}x{dimensions} needs at most three dimensions")
    k = side**dimensions
    step = sp.eye_array(side - 1, side, k=1) - sp.eye_array(side - 1, side)
    loss = sp.eye_array(k, format="csr")  # to the surroundings, and by conduction along each axis
    for axis in range(dimensions):
        along = sp.kron(sp.eye_array(side**axis), step.T @ step, "csr")
        loss = loss + sp.kron(along, sp.eye_array(side ** (dimensions - axis - 1)), "csr")
    position = (np.indices((side,) * dimensions).reshape(dimensions, k) + 0.5) / side
    target = np.concatenate([1 + 1.5 * np.sin(2 * np.pi * position).prod(axis=0), np.zeros(k)])
    weight = np.repeat([1.0, 0.01], k)
    return _standard(
        lambda x: float(weight @ np.cosh(x - target)),
        lambda x: weight * np.sinh(x - target),
        lambda x: sp.diags_array(weight * np.cosh(x - target), format="csr"),
        sp.csr_array(sp.hstack([loss, -sp.eye_array(k)])),
        np.ones(2 * k),
        2.0,
    )


FAMILIES: dict[str, Callable[..., Case]] = {
    family.__name__: family
    for family in (boxqp, mixture, polytope, quartic, transport, chain, likelihood, gibbs, sharpe, logistic, control)
}
FORMS = ", ".join(f"{name}-{'x'.join('NM'[: family.__code__.co_argcount])}" for name, family in FAMILIES.items())


def is_name(text: str) -> bool:
    """Whether the text is a family with as many sizes as that takes."""
    match = re.fullmatch(r"([a-z]+)-[1-9][0-9]*(x[1-9][0-9]*)?", text)
    return bool(match and match[1] in FAMILIES and FAMILIES[match[1]].__code__.co_argcount == 1 + bool(match[2]))


def make(name: str) -> Case:
    if not is_name(name):
        raise ValueError(f"unknown problem {name!r}; the forms are {FORMS}")
    family, sizes = name.split("-")
    return FAMILIES[family](*map(int, sizes.split("x")))
