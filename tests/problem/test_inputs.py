"""Arguments as people write them, bad arguments, and what a solve leaves behind."""

import warnings
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pandas as pd
import pytest
import scipy.optimize
import scipy.sparse as sp
from planted import INF, simplex
from scipy.optimize import Bounds, LinearConstraint, NonlinearConstraint, OptimizeWarning
from threadpoolctl import threadpool_info

import iptr
from iptr.lab import problems

A = np.array([[1.0, 1, 1], [1, -1, 0]])
CENTRE = np.array([3.0, -1, 2])
BUFFER = np.zeros(3)


def f(x):
    return float((x - CENTRE) @ (x - CENTRE))


def g(x):
    return 2 * (x - CENTRE)


def rows(matrix=A):
    return LinearConstraint(matrix, [3, -INF], [3, 1])


def frozen(array):
    array = np.array(array, float)
    array.flags.writeable = False
    return array


def scribbling(function):
    def call(x):
        value = function(x)
        x[:] = np.nan
        return value

    return call


CLEAN = {"fun": f, "x0": np.ones(3), "jac": g, "bounds": Bounds(0, [INF, INF, 4]), "constraints": [rows()]}
FORMATS = [
    getattr(sp, f"{name}_{kind}")
    for name in ("csr", "csc", "coo", "lil", "dok", "dia", "bsr")
    for kind in ("array", "matrix")
]
FORMS = [
    {"x0": [1, 1, 1]},
    {"x0": np.ones(3, np.float32)},
    {"x0": pd.Series([1, 1, 1], index=list("abc"))},
    {"x0": frozen([1, 1, 1])},
    {"x0": np.ones(6)[::2]},
    {"bounds": [(0, None), (0, 1e20), (0, 4)]},
    {"bounds": np.array([[0, INF], [0, 1e30], [0, 4]])},
    {"bounds": pd.DataFrame({"low": [0, 0, 0], "high": [INF, INF, 4]})},
    {"bounds": Bounds([0, 0, 0], np.array([None, None, 4]))},
    {"constraints": rows()},
    {"constraints": (rows(A.astype(int).tolist()),)},
    {"constraints": rows(pd.DataFrame(A))},
    {"constraints": rows(frozen(np.asfortranarray(A)))},
    {"constraints": LinearConstraint(A, [3, -1e20], [3, 1])},
    {"constraints": [LinearConstraint(A[0], 3, 3), LinearConstraint(sp.csr_array(A[1:]), ub=1)]},
    {"constraints": NonlinearConstraint(lambda x: A @ x, [3, -INF], [3, 1])},
    {"constraints": NonlinearConstraint(lambda x: A @ x, [3, -INF], [3, 1], jac=lambda x: sp.csr_array(A))},
    *({"constraints": rows(form(A.astype(np.float32)))} for form in FORMATS),
    {"fun": lambda x: np.array([f(x)])},
    {"fun": lambda x: [f(x), g(x).tolist()], "jac": True},
    {"fun": lambda x, a: f(x) * a, "jac": lambda x, a: g(x) * a, "args": 1},
    {"fun": scribbling(f), "jac": scribbling(g)},
    {"jac": lambda x: g(x)[:, None]},
    {"jac": lambda x: pd.Series(g(x))},
    {"jac": lambda x: np.multiply(g(x), 1, out=BUFFER)},
]


@pytest.mark.parametrize("form", FORMS)
def test_every_form_gives_the_clean_result(form):
    assert iptr.minimize(**CLEAN | form).x.tolist() == iptr.minimize(**CLEAN).x.tolist()


