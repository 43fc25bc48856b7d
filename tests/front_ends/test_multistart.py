"""multistart in one process: what it finds, where it starts, and how it fails."""

import itertools
import threading
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
import scipy.sparse as sp
from multistart_problems import WELLS, answer, blas_threads, wells
from scipy.optimize import LinearConstraint, OptimizeWarning
from threadpoolctl import threadpool_limits

import iptr


def first_points(n, starts=33, **problem):
    """The starts themselves, seen by an f that ends each one at its first call."""
    calls = []

    def fun(x):
        calls.append(x)
        raise ArithmeticError

    with pytest.raises(ArithmeticError):
        iptr.multistart(fun, starts=starts, **problem)
    firsts = np.array(calls)
    assert firsts.shape == (starts, n)
    return firsts


@pytest.mark.parametrize("with_jac", [True, False])
def test_the_sharpe_ratio_has_its_optima_at_the_three_vertices(with_jac):
    m = np.array([-0.654099, -1.011251, -1.016013])
    S = np.array([[0.447307, 0.467077, 0.487518], [0.467077, 0.756588, 0.623595], [0.487518, 0.623595, 0.803425]])

    def jac(w):
        risk = np.sqrt(w @ S @ w)
        return -m / risk + (m @ w) * (S @ w) / risk**3

    result = iptr.multistart(
        lambda w: -m @ w / np.sqrt(w @ S @ w),
        jac=jac if with_jac else None,
        bounds=[(0, 1)] * 3,
        constraints=LinearConstraint(np.ones(3), 1, 1),
        starts=50,
    )
    assert result.success and result.certificate.order == 2
    assert [-minimum.fun for minimum in result.minima] == pytest.approx([-0.978004, -1.133513, -1.162597], abs=1e-6)
    assert np.allclose([minimum.x for minimum in result.minima], np.eye(3)[[0, 2, 1]], atol=1e-6)
    assert (result.x == result.minima[0].x).all()
    assert sum(minimum.count for minimum in result.minima) == result.starts == 50


def test_it_finds_the_best_vertex_of_a_concave_problem():
    rng = np.random.default_rng(1)
    G, c = rng.standard_normal((2, 8, 8))
    Q, c = -G @ G.T, c[0] + (G @ G.T).sum(axis=1) / 2
    best = min(0.5 * v @ Q @ v + c @ v for v in np.array(list(itertools.product([0.0, 1.0], repeat=8))))
    result = iptr.multistart(lambda x: (0.5 * x @ Q @ x + c @ x, Q @ x + c), jac=True, bounds=[(0, 1)] * 8, starts=40)
    assert result.fun == pytest.approx(best, rel=1e-7)
    assert len(result.minima) > 3


def test_equal_minima_stay_apart_without_any_bounds():
    def himmelblau(x):
        return (x[0] ** 2 + x[1] - 11) ** 2 + (x[0] + x[1] ** 2 - 7) ** 2

    result = iptr.multistart(himmelblau, [0.0, 0.0], starts=24)
    known = [(-3.779310, -3.283186), (-2.805118, 3.131312), (3.0, 2.0), (3.584428, -1.848126)]
    assert np.allclose(sorted(tuple(minimum.x) for minimum in result.minima), known, atol=1e-5)


@pytest.mark.parametrize(
    "fun",
    [lambda x: ((x[0] - x[1]) ** 2 + 1, 2 * (x[0] - x[1]) * np.array([1, -1])), lambda x: (np.sum(x**4), 4 * x**3)],
    ids=["valley", "quartic"],
)
def test_a_flat_minimum_counts_once(fun):
    calls = []
    result = iptr.multistart(lambda x: calls.append(x) or fun(x), jac=True, bounds=[(-1, 2)] * 2, starts=8)
    assert [minimum.count for minimum in result.minima] == [8]
    assert result.nfev == len(calls)


