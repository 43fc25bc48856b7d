"""The choice between qdldl and rslab, and rslab's manners: memory, threads, fork and a late import."""

import os
import signal
import subprocess
import sys

import numpy as np
import pytest
import scipy.sparse as sp
from linalg_tools import near, needs_rslab
from threadpoolctl import threadpool_limits

from iptr.linalg import ldl, memory, supernodes
from iptr.linalg.ldl import Columns, SparseLDL
from iptr.linalg.supernodes import Supernodes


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


def test_qdldl_serves_without_rslab(monkeypatch):
    monkeypatch.setitem(sys.modules, "rslab", None)
    monkeypatch.setattr(ldl, "TRIAL", 0.0)
    assert isinstance(solved(grid(16, 16, 16))[0]._method, Columns)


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
from iptr.linalg.ldl import SparseLDL
assert SparseLDL(np.arange(4), np.arange(3)).factor(np.ones(3), np.ones(3)) and "rslab" not in sys.modules
"""
    subprocess.run([sys.executable, "-c", script], check=True)
