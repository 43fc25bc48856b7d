"""The compiled loop keeps the four promises, on problems whose answers are planted."""

import numpy as np
import pytest
from batch_problems import SIMPLEX, TARGETS, distance, everything, nearest_on_simplex
from kernel_tools import twin_of
from scipy.optimize import Bounds, LinearConstraint

import iptr
from iptr.drivers.compiled.loop import solve_each

with_and_without_jac = pytest.mark.parametrize("mode", ["differences", "jac", "pair"])


def solve(mode, fun, jac, *arguments, **keywords):
    if mode == "pair":
        return iptr.minimize_batch(lambda *given: (fun(*given), jac(*given)), *arguments, jac=True, **keywords)
    return iptr.minimize_batch(fun, *arguments, jac=jac if mode == "jac" else None, **keywords)


def planted(count):
    """Quadratics that share a minimiser: x0 on its lower bound, x1 on its upper one, x5 fixed, and one row binding."""
    rng, x = np.random.default_rng(1), np.array([0.0, 2.0, 0.5, -1.0, 3.0, 7.0])
    A = rng.standard_normal((3, 6))
    bounds = Bounds([0, -np.inf, 0, -np.inf, -5, 7], [np.inf, 2, 1, np.inf, 5, 7])
    rows = LinearConstraint(A, A @ x - [0, np.inf, 1], A @ x + [0, 0, 1])
    y, z = rng.uniform(0.5, 2, (count, 3)) * [-1, 1, 0], rng.uniform(0.5, 2, (count, 6)) * [-1, 1, 0, 0, 0, 1]
    roots = rng.standard_normal((count, 8, 6))
    return x, y, z, (-y @ A - z, roots.transpose(0, 2, 1) @ roots), {"bounds": bounds, "constraints": rows}


@twin_of(solve_each)
@with_and_without_jac
def test_a_planted_answer_is_found_from_inside(mode):
    best, y, z, batch, region = planted(12)
    points = []

    def fun(x, g, H):
        points.append(x)
        return 10 + g @ (x - best) + 0.5 * (x - best) @ H @ (x - best)

    results = solve(mode, fun, lambda x, g, H: g + H @ (x - best), np.zeros(6), batch, **region)
    assert results.compiled.all() and results.nfev.sum() == len(points)
    assert abs(results.x - best).max() < 1e-6 and abs(results.fun - 10).max() < 1e-7
    points, bounds, rows = np.array(points), region["bounds"], region["constraints"]
    assert ((bounds.lb < points) & (points < bounds.ub))[:, :5].all() and (points[:, 5] == 7).all()
    assert (points @ rows.A.T > rows.lb - 1e-8).all() and (points @ rows.A.T < rows.ub + 1e-8).all()
    for k, result in enumerate(results):
        assert result.success and result.certificate.order == 2 and result.certificate.curvature > 0
        assert result.certificate.residual <= result.certificate.tolerance == 1e-8
        assert result.active_mask[:5].tolist() == [-1, 1, 0, 0, 0] and result.row_active_mask[1:].tolist() == [1, 0]
        assert result.x_snapped[:2].tolist() == [0, 2]
        np.testing.assert_allclose(result.row_multipliers[1:], y[k, 1:], atol=1e-5)
        if mode == "differences":
            assert np.isnan(result.row_multipliers[0]) and "unknown" in result.message
        else:
            np.testing.assert_allclose(result.bound_multipliers, z[k], atol=1e-5)


@with_and_without_jac
@pytest.mark.parametrize(("origin", "unit", "height"), [(0, 1e-7, 1), (0, 1e6, 1e-9), (1e4, 1, 1e7)])
def test_origins_and_units_do_not_matter(mode, origin, unit, height):
    best, scale = np.random.default_rng(2).uniform(1, 3, (6, 2)), np.array([unit, 1.0])

    def fun(x, c):
        return height * np.cosh((x - origin) / scale - c).sum()

    def jac(x, c):
        return height * np.sinh((x - origin) / scale - c) / scale

    results = solve(mode, fun, jac, origin + 1.7 * scale, (best,), bounds=Bounds(origin))
    assert results.success.all() and results.compiled.any()
    assert abs((results.x - origin) / scale - best).max() < 1e-5