def test_the_first_start_is_the_solve_of_minimize():
    x0 = np.array([0.5, -0.5, 0.5, 0.5, 0.5])
    one, alone = iptr.multistart(wells, x0, starts=1, **WELLS), iptr.minimize(wells, x0, **WELLS)
    assert one.x == pytest.approx(alone.x, abs=1e-7)
    assert (x0 == [0.5, -0.5, 0.5, 0.5, 0.5]).all()


def test_starts_cover_a_box_and_approach_its_vertices():
    points = first_points(2, 65, bounds=[(0, 1), (-100, 300)])[1:]
    points = (points - [0, -100]) / [1, 400]
    assert ((points > 0) & (points < 1)).all()
    assert (np.histogram2d(*points.T, bins=3, range=[(0, 1)] * 2)[0] > 0).all()
    for vertex in itertools.product([0, 1], repeat=2):
        assert abs(points - vertex).max(axis=1).min() < 0.15


@pytest.mark.parametrize("upper", [1, None])
def test_starts_on_a_large_simplex_are_feasible_and_some_are_near_a_vertex(upper):
    points = first_points(200, bounds=[(0, upper)] * 200, constraints=LinearConstraint(sp.csr_array([[1] * 200]), 1, 1))
    assert (points > 0).all() and np.allclose(points.sum(axis=1), 1, rtol=0, atol=1e-9)
    assert points.max(axis=1).max() > 0.5 > 0.1 > np.sort(points.max(axis=1))[5]
    assert len(set(points.argmax(axis=1))) > 20


def test_starts_spread_over_an_unbounded_set_at_the_scale_of_x0():
    points = first_points(3, x0=[1e3, 1e3, 5], bounds=[(0, None), (None, None), (5, 5)])
    assert (points[:, 0] > 0).all() and (points[:, 2] == 5).all()
    assert points[:, 0].min() < 1e2 and 3e3 < points[:, 0].max() <= 1e4
    assert -1e4 < points[:, 1].min() < 0 and 2e3 < points[:, 1].max() < 2e4


def test_the_seed_fixes_the_starts_and_more_starts_keep_the_earlier_ones():
    few, many, other = (first_points(5, k, seed=seed, **WELLS) for k, seed in [(5, 3), (20, 3), (5, 4)])
    assert (few == many[:5]).all()
    assert (few[1:] != other[1:]).all()


def test_an_exception_fails_only_its_own_start():
    def fun(x):
        if x[0] < -1.5:
            raise ZeroDivisionError("too far left")
        return wells(x)

    result = iptr.multistart(fun, **WELLS)
    assert result.success and 0 < result.failed < 20
    assert result.failures == {"ZeroDivisionError": result.failed}
    assert result.failed + sum(minimum.count for minimum in result.minima) == 20
    assert "too far left" in result.message


def test_with_no_certificate_it_returns_the_lowest_point():
    result = iptr.multistart(wells, starts=4, maxiter=1, **WELLS)
    assert result.status is iptr.Status.ITERATION_LIMIT
    assert (result.minima, result.failures) == ([], {"iteration_limit": 4})
    assert result.fun <= iptr.minimize(wells, maxiter=1, **WELLS).fun


def test_a_local_minimum_of_an_unbounded_function_is_called_local():
    result = iptr.multistart(lambda x: (x[0] ** 3 - 3 * x[0], 3 * x**2 - 3), [2.0], jac=True, starts=10)
    assert result.x == pytest.approx([1]) and result.failures["unbounded"] > 0
    assert "unbounded below" in result.message


def test_sets_with_no_point_and_with_one():
    empty = iptr.multistart(np.sum, bounds=[(0, 1)] * 2, constraints=LinearConstraint([1, 1], 3))
    assert (empty.status, empty.minima, empty.starts) == (iptr.Status.INFEASIBLE, [], 0)
    single = iptr.multistart(np.sum, bounds=[(0, 1)] * 2, constraints=LinearConstraint([1, 1], 2), starts=3)
    assert [(minimum.fun, minimum.count) for minimum in single.minima] == [(2, 3)]


