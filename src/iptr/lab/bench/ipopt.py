"""Ipopt through casadi, calling the same Python functions as the other solvers."""

from collections.abc import Callable
from importlib import import_module
from typing import Any

import numpy as np
import scipy.sparse as sp
from scipy.optimize import OptimizeResult

from ..problems import Array, Case

casadi: Any = import_module("casadi")  # its stubs, where it is installed, reject valid calls
Callback: Any = casadi.Callback


class _Function(Callback):
    """A Python function of x that returns the nonzeros of `pattern`. Raw buffers spare casadi's slow conversions."""

    def __init__(self, name: str, function: Callable[[Array], Any], n: int, pattern: Any) -> None:
        super().__init__()
        self._function, self._n, self._pattern = function, n, pattern
        self.construct(name, {})

    def get_sparsity_in(self, index: int) -> Any:
        return casadi.Sparsity.dense(self._n)

    def get_sparsity_out(self, index: int) -> Any:
        return self._pattern

    def has_eval_buffer(self) -> bool:
        return True

    def eval_buffer(self, arguments: Any, results: Any) -> int:
        if results[0] is not None:
            np.frombuffer(results[0])[:] = self._function(np.frombuffer(arguments[0]).copy())
        return 0


def _pattern(matrix: Any) -> Any:
    return casadi.Sparsity(*matrix.shape, matrix.indptr.tolist(), matrix.indices.tolist())


def _upper_hessian(case: Case) -> _Function:
    n, first = len(case.x0), case.hessian(case.x0)
    upper = sp.csc_array(sp.triu(abs(first) + sp.eye_array(n)))
    upper.sort_indices()
    places = upper.indices, np.repeat(np.arange(n), np.diff(upper.indptr))
    return _Function("hessian", lambda x: case.hessian(x)[places], n, _pattern(upper))


def prepare_ipopt(case: Case, hessian: bool) -> Callable[[], OptimizeResult]:
    """Ipopt with its default settings, told that the rows are linear. Without `hessian` it uses L-BFGS."""
    n, m, rows = len(case.x0), len(case.cl), sp.csc_array(case.A)
    rows.sort_indices()
    A = casadi.DM(_pattern(rows), rows.data.tolist())
    x, p = casadi.MX.sym("x", n), casadi.MX.sym("p", 0)
    f = _Function("f", case.f, n, casadi.Sparsity.dense(1))
    gradient = _Function("gradient", case.gradient, n, casadi.Sparsity.dense(n))
    alive = [f, gradient]  # casadi holds no reference to a callback
    settings = {"print_level": 0, "sb": "yes", "jac_c_constant": "yes", "jac_d_constant": "yes"}
    options = {
        "grad_f": casadi.Function("grad_f", [x, p], [casadi.MX(0), gradient(x)]),  # Ipopt reads only the second
        "jac_g": casadi.Function("jac_g", [x, p], [A @ x, casadi.MX(A)]),
        "no_nlp_grad": True,
        "calc_lam_p": False,
        "print_time": False,
        "show_eval_warnings": False,
        "ipopt": settings,
    }
    if hessian:
        alive.append(upper := _upper_hessian(case))
        weight, y = casadi.MX.sym("weight"), casadi.MX.sym("y", m)
        options["hess_lag"] = casadi.Function("hess_lag", [x, p, weight, y], [weight * upper(x)])
    else:
        settings["hessian_approximation"] = "limited-memory"
    solver = casadi.nlpsol("ipopt", "ipopt", {"x": x, "p": p, "f": f(x), "g": A @ x}, options)

    def run(alive: list[_Function] = alive) -> OptimizeResult:
        found = solver(x0=case.x0, lbx=case.lb, ubx=case.ub, lbg=case.cl, ubg=case.cu)
        stats, x, y = solver.stats(), found["x"].full().ravel(), found["lam_g"].full().ravel()
        return OptimizeResult(stats, x=x, nit=stats["iter_count"], message=stats["return_status"], row_multipliers=y)

    return run
