"""Random problems whose answers are planted, and a watch on where f is called."""

from dataclasses import dataclass, replace

import numpy as np
from scipy.optimize import Bounds, LinearConstraint

import iptr

INF = np.inf


@dataclass
class Planted:
    """A convex problem whose least value is `best`. Many of its bounds and rows are tight, some of them always."""

    fg: object
    hess: object
    A: np.ndarray
    cl: np.ndarray
    cu: np.ndarray
    lb: np.ndarray
    ub: np.ndarray
    x0: np.ndarray
    best: float = 1.0

    def check_inside(self, x):
        assert (x >= self.lb).all() and (x <= self.ub).all()
        excess = np.maximum(self.cl - self.A @ x, self.A @ x - self.cu)
        assert (excess <= 1e-8 * (1 + abs(self.A) @ abs(x))).all()

    def solve(self, jac=True, hessian=False, form=np.asarray, **options):
        """Every call is checked, and a variable that is ever on a bound must be there in every call."""
        on_bound = []

        def watched(function):
            def call(x):
                self.check_inside(x)
                on_bound.append((x == self.lb) | (x == self.ub))
                return function(x)

            return call

        result = iptr.minimize(
            watched(self.fg if jac else lambda x: self.fg(x)[0]),
            self.x0,
            jac=jac,
            hess=watched(self.hess) if hessian else None,
            bounds=Bounds(self.lb, self.ub),
            constraints=LinearConstraint(form(self.A), self.cl, self.cu) if len(self.cl) else (),
            **options,
        )
        assert (np.any(on_bound, axis=0) == np.all(on_bound, axis=0)).all()
        return result

    def substituted(self, T, lb, ub, x0):
        """The problem in u, where x = T u."""

        def fg(u):
            f, g = self.fg(T @ u)
            return f, T.T @ g

        return replace(self, fg=fg, hess=lambda u: T.T @ self.hess(T @ u) @ T, A=self.A @ T, lb=lb, ub=ub, x0=x0)

    def with_rows(self, rows, factors):
        return replace(self, A=self.A[rows] * factors[:, None], cl=self.cl[rows] * factors, cu=self.cu[rows] * factors)

    def times(self, factor):
        def fg(x):
            return tuple(factor * part for part in self.fg(x))

        return replace(self, fg=fg, hess=lambda x: factor * self.hess(x), best=factor * self.best)


def planted(seed, sizes=(2, 3, 5, 8, 15)):
    rng = np.random.default_rng(seed)
    n = int(rng.choice(sizes))
    m = int(rng.integers(0, 2 * n))
    A = rng.standard_normal((m, n)) * (rng.random((m, n)) < rng.choice([0.3, 0.6, 1]))
    A = np.round(2 * A) if rng.random() < 0.5 else A
    best = 2 * rng.standard_normal(n)

    def sides(centre, kinds):
        room = rng.random((2, len(centre))) * (rng.random((2, len(centre))) < 0.7) * (kinds != 4)
        low = np.where(np.isin(kinds, [1, 3, 4]), centre - room[0], -INF)
        high = np.where(np.isin(kinds, [2, 3, 4]), centre + room[1], INF)
        push = rng.random((2, len(centre))) * (rng.random((2, len(centre))) < 0.7)
        return low, high, (high == centre) * push[0] - (low == centre) * push[1]

    lb, ub, z = sides(best, rng.integers(0, 4, n))
    cl, cu, y = sides(A @ best, rng.integers(1, 5, m))
    B, c = rng.standard_normal((int(rng.integers(0, n + 1)), n)), -(A.T @ y + z)
    w = rng.random(n) * (rng.random() < 0.5)

    def fg(x):
        d = x - best
        root = np.sqrt(1 + d * d)
        return 1 + c @ d + 0.5 * (B @ d) @ (B @ d) + w @ (root - 1), c + B.T @ (B @ d) + w * d / root

    def hess(x):
        return B.T @ B + np.diag(w / (1 + (x - best) ** 2) ** 1.5)

    return Planted(fg, hess, A, cl, cu, lb, ub, 3 * rng.standard_normal(n) * (rng.random() < 0.6))


def square_from(centre):
    """|x - centre|^2 with its gradient."""
    return lambda x: (float((x - centre) @ (x - centre)), 2 * (x - centre))


def entropy(x):
    return float(x @ np.log(x)), np.log(x) + 1


def simplex(n):
    return {"bounds": Bounds(np.zeros(n), INF), "constraints": LinearConstraint(np.ones((1, n)), 1, 1)}
