"""The three systems against dense and exact solutions, and the choice among them."""

from functools import cache
from itertools import product

import numpy as np
import pytest
import scipy.sparse as sp
from kernel_tools import thin
from linalg_tools import (
    SYSTEMS,
    dense_solution,
    every_form,
    every_system,
    exact_solution,
    near,
    needs_rslab,
    with_slacks,
)
from scipy.linalg import null_space

from iptr.linalg import Breakdown, memory
from iptr.linalg.factors.cholesky import cholesky, try_cholesky
from iptr.linalg.rows import as_rows
from iptr.linalg.systems.choice import Systems


def check(system, K, A, rng):
    """The step, its multipliers, and restoring, alone and together."""
    g, r = rng.standard_normal(A.shape[1]), rng.standard_normal(len(A))
    for gradient, residual in ((g, None), (g, r), (0 * g, r)):
        d, y = dense_solution(K, A, gradient, 0 * r if residual is None else residual)
        found = system.solve(gradient, residual)
        near(found[0], d)
        near(found[1], y)
        near(system.step(gradient, residual), d)


@every_system
@every_form
@pytest.mark.parametrize(("m", "n", "slacks"), [(0, 4, 0), (1, 1, 0), (6, 6, 0), (6, 15, 0), (8, 15, 4), (60, 5, 58)])
def test_steps_multipliers_and_restoring(name, form, m, n, slacks):
    rng = np.random.default_rng(m + n)
    signs = rng.permutation(rng.choice([-1.0, 1.0], m) * (np.arange(m) < slacks))
    rows, A = with_slacks(form, rng.standard_normal((m, n)), signs)
    system = SYSTEMS[name](rows)
    for _ in range(2):
        diagonal, system.owner = 10 ** rng.uniform(-1, 1, rows.n), "someone"
        assert system.factor(diagonal) and system.owner is None
        check(system, np.diag(diagonal), A, rng)
    assert np.array_equal(rows.toarray(), A)


@every_system
@every_form
@pytest.mark.parametrize("extra", [1, 12])
def test_dependent_and_empty_rows(name, form, extra):
    rng = np.random.default_rng(extra)
    B, diagonal, (g, x) = rng.standard_normal((4, 10)), 10 ** rng.uniform(-2, 2, 10), rng.standard_normal((2, 10))
    A = rng.permutation(np.vstack([B, 3 * B[0], np.zeros(10), rng.standard_normal((extra, 4)) @ B]))
    system = SYSTEMS[name](with_slacks(form, A)[0])
    assert system.factor(diagonal)
    for r in (None, A @ x):
        d, y = system.solve(g, r)
        near(d, dense_solution(np.diag(diagonal), B, g, np.zeros(4) if r is None else B @ x)[0])
        near(diagonal * d + y @ A, -g)


@every_system
def test_dense_columns(name):
    rng = np.random.default_rng(0)
    band = np.eye(120, 150) + np.eye(120, 150, 7) * rng.random((120, 1))
    rows, A = with_slacks("sparse", np.hstack([rng.standard_normal((120, 3)), band]), rng.choice([0.0, 1.0], 120))
    system, diagonal = SYSTEMS[name](rows), 10 ** rng.uniform(-2, 2, rows.n)
    assert system.factor(diagonal)
    check(system, np.diag(diagonal), A, rng)
    assert name != "sparse" or system.density < 0.1


@cache
def stiff_cases(power):
    """Diagonals from 10^-power to 10^power, even or in two clusters, some under rows of lengths as far apart."""
    cases, signs = [], np.array([0, 0, 1.0, 0, -1])
    for seed, spread in product(range(4), ("even", "clusters", "rows")):
        rng = np.random.default_rng(seed)
        matrix = rng.standard_normal((5, 14)) * (10 ** rng.uniform(-power, power, (5, 1)) if spread == "rows" else 1)
        powers = np.repeat([-power, power], 8) if spread == "clusters" else np.linspace(-power, power, 16)
        diagonal, A = 10.0 ** rng.permutation(powers), with_slacks("dense", matrix, signs)[1]
        g, r = diagonal**0.5 * rng.standard_normal(16), A @ (rng.standard_normal(16) / diagonal**0.5)
        answers = *exact_solution(diagonal, A, g, 0 * r), exact_solution(diagonal, A, 0 * g, r)[0]
        cases.append((matrix, signs, diagonal, g, r, answers))
    return cases


