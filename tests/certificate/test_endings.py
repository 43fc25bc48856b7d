"""Every way that a run can end without success."""

import itertools

import numpy as np
import pytest
import scipy.sparse as sp
from planted import INF, entropy, simplex, square_from
from scipy.optimize import Bounds, LinearConstraint, rosen, rosen_der

import iptr
from iptr import Status


def never(x):
    raise AssertionError("f was called")


def test_infeasible_names_the_conflict():
    rows = [LinearConstraint([[1, 0, 1], [1, 1, 0]], ub=[9, -3]), LinearConstraint([[0, 1, 1]], lb=2)]
    result = iptr.minimize(never, [0, 0, 0], bounds=Bounds(-2, 2), constraints=rows)
    assert result.status is Status.INFEASIBLE and not result.success and np.isnan(result.fun)
    assert (result.conflict.rows, result.conflict.lower, result.conflict.upper) == ((1, 2), (0,), (2,))
    assert result.conflict.miss == pytest.approx(0.5)
    for part in ("constraints[0], its row 1", "constraints[1]", "lower bound of x[0]", "upper bound of x[2]", "0.5"):
        assert part in result.message


@pytest.mark.parametrize("size", [1e-12, 1, 1e12])
@pytest.mark.parametrize("miss", [1e-6, 1])
def test_inconsistent_equalities_among_many(size, miss):
    A = np.random.default_rng(0).standard_normal((12, 20))
    A[7] = A[2] + A[5]
    b = A @ np.ones(20) + miss * np.eye(12)[7]
    result = iptr.minimize(never, np.zeros(20), constraints=LinearConstraint(A, size * b, size * b))
    assert result.status is Status.INFEASIBLE and result.conflict.rows == (2, 5, 7)
    assert result.conflict.miss == pytest.approx(size * miss / 3, rel=1e-3)


@pytest.mark.parametrize("row", [[0, 0], [2, 0], [1, 1]])
def test_one_row_can_be_infeasible(row):
    result = iptr.minimize(never, [0, 0], bounds=Bounds(0, 1), constraints=LinearConstraint([row], lb=3))
    assert result.status is Status.INFEASIBLE and result.conflict.rows == (0,)
    assert result.conflict.upper == tuple(np.flatnonzero(row))


@pytest.mark.parametrize("jac", [True, False])
def test_unbounded_gives_the_ray(jac):
    def fg(x):
        return (-x[0] + x[2] ** 2, np.array([-1, 0, 2 * x[2]])) if jac else -x[0] + x[2] ** 2

    rows = LinearConstraint([[1, -2, 0]], 1, 1)
    result = iptr.minimize(fg, [1, 1, 1], jac=jac, bounds=Bounds(0, INF), constraints=rows)
    assert result.status is Status.UNBOUNDED and result.ray == pytest.approx([1, 0.5, 0], abs=1e-5)


@pytest.mark.parametrize(
    "fg",
    [
        lambda x: (-x @ x, -2 * x),
        lambda x: (-np.log(x[0]), -1 / x),
        lambda x: (-np.exp(min(x[0], 700)), -np.exp(np.minimum(x, 700))),
    ],
)
def test_unbounded_fast_or_slowly(fg):
    assert iptr.minimize(fg, [1], jac=True, bounds=[(0, None)]).status is Status.UNBOUNDED


def test_a_row_with_one_entry_leaves_its_other_side_open():
    result = iptr.minimize(np.sum, [0.0], jac=np.ones_like, constraints=LinearConstraint([[2]], ub=2))
    assert result.status is Status.UNBOUNDED and result.ray.tolist() == [-1]


def test_an_infimum_at_infinity_is_not_unbounded():
    result = iptr.minimize(lambda x: (1 + 1 / x[0], -1 / x**2), [1], jac=True, bounds=[(0, None)])
    assert result.success and result.fun == pytest.approx(1)


