"""certify, against points whose optimality is known by construction, and against other solvers' answers."""

import numpy as np
import pytest
import scipy.optimize
import scipy.sparse as sp
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.optimize import LinearConstraint, nnls, rosen, rosen_der

import iptr

TRIANGLE = {"bounds": [(0, None)] * 2, "constraints": LinearConstraint([[1, 1]], ub=10)}
DERIVATIVES = {
    "none": {},
    "jac": {"jac": lambda x: -2 * x},
    "hess": {"jac": lambda x: -2 * x, "hess": lambda x: -2 * np.eye(2)},
    "hessp": {"jac": lambda x: -2 * x, "hessp": lambda x, v: -2 * v},
}


def dome(x):
    assert (x > 0).all() and x.sum() <= 10 + 1e-9
    return -x @ x


def verdict(audit):
    return audit.feasible, audit.first_order, audit.second_order


@pytest.mark.parametrize("given", DERIVATIVES)
@pytest.mark.parametrize(
    ("x", "order", "y", "z"),
    [
        ((5, 5), 1, 10, (0, 0)),
        ((10, 0), 2, 20, (0, -20)),
        ((0, 0), 1, 0, (0, 0)),
        ((10 + 1e-7, -1e-8), 2, 20, (0, -20)),
        ((3, 1), 0, None, None),
        ((7, 3), 0, None, None),
    ],
)
def test_a_dome_over_a_triangle(given, x, order, y, z):
    audit = iptr.certify(dome, x, **DERIVATIVES[given], **TRIANGLE)
    assert verdict(audit) == (True, order >= 1, order == 2)
    assert bool(audit) == (order == 2) == (audit.direction is None)
    if order:
        assert audit.row_multipliers == pytest.approx([y], abs=1e-5)
        assert audit.bound_multipliers == pytest.approx(z, abs=1e-5)
    if order == 1:
        assert audit.curvature == pytest.approx(-2, rel=1e-2)
    if order < 2:
        assert audit.decrease > 0.5
        assert dome(x + audit.direction) == pytest.approx(-np.dot(x, x) - audit.decrease)
        assert dome(x + 1e-3 * audit.direction) < -np.dot(x, x)


@pytest.mark.parametrize(("x", "cause"), [((11, 0.5), "row 0 is 1.5 above"), ((1, -0.01), "x[1] is 0.01 below")])
def test_an_infeasible_point_is_named_and_f_is_not_called(x, cause):
    audit = iptr.certify(lambda x: 1 / 0, x, **TRIANGLE)
    assert verdict(audit) == (False, False, False) and cause in audit.message and cause in repr(audit)


@settings(derandomize=True, deadline=None, max_examples=60)
@given(st.integers(0, 10**6), st.booleans(), st.booleans(), st.sampled_from([0, 1e-9]))
def test_degenerate_vertices_and_faces_against_nonnegative_least_squares(seed, planted, with_jac, error):
    rng = np.random.default_rng(seed)
    n, m = rng.integers(2, 7), rng.integers(1, 8)
    x, A = rng.integers(0, 3, n).astype(float), rng.integers(-3, 4, (m, n)).astype(float)
    A[A @ (1 - x + 0.1 * rng.standard_normal(n)) > 0] *= -1
    active = rng.random(m) < 0.7
    b = A @ x + ~active
    normals = np.vstack([np.zeros(n), A[active], -np.eye(n)[x == 0], np.eye(n)[x == 2]])
    g = -normals.T @ rng.integers(0, 3, len(normals)) + (0 if planted else rng.standard_normal(n))

    def fun(z):
        assert (z >= 0).all() and (z <= 2).all() and (A @ z <= b + 1e-7).all()
        return 1 + g @ (z - x) + (z - x) @ (z - x)

    point, jac = x + error * rng.standard_normal(n), (lambda z: g + 2 * (z - x)) if with_jac else None
    audit = iptr.certify(fun, point, jac, [(0, 2)] * n, LinearConstraint(A, ub=b))
    assert audit.feasible and audit.first_order == audit.second_order == (nnls(normals.T, -g)[1] < 1e-9)
    if not audit:
        assert fun(point + audit.direction) < 1
    elif with_jac:
        y, z = audit.row_multipliers, audit.bound_multipliers
        assert g + A.T @ y + z == pytest.approx(0, abs=1e-5)
        assert (y >= 0).all() and y[~active] == pytest.approx(0, abs=1e-5)
        assert (z[x > 0] > -1e-5).all() and (z[x < 2] < 1e-5).all()


def test_curvature_counts_only_along_feasible_directions():
    Q = np.array([[1.0, 3.0], [3.0, 1.0]])  # bends down only where the two variables differ in sign

    def check(bounds):
        return verdict(iptr.certify(lambda x: x @ Q @ x, [0, 0], lambda x: 2 * Q @ x, bounds))

    assert check([(0, 1), (0, 1)]) == (True, True, True)
    assert check([(0, 1), (-1, 0)]) == check(None) == (True, True, False)


