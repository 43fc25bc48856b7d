"""`minimize_batch` as a user calls it: its arguments, its results, and what happens when a problem fails."""

import _thread
import io
import pickle
import signal
import subprocess
import sys
import threading
from collections import namedtuple
from concurrent.futures import ThreadPoolExecutor

import numba
import numpy as np
import pandas as pd
import pytest
from batch_problems import SIMPLEX, TARGETS, dies_at, distance, everything, nearest_on_simplex
from scipy.optimize import Bounds, LinearConstraint, OptimizeWarning

import iptr
from iptr import Status
from iptr.drivers.compiled.callbacks import Interpreted
from iptr.drivers.parallel import bar

pytestmark = pytest.mark.filterwarnings("ignore:.*fork.*")
NUMBERS, BEST = np.arange(len(TARGETS)), nearest_on_simplex(TARGETS)
Plan = namedtuple("Plan", "raises spins")
inner = numba.njit(distance)


@numba.njit
def compiled(x, y, k, plan, nothing, reached):
    if k == plan.raises:
        raise ValueError("bad pixel")
    total = inner(x, y)
    if k == plan.spins:
        reached[0] = 1.0
        for _ in range(10**7):
            total = np.sin(total)
    return total


def natively(plan=Plan(-1, -1), reached=None, **keywords):  # noqa: B008
    reached = np.zeros(1) if reached is None else reached
    return iptr.minimize_batch(compiled, None, (TARGETS, NUMBERS), (plan, None, reached), **SIMPLEX, **keywords)


@pytest.fixture(scope="module")
def plain():
    return iptr.minimize_batch(distance, batch=(TARGETS,), **SIMPLEX)


def test_the_arrays_are_stacked_and_an_item_is_an_ordinary_result(plain):
    assert len(plain) == 40 and plain.success.all() and (plain.status == Status.OPTIMAL).all()
    assert abs(plain.x - BEST).max() < 1e-6 and "40 optimal" in repr(plain)
    result, alone = plain[-2], iptr.minimize(distance, args=(TARGETS[38],), **SIMPLEX)
    assert type(result) is iptr.Result and result.keys() == alone.keys() and result.message == alone.message
    assert (result.fun, result.nfev, result.nit) == (plain.fun[38], plain.nfev[38], plain.nit[38])
    assert result.fun == distance(result.x, TARGETS[38]) and (result.x == plain.x[38]).all()
    assert [each.fun for each in plain[3:5]] == plain.fun[3:5].tolist()
    with pytest.raises(IndexError, match="no problem 40"):
        plain[40]


def test_results_pickle_without_private_classes(plain):
    content = pickle.dumps(plain)
    again = pickle.loads(content)
    assert b"iptr." not in content and everything(again) == everything(plain)
    assert repr(again[7]) == repr(plain[7]) and (again[7].x_snapped == plain[7].x_snapped).all()


def test_a_numba_function_needs_no_python_and_gives_the_same_bits(plain, monkeypatch):
    monkeypatch.setattr(Interpreted, "answer", None)
    assert everything(natively(workers=1)) == everything(natively(workers=3)) == everything(plain)


def test_numba_gradients_need_no_python(monkeypatch):
    expected = iptr.minimize_batch(distance, None, (TARGETS,), jac=lambda x, y: 2 * (x - y), **SIMPLEX)
    monkeypatch.setattr(Interpreted, "answer", None)
    slope = numba.njit(lambda x, y: (2 * (x[0] - y[0]), 2 * (x[1] - y[1]), 2 * (x[2] - y[2]), 2 * (x[3] - y[3])))
    for fun, jac in ((inner, slope), (numba.njit(lambda x, y: (inner(x, y), slope(x, y))), True)):
        results = iptr.minimize_batch(fun, None, (np.asfortranarray(TARGETS),), jac=jac, **SIMPLEX)
        assert results.compiled.all() and (results.x == expected.x).all()


def test_processes_and_executors_give_the_same_bits(plain):
    own = [lambda x, y=y: distance(x, y) for y in TARGETS]
    assert everything(iptr.minimize_batch(lambda x, f: f(x), None, (own,), workers=2, **SIMPLEX)) == everything(plain)
    with ThreadPoolExecutor(2) as pool:
        assert everything(iptr.minimize_batch(distance, None, (TARGETS,), executor=pool, **SIMPLEX)) == everything(
            plain
        )


