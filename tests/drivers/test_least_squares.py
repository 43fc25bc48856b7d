"""`least_squares`, against SciPy and closed forms."""

import gc
import pickle
import weakref
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
import scipy.optimize as so
import scipy.sparse as sp
from numpy.testing import assert_allclose as close
from scipy.optimize import LinearConstraint, OptimizeWarning
from scipy.sparse.linalg import aslinearoperator

import iptr

TIGHT = {"ftol": 1e-15, "xtol": 1e-15, "gtol": 1e-15}
T = np.linspace(0, 4, 60)
Y = 2 * np.exp(-1.3 * T) + 0.5 + 0.03 * np.random.default_rng(0).standard_normal(60)
OUTLIERS = Y + 2 * (np.arange(60) % 9 == 0)


def decay(p, y=Y, unit=1.0):
    return p[0] * np.exp(-p[1] * T) + p[2] - unit * y


def decay_jac(p, y=Y, unit=1.0):
    return np.column_stack([np.exp(-p[1] * T), -p[0] * T * np.exp(-p[1] * T), np.ones(60)])


BEST = so.least_squares(decay, [1, 1, 1], decay_jac, **TIGHT).x
either_jac = pytest.mark.parametrize("jac", ["2-point", decay_jac], ids=["differences", "jac"])


def smooth_l1(z):
    return np.array([2 * ((1 + z) ** 0.5 - 1), (1 + z) ** -0.5, -0.5 * (1 + z) ** -1.5])


@either_jac
@pytest.mark.parametrize("loss", ["linear", "soft_l1", "huber", "cauchy", "arctan", smooth_l1])
def test_every_field_means_what_it_means_in_scipy(loss, jac):
    problem = {"bounds": ([0, 0, 0], [1.9, 9, 9]), "loss": loss, "f_scale": 0.1, "kwargs": {"y": OUTLIERS}}
    ours = iptr.least_squares(decay, [1, 1, 1], jac, **problem)
    theirs = so.least_squares(decay, [1, 1, 1], decay_jac, **problem, **TIGHT)
    assert ours.success and ours.status == 1 and set(theirs) <= set(ours) and ours.optimality < 1e-7
    assert ours.active_mask.tolist() == theirs.active_mask.tolist() == [1, 0, 0]
    for name in "x", "cost", "fun", "jac", "grad":
        close(ours[name], theirs[name], rtol=1e-4, atol=1e-5, err_msg=name)
    assert ours.strategies["direction"] == "gauss-newton" and pickle.loads(pickle.dumps(ours)).cost == ours.cost


@either_jac
@pytest.mark.parametrize("unit", [1e-9, 1e6])
def test_a_cost_in_small_units_is_not_taken_for_zero(unit, jac):
    fit = iptr.least_squares(decay, [3 * unit, 1, 1e-3], jac, args=(Y, unit))
    assert fit.success
    close(fit.x, BEST * [unit, 1, unit], rtol=1e-6)


def test_a_peak_far_from_the_origin():
    t = 1.7e9 + np.linspace(0, 8, 60)
    y = 3 * np.exp(-((t - t[30]) ** 2)) + Y - decay([2, 1.3, 0.5], 0.0)
    far = iptr.least_squares(lambda p: p[0] * np.exp(-(((t - p[1]) / p[2]) ** 2)) - y, [2, t[33], 1.5])
    near = so.least_squares(lambda p: p[0] * np.exp(-(((t - t[0] - p[1]) / p[2]) ** 2)) - y, [2, 4, 1.5], **TIGHT)
    assert far.success
    close(far.x - [0, t[0], 0], near.x, atol=1e-5)


@pytest.mark.parametrize("given", [False, True])
def test_it_is_never_outside_and_matches_a_quadratic_program(given):
    rng = np.random.default_rng(1)
    A, b = rng.random((30, 6)), rng.random(30)

    def inside(value):
        def watched(x):
            assert x.min() > 0 and abs(x.sum() - 1) < 1e-8 and x[0] - x[1] < 1e-8
            return value(x)

        return watched

    rows = [LinearConstraint(np.ones(6), 1, 1), LinearConstraint([1, -1, 0, 0, 0, 0], ub=0)]
    jac = inside(lambda x: A) if given else None
    fit = iptr.least_squares(inside(lambda x: A @ x - b), np.arange(6.0), jac, (0, np.inf), constraints=rows)
    peer = so.minimize(
        lambda x: np.sum((A @ x - b) ** 2), np.ones(6), bounds=so.Bounds(0), constraints=rows[0], tol=1e-14
    )
    if peer.x[0] > peer.x[1]:
        peer = so.minimize(
            lambda x: np.sum((A @ x - b) ** 2), peer.x, bounds=so.Bounds(0), tol=1e-14,
            constraints=LinearConstraint(np.vstack([row.A for row in rows]), [1, 0], [1, 0]),
        )  # fmt: skip
    assert fit.success and np.isnan(fit.jac).all() != given
    close(fit.x, peer.x, atol=1e-6)


