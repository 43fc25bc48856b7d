"""Hard objectives, Hessians, and the multipliers."""

import numpy as np
import pytest
import scipy.sparse as sp
from planted import INF, entropy, simplex, square_from
from scipy.optimize import Bounds, LinearConstraint, linprog, rosen, rosen_der, rosen_hess, rosen_hess_prod
from scipy.sparse.linalg import aslinearoperator

import iptr
from iptr.lab import problems


def quadratic(Q, c=0.0):
    Q = Q if sp.issparse(Q) else np.array(Q, float)
    return lambda x: (float(x @ (0.5 * (Q @ x) + c)), Q @ x + c)


@pytest.mark.parametrize("direction", ["auto", "cg", "lbfgs"])
@pytest.mark.parametrize(("weight", "least"), [(4, -1.0544856), (40, -0.15625)])
def test_the_papers_saddles_are_left(direction, weight, least):
    result = iptr.minimize(
        problems.simplex(weight).both, [1 / 3] * 3, jac=True, solver=iptr.Solver(direction), **simplex(3)
    )
    assert result.success and result.certificate.order == 2
    assert result.fun == pytest.approx(least, abs=1e-7)


def test_without_an_escape_a_saddle_is_no_success():
    result = iptr.minimize(
        quadratic([[1, 0], [0, -1]]), [0, 0], jac=True, bounds=Bounds(-1, 1), solver=iptr.Solver(escape="none")
    )
    assert result.status is iptr.Status.STALLED and "saddle" in result.message
    assert result.certificate.order == 1 and result.certificate.curvature == pytest.approx(-1)


def test_the_way_out_may_be_off_bounds_with_zero_multipliers():
    """No single variable leads down from 0, and the least eigenvector leaves the orthant."""
    fg = quadratic([[1, -2, 5], [-2, 1, 5], [5, 5, 1]])
    result = iptr.minimize(fg, [1e-5, 1e-5, 0.9], jac=True, bounds=Bounds(0, 1))
    assert result.success and result.fun == pytest.approx(-1)


def test_an_indefinite_hessian_that_is_copositive_is_a_minimum():
    result = iptr.minimize(quadratic([[1, 3], [3, 1]]), [0.5, 0.5], jac=True, bounds=Bounds(0, 1))
    assert result.success and result.fun == pytest.approx(0, abs=1e-9)


def test_several_escapes_in_a_row():
    """Each variable turns concave only once the one before it has moved."""

    def f(x):
        before = np.append(1.0, x[:-1] ** 2)
        return ((0.5 - before) * x**2).sum()

    def jac(x):
        return 2 * x * (0.5 - np.append(1.0, x[:-1] ** 2) - np.append(x[1:] ** 2, 0.0))

    result = iptr.minimize(f, np.zeros(5), jac=jac, bounds=Bounds(-1, 1), solver=iptr.Solver("lbfgs"))
    assert result.success and result.fun == pytest.approx(-2.5) and result.escapes >= 1


@pytest.mark.parametrize("factor", [1e-12, 1, 1e12])
def test_a_saddle_of_any_height_among_many_variables(factor):
    diagonal = factor * np.append(np.linspace(1, 3, 499), -0.2)
    result = iptr.minimize(quadratic(sp.diags_array(diagonal)), np.zeros(500), jac=True, bounds=Bounds(-1, 1))
    assert result.success and result.fun == pytest.approx(-0.1 * factor)


def test_ill_conditioned():
    U = np.linalg.qr(np.random.default_rng(0).standard_normal((20, 20)))[0]
    Q = U * np.logspace(0, 8, 20) @ U.T
    result = iptr.minimize(quadratic(Q, -U[:, 0]), np.zeros(20), jac=True)
    assert result.success and result.fun == pytest.approx(-0.5, rel=1e-6)


def test_linear_against_highs():
    rng = np.random.default_rng(0)
    A, c = rng.random((15, 30)), -rng.random(30)
    result = iptr.minimize(lambda x: (c @ x, c), jac=True, bounds=Bounds(0, INF), constraints=LinearConstraint(A, ub=1))
    reference = linprog(c, A, np.ones(15))
    assert result.success and result.fun == pytest.approx(reference.fun, rel=1e-7)
    assert result.row_multipliers == pytest.approx(-reference.ineqlin.marginals, abs=1e-6)
    assert result.bound_multipliers == pytest.approx(-reference.lower.marginals, abs=1e-6)


@pytest.mark.parametrize("value", [0.0, 7.0])
@pytest.mark.parametrize("jac", [None, np.zeros_like])
def test_constant(value, jac):
    result = iptr.minimize(lambda x: value, [5, 5, 5], jac=jac, **simplex(3))
    assert result.success and result.fun == value and result.x.sum() == pytest.approx(1)


