"""2,000 variables under linear rows and three nonlinear constraints, from gradients, beside Ipopt.

Run as a module, this prints both solvers' times: python -m asv_benchmarks.nonlinear
"""

import importlib.util
import time
from functools import cache, partial
from types import SimpleNamespace

import numpy as np
import scipy.sparse as sp
from scipy.optimize import Bounds, LinearConstraint, NonlinearConstraint

import iptr

N = 2000
FEASIBLE, STATIONARY = 1e-6, 1e-5  # as for the judge of the other benchmarks


def _case(f, gradient, A, cl, cu, lb, ub, x0, c, jacobian, lower, upper):
    nonlinear = NonlinearConstraint(c, np.array(lower, float), np.array(upper, float), jacobian)
    lb, ub = np.full(N, lb, float), np.full(N, ub, float)
    return SimpleNamespace(f=f, gradient=gradient, A=A, cl=cl, cu=cu, lb=lb, ub=ub, x0=x0, nonlinear=nonlinear)


def portfolio():
    """The most return, less trading costs, under sector limits and caps on risk, tracking error and concentration."""
    rng, sectors = np.random.default_rng(0), 20
    loadings, own = 0.05 * rng.standard_normal((N, 15)) + 0.15 * np.eye(1, 15), rng.uniform(0.1, 0.4, N) ** 2
    returns, index = rng.normal(0.06, 0.03, N) + 0.2 * loadings[:, 0], np.full(N, 1 / N)

    def covariance_times(w):
        return loadings @ (w @ loadings) + own * w

    def c(w):
        active = w - index
        return np.array([np.sqrt(w @ covariance_times(w)), active @ covariance_times(active), w @ w])

    def jacobian(w):
        risk = covariance_times(w)
        return np.array([risk / np.sqrt(w @ risk), 2 * covariance_times(w - index), 2 * w])

    A = sp.vstack([np.ones((1, N)), sp.csr_array((np.ones(N), (np.arange(N) % sectors, np.arange(N))))], format="csr")
    cl, cu = np.append(1.0, np.full(sectors, 0.045)), np.append(1.0, np.full(sectors, 0.055))
    return _case(
        lambda w: (w - index) @ (w - index) - returns @ w, lambda w: 2 * (w - index) - returns,
        A, cl, cu, 0.0, 0.02, index, c, jacobian, [-np.inf] * 3, [0.14, 0.012**2, 2 / N],
    )  # fmt: skip


def chain():
    """Tilted double wells tied by springs, under banded rows, with a given norm and caps on two other moments."""
    rng = np.random.default_rng(0)
    tilt, x0 = 0.3 * rng.standard_normal(N), rng.uniform(-0.5, 0.5, N)
    A = sp.csr_array(sp.kron(sp.eye_array(N // 4), [[1.0, -1.0, 1.0, 1.0]]))

    def f(x):
        return 0.25 * ((x * x - 1) ** 2).sum() + tilt @ x + np.diff(x) @ np.diff(x)

    def gradient(x):
        return x * (x * x - 1) + tilt - 2 * np.diff(np.diff(x), prepend=0.0, append=0.0)

    def c(x):
        return np.array([x @ x, np.exp(x).sum(), (x * x) @ (x * x)]) / N

    def jacobian(x):
        return np.array([2 * x, np.exp(x), 4 * x * x * x]) / N

    b = A @ x0
    return _case(f, gradient, A, b, b, -2.0, 2.0, x0, c, jacobian, [0.2, -np.inf, -np.inf], [0.2, 1.08, 0.08])


def ellipsoids():
    """The nearest point, in a weighted norm, of three ellipsoids within a cube, under ten dense equalities."""
    rng = np.random.default_rng(1)
    target, weights, A = rng.standard_normal(N), rng.uniform(1, 10, N), rng.standard_normal((10, N))
    centres, axes = 0.3 * rng.standard_normal((3, N)), rng.uniform(0.5, 2, (3, N))
    return _case(
        lambda x: weights @ (x - target) ** 2, lambda x: 2 * weights * (x - target),
        A, np.zeros(10), np.zeros(10), -1.0, 1.0, np.zeros(N),
        lambda x: (axes * (x - centres) ** 2).sum(axis=1), lambda x: 2 * axes * (x - centres),
        [-np.inf] * 3, [N / 4] * 3,
    )  # fmt: skip


PROBLEMS = {"chain": cache(chain), "ellipsoids": cache(ellipsoids), "portfolio": cache(portfolio)}


def prepared(case, solver):
    """A function that solves the case. Ipopt's model is built here, outside the clock."""
    if solver == "iptr":
        constraints = [LinearConstraint(case.A, case.cl, case.cu), case.nonlinear]
        bounds = Bounds(case.lb, case.ub)
        return partial(iptr.minimize, case.f, case.x0, jac=case.gradient, bounds=bounds, constraints=constraints)
    from iptr.lab.ipopt import prepare_ipopt
    from iptr.objective.functions import Functions

    return prepare_ipopt(Functions.read(case.f, case.gradient), case, False, 3000, None, case.nonlinear)


def check(case, result):
    """Fail unless x is feasible, and its multipliers bound the fall of the linearised f."""
    x, y, nonlinear = result.x, result.row_multipliers, case.nonlinear
    values, rows = np.append(case.A @ x, nonlinear.fun(x)), sp.vstack([sp.csr_array(case.A), nonlinear.jac(x)])
    lower, upper = np.append(case.cl, nonlinear.lb), np.append(case.cu, nonlinear.ub)
    violation = (np.maximum(lower - values, values - upper) / (1 + abs(rows) @ abs(x))).max()
    reduced = case.gradient(x) + y @ rows
    gap = abs(reduced) @ np.minimum(np.where(reduced > 0, x - case.lb, case.ub - x), 1.0)
    gap += abs(y) @ np.minimum(abs(values - np.where(y > 0, upper, lower)), 1.0)
    if not (result.success and violation <= FEASIBLE and gap <= STATIONARY * max(1.0, abs(result.fun))):
        raise AssertionError(f"the answer is wrong: violation {violation:.2g}, gap {gap:.2g}. {result.message}")


class Nonlinear:
    params, param_names = (list(PROBLEMS), ["iptr", "ipopt"]), ("problem", "solver")
    repeat, rounds, number, warmup_time = (1, 5, 1.0), 1, 1, 0.0
    _result = None

    def setup(self, name, solver):
        if importlib.util.find_spec("iptr.drivers") is None or (
            importlib.util.find_spec("iptr.drivers.augmented_lagrangian") is None
        ):
            raise NotImplementedError("this commit takes no nonlinear constraints")
        if solver == "ipopt" and importlib.util.find_spec("casadi") is None:
            raise NotImplementedError("Ipopt comes with casadi")
        self._solve = prepared(PROBLEMS[name](), solver)
        if solver == "iptr" and self._result is None:
            self._solve(maxiter=2)  # loads the kernels

    def teardown(self, name, solver):
        if self._result is not None:
            check(PROBLEMS[name](), self._result)

    def time_solve(self, name, solver):
        self._result = self._solve()


if __name__ == "__main__":
    for name, make in PROBLEMS.items():
        for solver in Nonlinear.params[1]:
            solve, seconds = prepared(make(), solver), []
            for _ in range(5):
                began = time.process_time()
                result = solve()
                seconds.append(time.process_time() - began)
            print(f"{name:10} {solver:6} {min(seconds):6.2f} s  {result.nit:4} iterations  f = {result.fun:.9g}")
            check(make(), result)
