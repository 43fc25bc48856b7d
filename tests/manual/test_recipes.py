"""Runs each recipe of the manual on its own, and checks its answer by other means."""

from itertools import product

import numpy as np
import pytest
from scipy.optimize import Bounds, LinearConstraint, linprog, minimize
from test_docs import blocks, read

import iptr

IMPORTS, *SECTIONS = read("docs/recipes.md").split("\n## ")
RECIPES = {section.partition("\n")[0]: section for section in SECTIONS}


def run(title):
    names = {}
    for _, code, _ in blocks(IMPORTS + RECIPES[title]):
        exec(code, names)
    return names


def test_every_recipe_is_tested():
    assert [title for title in RECIPES if f'run("{title}")' not in read(__file__)] == []


def test_pyportfolioopt():
    """Each asset bears the same share of the risk."""
    pytest.importorskip("pypfopt")
    names = run("PyPortfolioOpt")
    w = np.array(list(names["weights"].values()))
    shares = w * (names["covariance"] @ w)
    assert w.sum() == pytest.approx(1) and shares / shares.sum() == pytest.approx(1 / 3, abs=1e-5)


def test_backtest():
    """The last day agrees with SLSQP, and the warm days together take fewer calls than from equal weights."""
    names = run("A rolling backtest")
    last, weights = names["results"][-1], names["weights"]
    cold = {"fun": names["negative_sharpe"], "x0": np.full(12, 1 / 12), "args": (names["returns"][9:259],)}
    other = minimize(**cold, **names["budget"], method="SLSQP", tol=1e-13)
    assert weights == pytest.approx(other.x, abs=1e-4) and last.fun == pytest.approx(other.fun, rel=1e-7)
    assert (weights == 0).any() and weights.sum() == pytest.approx(1, abs=1e-14)
    windows = [names["returns"][day : day + 250] for day in range(1, 10)]
    calls = sum(iptr.minimize(**{**cold, "args": (window,)}, **names["budget"]).nfev for window in windows)
    assert sum(result.nfev for result in names["results"][1:]) < calls


def test_likelihood():
    """The simplex method agrees, from the parameters that made the data."""
    names = run("A likelihood with constraints")
    other = minimize(names["negative_log_likelihood"], [0.05, 0.1, 0.85], method="Nelder-Mead", tol=1e-8)
    assert names["fit"].success and names["fit"].x == pytest.approx(other.x, abs=1e-4)
    assert (abs(names["fit"].x - [0.05, 0.1, 0.85]) < 3 * names["errors"]).all() and names["errors"].max() < 0.1


def test_basinhopping():
    best = run("`basinhopping`")["best"]
    assert best.x == pytest.approx([0, 0], abs=1e-6) and best.minimization_failures == 0


def test_turnover():
    """The conditions of optimality hold for the f with kinks: beyond the budget's price, no slope exceeds the cost."""
    names = run("A turnover cost")
    w, cost, trades = names["weights"], names["cost"], names["buys"] - names["sells"]
    assert w.sum() == pytest.approx(1) and w.min() >= 0 and w - names["held"] == pytest.approx(trades, abs=1e-12)
    assert not (names["buys"] * names["sells"]).any() and set(np.sign(trades)) == {-1, 0, 1}
    slope = names["aversion"] * names["risk"] @ w - names["mean"]
    onward = slope + cost * np.sign(trades)
    prices = onward[(trades != 0) & (w > 0)]
    assert np.ptp(prices) < 1e-6 and (abs(slope - prices[0])[trades == 0] < cost).all()
    assert (onward[w == 0] > prices[0]).all()


def test_gross_exposure():
    """SLSQP agrees, in the weights themselves and with a row for each pattern of signs."""
    names = run("A cap on gross exposure")
    mean, risk, n = names["mean"], names["risk"], names["n"]
    rows = [LinearConstraint(list(product([-1, 1], repeat=n)), ub=1.6), LinearConstraint(np.ones(n), 1, 1)]
    other = minimize(
        lambda w: (w @ risk @ w - mean @ w, 2 * risk @ w - mean),
        np.full(n, 1 / n), jac=True, constraints=rows, method="SLSQP", tol=1e-12,
    )  # fmt: skip
    assert names["weights"] == pytest.approx(other.x, abs=1e-5) and abs(other.x).sum() == pytest.approx(1.6)


def test_cvar():
    """The value is the mean of the ten worst losses, and by duality no other weights do better."""
    names = run("CVaR")
    w, returns, ridge, result = names["weights"], names["returns"], names["ridge"], names["result"]
    worst = np.sort(-returns @ w)[-10:].mean()
    assert result.success and names["least_cvar"] == pytest.approx(worst, abs=1e-7)
    assert w.sum() == pytest.approx(1) and w.min() >= 0
    # CVaR is the most of -q'Rw over q in [0, 1/10] that sum to 1, and ridge v'v is above its tangent at w.
    rows = np.c_[returns.T, np.ones(len(w))]
    dual = linprog(
        np.r_[np.zeros(200), -1], rows, 2 * ridge * w, [np.r_[np.ones(200), 0]], [1], [(0, 0.1)] * 200 + [(None, None)]
    )
    assert -dual.fun - ridge * w @ w == pytest.approx(worst + ridge * w @ w, abs=1e-6)


def test_matrix():
    """Scaling the rows and the columns in turn, as Sinkhorn does, reaches the same matrix."""
    names = run("A matrix of variables")
    X = names["target"].copy()
    for _ in range(200):
        X *= (names["accounts"] / X.sum(axis=1))[:, None]
        X *= names["assets"] / X.sum(axis=0)
    assert names["result"].success and names["holdings"] == pytest.approx(X, abs=1e-5)


@pytest.mark.filterwarnings("error")
def test_pandas():
    """Stocks fill their cap, gold the rest of the sector's, and bonds the budget. SciPy's objects do drop labels."""
    names = run("Data in pandas")
    assert names["weights"].to_dict() == pytest.approx({"bonds": 0.45, "gold": 0.05, "stocks": 0.5}, abs=1e-5)
    assert type(Bounds(0, names["caps"]).ub) is type(LinearConstraint(names["sectors"]).A) is np.ndarray


def test_jax_layer():
    """No bound is active, so the weights are linear in the forecast, by the inverse of the KKT matrix."""
    jax = pytest.importorskip("jax")
    names = run("A solve as a layer under `jax.grad`")
    by_mean = np.linalg.inv(np.block([[4 * names["risk"], np.ones((3, 1))], [np.ones(3), 0]]))[:3, :3]
    assert np.asarray(names["gradient"]) == pytest.approx(np.asarray(names["realised"]) @ by_mean, rel=1e-4)
    both = jax.vmap(jax.jacrev(names["weights"]))(jax.numpy.stack([names["forecast"], 1.1 * names["forecast"]]))
    assert np.asarray(both) == pytest.approx(np.stack([by_mean] * 2), rel=1e-4)