@every_system
@every_form
@pytest.mark.parametrize("part", ["step", "multipliers", "restoring"])
@pytest.mark.parametrize("power", [3, 6, 12])
def test_weights_far_apart(name, form, part, power, request):
    """Errors are in K's norm and its dual, in which each right side has a length near 1."""
    if name == "nullspace" and power > 3 and part != "step":
        reason = "`multipliers` and `particular` keep the first basis, whose basic variables may be stiff"
        request.applymarker(pytest.mark.xfail(reason=reason, raises=AssertionError, strict=True))
    for matrix, signs, diagonal, g, r, (d, y, restoring) in stiff_cases(power):
        rows, A = with_slacks(form, matrix, signs)
        system, root = SYSTEMS[name](rows), np.sqrt(diagonal)
        assert system.factor(diagonal)
        if part == "step":
            near(root * system.step(g), root * d, 1e-7)
        elif part == "multipliers":
            near(system.solve(g)[1] @ A / root, y @ A / root, 1e-7)
        else:
            near(root * system.step(0 * g, r), root * restoring, 1e-7)


def with_hessian(name, rows, H, diagonal):
    """A system, and the arguments of its `factor` for K = diag(diagonal) + H."""
    if name in ("sparse", "supernodal"):
        coupling = sp.csr_array(H - np.diag(H.diagonal()))
        return SYSTEMS[name](rows, coupling), diagonal + np.pad(H.diagonal(), (0, rows.n - len(H))), coupling
    return SYSTEMS["nullspace"](rows), diagonal, sp.csr_array(H) if name == "nullspace, sparse H" else H


@pytest.mark.parametrize(
    "name", ["nullspace", "nullspace, sparse H", "sparse", pytest.param("supernodal", marks=needs_rslab)]
)
@pytest.mark.parametrize("density", [0.0, 0.1, 1.0])
@pytest.mark.parametrize("m", [0, 3, 9])
def test_hessians_and_their_inertia(name, density, m):
    """The diagonal rises through the least value that makes K positive definite on ker A."""
    rng, indefinite = np.random.default_rng(m), 0
    rows, A = with_slacks("sparse", rng.standard_normal((m, 12)), 1.0 * (np.arange(m) % 3 == 1))
    H = np.triu(thin(rng, 12, 12, density), 1)
    H = H + H.T + np.diag(rng.uniform(-5, 0.5, 12))
    whole, Z = np.pad(H, (0, rows.n - 12)), null_space(A) if m else np.eye(12)
    edge = -np.linalg.eigvalsh(Z.T @ whole @ Z)[0]
    system, own, hessian = with_hessian(name, rows, H, np.zeros(rows.n))
    assert edge > 0
    for factor in (0.1, 0.999, 1.001, 0.5, 1.1, 10.0):
        assert system.factor(own + factor * edge, hessian) == (factor > 1)
        if factor > 1:
            K = whole + factor * edge * np.eye(rows.n)
            indefinite += np.linalg.eigvalsh(K)[0] < 0
            check(system, K, A, rng)
    assert indefinite or not m


@pytest.mark.parametrize("name", ["nullspace", "sparse"])
def test_a_new_hessian_replaces_the_old(name):
    rng = np.random.default_rng(0)
    rows, A = with_slacks("sparse", rng.standard_normal((3, 8)))
    H = np.eye(8, k=1) + np.eye(8, k=-1)
    system, diagonal, hessian = with_hessian(name, rows, H, np.full(8, 5.0))
    for size in (1.0, -2.0):
        assert system.factor(diagonal, size * hessian)
        check(system, np.diag(diagonal) + size * H, A, rng)


