"""Each of the paper's parts against dense linear algebra."""

import numpy as np
import pytest
import scipy.linalg
import scipy.sparse as sp
from hypothesis import given
from hypothesis import strategies as st
from paper_tools import first_state, quadratic, seeded, standard
from scipy.optimize import LinearConstraint

import iptr
from iptr_strategies.direction.linear import Linear
from iptr_strategies.direction.subproblem import solve_subproblem
from iptr_strategies.escape.ncf import escape_step, find_negative_curvature
from iptr_strategies.projector.selection import SelectVector, select

SEEDS = st.integers(0, 2**32 - 1)


def squares(x):
    return x @ x, 2 * x


def select_from_history(history, held, delta):
    """SelectVector as printed, with every earlier vector at hand."""
    t, levels = len(history) - 1, max(1, int(np.ceil(np.log2(len(held)))))
    chosen = np.full(len(held), t % 2**levels == 0)
    for k in range(levels):
        if t and t % 2**k == 0:
            chosen |= abs(np.log(history[t] / history[t - 2**k])) / 2 >= delta / (2 * levels)
    return np.where(chosen, history[t], held)


@seeded(25)
@given(SEEDS, st.integers(1, 70), st.floats(0.01, 0.49), st.floats(-4, 0))
def test_select_vector_keeps_its_invariant_and_matches_its_twin(seed, n, delta, speed):
    rng = np.random.default_rng(seed)
    v = np.cumsum(10**speed * (rng.standard_normal((150, n)) + rng.standard_normal(n)), axis=0).clip(-100, 100)
    history, selection, held = np.exp(2 * v), SelectVector(n, delta), np.ones(n)
    for t in range(len(v)):
        before, held = held, select_from_history(history[: t + 1], held, delta)
        assert selection.update(history[t]) == np.count_nonzero(held != before)
        assert np.array_equal(selection.held, held)
        assert abs(np.log(held) / 2 - v[t]).max() <= delta


def test_the_top_level_selects_every_coordinate():
    held, snapshots = np.ones(2), np.zeros((3, 2))
    assert [select(np.full(2, 1.001), held, snapshots, step, 0.1) for step in (1, 2, 3, 4)] == [0, 0, 0, 2]


@seeded(12)
@given(SEEDS, st.sampled_from(["small", "dense", "sparse", "dependent", "slacks"]))
def test_the_lazy_projector_agrees_with_a_fresh_factorisation(seed, kind):
    rng = np.random.default_rng(seed)
    m, n = {"small": (8, 30), "sparse": (140, 800)}.get(kind, (140, 200))
    A = rng.standard_normal((m, n)) * (rng.random((m, n)) < (0.03 if kind == "sparse" else 1))
    if kind == "dependent":
        A[-1] = A[0] - A[1]
    problem, b = standard(A, np.ones(n)), A.sum(axis=1)
    wide = (np.arange(m) < 9) * (kind == "slacks")
    problem["constraints"] = LinearConstraint(sp.csr_array(A) if kind == "sparse" else A, b - wide, b + wide)
    state = first_state(squares, "woodbury", **problem)
    projector, A, weights = state.projector, state.problem.rows.toarray(), state.scaling**2
    for _ in range(8):
        weights = weights * np.exp(rng.normal(0, 1e-3, len(weights)) + (rng.random(len(weights)) < 0.03))
        projector.update(weights)
        g, r = rng.standard_normal(len(weights)), A @ rng.standard_normal(len(weights))
        d, held = projector.solve(g), projector.selection.held
        inverse = np.linalg.pinv((A * held) @ A.T, 1e-12, hermitian=True)
        assert np.allclose(d, held * (g - A.T @ (inverse @ (A @ (held * g)))), rtol=0, atol=1e-8)
        assert np.allclose(d, held * (g + A.T @ projector.multipliers(g)), rtol=0, atol=1e-8)
        assert np.allclose(projector.restore(r), held * (A.T @ (inverse @ r)), rtol=0, atol=1e-8)
    assert projector.inverse.updates > 0
    assert not np.array_equal(held, weights)
    projector.refresh()
    assert np.array_equal(projector.selection.held, weights)


