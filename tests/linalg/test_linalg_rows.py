"""`Rows`, bases, Cholesky factors and Lanczos, against dense linear algebra."""

import numpy as np
import pytest
import scipy.sparse as sp
from kernel_tools import close, thin
from linalg_tools import SYSTEMS, every_form, near, with_slacks
from scipy.linalg import null_space

from iptr.linalg import Breakdown, cholesky, gram, independent_rows
from iptr.linalg.factors.cholesky import try_cholesky
from iptr.linalg.lanczos import least_eigenpair
from iptr.linalg.rows import DenseRows, SparseRows, as_rows


@every_form
@pytest.mark.parametrize(("m", "n"), [(0, 0), (0, 4), (3, 0), (7, 12), (300, 500)])
@pytest.mark.parametrize("choices", [[0.0], [-1.0, 0.0, 1.0]], ids=["equalities", "slacks"])
def test_rows(form, m, n, choices):
    rng = np.random.default_rng(m + n)
    rows, A = with_slacks(form, thin(rng, m, n), rng.choice(choices, m))
    v, (y, b), floor = rng.standard_normal(A.shape[1]), rng.standard_normal((2, m)), rng.random(m)
    assert (rows.m, rows.n, rows.columns) == (*A.shape, n)
    close((rows.dot(v), rows.tdot(y), rows.abs_tdot(y)), (A @ v, y @ A, abs(y) @ abs(A)))
    close(rows.dot_and_size(v), (A @ v, abs(A) @ abs(v)))
    close(rows.violation(v, b, floor), np.max(abs(A @ v - b) / (floor + abs(A) @ abs(v)), initial=0))

    some, columns = np.flatnonzero(rng.random(m) < 0.6), np.flatnonzero(rng.random(n) < 0.6)
    signs = rng.choice(choices, len(some))
    close(rows.select(some, columns, signs).toarray(), with_slacks(form, A[some][:, columns], signs)[1], 0, 0)
    close(rows.block(some), A[some, :n], 0, 0)
    for copy in (rows.block(np.arange(m)), rows.toarray(), rows.tocsr().data):
        copy[...] = 9.0
    close((rows.toarray(), rows.tocsr().toarray(), rows.compressed().toarray()), (A, A, A), 0, 0)


@pytest.mark.parametrize("wrap", [np.array, np.asfortranarray, sp.coo_array, sp.csc_matrix])
@pytest.mark.parametrize(("m", "density", "kind"), [(5, 1, SparseRows), (150, 0.05, SparseRows), (150, 1, DenseRows)])
def test_the_form_follows_the_entries_and_not_the_container(wrap, m, density, kind):
    A = thin(np.random.default_rng(0), m, 200, density)
    rows = as_rows(wrap(A))
    assert type(rows) is kind and np.array_equal(rows.toarray(), A)


def test_repeated_and_zero_entries_are_tidied_in_a_copy():
    matrix = sp.csr_array(([1.0, 2.0, 3.0, 0.0], [2, 0, 2, 1], [0, 3, 4]), shape=(2, 3))
    assert [part.tolist() for part in as_rows(matrix).parts] == [[0, 2, 2], [0, 2], [2, 4]]
    assert matrix.data.tolist() == [1, 2, 3, 0] and matrix.indices.tolist() == [2, 0, 2, 1]


@pytest.mark.parametrize(("m", "n", "rank"), [(0, 3, 0), (3, 0, 0), (3, 4, 0), (5, 9, 5), (8, 9, 3), (20, 6, 6)])
def test_independent_rows_whatever_their_lengths(m, n, rank):
    rng = np.random.default_rng(m)
    A = rng.standard_normal((m, rank)) @ rng.standard_normal((rank, n))
    chosen = independent_rows(A * 10 ** rng.uniform(-12, 12, (m, 1)))
    assert len(chosen) == rank and (np.diff(chosen) > 0).all()
    assert not rank or np.linalg.matrix_rank(A[chosen]) == rank


def test_a_nearly_parallel_row_is_independent_and_a_multiple_is_not():
    assert len(independent_rows(np.array([[1, 1, 0], [1, 1 + 1e-9, 0], [0, 0, 0], [3, 3, 0]]))) == 2


@every_form
@pytest.mark.parametrize("m", [0, 1, 6, 14])
def test_a_basis_spans_the_kernel_and_pivoting_scales_it_well(form, m):
    rng = np.random.default_rng(m)
    rows, A = with_slacks(form, rng.standard_normal((m, 14)), rng.choice([-1.0, 0, 1], m) * (m < 14))
    stiffness, first = 10 ** rng.uniform(-6, 6, rows.n), SYSTEMS["nullspace"](rows).basis
    for basis in (first, first.pivoted(stiffness)):
        Z, g, u = basis.toarray(), rng.standard_normal(rows.n), rng.standard_normal(rows.n - m)
        assert np.array_equal(Z[basis.free], np.eye(rows.n - m))
        near(A @ Z, np.zeros((m, rows.n - m)))
        close((basis.reduce(g), basis.expand(u)), (g @ Z, Z @ u))
        H = np.diag(g[:14])
        for hessian in (H, sp.csr_array(H), g[:14]):
            close(basis.project(hessian), Z[:14].T @ H @ Z[:14])
    if 0 < m < 14:
        before, after = (b.toarray() * stiffness[:, None] / stiffness[b.free] for b in (first, basis))
        assert np.linalg.cond(after) < 10 and abs(after).max() <= abs(before).max()