@pytest.mark.parametrize("pole", [0, 3])
@pytest.mark.parametrize("jac", [True, False])
def test_a_pole_on_a_row_with_one_entry(pole, jac):
    def fg(x):
        assert x[0] > pole
        return (np.log(x[0] - pole), 1 / (x - pole)) if jac else np.log(x[0] - pole)

    result = iptr.minimize(fg, [pole + 0.1], jac=jac, constraints=LinearConstraint([[1]], lb=pole))
    assert not result.success
    assert not jac or (result.status is Status.UNBOUNDED and "x[0] nears its lower bound" in result.message)


def test_a_pole_on_a_longer_row_is_no_success():
    def fg(x):
        with np.errstate(all="ignore"):
            return 1000 + np.log(1 - x.sum()), np.full(2, -1 / (1 - x.sum()))

    result = iptr.minimize(fg, [0.2, 0.3], jac=True, bounds=Bounds(0, 1), constraints=LinearConstraint([[1, 1]], ub=1))
    assert result.status is Status.UNBOUNDED and "row 0" in result.message


@pytest.mark.parametrize("spoil", [lambda g: -g, lambda g: g + np.array([3, 0])])
def test_a_wrong_gradient_is_named(spoil):
    fg, rows = square_from(np.array([1.0, 2])), LinearConstraint([[1, 1]], 1, 1)
    result = iptr.minimize(lambda x: fg(x)[0], [0.5, 0.5], jac=lambda x: spoil(fg(x)[1]), constraints=rows)
    assert result.status is Status.STALLED and "gradient looks wrong" in result.message


def test_a_wrong_gradient_that_vanishes_somewhere_is_no_success():
    fg = square_from(np.array([1.0, 2]))
    result = iptr.minimize(lambda x: fg(x)[0], [0.5, 0.5], jac=lambda x: fg(x)[1] * [1, 0])
    assert result.status is Status.STALLED and "gradient looks wrong" in result.message


def test_a_kink_is_no_success():
    result = iptr.minimize(lambda x: (1 + abs(x - 0.3).sum(), np.where(x > 0.3, 1.0, -1.0)), [1, 2], jac=True)
    assert result.status is Status.STALLED and result.fun == pytest.approx(1, abs=1e-4)


def rosenbrock(values, on_call=lambda count: None):
    def fg(x):
        on_call(len(values))
        values.append(rosen(x))
        return values[-1], rosen_der(x)

    return fg


def test_the_iteration_limit_returns_the_best_iterate():
    result = iptr.minimize(rosenbrock([]), [-1.2, 1], jac=True, bounds=Bounds(-2, 2), maxiter=5)
    assert result.status is Status.ITERATION_LIMIT and result.nit == 5 and "maxiter" in result.message
    assert result.fun == rosen(result.x) == min(record.fun for record in result.history)
    assert not result.certificate.holds


def test_the_time_limit_covers_presolve_and_the_loop(monkeypatch):
    assert iptr.minimize(never, [0, 0], time_limit=0, **simplex(2)).status is Status.TIME_LIMIT
    ticks = itertools.count()
    monkeypatch.setattr("iptr.status.monotonic", lambda: next(ticks))
    result = iptr.minimize(rosenbrock([]), [-1.2, 1], jac=True, time_limit=20)
    assert result.status is Status.TIME_LIMIT and result.fun == rosen(result.x) < 24.2


@pytest.mark.parametrize("when", [0, 12])
@pytest.mark.parametrize("inside_a_kernel", [False, True])
def test_ctrl_c(when, inside_a_kernel):
    def interrupt(count):
        if count == when and inside_a_kernel:
            raise SystemError from KeyboardInterrupt()
        if count == when:
            raise KeyboardInterrupt

    result = iptr.minimize(rosenbrock([], interrupt), [-1.2, 1], jac=True)
    assert result.status is Status.INTERRUPTED
    assert result.fun == rosen(result.x) < 24.2 if when else np.isnan(result.fun)


@pytest.mark.parametrize("error", [ZeroDivisionError, np.linalg.LinAlgError, StopIteration, ValueError])
def test_the_users_exception_passes_through(error):
    def fail(count):
        if count == 7:
            raise error("mine")

    with pytest.raises(error, match="mine"):
        iptr.minimize(rosenbrock([], fail), [-1.2, 1], jac=True)