def test_a_constraint_that_bends_at_the_answer_is_caught():
    def row(x):
        return 3 - x[0] - (abs(x[0] - 0.77) < 1e-3)

    result = iptr.multistart(
        lambda x: (x[0] - 0.77) ** 2, bounds=[(0, 2)], constraints={"type": "ineq", "fun": row}, starts=2
    )
    assert not result.success and not result.minima and "not linear" in result.message


@pytest.mark.parametrize(("threads", "in_kernel"), [(0, False), (2, False), (0, True)])
def test_ctrl_c_returns_what_has_finished(threads, in_kernel):
    calls = itertools.count()

    def fun(x):
        if next(calls) == 400:
            if in_kernel:
                raise SystemError("returned a result with an exception set") from KeyboardInterrupt()
            raise KeyboardInterrupt
        return wells(x)

    with ThreadPoolExecutor(2) as pool:
        result = iptr.multistart(fun, starts=1000, executor=pool if threads else None, **WELLS)
    assert result.success and 0 < result.starts < 100 and result.failed == 0
    assert f"left {1000 - result.starts} of 1000 starts unfinished" in result.message


def test_the_time_limit_covers_all_starts():
    assert iptr.multistart(wells, time_limit=0, **WELLS).status is iptr.Status.TIME_LIMIT
    result = iptr.multistart(wells, starts=10**6, time_limit=0.2, **WELLS)
    assert result.starts < 10**6 and "time limit" in result.message


def test_threads_give_the_serial_answer():
    with ThreadPoolExecutor(3) as pool:
        threaded = iptr.multistart(wells, executor=pool, **WELLS)
    assert answer(threaded) == answer(iptr.multistart(wells, **WELLS))


@pytest.mark.parametrize("threads", [0, 2])
def test_blas_has_one_thread_inside_and_the_users_number_afterwards(threads):
    seen = []

    def callback(x):
        if not seen:
            seen.extend(blas_threads())
            iptr.multistart(wells, starts=1, **WELLS)
            seen.extend(blas_threads())

    with threadpool_limits(2), ThreadPoolExecutor(2) as pool:
        before = blas_threads()
        assert iptr.multistart(wells, starts=3, callback=callback, executor=pool if threads else None, **WELLS).success
        assert blas_threads() == before
    assert set(seen) == {1}


def test_overlapping_calls_restore_blas_when_the_first_to_begin_ends_first():
    first_inside, second_inside, seen = threading.Event(), threading.Event(), set()

    def first_callback(x):
        first_inside.set()
        assert second_inside.wait(60)

    def second_callback(x):
        second_inside.set()
        assert first.result(60).success
        seen.update(blas_threads())

    limit = threadpool_limits(2)
    try:
        with threadpool_limits(2):  # leaving a block lets other threads change the number
            before = blas_threads()
        with ThreadPoolExecutor(1) as pool:
            first = pool.submit(iptr.multistart, wells, starts=1, callback=first_callback, **WELLS)
            assert first_inside.wait(60)
            assert iptr.multistart(wells, starts=1, callback=second_callback, **WELLS).success
            assert (seen, blas_threads()) == ({1}, before)
    finally:
        with limit:
            pass


def test_progress_goes_to_standard_error_and_only_on_request(capsys):
    iptr.multistart(wells, starts=3, **WELLS)
    assert capsys.readouterr() == ("", "")
    iptr.multistart(wells, starts=3, disp=True, **WELLS)
    out, err = capsys.readouterr()
    assert out == "" and "3/3" in err and "best" in err and "\r" not in err


@pytest.mark.parametrize(
    ("given", "error"),
    [
        ({"starts": 0}, ValueError),
        ({"starts": 2.5}, TypeError),
        ({"seed": -1}, ValueError),
        ({"executor": 4}, TypeError),
        ({"callback": 1}, TypeError),
    ],
)
def test_misuse_names_the_argument(given, error):
    with pytest.raises(error, match=next(iter(given))):
        iptr.multistart(wells, **WELLS, **given)


def test_an_unknown_option_warns():
    with pytest.warns(OptimizeWarning, match="workers"):
        iptr.multistart(wells, starts=1, workers=2, **WELLS)