@pytest.mark.parametrize("jac", [g, True, None, "2-point"])
def test_as_scipys_method_with_its_dicts(jac):
    dicts = [
        {"type": "eq", "fun": lambda x, total: np.sum(x) - total, "args": (3,)},
        {"type": "ineq", "fun": lambda x: 1 - x[0] + x[1], "jac": lambda x: np.array([-1, 1, 0])},
    ]
    call = {"fun": (lambda x: (f(x), g(x))) if jac is True else f, "x0": [0, 0, 0], "jac": jac, "constraints": dicts}
    call["bounds"] = [(0, None)] * 3
    ours = scipy.optimize.minimize(**call, method=iptr.minimize, tol=1e-9, options={"maxiter": 50})
    assert isinstance(ours, scipy.optimize.OptimizeResult) and ours.success and ours.status == 0
    assert ours.x == pytest.approx(scipy.optimize.minimize(**call, method="SLSQP", tol=1e-12).x, abs=1e-5)


def test_the_callers_arrays_stay_untouched():
    unsorted = sp.csr_array((np.array([1.0, 1, 1, -1, 1, 0]), [2, 0, 1, 1, 0, 2], [0, 3, 6]))
    x0, bounds, constraint = np.full(3, 9.0), Bounds(np.zeros(3), np.array([1e20, 5, 4])), rows(unsorted)
    arrays = [x0, bounds.lb, bounds.ub, constraint.lb, constraint.ub, constraint.A.data, constraint.A.indices]
    before = [array.tolist() for array in arrays]
    iptr.minimize(scribbling(f), x0, jac=scribbling(g), bounds=bounds, constraints=constraint, callback=scribbling(f))
    assert [array.tolist() for array in arrays] == before


@pytest.mark.parametrize(
    ("bad", "words"),
    [
        ({"x0": [1, np.nan, 1]}, r"x0\[1\] is nan"),
        ({"x0": np.ones((3, 3))}, "x0 must be one-dimensional"),
        ({"x0": ["a", "b", "c"]}, "x0 must hold real numbers"),
        ({"x0": [], "bounds": None, "constraints": ()}, "x0 is empty"),
        ({"x0": None, "bounds": None, "constraints": ()}, "x0 is needed"),
        ({"bounds": [(0, 1)] * 2}, "bounds has 2 lower bounds.* 3"),
        ({"bounds": [(0, 1), (2, 1), (0, 1)]}, "lower bound of variable 1, 2.0, is above"),
        ({"bounds": [(0, 1), (0, 1), (0, np.nan)]}, "upper bound of variable 2 is NaN"),
        ({"bounds": (0, 1)}, r"bounds\[0\] must be a \(lower, upper\) pair"),
        ({"constraints": LinearConstraint([[1, 1]], 0, 1)}, r"constraints\[0\].A has shape \(1, 2\)"),
        ({"constraints": [rows(), rows([[1, 1, 1], [1, np.nan, 0]])]}, r"constraints\[1\].A\[1, 1\] is nan"),
        ({"constraints": rows(sp.csc_array([[1, 1, INF], [1, 0, 0]]))}, r"constraints\[0\].A\[0, 2\] is inf"),
        ({"constraints": LinearConstraint(A, [0, 2], 1)}, r"constraints\[0\]: the lower bound of row 1"),
        ({"constraints": [rows(), NonlinearConstraint(np.log, 0, 1, keep_feasible=True)]}, r"\[1\] has keep_feasible"),
        ({"constraints": NonlinearConstraint(np.log, 0, 1), "solver": "iptr"}, r"\[0\] is not linear.* barrier falls"),
        ({"constraints": NonlinearConstraint(np.log, [0, 0], 1)}, r"constraints\[0\] has 2 lower bounds.* 3"),
        ({"constraints": NonlinearConstraint(np.log, 0, 1, np.exp)}, r"constraints\[0\]: its jac has shape"),
        ({"constraints": {"type": "eq", "fun": lambda x: None}}, r"constraints\[0\] must return numbers"),
        ({"constraints": {"type": "eq", "fun": np.sum, "jac": lambda x: [1, 1, 2]}}, "going by its `jac`"),
        ({"constraints": {"type": "less", "fun": np.sum}}, "'eq' or 'ineq'"),
        ({"constraints": [A]}, r"constraints\[0\] must be a LinearConstraint"),
        ({"solver": "defualt"}, "defualt"),
        ({"solver": iptr.Solver("newton")}, "hess"),
        ({"jac": np.ones(3)}, "jac must be a function"),
        ({"tol": -1}, "tol must be a number, 0 or more"),
        ({"maxiter": "many"}, "maxiter must be a number"),
        ({"callback": 3}, "callback must be a function"),
    ],
)
def test_bad_input_is_refused_by_name_before_f_is_called(bad, words):
    with pytest.raises((ValueError, TypeError), match=words):
        iptr.minimize(**CLEAN | {"fun": lambda x: pytest.fail("f was called")} | bad)


