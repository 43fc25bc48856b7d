"""What the benchmarks share: problems, solvers, and the check of an answer."""

import importlib.util
import os
import re
import sys
import warnings
from functools import cache
from pathlib import Path

from scipy.optimize import OptimizeWarning

import iptr

ROOT = Path(__file__).resolve().parents[1]
EPS = 0.1  # the barrier of the paper's presets, whose steps are short

PROJECTORS = ["auto", "exact", "nullspace", "sparse", "woodbury"]
PRESETS = [
    "default",
    "iptr",
    "approx-iptr",
    "iptr-ncf",
    "approx-iptr-ncf",
    "concave",
    "approx-concave",
    "second-order-iptr",
]
EXTRA = [name for part in os.environ.get("IPTR_BENCH_SOLVERS", "").split(",") if (name := part.strip())]


def _from_checkout(name):
    """A module of iptr.lab from this checkout, so that every commit meets the same problems and the same judge."""
    spec = importlib.util.spec_from_file_location(f"_iptr_bench_{name}", ROOT / "src/iptr/lab" / f"{name}.py")
    module = sys.modules[spec.name] = importlib.util.module_from_spec(spec)
    spec.loader.exec_module(module)
    return module


judge = _from_checkout("judge")
problem = cache(_from_checkout("problems").make)


def _unless_unknown(build, *names):
    """Skip, by asv's convention, where this commit has nothing of one of these names."""
    try:
        return build()
    except ValueError as error:
        unknown = re.match(r"unknown \w+ '(.*?)'", str(error))
        if not unknown or unknown[1] not in names or unknown[1] in EXTRA:
            raise
        raise NotImplementedError(f"this commit has no {unknown[1]!r}") from error


def preset(name):
    return _unless_unknown(lambda: iptr.Solver.preset(name), name)


def with_projector(name, **others):
    return _unless_unknown(lambda: iptr.Solver(projector=name, **others), name, *others.values())


def configured(solver):
    """Whether the solver needs the Hessian, and its options: `eps` goes to those that keep the barrier constant."""
    hessian = any("hess" in getattr(strategy, "needs", ()) for strategy in solver.strategies.values())
    return hessian, {"eps": EPS} if solver.settings.barrier_schedule.fall == 1 else {}


def solve(case, solver="default", hessian=False, **options):
    """The options may replace the case's own arguments, such as `x0` and `jac`."""
    with warnings.catch_warnings():
        warnings.simplefilter("error", OptimizeWarning)  # an option that is ignored would change what is measured
        return iptr.minimize(**case.arguments(hessian) | options, solver=solver)


def check(case, result):
    """Fail the benchmark unless the problem's data bear out the result."""
    if not result.success:
        raise AssertionError(f"the solve failed: {result.message}")
    x, y = result.x, result.row_multipliers
    if result.certificate.kind == "paper":
        good = judge.violation(case, x) <= judge.FEASIBLE and judge.gap_terms(case, x, y).max() <= 2 * EPS
        verdict = "solved" if good else f"not {2 * EPS}-KKT"
    else:
        verdict = judge.verdict(case, x, y)
    if verdict != "solved" and not (verdict == "saddle" and result.certificate.order == 1):
        raise AssertionError(f"the answer is wrong: {verdict}")
