"""Ipopt through casadi, calling the same Python functions as the other solvers."""

import signal
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from importlib import import_module
from typing import Any

import numpy as np
import scipy.sparse as sp
from scipy.optimize import OptimizeResult

from ..objective.functions import Functions
from .problems import Array, Case

casadi: Any = import_module("casadi")  # its stubs, where it is installed, reject valid calls
Callback: Any = casadi.Callback


class _Function(Callback):
    """A Python function of x that returns the nonzeros of `pattern`. Raw buffers spare casadi's slow conversions.

    casadi would print an exception and go on. So it is put in `raised`, and NaNs from then on make Ipopt give up.
    """

    def __init__(
        self, name: str, function: Callable[[Array], Any], n: int, pattern: Any, raised: list[BaseException]
    ) -> None:
        super().__init__()
        self._function, self._n, self._pattern, self._raised = function, n, pattern, raised
        self.construct(name, {})

    def get_sparsity_in(self, index: int) -> Any:
        return casadi.Sparsity.dense(self._n)

    def get_sparsity_out(self, index: int) -> Any:
        return self._pattern

    def has_eval_buffer(self) -> bool:
        return True

    def eval_buffer(self, arguments: Any, results: Any) -> int:
        if results[0] is not None:
            out = np.frombuffer(results[0])
            try:
                out[:] = np.nan if self._raised else np.ravel(self._function(np.frombuffer(arguments[0]).copy()))
            except BaseException as error:
                self._raised.append(error)
                out[:] = np.nan
        return 0


@contextmanager
def _interrupts_into(raised: list[BaseException]) -> Iterator[None]:
    """casadi would report Ctrl-C as a failure of Ipopt."""
    if threading.current_thread() is not threading.main_thread() or (
        signal.getsignal(signal.SIGINT) is not signal.default_int_handler
    ):
        yield
        return
    signal.signal(signal.SIGINT, lambda number, frame: raised.append(KeyboardInterrupt()))
    try:
        yield
    finally:
        signal.signal(signal.SIGINT, signal.default_int_handler)


def _pattern(matrix: Any) -> Any:
    return casadi.Sparsity(*matrix.shape, matrix.indptr.tolist(), matrix.indices.tolist())


def _apart(functions: Functions, latest: dict[bytes, Any]) -> tuple[Callable[[Array], Any], Callable[[Array], Any]]:
    """f and its gradient. If one call gives both, `latest` keeps its answer, as SciPy does for its own methods."""
    fun, jac, args = functions.fun, functions.jac, functions.args
    if callable(jac):
        return lambda x: fun(x, *args), lambda x: jac(x, *args)

    def both(x: Array) -> Any:
        if (key := x.tobytes()) not in latest:
            latest.clear()
            latest[key] = fun(x, *args)
        return latest[key]

    return lambda x: both(x)[0], lambda x: both(x)[1]


def _upper_hessian(functions: Functions, x0: Array, raised: list[BaseException]) -> _Function:
    """Ipopt needs one pattern for the whole run: every entry of a dense Hessian, or what a sparse one stores at x0."""
    hess, n = functions.hess, len(x0)
    assert hess is not None
    first = hess(x0.copy(), *functions.args)
    if not (sp.issparse(first) or np.size(first) == n * n):
        raise TypeError(f"Ipopt needs hess to return a {n} by {n} matrix, not {type(first).__name__}")
    stored = sp.coo_array(first if sp.issparse(first) else np.ones((n, n)))
    marks = sp.csr_array((np.ones(stored.nnz), (stored.row, stored.col)), shape=(n, n)) + sp.eye_array(n)
    upper = sp.csc_array(sp.triu(marks))
    upper.sort_indices()
    places = upper.indices, np.repeat(np.arange(n), np.diff(upper.indptr))
    copies = np.where(places[0] == places[1], 1, 2)  # of each entry in the whole matrix

    def entries(x: Array) -> Array:
        matrix = hess(x, *functions.args)
        matrix = matrix.tocsr() if sp.issparse(matrix) else np.asarray(matrix).reshape(n, n)
        values = np.asarray(matrix[places]).ravel()
        unexplained = np.count_nonzero(matrix.data if sp.issparse(matrix) else matrix) > copies @ (values != 0)
        if unexplained and sp.triu(matrix).count_nonzero() > np.count_nonzero(values):
            raise ValueError("hess has a nonzero that it did not store at x0, but Ipopt needs one pattern")
        return values

    return _Function("hessian", entries, n, _pattern(upper), raised)


