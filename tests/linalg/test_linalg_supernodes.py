"""The choice between qdldl and rslab, and rslab's manners: memory, threads, Ctrl-C, fork and a late import."""

import os
import re
import signal
import subprocess
import sys
import threading
import time
import tomllib
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pytest
import scipy.sparse as sp
import threadpoolctl
from linalg_tools import near, needs_rslab, supernodal, with_slacks
from scipy.optimize import Bounds, LinearConstraint
from threadpoolctl import threadpool_limits

import iptr
from iptr.linalg import Breakdown, memory, threads
from iptr.linalg.factors import ldl, supernodes
from iptr.linalg.factors.ldl import Columns, SparseLDL
from iptr.linalg.factors.supernodes import Supernodes
from iptr.linalg.systems.sparse import SparseSystem

ROOT = Path(__file__).parents[2]


def grid(*sides):
    """The upper triangle of a grid's Laplacian."""
    matrix = sp.csc_array((1, 1))
    for side in sides:
        matrix = sp.kronsum(matrix, sp.diags_array([-1.0, 2.0, -1.0], offsets=[-1, 0, 1], shape=(side, side)))
    return sp.triu(matrix, format="csc")


def solved(upper):
    """A factor, and its solution of a system whose answer is known."""
    factor, x = SparseLDL(upper.indptr, upper.indices), np.cos(np.arange(upper.shape[0]))
    assert factor.factor(upper.data, upper.diagonal() ** -0.5) and factor.negatives() == 0
    near(found := factor.solve(upper @ x + x @ upper - upper.diagonal() * x), x)
    return factor, found


def test_the_envelope_bounds_the_factor_in_the_given_order():
    upper = grid(5, 4, 3)
    counts = np.count_nonzero(np.linalg.cholesky(upper.toarray(), upper=True), axis=1) - 1
    assert np.array_equal(ldl.envelope(upper.indptr, upper.indices), counts)


@needs_rslab
@pytest.mark.parametrize("trial", [0.0, np.inf], ids=["analysed", "tried"])
@pytest.mark.parametrize(("sides", "method"), [((2000,), Columns), ((50, 50), Columns), ((16, 16, 16), Supernodes)])
def test_counted_flops_choose(sides, method, trial, monkeypatch):
    monkeypatch.setattr(ldl, "TRIAL", trial)
    assert isinstance(solved(grid(*sides))[0]._method, method)


@pytest.fixture(params=["missing", "unloadable"])
def without_rslab(request, monkeypatch, tmp_path):
    monkeypatch.setitem(sys.modules, "rslab", None)
    if request.param == "unloadable":
        (tmp_path / "rslab.py").write_text("raise ImportError('version GLIBC_2.28 not found')")
        monkeypatch.syspath_prepend(tmp_path)
        del sys.modules["rslab"]
    monkeypatch.setattr(ldl, "TRIAL", 0.0)


def test_qdldl_serves_without_rslab(without_rslab):
    assert isinstance(solved(grid(16, 16, 16))[0]._method, Columns)


def test_a_problem_that_would_go_to_rslab_is_solved_without_it(without_rslab, monkeypatch):
    for cost in ("PER_COLUMN", "PER_CALL"):
        monkeypatch.setattr(ldl, cost, 0.0)
    rows = grid(4, 4, 4).tocsr()[::2]
    target = np.cos(np.arange(64))
    result = iptr.minimize(
        lambda x: ((x - target) @ (x - target), 2 * (x - target)),
        jac=True,
        bounds=Bounds(-10, 10),
        constraints=LinearConstraint(rows, 0, 0),
        solver=iptr.Solver(projector="sparse"),
    )
    assert result.success
    near(result.x, target - np.linalg.pinv(rows.toarray()) @ (rows @ target), 1e-6)


def test_the_line_that_installs_without_rslab_names_every_other_dependency():
    project = tomllib.loads((ROOT / "pyproject.toml").read_text(encoding="utf-8"))["project"]
    names = {re.match(r"[\w.-]+", requirement)[0] for requirement in project["dependencies"]}
    line = re.search(r"--only-binary :all: (.*)", (ROOT / "docs/limits.md").read_text(encoding="utf-8"))[1]
    assert set(line.split()) == names - {"rslab"}


@pytest.mark.parametrize("make", [SparseSystem, pytest.param(supernodal, marks=needs_rslab)])
@pytest.mark.parametrize("used", [False, True], ids=["first", "again"])
@pytest.mark.parametrize("coupling", [1.0, -1.0])
def test_a_singular_matrix_is_a_breakdown_to_both(make, used, coupling):
    """The Hessian's first block is singular, and the row does not touch it."""
    hessian = sp.csr_array(coupling * np.array([[0.0, 1, 0], [1, 0, 0], [0, 0, 0]]))
    system = make(with_slacks("sparse", np.array([[0.0, 0, 1]]))[0], hessian)
    if used:
        assert system.factor(np.full(3, 1 + 1e-9), hessian)
    with pytest.raises(Breakdown, match="zero pivot"):
        system.factor(np.ones(3), hessian)
    assert system.factor(np.full(3, 1 + 1e-12), hessian) and not system.factor(np.full(3, 1 - 1e-12), hessian)


