"""The kernels on compressed rows and on the sparse system, against dense matrices."""

import numpy as np
import pytest
import scipy.sparse as sp
from kernel_tools import close, every_shape, parts, thin, twin_of

from iptr.linalg import csr
from iptr.linalg.factors import bordered
from iptr.linalg.systems import elimination, sparse

pytestmark = every_shape


@pytest.fixture
def rng(m, n):
    return np.random.default_rng([m, n])


@pytest.fixture
def A(rng, m, n):
    return thin(rng, m, n)


def same_parts(found, matrix):
    for one, other in zip(found, parts(matrix), strict=True):
        np.testing.assert_array_equal(one, other, strict=True)


@twin_of(csr.dot, csr.tdot, csr.dot_and_size, csr.violation)
def test_products(rng, A, m, n):
    v, y, floor = rng.standard_normal(n), rng.standard_normal(m), rng.random(m)
    close(csr.dot(*parts(A), v), A @ v)
    close(csr.tdot(*parts(A), y, n), A.T @ y)
    close(csr.dot_and_size(*parts(A), v), (A @ v, abs(A) @ abs(v)))
    close(csr.violation(*parts(A), v, y, floor), np.max(abs(A @ v - y) / (floor + abs(A) @ abs(v)), initial=0))


@twin_of(csr.from_dense, csr.to_dense, csr.transpose)
def test_conversions(rng, A, m, n):
    same_parts(csr.from_dense(A), A)
    same_parts(csr.transpose(*parts(A), n), A.T)
    for rows in (np.arange(m), np.arange(0), rng.permutation(2 * m)[:m] // 2):
        for width in (n, n // 2):
            close(csr.to_dense(*parts(A), rows, width), A[rows, :width], 0, 0)


@twin_of(csr.select)
def test_select(rng, A, m, n):
    for share in (0.0, 0.6, 1.0):
        rows, columns = rng.permutation(m)[: round(share * m)], np.flatnonzero(rng.random(n) < share)
        signs, place = rng.choice([-1.0, 0.0, 1.0], len(rows)), np.full(n, -1)
        place[columns] = np.arange(len(columns))
        expected = np.hstack([A[rows][:, columns], np.diag(signs)[:, signs != 0]])
        same_parts(csr.select(*parts(A), rows, place, signs, len(columns)), expected)


@twin_of(csr.gram)
def test_gram(rng, A, m, n):
    weights = rng.random(m)
    close(np.tril(csr.gram(*parts(A), weights, n)), np.tril(A.T @ np.diag(weights) @ A))


@twin_of(sparse.pattern, sparse.fill_kept, sparse.fill_rows, elimination.right_side, elimination.expand)
@pytest.mark.parametrize("share", [0.0, 0.4, 1.0])
def test_the_quasi_definite_matrix(rng, A, m, n, share):
    """[H A_k'; A_k -A_e W A_e'], for the kept variables k and the eliminated ones e. The last two are slacks."""
    keep, diagonal, columns = rng.random(n) < share, rng.uniform(0.1, 2, n) * rng.choice([1, 1, -1], n), max(n - 2, 0)
    kept, k = np.flatnonzero(keep).astype(np.int32), np.count_nonzero(keep)
    place, H = np.where(keep, np.cumsum(keep) - 1, -1).astype(np.int32), np.zeros((n, n))
    H[:columns, :columns] = np.triu(thin(rng, columns, columns), 1)
    H = (H + H.T) * np.outer(keep, keep)
    Ak, Ae = A[:, keep], A[:, ~keep]
    filled = np.triu(np.block([[H[keep][:, keep], Ak.T], [Ak, abs(Ae) @ abs(Ae.T)]]) != 0) | np.eye(k + m, dtype=bool)
    coupling = parts(H[:columns, :columns])
    starts, entries = sparse.pattern(*parts(A)[:2], *parts(A.T)[:2], place, *coupling[:2], kept, (k + m) ** 2)

    def dense(values):
        return sp.csc_array((values, entries, starts), shape=filled.shape).toarray()

    assert np.array_equal(dense(np.ones(len(entries))), filled)
    assert np.array_equal(entries[starts[1:] - 1], np.arange(k + m))

    values, weights, scale = np.full(len(entries), 7.0), np.empty(n), np.empty(k + m)
    for own in (abs(diagonal), 1e3 * abs(diagonal), diagonal):
        dominant = (own > 0).all() and (abs(H) @ abs(own) ** -0.5 < abs(own) ** 0.5).all()
        assert sparse.fill_kept(*coupling, own, kept, values, weights, scale) == (dominant, sum(own[~keep] < 0))
    close(weights, ~keep / diagonal)
    sparse.fill_rows(*parts(A), *parts(A.T), place, weights, starts, entries, values, scale, 0.01, 0.2)
    K, terms, empty = H + np.diag(diagonal), A**2 / abs(diagonal), ~A.any(axis=1)
    schur = Ae * weights[~keep] @ Ae.T + np.diag(terms @ np.where(keep, 0.2, 0.01) + empty)
    close(dense(values), np.triu(np.block([[K[keep][:, keep], Ak.T], [Ak, -schur]])))
    close(scale, np.r_[abs(diagonal[keep]), terms.sum(axis=1) + empty] ** -0.5)

    s, g, r, iterate = *map(rng.standard_normal, (k + m, n, m)), np.full(2 * (k + m) + n, np.nan)
    elimination.right_side(*parts(A.T), kept, weights, g, r, iterate[: k + m])
    close(iterate[: k + m], np.r_[-g[keep], r + A @ (weights * g)])
    d = -weights * (g + s[k:] @ A)
    d[keep] = s[:k]
    residual = np.r_[-(g + K @ d + s[k:] @ A)[keep], r - A @ d]
    squares = elimination.expand(*parts(A.T), kept, weights, starts, entries, values, scale, s, g, r, iterate)
    close(squares, (np.sum((scale * residual) ** 2), abs(diagonal) @ d**2))
    close(iterate, np.r_[residual, s, d])


@twin_of(elimination.deflate)
def test_deflate(rng, m, n):
    (iterate, other), scale = rng.standard_normal((2, m + n + 1)), rng.uniform(0.1, 3, m + 1)
    image = scale * other[: m + 1]
    expected = iterate - other * (image @ (scale * iterate[: m + 1])) / (image @ image)
    close(elimination.deflate(iterate, other, image @ image, scale), np.sum((scale * expected[: m + 1]) ** 2))
    close(iterate, expected)


@twin_of(bordered.disjoint_rows, bordered.blocks)
def test_disjoint_rows_and_their_blocks(rng, m, n):
    A, candidates, expected = thin(rng, m, n, 0.2), rng.permutation(m), np.zeros(m, bool)
    for i in candidates:
        expected[i] = not (A[expected] * A[i]).any()
    assert np.array_equal(bordered.disjoint_rows(*parts(A)[:2], candidates, n), expected)
    order, count, weights = np.argsort(~expected), sum(expected), rng.random(n)
    diagonal, out, whole = np.zeros(count), np.zeros((m, m - count)), A[order] * weights @ A[order].T
    bordered.blocks(*parts(A.T), weights, np.argsort(order), diagonal, out)
    close(np.diag(diagonal), whole[:count, :count])
    close(out, np.vstack([whole[:count, count:], np.tril(whole[count:, count:])]))


@twin_of(sparse.trial_error)
def test_trial_error(rng, m, n):
    order = m + n + 1  # a system of order 0 is never factorised
    upper = np.triu(thin(rng, order, order), 1) + np.diag(rng.choice([-9.0, 9.0], order))
    matrix, scale, guess = upper + np.triu(upper, 1).T, rng.uniform(0.1, 3, order), rng.standard_normal(order)
    scaled, u = matrix * np.outer(scale, scale), guess / scale
    expected = np.linalg.norm(scaled @ u - 1, 1) / (order + np.linalg.norm(u, 1))
    close(sparse.trial_error(*parts(upper.T), scale, guess), expected)
    assert sparse.trial_error(*parts(upper.T), scale, np.linalg.solve(matrix, 1 / scale)) < 1e-13
    assert not sparse.trial_error(*parts(upper.T), scale, guess * np.nan) < 1