@pytest.mark.parametrize("jac", ["2-point", lambda x: np.diag(2 * x)])
@pytest.mark.parametrize("bounds", [(-np.inf, np.inf), (0, 3)])
def test_a_maximum_is_left(jac, bounds):
    fit = iptr.least_squares(lambda x: x * x - 1, [0, 1], jac, bounds)
    assert fit.success and fit.cost < 1e-16


@either_jac
def test_a_start_at_the_answer_is_not_made_worse(jac):
    assert iptr.least_squares(decay, BEST, jac, (0, 9)).cost <= 0.5 * np.sum(decay(BEST) ** 2) * (1 + 1e-12)


@pytest.mark.parametrize("copies", [1, 60], ids=["dense", "sparse"])
def test_it_converges_fast_where_the_residuals_stay_large(copies):
    """Brown and Dennis's function, on which Gauss-Newton steps alone take hundreds of iterations."""
    t = np.arange(1, 21) / 5

    def parts(x):
        a, b, c, d = x.reshape(copies, 4).T[:, :, None]
        return a + t * b - np.exp(t), c + d * np.sin(t) - np.cos(t)

    pattern = sp.block_diag([np.ones((20, 4))] * copies)
    fit = iptr.least_squares(
        lambda x: np.square(parts(x)).sum(0).ravel(), [25, 5, -5, -1] * copies, jac_sparsity=pattern
    )
    assert fit.success and fit.nit < 60
    close(2 * fit.cost / copies, 85822.2016, rtol=1e-8)


def broyden(x):
    return (3 - x) * x + 1 - np.r_[0, x[:-1]] - 2 * np.r_[x[1:], 0]


def broyden_jac(x):
    return sp.diags_array([-np.ones(len(x) - 1), 3 - 2 * x, -2 * np.ones(len(x) - 1)], offsets=[-1, 0, 1])


@pytest.mark.parametrize("n", [20, 1000])
@pytest.mark.parametrize("kind", ["pattern", "sparse", "operator"])
def test_a_sparse_jacobian_stays_sparse(kind, n):
    x0, calls = -np.ones(n), []
    given = {
        "pattern": {"jac_sparsity": broyden_jac(x0)},
        "sparse": {"jac": broyden_jac},
        "operator": {"jac": lambda x: aslinearoperator(broyden_jac(x))},
    }[kind]
    lb, ub = np.r_[-0.5, np.full(n - 1, -2)], np.full(n, -0.5)  # the first is fixed
    fit = iptr.least_squares(lambda x: (calls.append(0), broyden(x))[1], x0, bounds=(lb, ub), **given)
    peer = so.least_squares(lambda x: broyden(np.r_[-0.5, x]), -np.ones(19), bounds=(-2, -0.5), **TIGHT)
    assert fit.success and len(calls) < 700 and not isinstance(fit.jac, np.ndarray)
    close(fit.cost, peer.cost, rtol=1e-6)


def test_functions_may_fill_one_array_every_time():
    residuals, jacobian = np.empty(60), np.empty((60, 3))
    fit = iptr.least_squares(
        lambda p: np.add(decay(p), 0, out=residuals), [1, 1, 1], lambda p: np.add(decay_jac(p), 0, out=jacobian)
    )
    close(fit.x, BEST, rtol=1e-7)
    assert np.array_equal(fit.jac, decay_jac(fit.x)) and np.array_equal(fit.fun, decay(fit.x))


def test_float32_residuals_state_the_tolerance_that_they_met():
    fit = iptr.least_squares(lambda p: decay(p.astype("f")).astype("f"), [1, 1, 1])
    assert fit.success and 1e-8 < fit.certificate.tolerance < 3e-3
    close(fit.x, BEST, rtol=1e-4)


def test_a_wrong_jacobian_is_no_success():
    fit = iptr.least_squares(decay, [1, 1, 1], lambda p: -decay_jac(p))
    assert not fit.success and fit.status == -3 and "`jac`" in fit.message


@either_jac
def test_limits_and_callbacks_have_scipy_s_codes(jac):
    calls, seen = [], []
    fit = iptr.least_squares(lambda p: (calls.append(0), decay(p))[1], [1, 1, 1], jac, max_nfev=6)
    assert (fit.status, fit.success, fit.nfev, fit.reason) == (0, False, 6, iptr.Status.EVALUATION_LIMIT)
    assert (len(calls) == 6) == callable(jac) and np.array_equal(fit.fun, decay(fit.x))
    close(fit.jac, decay_jac(fit.x), atol=1e-6)

    def stop(intermediate_result):
        seen.append(intermediate_result)
        if intermediate_result.nit == 2:
            raise StopIteration

    fit = iptr.least_squares(decay, [1, 1, 1], jac, callback=stop)
    assert (
        fit.status == -2 and fit.cost == seen[1].cost < seen[0].cost and np.array_equal(seen[0].fun, decay(seen[0].x))
    )


