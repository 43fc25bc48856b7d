"""Constraint matrices in both forms, and the step's system solved without rounding."""

from fractions import Fraction
from unittest.mock import patch

import numpy as np
import pytest
from kernel_tools import parts

from iptr.linalg.factors import supernodes
from iptr.linalg.rows import DenseRows, SparseRows
from iptr.linalg.systems import normal
from iptr.linalg.systems.normal import NormalEquations
from iptr.linalg.systems.nullspace import NullSpace
from iptr.linalg.systems.small_normal import SmallNormal
from iptr.linalg.systems.sparse import SparseSystem


def bordered(rows):
    """The normal equations, eliminating disjoint rows however little that saves."""
    with patch.object(normal, "WORTH_BORDERING", 0):
        return NormalEquations(rows)


def supernodal(rows, coupling=None):
    """The sparse system by rslab, however small it is."""
    system = SparseSystem(rows, coupling)
    if len(system._scale):
        system._ldl._method = supernodes.Supernodes(*system._upper[:2], "auto")
    return system


SYSTEMS = {
    "bordered": bordered,
    "normal": NormalEquations,
    "nullspace": lambda rows: NullSpace(rows, np.geomspace(0.2, 5, rows.n)),
    "small": lambda rows: SmallNormal(rows.compressed()),
    "sparse": SparseSystem,
    "supernodal": supernodal,
}
needs_rslab = pytest.mark.skipif(not supernodes.available(), reason="rslab has no wheel here")
every_form = pytest.mark.parametrize("form", ["dense", "sparse"])
every_system = pytest.mark.parametrize(
    "name", [pytest.param(name, marks=needs_rslab) if name == "supernodal" else name for name in SYSTEMS]
)


def with_slacks(form, matrix, signs=None):
    """The matrix as `Rows`, with a slack in each row whose sign is not 0, and the same as an array."""
    signs = np.zeros(len(matrix)) if signs is None else signs
    whole = np.hstack([matrix, np.diag(signs)[:, signs != 0]])
    return DenseRows(matrix, signs) if form == "dense" else SparseRows(parts(whole), matrix.shape[1], signs), whole


def saddle(K, A):
    return np.block([[K, A.T], [A, np.zeros((len(A), len(A)))]])


def dense_solution(K, A, g, r):
    """(d, y) with K d + A'y = -g and A d = r, for independent rows."""
    return tuple(np.split(np.linalg.solve(saddle(K, A), np.concatenate([-g, r])), [len(g)]))


def exact_solution(diagonal, A, g, r):
    """The same for a diagonal K, by Gauss-Jordan elimination on fractions."""
    diagonal, A, g, r = (np.vectorize(Fraction, otypes=[object])(v) for v in (diagonal, A, g, r))
    table = np.column_stack([A / diagonal @ A.T, -r - A / diagonal @ g])
    for k in range(len(A)):
        row = table[k] / table[k, k]
        table -= np.outer(table[:, k], row)
        table[k] = row
    y = table[:, -1]
    return (-(g + y @ A) / diagonal).astype(float), y.astype(float)


def near(found, expected, tolerance=1e-9):
    assert found.shape == expected.shape
    error = np.linalg.norm(found - expected) / max(1.0, np.linalg.norm(expected))
    assert error <= tolerance, f"off by {error:.1e}"