@needs_rslab
@pytest.mark.skipif(sys.platform == "win32", reason="pthread_kill")
def test_ctrl_c_ends_the_factorisation():
    upper = grid(8, 8, 8)
    method, scale, errors = Supernodes(upper.indptr, upper.indices, "amd"), upper.diagonal() ** -0.5, []
    assert method.factor(upper.data, scale)
    analysis = method._analysis

    def interrupted(values, **settings):
        signal.pthread_kill(threading.main_thread().ident, signal.SIGINT)
        deadline = time.monotonic() + 60  # the failure is a hang
        while not settings["interrupt"].is_set and time.monotonic() < deadline:
            time.sleep(0.001)
        try:
            analysis.factor(values, **settings)
        except RuntimeError as error:
            errors.append(str(error))

    method._analysis = SimpleNamespace(factor=interrupted)
    before = signal.signal(signal.SIGINT, signal.default_int_handler)
    try:
        with pytest.raises(KeyboardInterrupt):
            method.factor(upper.data, scale)
    finally:
        signal.signal(signal.SIGINT, before)
    assert len(errors) == 1 and "interrupted" in errors[0]
    assert "iptr-factor" not in [thread.name for thread in threading.enumerate()]
    method._analysis = analysis
    assert method.factor(upper.data, scale)


@pytest.fixture
def accelerate(monkeypatch):
    """Eight cores, and a BLAS that threadpoolctl does not see."""
    monkeypatch.setattr(threadpoolctl, "threadpool_info", list)
    monkeypatch.delattr(os, "sched_getaffinity", raising=False)
    monkeypatch.setattr(os, "cpu_count", lambda: 8)
    for name in threads.VARIABLES:
        monkeypatch.delenv(name, raising=False)


@pytest.mark.parametrize(
    ("veclib", "openmp", "count"), [("", "", 8), ("3", "2", 3), ("", "2,1", 2), ("0", "many", 8), ("64", "", 8)]
)
def test_under_accelerate_the_environment_and_the_cores_decide(accelerate, monkeypatch, veclib, openmp, count):
    monkeypatch.setenv("VECLIB_MAXIMUM_THREADS", veclib)
    monkeypatch.setenv("OMP_NUM_THREADS", openmp)
    assert threads.allowed_threads() == count


def test_under_accelerate_a_start_still_has_one_thread(accelerate):
    seen = set()
    iptr.multistart(lambda x: seen.add(threads.allowed_threads()) or x @ x, bounds=[(-1, 1)], starts=2)
    assert seen == {1} and threads.allowed_threads() == 8


@needs_rslab
@pytest.mark.parametrize("sides", [(50, 50), (16, 16, 16)])
def test_fill_that_cannot_fit_is_refused_before_any_factor(sides, monkeypatch):
    for module in (ldl, memory):
        monkeypatch.setattr(module, "fits", lambda numbers: numbers < 30_000)
    upper = grid(*sides)
    factor = SparseLDL(upper.indptr, upper.indices)
    with pytest.raises(MemoryError, match=r"the sparse factor needs .* GiB.*hessp"):
        factor.factor(None, None)


@needs_rslab
def test_threads_follow_the_blas_and_change_no_bit():
    answers = []
    for limit in (1, 2):
        with threadpool_limits(limit):
            factor, answer = solved(grid(16, 16, 16))
            assert factor._method._factor.diagnostics()["threads"] == supernodes.allowed_threads() <= limit
        answers.append(answer)
    assert np.array_equal(*answers)


@needs_rslab
@pytest.mark.skipif(sys.platform != "linux", reason="fork")
@pytest.mark.filterwarnings("ignore:.*fork:DeprecationWarning")
def test_a_forked_process_factorises_again(monkeypatch):
    monkeypatch.setattr(supernodes, "allowed_threads", lambda: 2)
    upper = grid(22, 22, 22)  # large enough that rslab would thread its solves
    factor, answer = solved(upper)
    if not (child := os.fork()):
        try:
            signal.signal(signal.SIGALRM, signal.SIG_DFL)
            signal.alarm(60)  # the failure is a hang
            factor.solve(answer)
            os._exit(0 if np.array_equal(solved(upper)[1], answer) else 1)
        finally:
            os._exit(2)
    assert os.waitpid(child, 0)[1] == 0


def test_a_small_factor_does_not_import_rslab():
    script = """
import sys, numpy as np
from iptr.linalg.factors.ldl import SparseLDL
assert SparseLDL(np.arange(4), np.arange(3)).factor(np.ones(3), np.ones(3)) and "rslab" not in sys.modules
"""
    subprocess.run([sys.executable, "-c", script], check=True)