@with_and_without_jac
def test_entropy_gives_the_softmax_and_marks_no_trace_amount(mode):
    costs = np.random.default_rng(3).uniform(0, 4, (6, 4)) + np.array([0, 0, 0, 10])
    results = solve(mode, lambda x, c: x @ (c + np.log(x)), lambda x, c: c + np.log(x) + 1, None, (costs,), **SIMPLEX)
    assert results.success.all() and results.compiled.any()
    np.testing.assert_allclose(results.fun, -np.log(np.exp(-costs).sum(axis=1)), atol=1e-7)
    assert not any(result.active_mask.any() for result in results)


@with_and_without_jac
@pytest.mark.parametrize("lower", [-1.0, 0.0])
@pytest.mark.parametrize("depth", [1.0, 1e-6])
def test_a_start_on_a_saddle_is_not_certified(mode, lower, depth):
    """Its diagonal is positive, and the way down is (1, 1). With a lower bound of 0, that leads off two bounds."""
    H = np.array([[1, -1 - depth], [-1 - depth, 1]])
    results = solve(
        mode, lambda x, c: c + x @ H @ x, lambda x, c: 2 * H @ x, [0, 0], ([0, 1.0],), bounds=Bounds(lower, 1)
    )
    assert results.success.all()
    np.testing.assert_allclose(results.fun, [-2 * depth, 1 - 2 * depth], atol=2e-8)


@with_and_without_jac
def test_a_flat_minimum_is_certified_in_the_loop(mode):
    a = np.array([1.0, 2.0, 0.0])
    results = solve(
        mode, lambda x, c: 1 + (a @ x - c) ** 2, lambda x, c: 2 * (a @ x - c) * a, np.ones(3), ([1.0, 5.0],)
    )
    assert results.compiled.all() and abs(results.x @ a - [1, 5]).max() < 1e-6


HARD = {
    "unbounded": (lambda x, c: c * x[0] + x[1] ** 2, None),
    "a kink": (lambda x, c: 1 + (x[0] - c) ** 2 + 3 * abs(x[0] - x[1]), None),
    "a wrong jac": (lambda x, c: (x - c) @ (x - c), lambda x, c: 2 * (x - c - 0.5)),
    "noise": (lambda x, c: 1 + (x - c) @ (x - c) + 1e-4 * np.sin(1e12 * x.sum()), None),
    "a missing bound": (lambda x, c: np.nan if x[0] < 0 else c * x[0] + x[1] ** 2, None),
    "float32": (lambda x, c: np.float32(1 + (x - c) @ (x - c)), None),
}


@pytest.mark.parametrize("name", HARD)
def test_a_hard_problem_gets_the_very_answer_of_minimize(name):
    fun, jac = HARD[name]
    results, alone = iptr.minimize_batch(fun, [3, 2], ([1.0],), jac=jac), iptr.minimize(fun, [3, 2], 1.0, jac)
    assert not results.compiled[0] and results.nfev[0] > alone.nfev
    assert (results[0].message, results.x[0].tolist()) == (alone.message, alone.x.tolist())


def test_no_answer_is_above_its_start():
    """Many narrow wells. Some starts are at a well's bottom, and some on the bounds."""
    starts = np.random.default_rng(4).uniform(0, 1, (30, 2))
    starts[:5], starts[5:10, 0] = np.pi / 40, 0.0

    def fun(x):
        return np.cos(40 * x).sum() + 0.1 * x @ x

    results = iptr.minimize_batch(fun, starts, bounds=Bounds(0, 1))
    assert results.success.all() and results.compiled.sum() > 20
    assert (results.fun <= np.array([fun(x) for x in starts]) + 1e-8).all()
    assert all(iptr.certify(fun, x, bounds=Bounds(0, 1)) for x in results.x[::3])


@with_and_without_jac
def test_a_problem_does_not_depend_on_the_one_before(mode):
    starts = np.random.default_rng(5).dirichlet(np.ones(4), len(TARGETS))
    starts[::4], starts[1::4] = nearest_on_simplex(TARGETS[::4]), 3 * starts[1::4]  # on bounds, and off the row
    forward, backward = (
        solve(mode, distance, lambda x, y: 2 * (x - y), starts[::way], (TARGETS[::way],), **SIMPLEX) for way in (1, -1)
    )
    assert forward.compiled.all() and abs(forward.x - nearest_on_simplex(TARGETS)).max() < 1e-6
    for name in ("x", "fun", "nit", "nfev", "njev"):
        setattr(backward, name, getattr(backward, name)[::-1])
    assert everything(forward) == everything(backward)
