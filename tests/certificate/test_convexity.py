"""A proof of convexity is never given for a matrix that an eigensolver finds indefinite, and it spares the search."""

import numpy as np
import pytest
import scipy.sparse as sp
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.sparse.linalg import aslinearoperator

import iptr
from iptr.certificate import convexity
from iptr.certificate.convexity import shown_convex

N = 500


def chain(n):
    return sp.csr_array(sp.diags_array([-1.0, 2.0, -1.0], offsets=[-1, 0, 1], shape=(n, n)))


@settings(max_examples=60, derandomize=True, deadline=None)
@given(st.integers(0, 10**6), st.sampled_from([-1e-2, -1e-8, 1e-8, 1e-2]), st.booleans(), st.booleans())
def test_the_proof_agrees_with_the_eigenvalues(seed, least, sparse, upper):
    rng = np.random.default_rng(seed)
    half, moving = rng.standard_normal((12, 12)) * (rng.random((12, 12)) < 0.2), np.arange(14) % 4 > 0
    H = half + half.T
    H += (least - np.linalg.eigvalsh(H[np.ix_(moving[:12], moving[:12])])[0]) * np.eye(12)
    units = 10 ** rng.uniform(-15, 15, 12)
    H *= np.outer(units, units)
    H = np.triu(H) + np.triu(H, 1) if upper else H  # the same quadratic form
    assert shown_convex(sp.csr_array(H) if sparse else H, moving) == (least > 0)


def test_a_large_matrix_is_proved_only_by_its_diagonal():
    every = np.ones(N, bool)
    assert N > convexity.COUPLED and shown_convex(chain(N), every)
    assert not shown_convex(chain(N) @ chain(N), every)
    assert not any(shown_convex(other, every) for other in (None, aslinearoperator(chain(N)), np.inf * chain(N)))


@pytest.mark.parametrize("corner", [1.0, -1.0])
def test_a_saddle_among_many_convex_directions_is_still_left(corner):
    H = sp.csr_array(sp.diags_array(np.r_[np.linspace(1, 2, 99), corner]))
    result = iptr.minimize(
        lambda x: (x @ H @ x / 2, H @ x), np.zeros(100), jac=True, hess=lambda x: H, bounds=[(-1, 1)] * 100
    )
    assert result.success and result.fun == pytest.approx(min(0, corner / 2), abs=1e-7)
    assert 1 <= result.certificate.curvature <= 2


def test_a_vast_diagonal_entry_does_not_hide_its_coupling():
    assert not shown_convex(np.array([[1e-30, 2.0], [2.0, 1e30]]), np.ones(2, bool))
