"""What the kernels' tests share: the record of which kernel has a twin, and random inputs of the solver's types."""

import numpy as np
import pytest
import scipy.sparse as sp

TWINNED = set()


def twin_of(*kernels):
    """Mark a test as the one that compares these kernels with plain NumPy."""
    TWINNED.update(f"{kernel.__module__}.{kernel.__name__}" for kernel in kernels)
    return lambda test: test


def close(found, expected, rtol=1e-12, atol=1e-13):
    """Equal shapes and values, for an array, a number or a tuple of them. NaN equals nothing."""
    pairs = zip(found, expected, strict=True) if isinstance(expected, tuple) else [(found, expected)]
    for one, other in pairs:
        assert np.shape(one) == np.shape(other)
        np.testing.assert_allclose(one, other, rtol=rtol, atol=atol, equal_nan=False)


def parts(matrix):
    """(indptr, indices, data) of a dense matrix, by SciPy."""
    matrix = sp.csr_array(matrix)
    return matrix.indptr.astype(np.int32), matrix.indices.astype(np.int32), matrix.data.astype(float)


def thin(rng, m, n, density=0.35):
    """A random matrix with many zeros, and an empty row and column if it has more than two."""
    matrix = rng.standard_normal((m, n)) * (rng.random((m, n)) < density)
    if min(m, n) > 2:
        matrix[rng.integers(m)] = matrix[:, rng.integers(n)] = 0.0
    return matrix


every_shape = pytest.mark.parametrize(("m", "n"), [(0, 0), (0, 4), (3, 0), (1, 1), (7, 12), (25, 9)])
