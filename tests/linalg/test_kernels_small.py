"""The small systems and the panels of an LU factorisation, against dense linear algebra."""

import numpy as np
import pytest
import scipy.sparse as sp
from kernel_tools import close, parts, thin, twin_of
from scipy.linalg import lu_factor, null_space

from iptr.linalg.factors import loops, lu
from iptr.linalg.rows import DenseRows
from iptr.linalg.systems import small, small_normal

COLUMNS = 7
SIGNS = {"none": [], "equalities": [0, 0, 0], "slacks": [1, -1] * 5, "mixed": [0, 1, 0, -1], "dependent": [0, 1, 0, 0]}


@pytest.fixture(params=SIGNS)
def system(request):
    signs = np.array(SIGNS[request.param], float)
    matrix = np.random.default_rng(0).standard_normal((len(signs), COLUMNS))
    if request.param == "dependent":
        matrix[3] = matrix[0] - 2 * matrix[2]
    rows = DenseRows(matrix, signs)
    return small.SmallNullSpace(rows, np.ones(rows.n))


def curvature(rng):
    half = rng.standard_normal((COLUMNS, COLUMNS)) * (rng.random((COLUMNS, COLUMNS)) < 0.4)
    return half @ half.T


def whole(diagonal, hessian):
    return np.diag(diagonal) + np.pad(hessian, (0, len(diagonal) - len(hessian)))


def check_solves(system, K, rng, atol=1e-10):
    """With dependent rows only A'y is determined."""
    A, g = system.rows.toarray(), rng.standard_normal(len(K))
    m, n = A.shape
    for r in (None, A @ rng.standard_normal(n)):
        kkt = np.block([[K, A.T], [A, np.zeros((m, m))]])
        expected = np.linalg.lstsq(kkt, np.r_[-g, np.zeros(m) if r is None else r], rcond=None)[0]
        d, y = system.solve(g, r)
        close((d, system.step(g, r), A.T @ y), (expected[:n], expected[:n], A.T @ expected[n:]), atol=atol)


@twin_of(small.factor_reduced, small.descend, loops.add, loops.factorise, loops.substitute)
def test_the_factor_and_the_descent(system):
    rng, basis, n = np.random.default_rng(1), system.basis, system.rows.n
    arrays, Z = (basis.free, basis.dependent, np.ascontiguousarray(basis.tail), np.empty((3, n))), basis.toarray()
    diagonal, hessian, g = rng.uniform(0.1, 3, n), curvature(rng), rng.standard_normal(n)
    reduced = Z.T @ whole(diagonal, hessian) @ Z
    lower, factor, d = np.linalg.cholesky(reduced), np.full(reduced.shape, np.nan), np.full(n, np.nan)
    assert small.factor_reduced(*arrays, diagonal, hessian, factor) == small.FACTORED
    small.descend(*arrays, factor, g, d)
    close((factor, d), (lower + np.tril(lower, -1).T, -Z @ np.linalg.solve(reduced, Z.T @ g)), atol=1e-11)
    assert small.factor_reduced(*arrays, diagonal, -1e3 * np.eye(COLUMNS), factor) == small.INDEFINITE


@twin_of(small.solve_reduced, small._add_product)
@pytest.mark.parametrize("form", ["none", "dense", "fortran", "diagonal", "sparse"])
def test_solves_are_those_of_the_kkt_system(system, form):
    rng = np.random.default_rng(2)
    diagonal, H = rng.uniform(0.1, 3, system.rows.n), curvature(rng)
    given, dense = {
        "none": (None, 0 * H),
        "dense": (H, H),
        "fortran": (np.asfortranarray(H), H),
        "diagonal": (H.diagonal().copy(), np.diag(H.diagonal())),
        "sparse": (sp.csr_array(H), H),
    }[form]
    assert system.factor(diagonal, given)
    check_solves(system, whole(diagonal, dense), rng)


def test_an_indefinite_hessian_is_refused_only_if_it_is_so_on_the_null_space(system):
    rng, Z = np.random.default_rng(3), null_space(system.rows.toarray()) if system.rows.m else np.eye(COLUMNS)
    diagonal, H = rng.uniform(0.1, 3, system.rows.n), -curvature(rng)
    edge = -1 / np.linalg.eigvals(np.linalg.solve((Z.T * diagonal) @ Z, Z[:COLUMNS].T @ H @ Z[:COLUMNS])).real.min()
    assert not system.factor(diagonal, 1.1 * edge * H)
    assert system.factor(diagonal, 0.9 * edge * H)
    check_solves(system, whole(diagonal, 0.9 * edge * H), rng)