def test_an_empty_set_is_a_status():
    fit = iptr.least_squares(decay, [1, 1, 1], bounds=(0, 1), constraints=LinearConstraint(np.ones(3), 4))
    assert (fit.status, fit.nfev) == (-1, 0) and fit.conflict is not None


def test_workers_and_other_solvers_reach_the_same_answer(capsys):
    with ThreadPoolExecutor(2) as pool:
        assert np.array_equal(
            iptr.least_squares(decay, [1, 1, 1], workers=pool.map).x, iptr.least_squares(decay, [1, 1, 1]).x
        )
    for solver in iptr.Solver("bfgs"), iptr.Solver("lbfgs"), iptr.Solver(projector="exact", time_limit=60):
        close(iptr.least_squares(decay, [1, 1, 1], solver=solver).x, BEST, rtol=1e-5)
    close(iptr.least_squares(decay, [1, 1, 1], "3-point", diff_step=1e-5, verbose=1, **TIGHT).x, BEST, rtol=1e-8)
    assert "final cost 2.0134e-02" in capsys.readouterr().out


@pytest.mark.parametrize(
    "option", [{"method": "lm"}, {"x_scale": "jac"}, {"tr_solver": "lsmr"}, {"tr_options": {"a": 1}}, {"jac": "cs"}]
)
def test_an_argument_that_means_nothing_here_warns(option):
    with pytest.warns(OptimizeWarning, match=next(iter(option))) as caught:
        assert iptr.least_squares(decay, [1, 1, 1], **option).success
    assert [warning.filename for warning in caught] == [__file__]


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"fun": lambda p: np.ones((2, 2))}, r"vector of residuals.*\(2, 2\)"),
        ({"fun": lambda p: p * 1j}, "real numbers"),
        ({"fun": lambda p: p * np.nan}, "not finite in the initial point"),
        ({"fun": lambda p: np.ones(3 + (p[0] != 1))}, "3 residuals at first, and then 4"),
        ({"jac": lambda p: decay_jac(p).T}, r"shape \(60, 3\)"),
        ({"jac": "4-point"}, "jac must be"),
        ({"bounds": [(0, 1)] * 3}, r"two sides, \(lb, ub\)"),
        ({"bounds": (2, 1)}, "above its upper bound"),
        ({"loss": "l1"}, "loss must be one of"),
        ({"loss": lambda z: z}, r"loss must return.*\(3, 60\)"),
        ({"f_scale": 0}, "f_scale"),
        ({"max_nfev": 0}, "max_nfev"),
        ({"ftol": -1}, "ftol"),
        ({"jac_sparsity": np.ones((3, 3))}, "jac_sparsity"),
        ({"constraints": so.NonlinearConstraint(lambda p: p @ p, 0, 9)}, "linear"),
    ],
)
def test_misuse_is_named(changes, message):
    with pytest.raises(ValueError, match=message):
        iptr.least_squares(**{"fun": decay, "x0": [1, 1, 1], **changes})


@either_jac
def test_a_fit_leaves_no_cycle_that_holds_its_arrays(jac):
    gc.disable()
    try:
        residuals = weakref.ref(iptr.least_squares(decay, [1, 1, 1], jac).fun)
        assert residuals() is None
    finally:
        gc.enable()


def test_an_array_of_arguments_is_unpacked_as_in_scipy():
    close(iptr.least_squares(lambda x, a, b: x - a * b, 1.0, args=np.array([2.0, 3.0])).x, [6])


def test_without_residuals_the_model_says_that_bfgs_stood_in():
    result = iptr.minimize(so.rosen, [0, 0], solver=iptr.Solver(("auto", {"hessian": "gauss-newton"})))
    assert result.success and result.strategies["direction"] == "bfgs" and "least_squares" in result.message


def test_a_wrapper_of_the_model_gives_the_same_fit():
    class Wrapper:
        def start(self, state):
            worker = iptr.Solver(("factorised", {"hessian": "gauss-newton"})).strategies["direction"].model.start(state)
            names = "update", "product", "diagonal", "matrix", "positive"
            return type("Worker", (), {name: property(lambda _, n=name: getattr(worker, n)) for name in names})()

    wrapped = iptr.least_squares(decay, [1, 1, 1], solver=iptr.Solver(("auto", {"hessian": Wrapper()})))
    assert np.array_equal(wrapped.x, iptr.least_squares(decay, [1, 1, 1]).x)