@pytest.mark.parametrize("bad", [(np.nan, [0.0]), (INF, [0.0]), (1.0, [np.nan])])
def test_nan_at_a_trial_point_shortens_the_step(bad):
    hits = []

    def fg(x):
        if x[0] > 3.001:
            hits.append(x)
            return bad
        return np.sqrt(1 + (x[0] - 3) ** 2), (x - 3) / np.sqrt(1 + (x - 3) ** 2)

    result = iptr.minimize(fg, [-5], jac=True)
    assert hits and result.success and result.x[0] == pytest.approx(3)


@pytest.mark.parametrize(
    ("answer", "words"), [((np.nan, [0, 0]), "f is nan"), ((1.0, [0, INF]), "Entry 1 of the gradient")]
)
def test_nan_at_the_start_is_said(answer, words):
    result = iptr.minimize(lambda x: answer, [1, 1], jac=True)
    assert result.status is Status.STALLED and words in result.message and "at the start" in result.message


def test_a_tiny_miss_is_still_infeasible():
    result = iptr.minimize(never, [0, 0], bounds=Bounds(0, INF), constraints=LinearConstraint([[1, 1]], ub=-1e-10))
    assert result.status is Status.INFEASIBLE and result.conflict.miss == pytest.approx(1e-10, abs=0)


@pytest.mark.parametrize("jac", [True, False])
def test_float32_that_was_cast_to_doubles_is_recognised(jac):
    rng = np.random.default_rng(0)
    A, b = rng.standard_normal((20, 5)).astype(np.float32), rng.standard_normal(20).astype(np.float32)

    def fg(x):
        r = A @ x.astype(np.float32) - b
        return (float(r @ r), (2 * r @ A).astype(float)) if jac else float(r @ r)

    result = iptr.minimize(fg, np.zeros(5), jac=jac)
    assert result.success and result.fun == pytest.approx(np.linalg.lstsq(A, b)[1][0], rel=1e-5)


def test_float32_states_the_tolerance_that_it_met():
    def fg(x):
        f, g = entropy(x.astype(np.float32))
        return np.float32(f), g

    result = iptr.minimize(fg, [0.1, 0.2, 0.7], jac=True, tol=1e-14, **simplex(3))
    assert result.success and result.x == pytest.approx(1 / 3, abs=1e-4)
    assert result.certificate.residual <= result.certificate.tolerance < 1e-3


@pytest.mark.parametrize(
    ("solver", "jac", "way_out"),
    [(iptr.Solver(projector="exact"), True, "sparse"), (iptr.Solver("secant"), True, "cg"), ("default", False, "jac")],
)
def test_work_that_cannot_fit_is_refused_with_its_size(solver, jac, way_out):
    n = 600_000
    rows = LinearConstraint(sp.diags_array([1.0, 1.0], offsets=[0, 1], shape=(n // 2, n), format="csr"), 1, 1)
    with pytest.raises(MemoryError, match=rf"needs [\d,.]+ GiB.*{way_out}"):
        iptr.minimize(
            lambda x: (x @ x, 2 * x) if jac else x @ x, np.full(n, 0.5), jac=jac, constraints=rows, solver=solver
        )


@pytest.mark.parametrize("seed", [0, 7])
def test_rows_drawn_with_the_solvers_own_seed_hide_no_saddle(seed):
    """A search that drew the same numbers would start from a row, and find no feasible direction."""
    A = np.random.default_rng(seed).standard_normal((3, 8))
    problem = {"jac": True, "bounds": [(-1, 1)] * 8, "constraints": LinearConstraint(A, 0, 0)}

    def hill(x):
        return -x @ x, -2 * x

    result = iptr.minimize(hill, np.zeros(8), options={"seed": seed}, **problem)
    assert result.success and result.fun <= -5 + 1e-6  # at a vertex, five variables are on bounds
    assert iptr.certify(hill, np.zeros(8), **problem).curvature == pytest.approx(-2)
