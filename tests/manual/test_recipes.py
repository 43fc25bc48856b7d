"""Runs each recipe of the manual on its own, and checks its answer by other means."""

import numpy as np
import pytest
from scipy.optimize import minimize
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


def test_basinhopping():
    best = run("`basinhopping`")["best"]
    assert best.x == pytest.approx([0, 0], abs=1e-6) and best.minimization_failures == 0
