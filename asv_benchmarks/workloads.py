"""Solves that between them call every kernel. The kernel benchmarks replay the calls that these make.

Run as a module, this compiles the kernels. asv does that after it installs a commit.
"""

import os
from contextlib import suppress
from dataclasses import replace

import numpy as np
import scipy.sparse as sp

import iptr

from .common import configured, preset, problem, solve, with_projector

STEPS = 8  # iterations of each solve

# The small problem, the large one, and the settings. If no line reaches a new kernel, add one.
WORKLOADS = [
    ("chain-20", "chain-10000", {"projector": "sparse", "direction": "cg"}),
    ("chain-20", "chain-10000", {"projector": "sparse", "hessian": True}),
    ("chain-20", "chain-10000", {"direction": "sparse", "maxiter": 2}),
    ("transport-2x320", "transport-20x500", {"projector": "exact", "direction": "cg"}),
    ("quartic-20x10", "quartic-120x60", {"projector": "nullspace"}),
    ("quartic-200x110", "quartic-400x200", {"projector": "nullspace", "maxiter": 1}),
    ("chain-400", "chain-1000", {"projector": "exact", "direction": "cg", "maxiter": 1}),
    ("boxqp-20", "boxqp-100", {}),
    ("polytope-5x20", "polytope-20x500", {}),
    ("chain-20", "chain-10000", {"single_rows": True, "without": "x0", "maxiter": 0}),
    ("transport-2x2", "transport-100x100", {"far_start": True, "maxiter": 0}),
    ("sharpe-10", "quartic-120x60", {"without": "jac", "maxiter": 2}),
    ("quartic-20x10", "quartic-120x60", {"preset": "approx-iptr-ncf"}),
]
SIZES = ["small", "large"]


def _with_single_rows(case):
    """The case with a row of one entry for every tenth variable, which presolve turns into a bound."""
    rows = sp.eye_array(len(case.x0), format="csr")[::10]
    side = rows @ case.x0
    cl, cu = np.concatenate([case.cl, side - 0.1]), np.concatenate([case.cu, side + 0.1])
    return replace(case, A=sp.csr_array(sp.vstack([case.A, rows])), cl=cl, cu=cu)


def _run(name, settings):
    settings, case = {"maxiter": STEPS, **settings}, problem(name)
    hessian = settings.pop("hessian", False)
    if settings.pop("single_rows", False):
        case = _with_single_rows(case)
    changes = {settings.pop("without"): None} if "without" in settings else {}
    if settings.pop("far_start", False):  # too far off the rows for one projection
        changes["x0"] = 1e3 * np.eye(1, len(case.x0))[0]
    if "preset" in settings:
        solver = preset(settings.pop("preset")).replace(**settings)
    else:
        solver = with_projector(settings.pop("projector", "auto"), **settings)
    needed, options = configured(solver)
    solve(case, solver, hessian or needed, **options, **changes)


def _fit(n):
    """A Jacobian by differences, with a pattern."""
    if hasattr(iptr, "least_squares"):
        iptr.least_squares(np.sin, np.ones(n), bounds=(-2, 2), jac_sparsity=sp.eye_array(n), max_nfev=STEPS)


def run(size):
    for *names, settings in WORKLOADS:
        with suppress(NotImplementedError):
            _run(names[SIZES.index(size)], settings)
    _fit((20, 10_000)[SIZES.index(size)])


if __name__ == "__main__":
    cache = os.environ.get("NUMBA_CACHE_DIR")
    if not (cache and os.path.exists(os.path.join(cache, "compiled"))):
        for size in SIZES:
            run(size)
        if cache:
            os.makedirs(os.path.join(cache, "compiled"))
