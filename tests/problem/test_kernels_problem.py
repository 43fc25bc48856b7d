"""The kernels that test a point against the rows, beside dense products."""

from itertools import product

import numpy as np
from kernel_tools import close, every_shape, parts, thin, twin_of

from iptr.problem import arrays, forms


@twin_of(forms.balance)
@every_shape
def test_balance(m, n):
    rng = np.random.default_rng(m)
    A, (x, g), y = thin(rng, m, n), rng.standard_normal((2, n)), rng.standard_normal(m)
    A, x = np.round(8 * A), np.round(8 * x)  # so that the product is exact in any order
    rounded = A @ x * (1 + np.finfo(float).eps)
    for miss in (np.zeros(m), 1e-9 * (np.arange(m) % 3 == 0)):
        expected = np.where(miss, rounded + miss - A @ x, 0.0)
        found = forms.balance(*parts(A), rounded + miss, x, g, y, reduced := np.zeros(n), out := np.full(m, np.nan))
        close((*found, out), (miss.any(), abs(y) @ abs(expected), expected), atol=0)
        close(reduced, g + y @ A)


@twin_of(arrays.read_infinities)
def test_read_infinities():
    for low, high in product([-np.inf, -1e20, -1e19, 0.0, 1e20, np.inf, np.nan], repeat=2):
        lo, hi = np.array([-3e20, low]), np.array([1e25, high])
        expected = np.where(lo <= -1e20, -np.inf, lo), np.where(hi >= 1e20, np.inf, hi)
        met = expected[0][1] <= expected[1][1] and low < np.inf and high > -np.inf
        assert arrays.read_infinities(lo, hi) == (-1 if met else 1)
        np.testing.assert_array_equal((lo, hi), expected)


@twin_of(forms.admit)
def test_admit():
    rng = np.random.default_rng(0)
    A, x, floor, out = thin(rng, 4, 9), rng.uniform(1, 2, 9), np.full(4, 0.1), np.empty(40, bool)
    points, lb, ub = x + np.logspace(-12, -5, 40)[:, None] * rng.standard_normal((40, 9)), np.zeros(9), np.full(9, 3.0)
    unused = np.flatnonzero(~A.any(axis=0))[0]
    points[:4, unused] = 0.0, 3.0, np.nan, 2.9
    off = abs((points - x) @ A.T) / (floor + abs(points) @ abs(A.T))
    expected = ((lb < points) & (points < ub)).all(axis=1) & (off <= forms.ON_ROWS).all(axis=1)
    forms.admit(points, lb, ub, *parts(A), A @ x, floor, out)
    assert np.array_equal(out, expected) and out[3] and not out[-1]
