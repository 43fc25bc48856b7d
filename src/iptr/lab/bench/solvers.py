"""The solvers of the comparison, each behind one signature."""

from __future__ import annotations

from collections.abc import Callable
from functools import partial
from importlib.util import find_spec
from typing import Any, NamedTuple

import scipy.optimize
import scipy.sparse as sp

from ...api import minimize
from ...solver.composed import Solver
from ..problems import Array, Case

ITERATIONS = 3000  # Ipopt's default and iptr's; SciPy's are raised to match
PEERS = ("slsqp", "trust-constr", "trust-constr-hessian", "ipopt", "ipopt-hessian")
SLSQP_VARIABLES = 5000  # its work array holds about 8 n^2 numbers


class Answer(NamedTuple):
    x: Array
    success: bool
    iterations: int
    message: str
    multipliers: Array | None = None


Run = Callable[[], Answer]


class Unavailable(Exception):
    """The solver cannot be run. The arguments are the outcome to report, and why."""


def prepare(name: str, case: Case) -> Run:
    """Do the work that is not timed, and return the solve."""
    base, hessian = name.removesuffix("-hessian"), name.endswith("-hessian")
    if name not in PEERS:
        return _iptr(case, preset(name), hessian)
    if base == "ipopt":
        from .ipopt import prepare_ipopt

        return prepare_ipopt(case, hessian)
    return _scipy(case, base, hessian)


def preset(name: str) -> Solver:
    """The solver that "iptr" or "iptr:PRESET" names, with or without "-hessian"."""
    first, colon, rest = name.removesuffix("-hessian").partition(":")
    if first != "iptr":
        known = ", ".join(("iptr", "iptr-hessian", "iptr:PRESET", "iptr:PRESET-hessian", *PEERS))
        raise ValueError(f"unknown solver {name!r}; there are {known}")
    return Solver.preset(rest if colon else "default")


def require(name: str, case: Case) -> None:
    """Raise `Unavailable` if this solver cannot be given this problem here."""
    if name in PEERS and name.startswith("ipopt") and find_spec("casadi") is None:
        raise Unavailable("not installed", "Ipopt comes with casadi, which is in iptr's `bench` extra.")
    if name == "slsqp" and len(case.x0) > SLSQP_VARIABLES:
        raise Unavailable("too large", f"SLSQP is dense, and is given at most {SLSQP_VARIABLES} variables.")


def _iptr(case: Case, solver: Solver, hessian: bool) -> Run:
    solve = partial(minimize, **case.arguments(hessian), solver=solver)
    solve(maxiter=2)  # compiles any kernel that only problems of this size reach

    def run() -> Answer:
        result = solve()
        return Answer(result.x, result.success, result.nit, result.message, result.row_multipliers)

    return run


def _scipy(case: Case, method: str, hessian: bool) -> Run:
    options: dict[str, Any] = {"maxiter": ITERATIONS}
    arguments = case.arguments(hessian)
    if method == "slsqp":
        options["ftol"] = 1e-10  # at its default of 1e-6 it stops short of the judge's tolerance
        if sp.issparse(case.A):
            arguments["constraints"] = [scipy.optimize.LinearConstraint(case.A.toarray(), case.cl, case.cu)]

    def run() -> Answer:
        result = scipy.optimize.minimize(**arguments, method=method, options=options)
        return Answer(result.x, bool(result.success), int(result.nit), str(result.message))

    return run
