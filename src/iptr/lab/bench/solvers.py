"""The solvers of the comparison, each behind one signature."""

from collections.abc import Callable
from functools import partial
from importlib.util import find_spec
from typing import Any

import scipy.optimize
import scipy.sparse as sp

from ...api import minimize
from ...solver.composed import Solver
from ..problems import Case

ITERATIONS = 3000  # Ipopt's default and iptr's; SciPy's are raised to match
PEERS = ("slsqp", "trust-constr", "trust-constr-hessian", "ipopt", "ipopt-hessian")
SLSQP_VARIABLES = 5000  # its work array holds about 8 n^2 numbers
SLSQP_TOLERANCE = 1e-10  # at its default of 1e-6 it stops short of the judge's tolerance


def prepare(name: str, case: Case) -> Callable[[], scipy.optimize.OptimizeResult]:
    """Do the work that is not timed, and return the solve."""
    method, hessian = name.removesuffix("-hessian"), name.endswith("-hessian")
    arguments, options = case.arguments(hessian), dict[str, Any](maxiter=ITERATIONS)
    if name not in PEERS:
        solve = partial(minimize, **arguments, solver=preset(name))
        solve(maxiter=2)  # compiles any kernel that only problems of this size reach
        return solve
    if method == "ipopt":
        from .ipopt import prepare_ipopt

        return prepare_ipopt(case, hessian)
    if method == "slsqp":
        options["ftol"] = SLSQP_TOLERANCE
        if sp.issparse(case.A):
            arguments["constraints"] = [scipy.optimize.LinearConstraint(case.A.toarray(), case.cl, case.cu)]
    return partial(scipy.optimize.minimize, **arguments, method=method, options=options)


def preset(name: str) -> Solver:
    """The solver that "iptr" or "iptr:PRESET" names, with or without "-hessian"."""
    first, colon, rest = name.removesuffix("-hessian").partition(":")
    if first != "iptr":
        known = ", ".join(("iptr", "iptr-hessian", "iptr:PRESET", "iptr:PRESET-hessian", *PEERS))
        raise ValueError(f"unknown solver {name!r}; there are {known}")
    return Solver.preset(rest if colon else "default")


def obstacle(name: str, case: Case) -> tuple[str, str] | None:
    """If this solver cannot be given this problem here, the outcome to report, and why."""
    if name in PEERS and name.startswith("ipopt") and find_spec("casadi") is None:
        return "not installed", "Ipopt comes with casadi, which is in iptr's `bench` extra."
    if name == "slsqp" and len(case.x0) > SLSQP_VARIABLES:
        return "too large", f"SLSQP is dense, and is given at most {SLSQP_VARIABLES} variables."
    return None