@pytest.mark.parametrize("curved", [False, True])
@pytest.mark.parametrize("system", ["equalities", "slacks", "mixed", "dependent"], indirect=True)
def test_a_stiff_dependent_variable_is_freed_by_another_basis(system, curved):
    """A weight of 1e18 holds its variable still, as one more row would."""
    rng, A, stiff = np.random.default_rng(4), system.rows.toarray(), system.basis.dependent[0]
    m, n = A.shape
    diagonal, H, g = rng.uniform(0.1, 3, n), curved * curvature(rng), rng.standard_normal(n)
    K, held, r = whole(diagonal, H), np.vstack([A, np.eye(n)[stiff]]), A @ rng.standard_normal(n)
    kkt = np.block([[K, held.T], [held, np.zeros((m + 1, m + 1))]])
    expected = np.linalg.lstsq(kkt, np.r_[-g, r, 0.0], rcond=None)[0]
    for _ in range(2):  # the second factor is the kernel's, on the basis that the first found
        assert system.factor(np.where(np.arange(n) == stiff, 1e18, diagonal), H if curved else None)
        assert stiff in system._current.free
        d, y = system.solve(g, r)
        close((d, A.T @ y), (expected[:n], A.T @ expected[n:-1]), atol=1e-9)
    assert system.factor(diagonal, H)
    check_solves(system, K, rng)


@twin_of(small_normal.factor_normal, small_normal.sweep)
@pytest.mark.parametrize(("m", "n"), [(1, 1), (2, 5), (9, 30)])
def test_the_normal_equations(m, n):
    rng = np.random.default_rng(m)
    A, w, g, (r, wanted) = thin(rng, m, n, 1.0), rng.uniform(0.1, 3, n), rng.standard_normal(n), rng.random((2, m))
    gram = (A * w) @ A.T
    np.fill_diagonal(gram, 1.01 * np.where(A.any(axis=1), gram.diagonal(), 1.0))
    factor, scale, iterate, lower = np.zeros((m, m)), np.empty(m), np.empty(2 * m + n), np.linalg.cholesky(gram)
    assert small_normal.factor_normal(*parts(A.T), w, 0.01, factor, scale)
    close((factor, scale), (lower + np.tril(lower, -1).T, gram.diagonal() ** -0.5))
    y = -np.linalg.solve(gram, wanted + A @ (w * g))
    d = -w * (g + y @ A)
    found = small_normal.sweep(*parts(A.T), w, factor, scale, g, r, wanted, iterate)
    close((*found, iterate), (np.sum((scale * (r - A @ d)) ** 2), d @ (d / w), np.r_[r - A @ d, y, d]), rtol=1e-10)
    assert not small_normal.factor_normal(*parts(A.T), -w, 0.01, 0 * factor, scale)


@twin_of(lu.factor_panel)
@pytest.mark.parametrize(("rows", "columns"), [(150, 150), (300, 70), (700, 310), (7000, 3)])
def test_lu_by_panels_is_lapack_s(rows, columns):
    tall = np.random.default_rng(rows).standard_normal((rows, columns))
    assert lu._by_panels(tall)
    factors, order = lu.pivoted_lu(tall.copy(order="F"))
    close(factors, lu_factor(tall)[0], atol=1e-10)
    top, rest = lu.split(factors)
    close((np.tril(top, -1) + np.eye(columns)) @ np.triu(top), tall[order[:columns]], atol=1e-11)
    close(rest @ tall[order[:columns]], tall[order[columns:]], atol=1e-10)


def test_lu_by_panels_shows_dependent_columns_as_zero_pivots():
    tall = np.random.default_rng(0).standard_normal((300, 70))
    tall[:, 5], tall[:, 50] = 0.0, tall[:, 3] - tall[:, 40]
    factors = lu.pivoted_lu(tall)[0]
    assert np.isfinite(factors).all() and np.flatnonzero(abs(factors.diagonal()) < 1e-10).tolist() == [5, 50]