@pytest.mark.parametrize(
    ("bad", "words"),
    [
        ({"fun": g}, "fun must return one number"),
        ({"fun": lambda x: (f(x), g(x))}, "pass jac=True"),
        ({"jac": True}, "must return a pair"),
        ({"jac": lambda x: x[:2]}, "jac must return 3 numbers"),
        ({"hess": lambda x: np.eye(2)}, "hess must return a 3 by 3 matrix"),
    ],
)
def test_bad_answers_are_refused_by_name(bad, words):
    with pytest.raises(ValueError, match=words):
        iptr.minimize(**CLEAN | bad)


def test_a_constraint_that_bends_only_at_the_answer_is_caught_there():
    def sneaky(x):
        return x.sum() - 4 + (abs(x - CENTRE).max() < 1e-3)

    result = iptr.minimize(f, np.zeros(3), jac=g, constraints={"type": "eq", "fun": sneaky})
    assert not result.success and not result.certificate.holds and "constraints[0] is not linear" in result.message


def test_another_solvers_option_warns():
    with pytest.warns(OptimizeWarning, match="Unknown solver options: ftol"):
        assert iptr.minimize(**CLEAN, ftol=1e-9).success


def test_both_callback_forms_and_stopping():
    points, values = [], []
    result = iptr.minimize(**CLEAN, callback=points.append)
    iptr.minimize(**CLEAN, callback=lambda intermediate_result: values.append(intermediate_result.fun))
    assert len(points) == result.nit and [f(x) for x in points] == values
    stopped = iptr.minimize(**CLEAN, callback=lambda x: next(iter(())))
    assert stopped.status is iptr.Status.INTERRUPTED and stopped.nit == 1


def saddle(seed):
    return iptr.minimize(
        problems.simplex(4).both, [0.5, 0.25, 0.25], jac=True, seed=seed, solver=iptr.Solver("lbfgs"), **simplex(3)
    ).x.tolist()


def test_the_seed_decides_and_threads_do_not():
    serial = [saddle(seed) for seed in range(8)]
    with ThreadPoolExecutor(4) as pool:
        assert list(pool.map(saddle, range(8))) == serial
    assert len({x[1] > x[2] for x in serial}) == 2


def test_solves_nest():
    def outer(t):
        inner = iptr.minimize(lambda x: ((x[0] - t[0]) ** 2, 2 * (x - t)), [0], jac=True, bounds=[(None, 0)], tol=1e-12)
        return inner.fun + (t[0] - 2) ** 2, 2 * (t - inner.x) + 2 * (t - 2)

    assert iptr.minimize(outer, [5], jac=True).x[0] == pytest.approx(1)


def test_global_settings_are_left_alone_and_f_sees_the_callers():
    def snapshot():
        return np.random.get_state()[1].tolist(), list(warnings.filters), threadpool_info(), np.geterr()

    iptr.minimize(**CLEAN)
    seen = []
    with np.errstate(all="raise"):
        before = snapshot()
        iptr.minimize(**CLEAN | {"fun": lambda x: seen.append(np.geterr()) or f(x)})
        assert snapshot() == before
    assert seen and all(settings == before[3] for settings in seen)