def test_a_problem_that_kills_its_process_fails_alone():
    results = iptr.minimize_batch(dies_at, None, (TARGETS, NUMBERS), 25, workers=2, **SIMPLEX)
    assert np.flatnonzero(~results.success).tolist() == [25] and "BrokenProcessPool" in results[25].message


def test_an_exception_or_a_nan_loses_no_other_problem():
    def fun(x, y, k):
        return 1 / (k - 3) * 0 + (np.nan if k == 5 else distance(x, y))

    starts = np.full((40, 4), 0.25)
    starts[8, 0] = np.nan
    results = iptr.minimize_batch(fun, starts, (TARGETS, range(40)), **SIMPLEX)
    assert np.flatnonzero(~results.success).tolist() == [3, 5, 8] and np.isnan(results.fun[[3, 5, 8]]).all()
    assert results[3].status is Status.EXCEPTION and "ZeroDivisionError" in results[3].message
    assert results[5].status is Status.STALLED and "f is nan" in results[5].message
    assert "x0[8] is not finite" in results[8].message and "problem 3" in repr(results)
    results = natively(Plan(7, -1))
    assert np.flatnonzero(~results.success).tolist() == [7] and "ValueError: bad pixel" in results[7].message
    with pytest.warns(OptimizeWarning, match="Every problem.*must return one number"):
        iptr.minimize_batch(lambda x, y: x - y, None, (TARGETS[:2],), **SIMPLEX)


def test_ctrl_c_in_a_plain_function_returns_what_is_finished():
    def fun(x, y, k):
        if k == 30:
            raise KeyboardInterrupt
        return distance(x, y)

    results = iptr.minimize_batch(fun, None, (TARGETS, NUMBERS), **SIMPLEX)
    assert results.success[:30].all() and (results.status[30:] == Status.INTERRUPTED).all()
    assert np.isnan(results.x[30:]).all() and "Interrupted" in results[35].message


@pytest.mark.parametrize("workers", [1, 2])
def test_ctrl_c_stops_compiled_code(workers):
    reached, over = np.zeros(1), threading.Event()

    def interrupt():
        while not (reached[0] or over.wait(0.001)):
            pass
        if reached[0]:
            _thread.interrupt_main()

    before = signal.signal(signal.SIGINT, signal.default_int_handler)  # a shell's background job ignores it
    threading.Thread(target=interrupt).start()
    try:
        results = natively(Plan(-1, 30), reached, workers=workers)
    finally:
        over.set()
        signal.signal(signal.SIGINT, before)
    assert results.success[:30].sum() > 20 and results.status[30] == Status.INTERRUPTED
    assert abs(results.x - BEST)[results.success].max() < 1e-6


def test_the_limits_hold():
    calls = np.zeros(40, int)

    def fun(x, y, k):
        calls[k] += 1
        return distance(x, y)

    results = iptr.minimize_batch(fun, np.full(4, 0.25), (TARGETS[:4], NUMBERS[:4]), maxfev=25, **SIMPLEX)
    assert (results.status == Status.EVALUATION_LIMIT).all() and (results.nfev == calls[:4]).all() and calls.max() == 25
    assert (results.fun < ((TARGETS[:4] - 0.25) ** 2).sum(axis=1)).all()
    results = iptr.minimize_batch(distance, None, (TARGETS[:4],), options={"maxiter": 1}, **SIMPLEX)
    assert (results.status == Status.ITERATION_LIMIT).all() and (results.nit == 1).all()
    results = natively(Plan(-1, 30), workers=1, time_limit=0.2)
    assert results.status[30] == Status.TIME_LIMIT and "time limit" in results[30].message


@pytest.mark.parametrize(
    "special", [{"solver": iptr.Solver(direction="lbfgs")}, {"tol": 0}, {"hess": lambda x, y: 2 * np.eye(4)}]
)
def test_what_the_loop_cannot_do_is_done_by_minimize(special):
    results = iptr.minimize_batch(distance, None, (TARGETS[:2],), **SIMPLEX, **special)
    alone = iptr.minimize(distance, args=(TARGETS[1],), **SIMPLEX, **special)
    assert not results.compiled.any() and (results.x[1].tolist(), results.nfev[1]) == (alone.x.tolist(), alone.nfev)


