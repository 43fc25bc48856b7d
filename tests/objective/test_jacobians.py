"""Jacobians by differences, against closed forms."""

import numpy as np
import pytest
import scipy.sparse as sp
from scipy.linalg import null_space
from scipy.optimize import Bounds, LinearConstraint

from iptr.objective.jacobians import JacobianDifferences
from iptr.objective.lengths import Lengths
from iptr.presolve.reduction import Reduction
from iptr.problem.reading import read_feasible_set
from iptr.status import Clock

T = np.linspace(0, 3, 20)


def measured(fun, x, bounds=None, constraints=(), sparsity=None):
    """The central Jacobian and then a one-sided one, with the calls that the second took."""
    region, x = read_feasible_set(x, bounds, constraints)
    with np.errstate(all="ignore"):
        reduction, calls = Reduction(region, x, Clock(None)), []
        problem, inner = reduction.problem, reduction.contract(x)

        def values(points):
            for point in points:
                assert problem.contains(point)
                calls.append(point)
                yield np.asarray(fun(reduction.expand(point)), float)

        differences, shape = JacobianDifferences(problem, values, sparsity), Lengths(problem).shape(inner)
        first = differences.measure(inner, np.asarray(fun(x), float), shape)
        calls.clear()
        return first, differences.measure(inner, np.asarray(fun(x), float), shape), len(calls)


def peak(origin, unit, offset=0.0, dtype=float):
    def fun(p):
        return (offset + p[0] * np.exp(-((T - (p[1] - origin) / unit) ** 2))).astype(dtype) - offset

    shape = np.exp(-((T - 1) ** 2))
    return fun, [2.0, origin + unit], np.column_stack([shape, 4 * (T - 1) * shape / unit])


@pytest.mark.parametrize(
    ("case", "accuracy"),
    [(peak(0, 1), 1e-9), (peak(0, 1e-12), 1e-8), (peak(1.7e9, 1), 1e-6), (peak(0, 1, 1e9), 1e-3),
     (peak(0, 1, dtype=np.float32), 1e-3)],
    ids=["plain", "tiny unit", "far origin", "large constant", "float32"],
)  # fmt: skip
def test_steps_fit_the_function_and_the_error_bound_holds(case, accuracy):
    fun, x, true = case
    central, one_sided, calls = measured(fun, x)
    assert central.central and not one_sided.central and calls == 2
    weights = np.cos(np.arange(len(T)))
    for found, allowed in (central, accuracy), (one_sided, 10 * accuracy**0.75):
        assert (np.linalg.norm(found.matrix - true, axis=0) < allowed * np.linalg.norm(true, axis=0)).all()
        assert (abs(weights @ (found.matrix - true)) <= 3 * found.error(weights)).all()


@pytest.mark.parametrize("sparse", [False, True])
def test_beside_bounds_and_rows_it_is_right_on_every_feasible_direction(sparse):
    x = np.array([1e-13, 0.3, 0.2, 0.4, 0.1 - 1e-13])
    rows = [LinearConstraint(np.ones(5), 1, 1), LinearConstraint([0, 1, 1, 0, 0], -np.inf, 0.5 + 1e-13)]
    true = np.diag(np.exp(x)) + np.eye(5, k=1)
    central, one_sided, _ = measured(
        lambda x: np.exp(x) + np.r_[x[1:], 0], x, Bounds(0), rows, true if sparse else None
    )
    for found in central, one_sided:
        assert sp.issparse(found.matrix) == sparse
        np.testing.assert_allclose((found.matrix - true) @ null_space(np.ones((1, 5))), 0, atol=1e-6)


def test_a_tridiagonal_jacobian_takes_three_calls():
    x = np.linspace(1, 2, 500)
    true = sp.diags_array([-np.ones(499), 2 * x, 3 * np.ones(499)], offsets=[-1, 0, 1])
    row = LinearConstraint(np.ones(500), -np.inf, 1000)
    _, found, calls = measured(lambda x: x * x - np.r_[0, x[:-1]] + 3 * np.r_[x[1:], 0], x, None, row, true)
    assert calls == 3 and abs(found.matrix - true).max() < 1e-6


def test_it_turns_back_where_the_function_is_undefined():
    for side in -1, 1:
        found = measured(lambda x, side=side: np.where(side * (x - 1) > 0, np.nan, x**2), [1.0])[0]
        np.testing.assert_allclose(found.matrix, [[2.0]], rtol=1e-7)
