"""The kernels that test a point against the rows, beside dense products."""

import numpy as np
from kernel_tools import close, every_shape, parts, thin, twin_of

from iptr.problem import forms


@twin_of(forms.misses)
@every_shape
def test_misses(m, n):
    rng = np.random.default_rng(m)
    A, x, out = thin(rng, m, n), rng.standard_normal(n), np.full(m, np.nan)
    A, x = np.round(8 * A), np.round(8 * x)  # so that the product is exact in any order
    rounded = A @ x * (1 + np.finfo(float).eps)
    for miss in (np.zeros(m), 1e-9 * (np.arange(m) % 3 == 0)):
        assert forms.misses(*parts(A), x, rounded + miss, out) == miss.any()
        close(out, np.where(miss, rounded + miss - A @ x, 0.0), atol=0)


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
