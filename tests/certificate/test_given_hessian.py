"""A `hess` that is not f's Hessian cannot make a maximum a success, and a true one costs one gradient to believe."""

import numpy as np
import pytest
from scipy.optimize import Bounds

import iptr


def f(x):
    return 0.5 * np.sum((x * x - 1) ** 2)


def jac(x):
    return 2 * x * (x * x - 1)


def gauss_newton(x):
    return np.diag(4 * x * x)


@pytest.mark.parametrize("bounds", [None, Bounds(0, 3)], ids=["free", "on a bound"])
@pytest.mark.parametrize("n", [1, 60])
@pytest.mark.parametrize(
    "given",
    [{"jac": jac, "hess": gauss_newton}, {"hess": gauss_newton}, {"jac": jac, "hessp": lambda x, v: 4 * x * x * v}],
    ids=["hess", "hess alone", "hessp"],
)
def test_a_gauss_newton_matrix_hides_no_way_down(given, n, bounds):
    x0 = np.r_[0.0, np.ones(n - 1)]
    audit = iptr.certify(f, x0, bounds=bounds, **given)
    assert audit.first_order and not audit.second_order and audit.decrease > 0
    result = iptr.minimize(f, x0, bounds=bounds, **given)
    assert result.success and result.fun < 1e-8


def test_the_test_of_a_true_hessian_takes_one_gradient():
    counts = [
        iptr.minimize(f, np.full(30, 2.0), jac=jac, hess=lambda x: np.diag(6 * x * x - 2), order=order).njev
        for order in (1, 2)
    ]
    assert counts[1] <= counts[0] + 1