def prepare_ipopt(
    functions: Functions, region: Case, hessian: bool, maxiter: int, tol: float | None, nonlinear: Any = None
) -> Callable[[], OptimizeResult]:
    """Ipopt with its default settings, told that the rows are linear. Without `hessian` it uses L-BFGS.

    `nonlinear` is a further `NonlinearConstraint`, with a vector for each side and a dense `jac`, for use with L-BFGS.
    """
    n, m, rows = len(region.x0), len(region.cl), sp.csc_array(region.A)
    rows.sort_indices()
    A = casadi.DM(_pattern(rows), rows.data.tolist())
    x, p = casadi.MX.sym("x", n), casadi.MX.sym("p", 0)
    raised, latest = list[BaseException](), dict[bytes, Any]()
    value, slope = _apart(functions, latest)
    f = _Function("f", value, n, casadi.Sparsity.dense(1), raised)
    gradient = _Function("gradient", slope, n, casadi.Sparsity.dense(n), raised)
    alive = [f, gradient]  # casadi holds no reference to a callback
    settings = {"print_level": 0, "sb": "yes", "jac_c_constant": "yes", "jac_d_constant": "yes", "max_iter": maxiter}
    g, jacobian, cl, cu = A @ x, casadi.MX(A), region.cl, region.cu
    if nonlinear is not None:
        count = len(nonlinear.lb)
        c = _Function("c", nonlinear.fun, n, casadi.Sparsity.dense(count), raised)
        slopes = _Function("slopes", lambda x: nonlinear.jac(x).T, n, casadi.Sparsity.dense(count, n), raised)
        alive += [c, slopes]
        g, jacobian = casadi.vertcat(g, c(x)), casadi.vertcat(jacobian, slopes(x))
        cl, cu = np.append(cl, nonlinear.lb), np.append(cu, nonlinear.ub)
        equal = nonlinear.lb == nonlinear.ub
        settings |= {"jac_c_constant": "no" if equal.any() else "yes", "jac_d_constant": "yes" if equal.all() else "no"}
    if tol is not None:
        settings["tol"] = max(tol, np.finfo(float).tiny)  # Ipopt refuses 0
    options = {
        "grad_f": casadi.Function("grad_f", [x, p], [casadi.MX(0), gradient(x)]),  # Ipopt reads only the second
        "jac_g": casadi.Function("jac_g", [x, p], [casadi.MX(len(cl), 1), jacobian] if nonlinear else [g, jacobian]),
        "no_nlp_grad": True,
        "calc_lam_p": False,
        "print_time": False,
        "show_eval_warnings": False,
        "ipopt": settings,
    }
    if hessian:
        alive.append(upper := _upper_hessian(functions, region.x0, raised))
        weight, y = casadi.MX.sym("weight"), casadi.MX.sym("y", m)
        options["hess_lag"] = casadi.Function("hess_lag", [x, p, weight, y], [weight * upper(x)])
    else:
        settings["hessian_approximation"] = "limited-memory"
    solver = casadi.nlpsol("ipopt", "ipopt", {"x": x, "p": p, "f": f(x), "g": g}, options)

    def run(alive: list[_Function] = alive) -> OptimizeResult:
        raised.clear()
        latest.clear()
        with _interrupts_into(raised):
            found = solver(x0=region.x0, lbx=region.lb, ubx=region.ub, lbg=cl, ubg=cu)
        if raised:
            raise raised[0]
        stats, x, y = solver.stats(), found["x"].full().ravel(), found["lam_g"].full().ravel()
        status = stats["return_status"]
        return OptimizeResult(
            x=x, fun=float(found["f"]), success=stats["success"], status=status, message=status,
            nit=stats.get("iter_count", 0), row_multipliers=y,
        )  # fmt: skip

    return run
