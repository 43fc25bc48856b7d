"""Other people's solvers, each behind one signature."""

from collections.abc import Callable, Mapping
from functools import partial
from importlib.util import find_spec
from typing import Any

import numpy as np
import scipy.optimize
import scipy.sparse as sp
from scipy.optimize import Bounds, LinearConstraint, OptimizeResult

from ..api import minimize
from ..objective.functions import Functions
from ..problem.reading import listed, read_feasible_set
from .problems import Array, Case

PEERS = ("slsqp", "trust-constr", "trust-constr-hessian", "ipopt", "ipopt-hessian")
HESSIAN = "-hessian"  # the suffix of a solver that is given the Hessian
ITERATIONS = 3000  # Ipopt's default and iptr's; SciPy's are raised to match
MOST_ITERATIONS = 2**31 - 1  # SLSQP and Ipopt count in C's int
SLSQP_VARIABLES = 5000  # its work array holds about 8 n^2 numbers
SLSQP_TOLERANCE = 1e-10  # at its default of 1e-6 it stops short of the judge's tolerance
OUT_OF_ITERATIONS = {"slsqp": 9, "trust-constr": 0, "ipopt": "Maximum_Iterations_Exceeded"}  # each one's `status`


def require_linear(arguments: Mapping[str, Any]) -> None:
    """Refuse a nonlinear constraint, of which neither the peers nor the profiles would know."""
    x0, constraints = arguments.get("x0"), listed(arguments.get("constraints"))
    if not all(isinstance(constraint, LinearConstraint) for constraint in constraints):
        read_feasible_set(x0.x if isinstance(x0, OptimizeResult) else x0, arguments.get("bounds"), constraints)


def region_of(arguments: Mapping[str, Any]) -> Case:
    """The feasible set in one form for all peers, without functions. With no x0, they start where iptr does."""
    x0, bounds, constraints = arguments.get("x0"), arguments.get("bounds"), listed(arguments.get("constraints"))
    region, start = read_feasible_set(x0.x if isinstance(x0, OptimizeResult) else x0, bounds, constraints)
    sparse = any(sp.issparse(getattr(constraint, "A", None)) for constraint in constraints)
    A = sp.csr_array(region.rows.tocsr()) if sparse else region.rows.toarray()
    if start is None:
        flat = minimize(lambda x: (0.0, 0 * x), jac=True, bounds=bounds, constraints=constraints, maxiter=0, order=1)
        start = np.clip(np.nan_to_num(flat.x), region.lb, region.ub)  # NaN if the set is empty
    absent: Any = None
    return Case(absent, absent, absent, A, region.cl, region.cu, region.lb, region.ub, start)


def obstacle(name: str, variables: int) -> tuple[str, str] | None:
    """If this solver cannot be given a problem of this size here, the outcome that `iptr bench` reports, and why."""
    if name in PEERS and name.startswith("ipopt") and find_spec("casadi") is None:
        return "not installed", "Ipopt comes with casadi, which is in iptr's `bench` extra."
    if name == "slsqp" and variables > SLSQP_VARIABLES:
        return "too large", f"SLSQP is dense, and is given at most {SLSQP_VARIABLES} variables."
    return None


def unmet_need(name: str, functions: Functions) -> str | None:
    """Why this peer cannot work with these derivatives, if it cannot."""
    needs = ["jac"] * (name not in ("slsqp", "trust-constr")) + ["hess"] * name.endswith(HESSIAN)
    given = functions.derivatives | ({"hess"} if functions.hessp and name.startswith("trust-constr") else set())
    missing = [f"`{need}`" for need in needs if need not in given]
    return f"{name} needs {' and '.join(missing)}, which the problem lacks." if missing else None


def prepare(name: str, functions: Functions, region: Case, options: Mapping[str, Any]) -> Callable[[], OptimizeResult]:
    """Do the work that is not timed, and return the solve. Of the options, a peer takes `tol` and `maxiter`."""
    method, hessian, tol = name.removesuffix(HESSIAN), name.endswith(HESSIAN), options.get("tol")
    maxiter = int(min(options.get("maxiter", ITERATIONS), MOST_ITERATIONS))
    if method == "ipopt":
        from .ipopt import prepare_ipopt

        return prepare_ipopt(functions, region, hessian, maxiter, tol)
    second = {"hess": functions.hess} if functions.hess else {"hessp": functions.hessp}
    solve = partial(
        scipy.optimize.minimize, functions.fun, args=functions.args, method=method, jac=functions.jac or None,
        bounds=Bounds(region.lb, region.ub), constraints=_rows(region, method), options={"maxiter": maxiter},
        tol=SLSQP_TOLERANCE if tol is None and method == "slsqp" else tol, **(second if hessian else {}),
    )  # fmt: skip
    return lambda: solve(region.x0.copy())


def _rows(region: Case, method: str) -> list[LinearConstraint]:
    """SLSQP wants its rows dense, and its equalities apart from its inequalities."""
    A, cl, cu = region.A, region.cl, region.cu
    if method != "slsqp":
        return [LinearConstraint(A, cl, cu)] if len(cl) else []
    dense: Array = A.toarray() if sp.issparse(A) else A
    kinds = cl == cu, (cl != cu) & (np.isfinite(cl) | np.isfinite(cu))
    return [LinearConstraint(dense[kind], cl[kind], cu[kind]) for kind in kinds if kind.any()]


def ending(name: str, result: OptimizeResult, feasible: bool) -> str:
    """The peer's claim in the words of a comparison. Only its feasibility is checked."""
    if result.success:
        return "optimal" if feasible else "outside"
    return "iteration_limit" if result.get("status") == OUT_OF_ITERATIONS[name.removesuffix(HESSIAN)] else "failed"
