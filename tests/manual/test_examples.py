"""Runs each example as a script, and checks its answer by other means."""

import runpy
from itertools import combinations
from pathlib import Path

import numpy as np
import pytest
from scipy.optimize import LinearConstraint, minimize, root

ROOT = Path(__file__).parents[2]


@pytest.fixture
def run(capsys):
    def script(name):
        names = runpy.run_path(str(ROOT / "examples" / f"{name}.py"), run_name="__main__")
        assert capsys.readouterr().out.startswith("optimal: ")
        return names, names["result"]

    return script


def test_every_example_is_tested_and_listed():
    names = [path.stem for path in (ROOT / "examples").glob("*.py")]
    listing = (ROOT / "docs" / "examples.md").read_text(encoding="utf-8")
    assert names and all(f"test_{name}" in globals() and f"{name}.py" in listing for name in names)


def test_portfolio(run):
    """With y = w / (mean'w), the problem is a convex quadratic program."""
    names, result = run("portfolio")
    mean, covariance, n = names["mean"], names["covariance"], len(result.x)
    caps = np.append(list(names["SECTOR_CAPS"].values()), np.full(n, names["ASSET_CAP"]))
    rows = LinearConstraint(np.vstack([names["membership"], np.eye(n)]) - caps[:, None], ub=0)
    y = minimize(
        lambda y: y @ covariance @ y, np.ones(n), jac=lambda y: 2 * covariance @ y, method="SLSQP", tol=1e-12,
        bounds=[(0, None)] * n, constraints=[rows, LinearConstraint(mean, 1, 1)],
    ).x  # fmt: skip
    assert result.x == pytest.approx(y / y.sum(), abs=1e-4)
    assert -result.fun == pytest.approx((y @ covariance @ y) ** -0.5, rel=1e-7)
    weights, cap = names["weights"], names["ASSET_CAP"]
    sides = (y / y.sum() > cap - 1e-6).astype(int) - (y / y.sum() < 1e-6)
    assert {-1, 1} & set(sides) and list(result.active_mask) == list(sides)
    assert list(weights == 0) == list(sides < 0) and list(weights == cap) == list(sides > 0)
    assert weights.sum() == pytest.approx(1, abs=1e-14)


def test_mixture(run):
    """Expectation-maximisation reaches the same weights."""
    names, result = run("mixture")
    densities, weights = names["densities"], np.full(len(result.x), 1 / len(result.x))
    for _ in range(1000):
        weights = weights * (densities.T @ (1 / (densities @ weights))) / len(densities)
    assert result.x == pytest.approx(weights, abs=1e-5)


def test_equilibrium(run):
    """The law of mass action gives every amount from the elements' potentials and the total: four equations."""
    names, result = run("equilibrium")
    atoms, energy = names["atoms"], names["free_energy"]

    def amounts(unknowns):
        return np.exp(unknowns[:3] @ atoms - energy + unknowns[3])

    def imbalance(unknowns):
        moles = amounts(unknowns)
        return np.log(np.append(atoms @ moles, moles.sum()) / [2, 1, 1, np.exp(unknowns[3])])

    unknowns = root(imbalance, [-10, -13, -15, 0], tol=1e-13).x
    assert abs(imbalance(unknowns)).max() < 1e-12 and amounts(unknowns).min() < 1e-15
    assert result.x == pytest.approx(amounts(unknowns), rel=1e-6, abs=0)
    assert -result.row_multipliers == pytest.approx(unknowns[:3])
    assert not result.active_mask.any()


def test_transport(run):
    """A concave cost is least at a vertex, and there are few enough to list."""
    names, result = run("transport")
    rows = np.vstack([names["leaving"].toarray(), names["arriving"].toarray()])[:-1]
    totals = np.append(names["SUPPLY"], names["DEMAND"])[:-1]
    bases = np.array(list(combinations(range(rows.shape[1]), len(rows))))
    bases = bases[abs(np.linalg.det(rows.T[bases])) > 0.5]
    loads = (np.linalg.inv(rows.T[bases]).transpose(0, 2, 1) @ totals).round()
    feasible = loads.min(axis=1) >= 0
    costs = (names["distance"][bases[feasible]] * abs(loads[feasible]) ** names["POWER"]).sum(axis=1)
    assert result.fun == pytest.approx(costs.min(), rel=1e-6)


def test_jax_design(run):
    """The equivalence theorem: a design is D-optimal if no time's variance exceeds the number of parameters."""
    pytest.importorskip("jax")
    names, result = run("jax_design")
    (scale, absorption, elimination), t = names["GUESS"], names["HOURS"]
    rise, fall = np.exp(-absorption * t), np.exp(-elimination * t)
    sensitivity = np.array([fall - rise, scale * t * rise, -scale * t * fall])
    variance = (sensitivity * np.linalg.solve(sensitivity * result.x @ sensitivity.T, sensitivity)).sum(axis=0)
    assert variance.max() == pytest.approx(3, abs=1e-5)
