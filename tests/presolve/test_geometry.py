"""Hard feasible sets."""

import numpy as np
import pytest
import scipy.sparse as sp
from planted import INF, entropy, simplex, square_from
from scipy.optimize import Bounds, LinearConstraint, brentq, linprog, nnls

import iptr
from iptr.linalg.rows import as_rows
from iptr.presolve.centre import analytic_centre
from iptr.presolve.reduction import Reduction
from iptr.status import Clock


def solve(fg, x0, A, cl, cu, lb=-INF, ub=INF, **options):
    rows = LinearConstraint(A, cl, cu)
    result = iptr.minimize(fg, x0, jac=True, bounds=Bounds(lb, ub), constraints=rows, **options)
    assert result.success, result.message
    return result


@pytest.mark.parametrize("x0", [None, [1, 0, 0], [-5, 7, 1e6], [0.2, 0.3, 0.5]])
def test_any_start(x0):
    assert iptr.minimize(entropy, x0, jac=True, **simplex(3)).x == pytest.approx(1 / 3, abs=1e-6)


def test_a_strictly_feasible_start_is_the_first_point():
    seen = []
    iptr.minimize(lambda x: seen.append(x) or entropy(x), [0.001, 0.499, 0.5], jac=True, **simplex(3))
    assert seen[0].tolist() == [0.001, 0.499, 0.5]


def test_without_a_start_the_first_point_is_the_analytic_centre():
    seen, rows = [], LinearConstraint([[1, 2, 4]], 3, 3)
    iptr.minimize(lambda x: seen.append(x) or entropy(x), jac=True, bounds=Bounds(0, [1e9] * 3), constraints=rows)
    assert seen[0] == pytest.approx([1, 0.5, 0.25], rel=1e-2)


def test_the_centre_does_not_push_a_far_variable_much_further():
    """With pull p on x >= 0 from 1e6, the centre solves 1 / x = p (x - 1e6) / 1e12: the golden ratio for p = 1."""
    rows = as_rows(np.zeros((0, 1)))
    problem = iptr.Problem(rows, np.zeros(0), np.zeros(1), np.full(1, INF), np.ones(1))
    centre = analytic_centre(problem, np.array([1e6]), Clock(None))
    assert centre[0] == pytest.approx(1e6 * (1 + 5**0.5) / 2, rel=1e-2)


def test_two_inequalities_that_make_an_equality():
    result = solve(square_from(np.array([2.0, 0])), [0, 0], [[1, 1], [1, 1]], [1, -INF], [INF, 1])
    assert result.x == pytest.approx([1.5, -0.5])
    assert result.row_multipliers[0] <= 0 <= result.row_multipliers[1]
    assert result.row_multipliers.sum() == pytest.approx(1)


def test_bounds_that_only_a_combination_of_rows_pins():
    A = [[1, 1, 1, 0], [1, 1, 0, -1]]  # their difference is x2 + x3 = 0
    result = solve(square_from(np.array([1.0, 0, 1, 1])), [0, 0, 0, 0], A, 1, 1, 0, INF)
    assert result.x[2:].tolist() == [0, 0]
    assert result.fun == pytest.approx(2)
    assert (result.bound_multipliers <= 1e-9).all()


def test_a_ring_of_inequalities_that_are_all_tight():
    n = 60
    A = sp.eye_array(n) - sp.eye_array(n, k=1) - sp.eye_array(n, k=1 - n)
    assert solve(square_from(np.arange(n)), np.zeros(n), A, 0, INF).x == pytest.approx((n - 1) / 2)


def test_a_single_point_and_all_variables_fixed():
    assert solve(square_from(np.zeros(2)), [0, 0], [[1, 1], [1, -1]], [3, 1], [3, 1]).fun == pytest.approx(5)
    result = iptr.minimize(square_from(np.zeros(2)), [0, 0], jac=True, bounds=[(1, 1), (2, 2)])
    assert result.success and result.fun == 5 and result.bound_multipliers.tolist() == [-2, -4]


@pytest.mark.parametrize("projector", ["auto", "exact", "nullspace", "sparse"])
@pytest.mark.parametrize("gap", [0, 1e-5])
def test_dependent_and_nearly_dependent_rows(projector, gap):
    A = np.array([[1, 1, 1, 1], [1, 1, 1, 1 + gap], [2, 2, 2, 2]])
    b, centre = A @ [0.1, 0.2, 0.3, 0.4], np.array([3.0, 1, 0, 2])
    expected = centre + np.linalg.pinv(A, 1e-12) @ (b - A @ centre)
    result = solve(square_from(centre), np.zeros(4), A, b, b, solver=iptr.Solver("cg", projector))
    assert result.x == pytest.approx(expected, abs=1e-5)


def test_thousands_of_inequalities_on_two_variables():
    angles = np.linspace(0, 2 * np.pi, 4000, endpoint=False)
    A = np.column_stack([np.cos(angles), np.sin(angles)])
    result = solve(square_from(np.array([3.0, 0])), [5, 5], A, -INF, 1)
    assert result.fun == pytest.approx(4)
    assert result.strategies["projector"] == "nullspace"


def test_a_dense_column_in_a_sparse_matrix():
    n, centre = 3000, np.append(np.random.default_rng(0).random(3000), 0.0)
    A = sp.hstack([sp.eye_array(n), -np.ones((n, 1))])  # x_i <= t
    t = brentq(lambda t: t - np.maximum(centre[:n] - t, 0).sum(), 0, 1)
    result = solve(square_from(centre), np.zeros(n + 1), A, -INF, 0)
    assert result.fun == pytest.approx(t * t + (np.maximum(centre[:n] - t, 0) ** 2).sum())
    assert result.strategies["projector"] == "sparse"


