"""`iptr warmup`: compile every kernel now, by small solves that between them call each with the types in use."""

from __future__ import annotations

import argparse
import sys
from collections.abc import Iterator
from dataclasses import replace
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from ..lab.problems import Case
    from ..solver.result import Result

STEPS = 8  # iterations of each solve: enough for the strategies that start by gathering a few steps

# A problem, whether its Hessian is given, a preset, and what to replace in it. If no line reaches a kernel, add one.
SOLVES: list[tuple[str, bool, str, dict[str, str]]] = [
    ("chain-20", False, "default", {"projector": "sparse", "direction": "cg"}),
    ("chain-20", False, "default", {"direction": "sparse"}),
    ("chain-20", True, "default", {"projector": "sparse"}),
    ("transport-4x4", False, "default", {"projector": "exact", "direction": "cg"}),
    ("transport-2x320", False, "default", {"projector": "exact", "direction": "cg"}),
    ("quartic-20x10", False, "default", {"projector": "nullspace"}),
    ("quartic-20x10", True, "default", {}),
    ("quartic-20x10", False, "default", {"direction": "lbfgs"}),
    ("quartic-200x110", False, "default", {"projector": "nullspace"}),
    ("chain-400", False, "default", {"projector": "exact", "direction": "cg"}),
    ("boxqp-20", False, "default", {}),
    ("polytope-5x20", False, "default", {}),
    ("quartic-20x10", False, "approx-iptr-ncf", {}),
]


def add_parser(subparsers: Any) -> None:
    parser = subparsers.add_parser(
        "warmup",
        help="compile every kernel ahead, for an image or a cluster",
        description="Compile every kernel into the cache: NUMBA_CACHE_DIR if it is set, or else your cache folder.",
    )
    parser.set_defaults(run=run)


def run(args: argparse.Namespace) -> int:
    import iptr

    from ..linalg.kernel_cache import KernelCache, cache_folder

    advice = "Set NUMBA_CACHE_DIR to a writable folder."
    if (folder := cache_folder()) is None:
        print(f"iptr warmup: no cache folder can be made. {advice}", file=sys.stderr)
        return 1
    KernelCache.failure = None
    _fits()
    for result in _results():
        if result.status is iptr.Status.INTERRUPTED:
            raise KeyboardInterrupt
        if KernelCache.failure is not None:
            print(f"iptr warmup: cannot write to {folder}: {KernelCache.failure}. {advice}", file=sys.stderr)
            return 1
    print(f"The kernels are compiled, in {folder}")
    return 0


def _results() -> Iterator[Result]:
    import iptr

    for arguments in _solves():
        yield iptr.minimize(**arguments, maxiter=STEPS)
    yield iptr.minimize_batch(lambda x: x @ x, [[1.0, 2.0]], bounds=[(0.5, 3)] * 2, disp=False)[0]


def _solves() -> Iterator[dict[str, Any]]:
    import iptr

    from ..lab.problems import make

    for name, hessian, preset, parts in SOLVES:
        yield {**make(name).arguments(hessian), "solver": iptr.Solver.preset(preset).replace(**parts)}
    untidy = _with_a_single_row(make("chain-20")).arguments()
    yield untidy
    yield {**untidy, "x0": None, "jac": None}
    yield {**make("transport-2x2").arguments(), "x0": [100.0, 0.0, 0.0, 0.0]}  # too far off for one projection


def _with_a_single_row(case: Case) -> Case:
    """The case with one more row, of one entry, for presolve to turn into a bound."""
    import numpy as np
    import scipy.sparse as sp

    A = sp.csr_array(sp.vstack([case.A, sp.eye_array(1, len(case.x0))]))
    return replace(case, A=A, cl=np.append(case.cl, -np.inf), cu=np.append(case.cu, case.x0[0] + 0.1))


def _fits() -> None:
    """A Jacobian by differences, with a pattern."""
    import numpy as np

    import iptr

    if iptr.least_squares(np.sin, np.ones(2), bounds=(-2, 2), jac_sparsity=np.eye(2)).reason is iptr.Status.INTERRUPTED:
        raise KeyboardInterrupt
