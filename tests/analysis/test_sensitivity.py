"""`sensitivity`, against the KKT system and closed forms."""

import pickle

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose as close
from scipy.optimize import Bounds, LinearConstraint, OptimizeWarning
from scipy.special import softmax

import iptr

pytestmark = pytest.mark.filterwarnings("error")
ROOT = np.random.default_rng(0).standard_normal((5, 5))
RISK, MEAN = ROOT @ ROOT.T / 5 + np.eye(5), np.array([0.2, 0.5, 0.6, 0.1, -5])
ROWS = np.array([[1.0, 1, 1, 1, 1], [0, 1, 1, 0, 0], [1, 0, 0, 0, 0]])


def portfolio(w, mean):
    assert w.min() > 0 and abs(w.sum() - 1) < 1e-8 and w[1] + w[2] < 0.3 + 1e-8
    return w @ RISK @ w / 2 - np.asarray(mean) @ w


@pytest.mark.parametrize("form", [np.array, list, pd.Series])
@pytest.mark.parametrize("order", [0, 1, 2])
def test_a_portfolio_moves_as_its_kkt_system_says(order, form):
    given = dict([("jac", lambda w, mean: RISK @ w - np.asarray(mean)), ("hess", lambda w, mean: RISK)][:order])
    rows = LinearConstraint(ROWS, [1, -np.inf, -np.inf], [1, 0.3, 5])
    problem = {"args": (form(MEAN),), "bounds": Bounds(0), "constraints": rows, **given}
    moves = iptr.sensitivity(portfolio, iptr.minimize(portfolio, **problem), wrt=0, **problem)
    inverse = np.linalg.inv(np.block([[RISK[:4, :4], ROWS[:2, :4].T], [ROWS[:2, :4], np.zeros((2, 2))]]))
    close(moves.by_arg, np.pad(inverse[:4, :4], (0, 1)), atol=1e-6)
    close(moves.by_row, np.pad(inverse[:4, 4:], (0, 1)), atol=1e-5)
    assert not moves.by_row[:, 2].any() and np.array_equal(problem["args"][0], MEAN)
    assert np.array_equal(pickle.loads(pickle.dumps(moves)).by_arg, moves.by_arg)


def test_a_softmax_by_a_number_and_by_a_matrix():
    def fun(x, costs, heat):
        return costs.sum(axis=0) @ x + heat * x @ np.log(x)

    costs, heat = np.array([[0.1, 0.9, 0.3], [0.0, 2.0, 0.4]]), 0.4
    problem = {"args": (costs, heat), "bounds": Bounds(0), "constraints": LinearConstraint(np.ones(3), 1, 1)}
    x = softmax(-costs.sum(axis=0) / heat)
    by_costs = (np.outer(x, x) - np.diag(x)) / heat
    moves = iptr.sensitivity(fun, x, wrt=1, **problem)
    close(moves.by_arg, -by_costs @ costs.sum(axis=0) / heat, atol=1e-6)
    close(moves.by_row[:, 0], x, atol=1e-5)
    close(iptr.sensitivity(fun, x, wrt=0, **problem).by_arg, np.stack([by_costs] * 2, axis=1), atol=1e-6)
    assert iptr.sensitivity(fun, x, **problem).by_arg is None


@pytest.mark.parametrize(
    ("fun", "x", "argument", "slope"),
    [
        (lambda x, a: -np.exp(-((x[0] - a) ** 2)), 1.7e9, 1.7e9, 1),
        (lambda x, a: (x[0] - np.sqrt(a)) ** 2, 1e-6, 1e-12, 5e5),
        (lambda x, a: 1 + (x[0] - a) ** 2, 1e-14, 1e-14, 1),
        (lambda x, a: 1 + (x[0] - 1) ** 2, 1, 2, 0),
    ],
    ids=["far origin", "small unit", "nearly zero", "unused"],
)
def test_the_step_suits_the_argument(fun, x, argument, slope):
    close(iptr.sensitivity(fun, [x], args=(argument,), wrt=0).by_arg, [slope], rtol=1e-5)


def nearest(x, target):
    return np.sum((x - target) ** 2)


@pytest.mark.parametrize(
    ("region", "name"),
    [({"bounds": Bounds(0)}, r"the bound of x\[0\]"), ({"constraints": LinearConstraint([1, -1], -1)}, "row 0")],
)
def test_a_zero_multiplier_warns(region, name):
    for x in [0, 1], iptr.minimize(nearest, [2, 2], args=([0, 1],), **region):  # a barrier stops short of the side
        with pytest.warns(OptimizeWarning, match=f"multiplier is zero on {name}, so the derivative is one-sided"):
            iptr.sensitivity(nearest, x, args=([0, 1],), wrt=0, **region)


def test_a_derivative_that_does_not_exist_is_nan():
    twice = LinearConstraint([[1, 1], [2, 2]], [1, 2], [1, 2])
    with pytest.warns(OptimizeWarning, match="NaN for row 0, row 1"):
        assert np.isnan(iptr.sensitivity(nearest, [0.5, 0.5], args=(0,), constraints=twice).by_row).all()
    with pytest.warns(OptimizeWarning, match=r"flat .* x\[0\], x\[1\]"):
        moves = iptr.sensitivity(
            lambda x, a: (x[0] + x[1] - a) ** 2 + (x[2] - a * a) ** 2, [0.5, 0.5, 1], args=1, wrt=0
        )
    close(moves.by_arg, [np.nan, np.nan, 2], rtol=1e-6)


def test_noise_that_spoils_a_step_across_an_equality_warns():
    with pytest.warns(OptimizeWarning, match="by_row may be far off"):
        iptr.sensitivity(lambda x: 1e7 + x @ x, [0.5, 0.5], constraints=LinearConstraint([1, 1], 1, 1))


@pytest.mark.parametrize(("wrt", "error"), [(2, ValueError), ("a", TypeError), (1, ValueError)])
def test_wrt_must_name_numbers(wrt, error):
    with pytest.raises(error, match=r"wrt|args\[1\]"):
        iptr.sensitivity(lambda x, *args: 1 / 0, [0.0], args=(1.0, "text"), wrt=wrt)