def test_large_pinned_empty_and_infeasible_batches():
    targets = np.random.default_rng(0).standard_normal((2, 100))
    results = iptr.minimize_batch(distance, 0 * targets + 1, (targets,), jac=lambda x, y: 2 * (x - y), bounds=Bounds(0))
    assert not results.compiled.any() and abs(results.x - np.maximum(targets, 0)).max() < 1e-5
    assert iptr.minimize_batch(distance, None, ([[3.0], [4.0]],), bounds=[(1, 1)]).fun.tolist() == [4, 9]
    results = iptr.minimize_batch(distance, None, (TARGETS[:0],), **SIMPLEX)
    assert results.x.shape == (0, 4) and list(results) == [] and "0, of 4" in repr(results)
    results = iptr.minimize_batch(distance, None, (TARGETS,), bounds=Bounds(1), constraints=SIMPLEX["constraints"])
    assert (results.status == Status.INFEASIBLE).all() and list(results[9].conflict.rows) == [0]


def test_frames_ragged_lists_and_earlier_results(plain):
    frame, before = pd.DataFrame(TARGETS, index=NUMBERS[::-1]), TARGETS.copy()
    assert everything(iptr.minimize_batch(distance, None, frame, **SIMPLEX)) == everything(plain)
    results = iptr.minimize_batch(lambda x, y: sum((x[0] - v) ** 2 for v in y), [0.0], ([[1, 2], [3], [4, 5, 9]],))
    np.testing.assert_allclose(results.x[:, 0], [1.5, 3, 6])
    again = iptr.minimize_batch(distance, plain, (TARGETS,), **SIMPLEX)
    assert again.compiled.all() and not again.nit.any() and (before == TARGETS).all()


@pytest.mark.parametrize(
    ("changes", "error", "words"),
    [
        ({"batch": (TARGETS, NUMBERS[:7])}, ValueError, r"batch\[0\] has 40, batch\[1\] has 7"),
        ({"x0": TARGETS[:3]}, ValueError, r"batch\[0\] has 40, x0 has 3"),
        ({"x0": np.ones((40, 2, 2))}, ValueError, "x0 must be one start"),
        ({"batch": (TARGETS, 2.0)}, TypeError, r"batch\[1\].*`args`"),
        ({"batch": ()}, ValueError, "only one problem"),
        ({"args": (1, 2)}, TypeError, "fun cannot take.*1 from `batch` and 2 from `args`"),
        ({"workers": 0}, ValueError, "workers must be 1 or more"),
        ({"workers": map}, TypeError, "as `executor`"),
        ({"executor": 2}, TypeError, "executor must be"),
        ({"callback": print}, TypeError, "no callback"),
        ({"fun": numba.njit(lambda x, y: x.missing)}, numba.TypingError, "missing"),
    ],
)
def test_misuse_is_refused_with_the_cause(changes, error, words):
    with pytest.raises(error, match=words):
        iptr.minimize_batch(**{"fun": distance, "batch": (TARGETS,), **SIMPLEX, **changes})


@pytest.mark.parametrize("screen", [False, True])
def test_only_a_long_batch_shows_progress_unasked(screen, monkeypatch):
    def shown(**options):
        monkeypatch.setattr(sys, "stderr", stream := type("Stream", (io.StringIO,), {"isatty": lambda _: screen})())
        iptr.minimize_batch(distance, None, (TARGETS[:5],), **SIMPLEX, **options)
        return stream.getvalue()

    assert shown() == "" and "5/5 problems" in shown(disp=True) and "0 failed" in shown(disp=True)
    monkeypatch.setattr(bar, "LONG", 0.0)
    monkeypatch.setattr(bar, "SILENCE", 0.0)
    assert "5/5 problems" in shown() and shown(disp=False) == ""


def test_multistart_runs_a_numba_function_in_the_loop():
    def wells(x):
        return (x[0] ** 2 - 1) ** 2 + (x[1] ** 2 - 1) ** 2 + 0.1 * x[0] + 0.2 * x[1]

    region = {"x0": [1, 0.5], "bounds": [(-2, 2)] * 2, "constraints": LinearConstraint([1, 1], ub=3), "starts": 16}
    slow, fast = iptr.multistart(wells, **region), iptr.multistart(numba.njit(wells), **region)
    assert (slow.strategies["escape"], fast.strategies["escape"]) == ("lanczos", "none")
    np.testing.assert_allclose([each.x for each in fast.minima], [each.x for each in slow.minima], atol=1e-6)
    assert len(fast.minima) == 4 and [row.iteration for row in fast.history] == list(range(fast.nit + 1))


def test_minimize_and_multistart_do_not_load_the_loop():
    code = (
        "import sys, iptr; iptr.minimize, iptr.multistart; print([m for m in sys.modules if 'drivers.compiled' in m])"
    )
    assert subprocess.run([sys.executable, "-c", code], capture_output=True, text=True).stdout == "[]\n"
