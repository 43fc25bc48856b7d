"""`curve_fit`, against SciPy on the same model or on one with fewer parameters."""

import numpy as np
import pandas as pd
import pytest
import scipy.optimize as so
import scipy.stats
from numpy.testing import assert_allclose as close
from scipy.optimize import LinearConstraint, OptimizeWarning

import iptr

T = np.linspace(0, 4, 40)
SIGMA = 0.02 + 0.02 * T
CORRELATED = SIGMA * SIGMA[:, None] * 0.6 ** abs(np.arange(40) - np.arange(40)[:, None])


def decay(t, a, k, c):
    return a * np.exp(-k * t) + c


def decay_jac(t, a, k, c):
    return np.column_stack([np.exp(-k * t), -a * t * np.exp(-k * t), np.ones(len(t))])


Y = decay(T, 2, 1.3, 0.5) + SIGMA * np.random.default_rng(0).standard_normal(40)


def same(ours, theirs):
    close(ours[0], theirs[0], rtol=1e-4)
    close(ours[1], theirs[1], rtol=1e-3)


@pytest.mark.parametrize("jac", [None, decay_jac])
@pytest.mark.parametrize("absolute", [False, True])
@pytest.mark.parametrize("sigma", [None, 0.1, SIGMA, CORRELATED], ids=["none", "number", "vector", "matrix"])
def test_sigma_means_what_it_means_in_scipy(sigma, absolute, jac):
    theirs = so.curve_fit(decay, T, Y, sigma=sigma, absolute_sigma=absolute)
    same(iptr.curve_fit(decay, T, Y, sigma=sigma, absolute_sigma=absolute, jac=jac), theirs)


def test_a_robust_loss_and_the_full_output():
    options = {"loss": "soft_l1", "f_scale": 0.05, "bounds": (0, 9), "maxfev": 500, "full_output": True}
    ours, theirs = (library.curve_fit(decay, T, Y, **options) for library in (iptr, so))
    same(ours, theirs)
    close(ours[2]["fvec"], theirs[2]["fvec"], atol=1e-4)
    assert ours[4] == 1 and "stationary" in ours[3] and str(ours[2]["covariance"]).splitlines()[2].startswith("k ")


@pytest.mark.parametrize("sigma", [None, SIGMA, CORRELATED], ids=["none", "vector", "matrix"])
def test_nan_policy(sigma):
    t, y = np.array([T, 0 * T]), Y.copy()
    t[1, 3] = y[7] = np.nan

    def model(t, a, k, c):
        return decay(t[0] + t[1], a, k, c)

    kept = np.delete(np.arange(40), [3, 7])
    theirs = so.curve_fit(decay, T[kept], Y[kept], sigma=None if sigma is None else sigma[np.ix_(*[kept] * sigma.ndim)])
    same(iptr.curve_fit(model, t, y, sigma=sigma, nan_policy="omit"), theirs)
    assert np.isnan(t[1, 3]) and np.isnan(y[7])
    for policy, message in (None, r"ydata\[7\] is nan"), ("raise", "contains nan"), ("propagate", "nan_policy"):
        with pytest.raises(ValueError, match=message):
            iptr.curve_fit(model, t, y, nan_policy=policy)


def test_a_data_frame_reaches_the_model_as_it_is():
    frame = pd.DataFrame({"t": np.where(np.arange(40) == 5, np.nan, T)})
    found = iptr.curve_fit(lambda d, a, k, c: decay(d.t, a, k, c), frame, pd.Series(Y), nan_policy="omit")
    same(found, so.curve_fit(decay, np.delete(T, 5), np.delete(Y, 5)))


@pytest.mark.parametrize("jac", [None, decay_jac])
def test_a_row_is_the_same_as_one_parameter_fewer(jac):
    q, small = so.curve_fit(lambda t, a, k: decay(t, a, k, 2.5 - a), T, Y)
    Z = np.array([[1, 0], [0, 1], [-1, 0]])
    found = iptr.curve_fit(decay, T, Y, jac=jac, constraints=LinearConstraint([1, 0, 1], 2.5, 2.5))
    same(found, (Z @ q + [0, 0, 2.5], Z @ small @ Z.T))


def test_a_parameter_on_its_bound_is_named_and_held():
    with pytest.warns(OptimizeWarning, match="On a bound: c"):
        p, pcov, info, *_ = iptr.curve_fit(decay, T, Y, bounds=(0, [9, 9, 0.4]), full_output=True)
    same((p[:2], pcov[:2, :2]), so.curve_fit(lambda t, a, k: decay(t, a, k, 0.4), T, Y))
    assert not pcov[2].any() and info["covariance"].at_bound.tolist() == [False, False, True]


def test_what_the_data_do_not_determine_is_infinite_and_the_rest_keep_their_errors():
    with pytest.warns(OptimizeWarning, match="do not determine a, b"):
        pcov = iptr.curve_fit(lambda t, a, b, k, c: decay(t, a * b, k, c), T, Y)[1]
    assert np.isinf(pcov[:2]).all()
    close(pcov[2:, 2:], so.curve_fit(decay, T, Y)[1][1:, 1:], rtol=1e-3)
    with pytest.warns(OptimizeWarning, match="no degree of freedom"):
        assert np.isinf(iptr.curve_fit(lambda t, a, b: a + b * t, [0, 1], [1, 3])[1]).all()


@pytest.mark.parametrize(
    ("changes", "error", "message"),
    [
        ({"maxfev": 2}, RuntimeError, "Optimal parameters not found: The limit of 2"),
        ({"sigma": np.ones(3)}, ValueError, "sigma must be"),
        ({"sigma": -np.eye(40)}, ValueError, "positive definite"),
        ({"sigma": 0 * T}, ValueError, r"sigma\[0\] is 0"),
        ({"ydata": []}, ValueError, "empty"),
        ({"ydata": Y[:, None]}, ValueError, r"of shape \(40, 1\)"),
        ({"f": lambda t, *p: t}, ValueError, "Give p0"),
        ({"args": ()}, ValueError, "args"),
        ({"weights": 1}, TypeError, "weights"),
    ],
)
def test_failure_and_misuse_raise(changes, error, message):
    with pytest.raises(error, match=message):
        iptr.curve_fit(**{"f": decay, "xdata": T, "ydata": Y, **changes})


def test_the_intervals_of_a_constrained_fit_cover_the_truth():
    """Of 400 data sets, each parameter's share has a deviation of 1.1%, so the limits are 2.7 deviations wide."""
    t, truth, rng = np.linspace(0, 10, 30), np.array([0.5, 0.3, 0.2, 0.2]), np.random.default_rng(0)

    def spectrum(t, a, b, c, shift):
        return np.exp(-((t[:, None] - shift - [3, 4.5, 7]) ** 2)) @ [a, b, c]

    region = {"bounds": ([0, 0, 0, -1], 1), "constraints": LinearConstraint([1, 1, 1, 0], 1, 1)}
    covered, quantile = 0, scipy.stats.t.ppf(0.975, 30 - 3)
    for noise in 0.02 * rng.standard_normal((400, 30)):
        p, pcov = iptr.curve_fit(spectrum, t, spectrum(t, *truth) + noise, [0.4, 0.3, 0.3, 0], **region)
        covered += abs(p - truth) <= quantile * np.sqrt(np.diag(pcov))
    assert (abs(covered / 400 - 0.95) <= 0.03).all(), covered / 400
