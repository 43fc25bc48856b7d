"""`covariance`, against closed forms."""

import pickle

import numpy as np
import pandas as pd
import pytest
import scipy.optimize as so
from numpy.testing import assert_allclose as close
from scipy.optimize import Bounds, LinearConstraint

import iptr

RNG = np.random.default_rng(0)
T = np.linspace(-1, 1, 50)
Y = 1 + 2 * T + RNG.standard_normal(50)
COUNTS = np.array([30.0, 50, 1, 0])
SIMPLEX = {"bounds": Bounds(0, 1), "constraints": LinearConstraint(np.ones(4), 1, 1)}


def inside(function):
    def watched(p, *rest):
        assert p.min() > 0 and abs(p.sum() - 1) < 1e-8
        return function(p, *rest)

    return watched


JAC = {"jac": inside(lambda p: -COUNTS / p)}
HESS, HESSP = {"hess": inside(lambda p: np.diag(COUNTS / p**2))}, {"hessp": inside(lambda p, v: COUNTS / p**2 * v)}


@pytest.mark.parametrize("derivatives", [{}, JAC, JAC | HESS, JAC | HESSP], ids=["none", "jac", "hess", "hessp"])
def test_shares_have_the_multinomial_covariance_and_an_empty_class_is_marked(derivatives):
    p = COUNTS / COUNTS.sum()
    spread = iptr.covariance(
        inside(lambda p: -COUNTS @ np.log(p)), pd.Series(p, list("abcd")), **SIMPLEX, **derivatives
    )
    close(spread.matrix, (np.diag(p) - np.outer(p, p)) / COUNTS.sum(), rtol=1e-5)
    assert spread.at_bound.tolist() == [False, False, False, True]
    table = str(pickle.loads(pickle.dumps(spread))).splitlines()
    assert table[1].split() == ["a", "0.37037", "0.05366"] and table[4].endswith("-  on a bound")
    assert "usual interval does not apply" in table[5]


@pytest.mark.parametrize("method", ["SLSQP", "Nelder-Mead", "L-BFGS-B", "Powell"])
def test_any_solver_s_point_will_do(method):
    def fun(p):
        return 50 * np.log(p[1]) + np.sum((Y - p[0]) ** 2) / (2 * p[1] ** 2)

    bounds = [(None, None), (1e-3, None)]
    spread = iptr.covariance(fun, so.minimize(fun, [0, 1], method=method, bounds=bounds), bounds=bounds)
    close(spread.standard_errors, Y.std() / np.sqrt([50, 100]), rtol=1e-5)


def test_origins_units_and_correlation_do_not_matter():
    y = 1e6 + 1e-3 * Y
    spread = iptr.covariance(
        lambda p: 25 * np.log(p[1]) + np.sum((y - p[0]) ** 2) / 2 / p[1], [y.mean(), y.var()], bounds=Bounds(0)
    )
    close(spread.standard_errors, [y.std() / 50**0.5, y.var() / 5], rtol=1e-4)
    design = np.vander(2010 + 10 * T, 3)  # its normal equations have a condition number of 1e12, once scaled
    inverse = np.linalg.pinv(design / design[0]) / design[0][:, None]
    spread = iptr.covariance(lambda p: 0.5 * np.sum((design @ p - Y) ** 2), inverse @ Y)
    close(spread.matrix, inverse @ inverse.T, rtol=1e-4)


@pytest.mark.parametrize(
    ("level", "infinite"),
    [
        (lambda a, b: a + b, [0, 1]),
        (lambda a, b: a * b, [0, 1]),
        (lambda a, b: a + 1e-6 * b, [0, 1]),
        (lambda a, b: a, [1]),
    ],
    ids=["sum", "product", "units", "unused"],
)
def test_what_the_data_do_not_determine_is_infinite_and_the_rest_keep_their_errors(level, infinite):
    def fun(p):
        return 0.5 * np.sum((level(p[0], p[1]) + p[2] * T - Y) ** 2)

    spread = iptr.covariance(fun, so.minimize(fun, [0.3, 2, 0]))
    assert np.isinf(spread.standard_errors).nonzero()[0].tolist() == infinite and "not determined" in str(spread)
    close(spread.standard_errors[2], (T @ T) ** -0.5, rtol=1e-5)


def test_active_rows_hold_and_one_with_a_single_entry_is_a_bound():
    rows = LinearConstraint([[1, 1, 0], [0, 0, 2], [1, 0, 0]], lb=[1, 1, -5])
    spread = iptr.covariance(lambda p: p @ p / 2, [0.5, 0.5, 0.5], constraints=rows)
    close(spread.matrix, [[0.5, -0.5, 0], [-0.5, 0.5, 0], [0, 0, 0]], atol=1e-6)
    assert spread.at_bound.tolist() == [False, False, True] and "active inequality: row 0." in str(spread)


@pytest.mark.parametrize(("place", "marked"), [(0.0, True), (1e-3, False)])
def test_a_bound_is_active_even_with_no_multiplier(place, marked):
    spread = iptr.covariance(lambda p: 100 + (p[0] - place) ** 2 / 2, [place], bounds=[(0, 2)])
    assert spread.at_bound[0] == marked
    close(spread.standard_errors, 1.0 - marked, rtol=1e-5)


@pytest.mark.parametrize(
    ("fun", "x", "reason"),
    [
        (lambda p: p[0] ** 2 - (p[1] - 1) ** 2, [0, 1], "saddle"),
        (lambda p: p @ p, [0.3, 0], "not stationary"),
        (lambda p: 1e6 + p @ p, [1, 0], "not stationary"),
        (lambda p: 1e-9 * (p @ p), [1, 0], "not stationary"),
        (lambda p: p @ p, [0, -1], "not feasible"),
        (lambda p: abs(p - 1).sum(), [1, 1], "kink"),
        (lambda p: np.nan, [0, 1], "f is nan"),
    ],
)
def test_a_point_that_is_no_minimum_is_refused_with_the_reason(fun, x, reason):
    with pytest.raises(ValueError, match=reason):
        iptr.covariance(fun, x, bounds=[(None, None), (0, 2)])


@pytest.mark.parametrize(("n", "jac"), [(201, None), (2001, True)])
def test_past_the_stated_size_it_refuses_before_any_call(n, jac):
    with pytest.raises(ValueError, match="at most 2,000 variables with `jac` and 200 without"):
        iptr.covariance(lambda p: 1 / 0, np.zeros(n), jac)


def test_hess_inv_points_to_covariance():
    result = iptr.minimize(so.rosen, [0, 0])
    with pytest.raises(AttributeError, match=r"iptr\.covariance"):
        _ = result.hess_inv
    assert not hasattr(result, "hess_inv")