def test_the_lazy_projector_notices_a_spoilt_update_and_idles_when_nothing_moves():
    rng = np.random.default_rng(0)
    A, g, weights = rng.standard_normal((40, 90)), rng.standard_normal(90), np.ones(90)
    projector = first_state(squares, "woodbury", **standard(A, np.ones(90))).projector
    inverse = projector.inverse
    weights[:2] = 5
    projector.update(weights)
    projector.solve(g)
    weights[2:] *= 1.0001
    projector.update(weights)
    projector.solve(g)
    assert (inverse.factorisations, inverse.updates) == (1, 1)
    inverse._core *= 30
    assert abs(A @ projector.solve(g)).max() < 1e-10
    assert inverse.factorisations == 2


def test_the_linear_step_is_the_papers_with_r():
    rng = np.random.default_rng(0)
    A, x, c = rng.random((4, 10)), rng.uniform(0.5, 2, 10), rng.standard_normal(10)
    state = first_state(lambda x: (c @ x, c), "woodbury", **standard(A, x))
    x, held = state.x, state.x**2 * rng.uniform(0.8, 1.2, 10)
    state.projector.update(held)
    state.projector.refresh()
    R = np.eye(10) - (held / x)[:, None] * A.T @ np.linalg.solve((A * held) @ A.T, A * x)
    p = R @ (x * state.slope)
    assert np.allclose(Linear().step(state, 0.01).vector, -0.01 * x * p / np.linalg.norm(p), rtol=0, atol=1e-13)


@seeded(60)
@given(SEEDS, st.sampled_from(["easy", "hard", "nearly hard", "flat", "convex"]), st.floats(-2, 2))
def test_the_subproblem_meets_the_conditions_for_a_global_minimum(seed, case, size):
    rng = np.random.default_rng(seed)
    values, g, radius = np.sort(rng.standard_normal(6)), rng.standard_normal(6), 10**size
    g[0] *= {"hard": 0, "nearly hard": 1e-18}.get(case, 1)
    g *= case != "flat"
    values += 5 * (case == "convex")
    z, shift = solve_subproblem(values, g, radius)
    assert shift >= max(0, -values[0])
    assert np.allclose((values + shift) * z, -g, rtol=0, atol=1e-11 * max(1, radius))
    assert np.linalg.norm(z) == pytest.approx(radius, rel=1e-10) if shift else np.linalg.norm(z) <= radius


@seeded(25)
@given(SEEDS, st.sampled_from([0.1, 0.01]), st.sampled_from([-10, -1.05, 0.5]), st.sampled_from(["exact", "woodbury"]))
def test_ncf_finds_curvature_where_an_eigensolver_does(seed, eps, depth, projector):
    rng = np.random.default_rng(seed)
    n = int(rng.integers(3, 16))
    A, x, G = rng.random((n // 3, n)), rng.uniform(0.3, 2, n), rng.standard_normal((n, n))
    Z, scaled = scipy.linalg.null_space(A * x), (G + G.T) / n**0.5
    scaled += (depth * eps**0.5 - np.linalg.eigvalsh(Z.T @ scaled @ Z)[0]) * np.eye(n)
    H = scaled / np.outer(x, x)
    state = first_state(quadratic(H, eps / x - H @ x), projector, eps, seed, **standard(A, x))
    assert np.allclose(state.x, x)
    found = find_negative_curvature(state, None, 1e-3)
    assert (found is None) == (depth > 0)
    if found is not None:
        e = found[0]
        assert np.linalg.norm(e) == pytest.approx(1)
        assert abs(A @ (x * e)).max() < 1e-10
        assert e @ scaled @ e <= -(eps**0.5) / 4
        assert state.attempt(escape_step(state, *found, None)).decrease > 0
        assert np.linalg.norm(escape_step(state, *found, 10.0).vector / x) == pytest.approx(3 * eps**0.5 / 80)


@pytest.mark.parametrize(
    ("hook", "name", "options"),
    [
        ("projector", "woodbury", {"delta": 0.5}),
        ("projector", "woodbury", {"l_phi": 3.0}),
        ("acceptance", "potential", {"l": -1.0}),
        ("acceptance", "potential", {"rho": 1.0}),
        ("acceptance", "potential", {"l": 1.0, "quadratic": True}),
        ("acceptance", "adaptive", {"l": np.nan}),
        ("acceptance", "concave", {"beta": 0.6}),
        ("escape", "ncf", {"rho": np.inf}),
        ("escape", "ncf", {"failure": 0.0}),
    ],
)
def test_bad_options_are_named(hook, name, options):
    with pytest.raises(ValueError, match=f"{name}.*{next(iter(options))}"):
        iptr.Solver(**{hook: (name, options)})