@pytest.mark.parametrize("with_jac", [True, False])
def test_functions_that_are_undefined_on_the_bound(with_jac):
    def check(fun, jac, x):
        simplex = LinearConstraint([1, 1, 1], 1, 1)
        return iptr.certify(fun, x, jac if with_jac else None, [(0, None)] * 3, simplex)

    entropy = (lambda x: x @ np.log(x)), (lambda x: np.log(x) + 1)
    assert check(*entropy, np.ones(3) / 3)
    edge = check(*entropy, [0.5, 0.5, 0])
    assert not edge.first_order and edge.direction[2] > 0.01
    assert check(lambda x: np.sqrt(x).sum(), lambda x: 0.5 / np.sqrt(x), [0, 1, 0])
    assert not check(lambda x: -np.log(x).sum(), lambda x: -1 / x, [0, 1, 0]).first_order


@pytest.mark.parametrize("solver", ["SLSQP", "trust-constr", "iptr"])
def test_answers_of_solvers_pass_and_their_multipliers_agree(solver):
    c = np.array([2.0, 1.5, -1.0, 0.3])
    problem = {
        "jac": lambda x: 2 * (x - c),
        "bounds": [(0, None), (0, 1), (0, None), (0.25, 0.25)],
        "constraints": [LinearConstraint([[1, 1, 1, 1]], 2, 2), LinearConstraint([[1, -1, 0, 0]], ub=0.25)],
    }

    def fun(x):
        return (x - c) @ (x - c)

    options = {"trust-constr": {"barrier_tol": 1e-12, "gtol": 1e-12}}.get(solver, {})
    method = iptr.minimize if solver == "iptr" else solver
    result = scipy.optimize.minimize(fun, np.full(4, 0.25), method=method, options=options, **problem)
    audit = iptr.certify(fun, result, **problem)
    assert audit
    assert audit.row_multipliers == pytest.approx([1.75, 0.25], abs=1e-5)
    assert audit.bound_multipliers == pytest.approx([0, 0, -3.75, -1.65], abs=1e-5)


@pytest.mark.parametrize(("factor", "constant"), [(1, 0), (1e-9, 0), (1e9, 1e9), (1, 1e3)])
def test_the_verdict_survives_the_scale_of_f(factor, constant):
    def check(x):
        return iptr.certify(lambda x: factor * rosen(x) + constant, x, lambda x: factor * rosen_der(x))

    assert check([1, 1 + 1e-12])
    assert not check([1.01, 1.0201]).first_order


def test_tol_decides_a_close_call():
    problem = (lambda x: 1 + (x[0] - 1) ** 2), [1.0001], (lambda x: 2 * (x - 1))
    assert not iptr.certify(*problem) and iptr.certify(*problem, tol=1e-3)
    assert iptr.certify(*problem).residual == pytest.approx(2e-4, rel=1e-3)


def test_a_violation_with_a_large_multiplier_is_not_optimal():
    rows = LinearConstraint([[1, 1e-4], [-1, 1e-4]], lb=0)  # x[1] >= 0, through a narrow wedge
    audit = iptr.certify(lambda x: 1 + x[1], [0, -5e-4], lambda x: np.array([0.0, 1.0]), constraints=rows)
    assert verdict(audit) == (True, False, False)


def test_single_precision_states_the_tolerance_that_was_met():
    audit = iptr.certify(lambda x: np.float32(3 + np.exp(x[0]) - 2 * x[0]), [np.log(2)])
    assert audit and audit.residual <= audit.tolerance < 2e-3
    assert not iptr.certify(lambda x: np.float32(3 + np.exp(x[0]) - 2 * x[0]), [0.72])


def test_a_large_sparse_problem_gets_a_way_down():
    n = 60_000
    A, c = sp.diags_array([1.0, 1.0], offsets=[0, 1], shape=(n - 1, n)), np.tile([2.0, 1.0], n // 2)
    problem = {"jac": True, "bounds": scipy.optimize.Bounds(0), "constraints": LinearConstraint(A, 2, 2), "args": (c,)}
    audit = iptr.certify(lambda x, c: ((x - c) @ (x - c), 2 * (x - c)), np.ones(n), **problem)
    assert not audit.first_order and audit.decrease > 0.1 * n and abs(A @ audit.direction).max() < 1e-8


def test_sets_with_one_point_and_with_none():
    pinned = iptr.certify(np.sum, [1, 1], np.ones_like, [(0, 1)] * 2, LinearConstraint([1, 1], 2))
    assert pinned and pinned.curvature is None
    empty = iptr.certify(lambda x: 1 / 0, [1, 1], None, [(0, 1)] * 2, LinearConstraint([1, 1], 2.001), tol=1e-2)
    assert verdict(empty) == (True, False, False) and "cannot be called" in empty.message


def test_a_value_that_is_not_finite_fails_and_an_exception_passes_through():
    assert "not finite" in iptr.certify(lambda x: np.nan, [1.0]).message
    with pytest.raises(ZeroDivisionError):
        iptr.certify(lambda x: 1 / 0, [1.0])


@pytest.mark.parametrize(
    ("x", "options", "cause"),
    [(None, {}, "x must"), ([1, np.nan], {}, r"x\[1\]"), ([1, 1], {"tol": 0}, "tol"), ([1, 1, 1], {}, "bounds")],
)
def test_misuse_names_the_argument(x, options, cause):
    with pytest.raises((TypeError, ValueError), match=cause):
        iptr.certify(dome, x, **TRIANGLE, **options)