@pytest.mark.parametrize("name", ["normal", "sparse"])
def test_vectors_of_the_wrong_length_are_refused(name):
    system = SYSTEMS[name](with_slacks("sparse", np.ones((2, 5)))[0])
    with pytest.raises(ValueError, match="5 "):
        system.factor(np.ones(6))
    assert system.factor(np.ones(5))
    for g, r in ((np.ones(4), None), (np.ones(5), np.ones(3))):
        with pytest.raises(ValueError, match="lengths 5 and 2"):
            system.solve(g, r)


@every_system
def test_a_diagonal_that_is_not_a_number_breaks_down(name):
    system = SYSTEMS[name](with_slacks("sparse", np.random.default_rng(0).standard_normal((3, 8)))[0])
    with pytest.raises(Breakdown):
        system.factor(np.full(8, np.nan))


def transport(sources, sinks):
    """Each source's and each sink's total. One row is redundant."""
    return sp.vstack([sp.kron(sp.eye(sources), np.ones((1, sinks))), sp.kron(np.ones((1, sources)), sp.eye(sinks))])


def test_the_larger_set_of_disjoint_rows_is_eliminated():
    system = Systems(as_rows(transport(60, 400)), np.ones(24_000)).normal
    assert system.factor(np.ones(24_000)) and len(system._factor._factor.lower) == 60


@pytest.mark.parametrize("precision", [np.float32, float])
def test_a_factor_by_panels_is_backward_stable(precision):
    """In double precision, even where the matrix is singular but for its regularisation."""
    V = np.random.default_rng(0).standard_normal((300, 400 if precision is np.float32 else 250))
    matrix = (V @ V.T).astype(precision)
    lower = cholesky(matrix).lower
    assert abs(lower @ lower.T - matrix).max() < 30 * np.finfo(precision).eps * matrix.max()
    matrix[200, 200] = -1
    assert try_cholesky(matrix) is None


def band(m, n):
    return sp.eye_array(m, n) + 0.5 * sp.eye_array(m, n, k=1) + 0.25 * sp.eye_array(m, n, k=n - m)


CHOICES = {
    "no rows, few variables": ("exact", lambda rng: np.zeros((0, 5))),
    "no rows, many variables": ("sparse", lambda rng: np.zeros((0, 500))),
    "few dense rows": ("exact", lambda rng: rng.standard_normal((30, 900))),
    "nearly square": ("nullspace", lambda rng: rng.standard_normal((290, 300))),
    "a small band": ("exact", lambda rng: band(10, 100)),
    "a large band": ("sparse", lambda rng: band(2000, 4000)),
    "a band and a dense column": ("sparse", lambda rng: sp.hstack([band(2000, 4000), np.ones((2000, 1))])),
    "transport": ("exact", lambda rng: transport(200, 200)),
    "thin rows that fill in": ("exact", lambda rng: thin(rng, 300, 1500, 0.03) + np.eye(300, 1500)),
}


@pytest.mark.parametrize("case", CHOICES)
def test_the_choice_of_a_system(case):
    rng, (name, make) = np.random.default_rng(0), CHOICES[case]
    A = make(rng)
    systems, (diagonal, g, x) = Systems(as_rows(A), np.ones(A.shape[1])), rng.uniform(0.1, 1, (3, A.shape[1]))
    system = systems.best
    assert system.name == name and system is getattr(systems, "normal" if name == "exact" else name)
    assert system.factor(diagonal)
    d, y = system.solve(g, A @ x)
    near(A @ d, A @ x)
    near(diagonal * d + A.T @ y, -g)


@every_form
def test_many_inequalities_on_few_variables_are_solved_on_the_variables_side(form):
    rows = with_slacks(form, np.random.default_rng(0).standard_normal((500, 10)), np.ones(500))[0]
    assert Systems(rows, np.ones(rows.n)).best.name == "nullspace"


@pytest.mark.parametrize("name", ["normal", "nullspace"])
def test_a_dense_system_that_cannot_fit_is_refused(name, monkeypatch):
    monkeypatch.setattr(memory, "memory_limit", lambda: 2**26)
    with pytest.raises(MemoryError, match=r"4,000 rows needs .* GiB.*sparse"):
        SYSTEMS[name](as_rows(band(4000, 8000)))