@pytest.mark.parametrize("n", [5, 400])
def test_infinitely_steep_at_a_bound(n):
    c = np.linspace(0, 25, n)
    result = iptr.minimize(lambda x: (c @ x + entropy(x)[0], c + entropy(x)[1]), jac=True, **simplex(n))
    assert result.success and result.fun == pytest.approx(-np.log(np.exp(-c).sum()), abs=1e-8)
    result = iptr.minimize(lambda x: (np.sqrt(x) @ (1 + c), 0.5 * (1 + c) / np.sqrt(x)), jac=True, **simplex(n))
    assert result.success and result.x.max() == pytest.approx(1) and result.nit < 60


def test_entropy_plus_a_dense_quadratic_needs_the_hessian_measured_only_once():
    Q = np.random.default_rng(0).standard_normal((50, 50))
    Q = Q + Q.T

    def fg(x):
        return entropy(x)[0] + x @ Q @ x, entropy(x)[1] + 2 * Q @ x

    result = iptr.minimize(fg, jac=True, **simplex(50))
    weights = np.exp(-2 * Q @ result.x)
    assert result.success and result.x == pytest.approx(weights / weights.sum(), abs=1e-6) and result.nfev < 200


def test_a_dense_hessian_may_keep_changing():
    result = iptr.minimize(rosen, np.zeros(70), jac=rosen_der)
    assert result.success and result.x == pytest.approx(1, abs=1e-5)


def test_a_pole_just_beyond_a_bound_without_jac():
    seen = []
    result = iptr.minimize(lambda x: seen.append(x[0]) or np.log(1 + 1e-8 - x[0]), [0], bounds=[(0, 1)])
    assert max(seen) < 1 and min(seen) > 0
    assert result.x[0] == pytest.approx(1, abs=1e-7)


def test_a_small_gradient_may_only_mean_large_units():
    result = iptr.minimize(lambda x: ((x[0] / 1e10 - 1) ** 2, 2e-10 * (x / 1e10 - 1)), [0], jac=True)
    assert result.success and result.x[0] == pytest.approx(1e10, rel=1e-4)


@pytest.mark.parametrize("jac", [True, False])
@pytest.mark.parametrize("upper", [None, 1e12])
def test_one_variable_in_large_units_beside_an_ordinary_one(jac, upper):
    def fg(x):
        d = x / [1e10, 1] - 1
        return (1 + d @ d, 2 * d / [1e10, 1]) if jac else 1 + d @ d

    result = iptr.minimize(fg, [0, 0], jac=jac, bounds=[(0, upper), (None, None)])
    assert result.success and result.fun == pytest.approx(1)


def test_large_units_that_only_a_row_shows():
    c, rows = np.array([-1e-12, -0.5]), LinearConstraint([[1e-12, 1]], ub=1)
    result = iptr.minimize(lambda x: (c @ x, c), [0, 0], jac=True, bounds=Bounds(0, INF), constraints=rows)
    assert result.success and result.fun == pytest.approx(-1)


@pytest.mark.parametrize("unit", [1e4, 1e8])
def test_a_saddle_in_units_that_only_its_bounds_show(unit):
    def fg(x):
        v = x[1] / unit
        return x[0] ** 2 + (v * v - 1) ** 2, [2 * x[0], 4 * v * (v * v - 1) / unit]

    result = iptr.minimize(fg, [1, 0], jac=True, bounds=[(-2, 2), (-2 * unit, 2 * unit)])
    assert result.success and result.fun == pytest.approx(0, abs=1e-8)


def test_cancellation_in_f_does_not_stop_the_run():
    result = iptr.minimize(lambda x: (rosen(x) + 1 + 1e6 - 1e6, rosen_der(x)), np.zeros(4), jac=True)
    assert result.success and result.x == pytest.approx(1, abs=1e-6)


@pytest.mark.parametrize(
    ("given", "direction"),
    [
        ({"hess": rosen_hess}, "newton"),
        ({"hess": lambda x: sp.coo_matrix(rosen_hess(x))}, "newton"),
        ({"hess": lambda x: aslinearoperator(rosen_hess(x))}, "bfgs"),
        ({"hessp": rosen_hess_prod}, "bfgs"),
        ({}, "bfgs"),
    ],
)
def test_hessians_are_used(given, direction):
    bounds, rows = [(-2, 2)] * 4 + [(1, 1)], LinearConstraint([[1, 1, 1, 1, 1]], ub=6)
    result = iptr.minimize(rosen, np.zeros(5), jac=rosen_der, bounds=bounds, constraints=rows, **given)
    assert result.success and result.x == pytest.approx(1, abs=1e-5)
    assert result.strategies["direction"] == direction
    assert (result.nhev > 0) == bool(given)


