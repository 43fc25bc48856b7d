"""The lazy factor is a true factor for the weights that it holds, and it does less work."""

import numpy as np
import pytest
from linalg_tools import SYSTEMS, dense_solution, every_system, near, with_slacks

from iptr.linalg.factors import lazy
from iptr.linalg.factors.lazy import LazyGram

N, ORDER = 200, 20


@pytest.fixture
def products(monkeypatch):
    """The number of vectors and the precision of each Gram product. Small matrices count as large."""
    calls, gram = [], lazy.gram
    monkeypatch.setattr(lazy, "LARGE", 0)
    monkeypatch.setattr(lazy, "gram", lambda V, weights: calls.append((len(V), V.dtype.name)) or gram(V, weights))
    return calls


@pytest.fixture
def rng():
    return np.random.default_rng(0)


def agrees(factor, V, weights, extra, tolerance=1e-12):
    lower = np.tril(factor.lower)
    near(lower @ lower.T, V.T @ np.diag(weights) @ V + np.diag(extra), tolerance)


def drifted(rng, weights, jumps=6):
    """All move by up to 1%, and a few tenfold, up or down."""
    weights = weights * rng.uniform(0.99, 1.01, len(weights))
    weights[rng.permutation(len(weights))[:jumps]] *= np.resize([10, 0.1], jumps)
    return weights


@pytest.mark.parametrize(("single", "precision", "tolerance"), [(False, "float64", 1e-12), (True, "float32", 1e-5)])
def test_a_few_jumps_cost_a_low_rank_update(rng, products, single, precision, tolerance):
    V, wanted = rng.standard_normal((N, ORDER)), rng.uniform(0.5, 2, N)
    held = LazyGram(V, 100.0, single)
    for _ in range(10):
        wanted, extra = drifted(rng, wanted), rng.random(ORDER)
        agrees(held.factor(wanted, extra, 5), V, held.weights, extra, tolerance)
        assert abs(np.log(held.weights / wanted)).max() <= np.log(3)
    assert products == [(N, precision)] + [(3, precision)] * 18
    assert not np.array_equal(held.weights, wanted)


@pytest.mark.parametrize(("change", "solves", "expected"), [(1.0, 5, []), (1.2, 1, []), (1.2, 10**6, [N]), (9, 1, [N])])
def test_an_update_is_weighed_against_the_solves_that_it_saves(rng, products, change, solves, expected):
    V, weights, extra = rng.standard_normal((N, ORDER)), rng.uniform(0.5, 2, N), np.zeros(ORDER)
    held = LazyGram(V, 100.0, single=False)
    held.factor(weights, extra, 0)
    agrees(held.factor(change * weights, extra, solves), V, change * weights if expected else weights, extra)
    assert [count for count, _ in products[1:]] == expected


def test_an_update_that_cancels_is_done_afresh(rng, products):
    V, extra = rng.standard_normal((N, ORDER)), np.zeros(ORDER)
    held, weights = LazyGram(V, 100.0, single=False), np.where(np.arange(N) < 2 * ORDER, 1e14, 1.0)
    assert held.factor(weights, extra, 0) is not None
    agrees(held.factor(np.ones(N), extra, 5), V, np.ones(N), extra)
    assert [count for count, _ in products] == [N, 2 * ORDER, N]


@pytest.mark.parametrize(
    ("single", "stiffness", "works"), [(True, 1e8, False), (False, 1e8, True), (False, 1e16, False)]
)
def test_a_factor_that_rounding_spoils_is_refused(rng, single, stiffness, works):
    V, weights = rng.standard_normal((N, ORDER)), np.where(np.arange(N) < 3, stiffness, 1.0)
    assert (LazyGram(V, 100.0, single).factor(weights, np.zeros(ORDER), 0) is not None) == works


def dense_rows(rng):
    return with_slacks("dense", rng.standard_normal((60, 100)), rng.choice([-1.0, 0, 0, 1], 60))


@pytest.mark.parametrize(("name", "tolerance"), [("normal", 1e-9), ("nullspace", 1e-3)])
def test_an_approximate_system_solves_for_the_diagonal_that_it_holds(rng, products, name, tolerance):
    rows, A = dense_rows(rng)
    system, diagonal = SYSTEMS[name](rows), rng.uniform(0.5, 2, rows.n)
    for _ in range(5):
        diagonal, g, r = drifted(rng, diagonal), rng.standard_normal(rows.n), rng.standard_normal(rows.m)
        system.owner = "someone"
        system.approximate(diagonal, 1)
        held = 1 / system._weights if name == "normal" else system._diagonal
        assert system.owner is None and abs(np.log(held / diagonal)).max() <= np.log(3)
        for found, expected in zip(system.solve(g, r), dense_solution(np.diag(held), A, g, r), strict=True):
            near(found, expected, tolerance)
        near(A @ system.step(g, r), r, 1e-10)  # in any precision
    assert len(products) > 1 and max(count for count, _ in products[1:]) <= 6
    assert not np.allclose(held, diagonal)
    assert system.factor(diagonal)
    near(system.step(g, r), dense_solution(np.diag(diagonal), A, g, r)[0])


def test_stiff_dependent_variables_get_a_new_basis_in_single_precision(rng, products):
    rows, _ = dense_rows(rng)
    system, fresh, diagonal = SYSTEMS["nullspace"](rows), SYSTEMS["nullspace"](rows), np.ones(rows.n)
    diagonal[system.basis.dependent[:3]] = 1e16
    system.approximate(diagonal, 1)
    assert [precision for _, precision in products] == ["float32"] * 2 and fresh.factor(diagonal)
    near(system.step(g := rng.standard_normal(rows.n)), fresh.step(g), 1e-4)


def test_a_basis_that_does_not_help_ends_single_precision(rng, products, monkeypatch):
    monkeypatch.setattr(lazy, "SINGLE", 1.0)
    rows, A = dense_rows(rng)
    system, g = SYSTEMS["nullspace"](rows), rng.standard_normal(rows.n)
    for diagonal in rng.uniform(1, 1.05, (2, rows.n)):
        system.approximate(diagonal, 1)
        near(system.step(g), dense_solution(np.diag(diagonal), A, g, np.zeros(rows.m))[0])
    assert [precision for _, precision in products] == ["float32", "float32", "float64"]


def test_weights_that_spoil_the_lazy_factor_get_an_exact_one(rng, products):
    rows, _ = dense_rows(rng)
    system, g, diagonal = SYSTEMS["normal"](rows), rng.standard_normal(rows.n), np.ones(rows.n)
    diagonal[0] = 1e-13
    system.approximate(diagonal, 1)
    fresh = SYSTEMS["normal"](rows)
    assert products and fresh.factor(diagonal)
    assert np.array_equal(system.step(g), fresh.step(g))


@every_system
def test_a_small_system_is_never_approximate(rng, name):
    rows, A = dense_rows(rng)
    system, g = SYSTEMS[name](rows), rng.standard_normal(rows.n)
    for diagonal in rng.uniform(1, 1.05, (2, rows.n)):
        system.approximate(diagonal, 1)
        near(system.step(g), dense_solution(np.diag(diagonal), A, g, np.zeros(rows.m))[0])
