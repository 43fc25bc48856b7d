"""The front door, with SciPy's arguments."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

from .drivers.single import run
from .objective.workers import read_workers
from .solver.composed import Solver
from .solver.result import Result
from .solver.task import Task


def minimize(
    fun: Callable[..., Any],
    x0: Any = None,
    args: Any = (),
    jac: Any = None,
    hess: Any = None,
    hessp: Any = None,
    bounds: Any = None,
    constraints: Any = (),
    tol: float | None = None,
    callback: Callable[..., Any] | None = None,
    *,
    hess_sparsity: Any = None,
    solver: str | Solver = "default",
    workers: Any = None,
    **options: Any,
) -> Result:
    """Minimise a smooth, possibly nonconvex function under bounds, linear rows and nonlinear constraints.

    The arguments mean what they mean in `scipy.optimize.minimize`, to which this function can be given as `method`. It
    finds a local minimum, and the default solver makes four promises:

    - f is called only strictly inside the bounds, but for variables that the constraints pin, and on the linear rows
      to 1e-8 of their terms. So ``log x`` and ``sqrt x`` just work. Nonlinear constraints are called only there too,
      and hold at the answer, not on the way.
    - It stops only where a search finds no negative curvature.
    - `success` means that a certificate holds at the returned point.
    - The answer is never worse than a feasible `x0`. A start on a bound counts as the point just inside it.

    Parameters
    ----------
    fun : callable
        ``fun(x, *args)``, which returns a number. NaN or infinity at a trial point only shortens the step.
    x0 : array_like or Result, optional
        Any point, feasible or not, or an earlier result. A plain array near the answer is a warm start. By default the
        start is the analytic centre, and `bounds` or `constraints` must show the number of variables.
    args : tuple, optional
        Passed on to `fun`, `jac`, `hess` and `hessp`.
    jac : callable or bool, optional
        The gradient, ``jac(x, *args)``; or True if `fun` returns the value and the gradient. By default iptr takes
        differences along feasible directions, which costs far more calls. See also `from_jax` and `from_torch`.
    hess : callable, optional
        ``hess(x, *args)``, which returns a dense or sparse matrix, or a ``LinearOperator``.
    hessp : callable, optional
        ``hessp(x, v, *args)``, the Hessian times v.
    bounds : scipy.optimize.Bounds or sequence of pairs, optional
        None, infinity, and 1e20 or beyond mean no bound.
    constraints : LinearConstraint, dict, NonlinearConstraint or a list of them, optional
        Dense or sparse rows, or functions with or without a Jacobian. A function that is linear is found to be so, and
        holds at every call. Any other is met by an augmented Lagrangian, and may not have ``keep_feasible=True``.
    tol : float, default 1e-8
        The first-order gap to reach, relative to f's scale. Below 1e-10 the run also goes on until each variable is
        stationary on its own, which finds trace amounts. 0 means as far as arithmetic allows.
    callback : callable, optional
        ``callback(xk)``, ``callback(intermediate_result)`` or trust-constr's ``callback(xk, state)``, called at each
        iteration. Raise ``StopIteration`` to stop.
    hess_sparsity : array_like or sparse matrix, optional
        n by n, and nonzero or stored wherever the Hessian may be; one triangle will do. It spares the search for that
        pattern, and a wrong one costs only calls. From SciPy, put it in `options`.
    solver : str or Solver, default "default"
        A preset's name, or a `Solver`.
    workers : int or callable, optional
        For a costly f: evaluates the points of one finite difference, or one set of curvature probes, side by side. A
        number of processes, or -1 for every core; or a function like ``map``, such as that of a ``ThreadPoolExecutor``.
        The iterates are the same as without it.
    **options
        The other parameters below, as keywords or as ``options={...}``.

    Returns
    -------
    Result
        With `x`, `fun`, `success`, `status` and `message`, the multipliers and the certificate. `x` is strictly inside;
        `x_snapped` has exact zeros, and `active_mask` says which bounds bind. Every numerical outcome, an empty
        feasible set included, is a `status`.

    Other Parameters
    ----------------
    maxiter : int or float, default 3000
        The most accepted steps, which may be infinite. With a constant barrier the default is 10,000,000.
    maxfev : int, optional
        The most calls of `fun`, those for differences and for the certificate included. The run then ends at the best
        point that it has seen. SciPy's other name for it, `maxfun`, works too.
    time_limit : float, optional
        Seconds, presolve included. One long call of f, or one factorisation, can overrun it.
    seed : int, default 0
        Seeds the probes and the curvature search.
    disp : bool, default False
        Show progress on standard error.
    order : {1, 2}, default 2
        1 certifies a stationary point only. It is the default of the paper's presets without an escape.
    eps : float or array_like, optional
        SciPy's absolute step for differences. For the paper's presets it is instead their barrier and accuracy, 0.01 by
        default.
    finite_diff_rel_step : float or array_like, optional
        SciPy's relative step for differences.
    schedule : Schedule, optional
        How the barrier moves.

    Raises
    ------
    TypeError, ValueError
        For misuse, before f is called. An exception from your own functions passes through unchanged.

    Warns
    -----
    OptimizeWarning
        If an option is unknown, or pandas objects have the same labels in different orders.

    Examples
    --------
    The point of the simplex that is nearest to a target:

    >>> import numpy as np
    >>> from scipy.optimize import Bounds, LinearConstraint
    >>> target, budget = np.array([0.9, 0.5, -0.2]), LinearConstraint(np.ones(3), 1, 1)
    >>> result = iptr.minimize(lambda x: np.sum((x - target) ** 2), bounds=Bounds(0), constraints=budget)
    >>> result.success, result.x_snapped.round(4).tolist(), result.active_mask.tolist()
    (True, [0.7, 0.3, 0.0], [0, 0, -1])
    """
    options = {**(options.pop("options", None) or {}), **options}
    workers = read_workers(options.pop("workers", workers))
    task = Task.read(fun, x0, args, jac, hess, hessp, bounds, constraints, tol, hess_sparsity, solver, options, True)
    return run(task, callback, workers)