def test_newton_corrects_the_inertia_of_a_sparse_system():
    n = 900
    Q = sp.diags_array([1.0, -0.5, 1.0], offsets=[-1, 0, 1], shape=(n, n)).tocsr()
    A = sp.kron(sp.eye_array(n // 3), np.ones((1, 3))).tocsr()
    c, rows = np.random.default_rng(0).random(n), LinearConstraint(A, 1, 1)
    result = iptr.minimize(quadratic(Q, c), jac=True, hess=lambda x: Q, bounds=Bounds(0, 1), constraints=rows)
    assert result.success and result.strategies["direction"] == "newton"
    gradient = (Q @ result.x + c).reshape(-1, 3)
    assert (gradient * result.x.reshape(-1, 3)).sum() == pytest.approx(gradient.min(axis=1).sum(), abs=1e-5)


def test_a_heavily_coupled_hessian_is_factorised_only_when_products_are_slow():
    U = np.linalg.qr(np.random.default_rng(0).standard_normal((320, 320)))[0]
    for spread, direction in ((1, "cg"), (6, "newton")):
        Q = U * np.logspace(0, spread, 320) @ U.T
        result = iptr.minimize(quadratic(Q, -U[:, 0]), np.ones(320), jac=True, hess=lambda x, Q=Q: Q)
        assert result.fun == pytest.approx(-0.5) and result.strategies["direction"] == direction


def test_lbfgs_takes_one_gradient_a_step_and_bfgs_is_chosen_for_differences():
    fg = square_from(np.linspace(-1, 1, 80))
    least = (np.linspace(-1, 1, 80)[:40] ** 2).sum()
    result = iptr.minimize(fg, np.ones(80), jac=True, bounds=Bounds(0, INF), solver=iptr.Solver("lbfgs", order=1))
    assert result.fun == pytest.approx(least) and result.njev <= result.nit + 5
    result = iptr.minimize(lambda x: fg(x)[0], np.ones(80), bounds=Bounds(0, INF))
    assert result.success and result.fun == pytest.approx(least) and result.strategies["direction"] == "bfgs"


CLOSED_FORM = {
    "bounds": [(None, None), (None, None), (None, None), (None, None), (2, 2), (1, None), (None, -1)],
    "constraints": [
        LinearConstraint([[1, 1, 0, 0, 0, 0, 0]], lb=4),  # x0 = x1 = 2
        LinearConstraint([[1, -1, 0, 0, 0, 0, 0], [0, 0, 2, 0, 0, 0, 0]], ub=[5, -6]),  # idle; x2 = -3
        {"type": "ineq", "fun": lambda x: x[3] + x[4] - 3},  # x3 = 1
    ],
}


def test_multipliers_in_closed_form():
    result = iptr.minimize(square_from(np.zeros(7)), np.zeros(7), jac=True, **CLOSED_FORM)
    assert result.row_multipliers == pytest.approx([-4, 0, 3, -2], abs=1e-6)
    assert result.bound_multipliers == pytest.approx([0, 0, 0, 0, -2, -2, 2], abs=1e-6)


def test_without_jac_unknown_multipliers_are_nan():
    result = iptr.minimize(lambda x: x @ x, np.zeros(7), **CLOSED_FORM)
    assert result.row_multipliers == pytest.approx([-4, 0, 3, -2], abs=1e-4)
    assert result.bound_multipliers == pytest.approx([0, 0, 0, 0, np.nan, -2, 2], abs=1e-4, nan_ok=True)
    result = iptr.minimize(lambda x: x @ x, [0, 0], **simplex(2))
    assert np.isnan(result.row_multipliers).all() and np.isnan(result.jac).all() and "unknown" in result.message


def test_a_restart_goes_on_from_an_earlier_result():
    rng = np.random.default_rng(0)
    centre, A = rng.standard_normal(30), rng.standard_normal((10, 30))
    region = {"bounds": Bounds(0, 1), "constraints": LinearConstraint(A, ub=1), "jac": True}
    first = iptr.minimize(square_from(centre), **region)
    again = iptr.minimize(square_from(centre), first, **region)
    assert again.success and again.nit < first.nit / 2 and again.fun == pytest.approx(first.fun)
    moved = iptr.minimize(square_from(-centre), first, **region)
    assert moved.success and moved.fun == pytest.approx(iptr.minimize(square_from(-centre), **region).fun)