@pytest.mark.parametrize("order", [0, 1, 20, 140])
def test_cholesky_reads_the_lower_triangle(order):
    rng = np.random.default_rng(order)
    V, weights, v = rng.standard_normal((2 * order, order)), rng.random(2 * order), rng.standard_normal(order)
    matrix = V.T @ np.diag(weights) @ V
    near(np.tril(gram(V, weights)), np.tril(matrix), 1e-14)
    for factorise in (cholesky, try_cholesky):
        near(factorise(np.tril(matrix)).solve(v), np.linalg.solve(matrix, v))
    for bad in (-1.0, np.nan, np.inf) if order else ():
        matrix[-1, -1] = bad
        assert try_cholesky(matrix) is None
        with pytest.raises(Breakdown):
            cholesky(matrix.copy())


def test_cholesky_of_a_singular_matrix_solves_within_its_range():
    V = np.random.default_rng(0).standard_normal((3, 8)) * (np.arange(8) > 0)
    matrix = V.T @ V
    near(matrix @ cholesky(matrix.copy()).solve(V[0]), V[0])


def operator(seed, spectrum, m):
    """H with this spectrum on a random subspace and far below it elsewhere, the subspace's basis, and a start."""
    rng, n = np.random.default_rng(seed), len(spectrum) + m
    Q = np.linalg.qr(rng.standard_normal((n, n)))[0]
    return Q * np.concatenate([np.full(m, -50.0), spectrum]) @ Q.T, Q[:, m:], rng.standard_normal(n)


@pytest.mark.parametrize("m", [0, 5, 28, 29])
@pytest.mark.parametrize("seed", range(3))
def test_lanczos_finds_the_least_eigenpair_on_the_subspace(m, seed):
    rng = np.random.default_rng(seed)
    H, Z = rng.standard_normal((30, 30)), null_space(rng.standard_normal((m, 30))) if m else np.eye(30)
    H = H + H.T - 8 * np.eye(30)
    values, vectors = np.linalg.eigh(Z.T @ H @ Z)
    value, vector, spread, _ = least_eigenpair(H.dot, (Z @ Z.T).dot, rng.standard_normal(30), 30)
    near(Z @ (Z.T @ vector), vector)
    close((np.linalg.norm(vector), vector @ H @ vector, value), (1.0, value, values[0]), rtol=1e-4)
    assert abs(vector @ Z @ vectors[:, 0]) > 0.999 and abs(value) <= spread <= abs(values).max() * (1 + 1e-12)


@pytest.mark.parametrize("seed", range(5))
def test_lanczos_stops_early_only_if_nothing_is_below_the_floor(seed):
    def run(least, floor=0.0, steps=100):
        H, Z, start = operator(seed, np.append(np.linspace(1, 3, 99), least), 10)
        calls = []
        return least_eigenpair(lambda v: calls.append(v) or H @ v, (Z @ Z.T).dot, start, steps, floor).value, len(calls)

    value, products = run(1.0)
    assert 1 <= value < 1.1 and products < 20
    assert run(-1e-3)[0] == pytest.approx(-1e-3, rel=1e-4)
    assert run(0.9, floor=0.95)[0] == pytest.approx(0.9, rel=1e-6)
    assert run(-1e-3, steps=3)[1] == 3


def test_lanczos_on_no_space_and_on_a_zero_operator():
    assert least_eigenpair(np.copy, np.zeros_like, np.ones(4), 4) is None
    close(tuple(least_eigenpair(np.zeros_like, np.copy, np.ones(4), 4)), (0.0, np.full(4, 0.5), 0.0, 0.0))


@pytest.mark.parametrize("indices", [[0, 2, 1], [2, 0, 1], [2, 2, 1]])
def test_a_sparse_matrix_is_copied_and_tidied_whatever_its_flag_says(indices):
    matrix = sp.csr_array((np.array([1, 2, 3]), np.array(indices), np.array([0, 2, 3])), shape=(2, 3))
    matrix.has_canonical_format = True
    expected, rows = sp.csr_array(matrix.toarray()), as_rows(matrix)
    close(rows.parts, (expected.indptr, expected.indices, expected.data))
    assert not np.shares_memory(rows.parts[1], matrix.indices) and matrix.indices.tolist() == indices


@every_form
@pytest.mark.parametrize("length", [0, 3, 9])
def test_short_equalities(form, length):
    A, signs = np.tril(np.ones((6, 6))), np.array([0.0, 1, 0, 0, -1, 0])
    chosen = (A.sum(axis=1) < length) & (signs == 0)
    close(with_slacks(form, A, signs)[0].short_equalities(length).toarray(), A[chosen])


def test_lanczos_gives_the_least_curvature_in_another_metric_too():
    rng = np.random.default_rng(0)
    half, scale = rng.standard_normal((8, 8)), 10 ** rng.uniform(-1, 1, 8)
    H = half @ half.T + np.eye(8)
    pair = least_eigenpair((scale * H * scale[:, None]).dot, np.copy, rng.standard_normal(8), 8, metric=scale)
    assert pair.in_metric == pytest.approx(np.linalg.eigvalsh(H)[0])
