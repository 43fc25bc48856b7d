"""The small null-space system, against dense linear algebra."""

import numpy as np
import pytest
import scipy.sparse as sp
from kernel_tools import close, twin_of
from scipy.linalg import null_space

from iptr.linalg import small
from iptr.linalg.rows import DenseRows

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


@twin_of(small.factor_reduced, small.descend, small._add, small._subtract_rows)
def test_the_factor_and_the_descent(system):
    rng, basis, n = np.random.default_rng(1), system.basis, system.rows.n
    parts, Z = (basis.free, basis.dependent, np.ascontiguousarray(basis.tail)), basis.toarray()
    diagonal, hessian, g = rng.uniform(0.1, 3, n), curvature(rng), rng.standard_normal(n)
    reduced = Z.T @ whole(diagonal, hessian) @ Z
    lower, factor, d = np.linalg.cholesky(reduced), np.full(reduced.shape, np.nan), np.full(n, np.nan)
    assert small.factor_reduced(*parts, diagonal, hessian, factor) == small.FACTORED
    small.descend(*parts, factor, g, d)
    close((factor, d), (lower + np.tril(lower, -1).T, -Z @ np.linalg.solve(reduced, Z.T @ g)), atol=1e-11)
    assert small.factor_reduced(*parts, diagonal, -1e3 * np.eye(COLUMNS), factor) == small.INDEFINITE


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