def test_rows_with_a_condition_number_in_the_millions():
    """Convex regression, against non-negative least squares on its dual."""
    n = 300
    A = sp.diags_array([1.0, -2.0, 1.0], offsets=[0, 1, 2], shape=(n - 2, n))
    data = np.sqrt(np.linspace(0, 1, n)) + 0.1 * np.sin(np.arange(n))
    expected = data + A.T @ nnls(A.T.toarray(), -data, maxiter=50 * n)[0]
    assert solve(square_from(data), np.zeros(n), A, 0, INF).x == pytest.approx(expected, abs=1e-5)


@pytest.mark.parametrize("size", [1e-12, 1e-6, 1e6, 1e12])
def test_a_set_of_any_size(size):
    def fg(x):
        f, g = entropy(x / size)
        return f, g / size

    assert solve(fg, [0, 0], [[1, 1]], size, size, 0, INF).x == pytest.approx(size / 2, rel=1e-6)


def test_entries_of_every_size_in_one_row():
    units = np.array([1e-12, 1, 1e12])

    def fg(x):
        f, g = entropy(x * units)
        return f, g * units

    assert solve(fg, [0, 0, 0], [units], 1, 1, 0, INF).x * units == pytest.approx(1 / 3, rel=1e-5)


@pytest.mark.parametrize("trace", [1e-10, 1e-12])
def test_a_trace_species_is_not_taken_for_none(trace):
    result = solve(entropy, [1, 1, 1], [[1, 1, 0], [0, 1, 1]], [1, trace], [1, trace], 0, INF)
    assert result.x[1:] / trace == pytest.approx(np.array([np.e, 1]) / (1 + np.e), rel=1e-2)


@pytest.mark.parametrize("total", [1e12, 1e16])
def test_a_function_row_with_a_large_constant(total):
    row = {"type": "eq", "fun": lambda x: 0.3 * x[0] + 0.7 * x[1] - total}
    result = iptr.minimize(lambda x: (x @ x, 2 * x), [1, 1], jac=True, constraints=row)
    assert result.success and result.x == pytest.approx(total / 0.58 * np.array([0.3, 0.7]), rel=1e-9)


def test_sides_that_are_zero_but_for_rounding():
    A, b = [[1, -1, 0], [0, 1, 1], [0, 0, 0.2]], [0.1 + 0.2 - 0.3, 2, 0.3 - 0.2 - 0.1]
    assert solve(square_from(np.zeros(3)), [0, 0, 0], A, b, b, 0, INF).x == pytest.approx([2, 2, 0])


def test_an_answer_a_million_times_further_than_the_start_suggests():
    n, rng = 40, np.random.default_rng(1)
    A = np.eye(n - 1, n) - np.eye(n - 1, n, 1) * rng.uniform(0.9, 1.1, n)
    c, ub = -rng.random(n), np.where(np.arange(n) % 5, INF, 1e6)
    ub[-1] = 1e6
    result = solve(lambda x: (c @ x, c), np.zeros(n), A, -INF, 0, 0, ub)
    assert result.fun == pytest.approx(linprog(c, A, np.zeros(n - 1), bounds=np.c_[np.zeros(n), ub]).fun, rel=1e-7)


def test_a_start_far_too_small_for_a_chain_of_rows():
    n = 30
    A = np.eye(n - 1, n, 1) - 2 * np.eye(n - 1, n)  # each variable is at least twice the one before
    result = solve(lambda x: (x[-1], np.eye(n)[-1]), np.zeros(n), A, 0, INF, np.eye(n)[0], INF)
    assert result.fun == pytest.approx(2.0 ** (n - 1), rel=1e-7)


def test_an_unbounded_set_on_which_f_is_flat():
    result = iptr.minimize(lambda x: ((x[0] - 1) ** 2, [2 * x[0] - 2, 0]), [3, 1], jac=True, bounds=[(0, None)] * 2)
    assert result.success and result.x[0] == pytest.approx(1) and result.x[1] < 1e4


def test_a_large_dense_matrix_with_both_kinds_of_row():
    rng = np.random.default_rng(0)
    for m in (60, 330):
        A, x = rng.standard_normal((m, 400)), rng.random(400) + 0.1
        y = rng.random(m) * (np.arange(m) % 4 > 0)
        cl = np.where(np.arange(m) % 2, A @ x, -INF)
        result = solve(square_from(x + 0.5 * A.T @ y), np.zeros(400), A, cl, A @ x + (y == 0), 0, INF)
        assert result.x == pytest.approx(x, abs=1e-4)


@pytest.mark.parametrize("weight", [1e4, 1e5, 3e5, 1e6, 1e8])
def test_a_variable_that_the_rows_hardly_let_move_does_not_withhold_the_certificate(weight):
    rows = LinearConstraint([[weight, 1, 0], [weight, 0, -1]], [1, 0.5], [1, 0.5])
    result = iptr.minimize(square_from(np.zeros(3)), jac=True, constraints=rows)
    assert result.success and result.x[1:] == pytest.approx([0.25, 0.25], abs=1e-6)


def test_sizes_that_hide_the_interior_give_way_to_the_users_units(monkeypatch):
    search = Reduction._search
    monkeypatch.setattr(Reduction, "_search", lambda r, *rest: search(r, *rest) if r.problem.unit.min() >= 1 else None)
    rows = LinearConstraint([[1e6, 1, 0], [1e6, 0, -1]], [1, 0.5], [1, 0.5])
    result = iptr.minimize(square_from(np.zeros(3)), jac=True, constraints=rows)
    assert result.success and result.x[1:] == pytest.approx([0.25, 0.25], abs=1e-6)
