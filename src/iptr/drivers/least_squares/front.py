"""`least_squares`."""

from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
from scipy.optimize import OptimizeResult

from ...solver.composed import Solver
from .fitting import fit


def least_squares(
    fun: Callable[..., Any],
    x0: Any,
    jac: Any = "2-point",
    bounds: Any = (-np.inf, np.inf),
    method: str | None = None,
    ftol: float | None = None,
    xtol: float | None = None,
    gtol: float | None = None,
    x_scale: Any = None,
    loss: Any = "linear",
    f_scale: float = 1.0,
    diff_step: Any = None,
    tr_solver: str | None = None,
    tr_options: Mapping[str, Any] | None = None,
    jac_sparsity: Any = None,
    max_nfev: int | None = None,
    verbose: int = 0,
    args: Any = (),
    kwargs: Mapping[str, Any] | None = None,
    callback: Callable[..., Any] | None = None,
    workers: Any = None,
    *,
    constraints: Any = (),
    solver: str | Solver = "default",
    hessp: Any = None,
) -> OptimizeResult:
    """Minimise a sum of squared residuals, or of a robust loss of them, under linear constraints and bounds.

    The cost is ``0.5 * sum(rho(fun(x) ** 2))``. The arguments and the result are those of
    `scipy.optimize.least_squares`, with `constraints` and `solver` besides. The four promises of `minimize` hold.

    Parameters
    ----------
    fun : callable
        ``fun(x, *args, **kwargs)``, which returns the vector of residuals.
    x0 : array_like or OptimizeResult
        Any point, feasible or not, or an earlier result.
    jac : {"2-point", "3-point"} or callable, default "2-point"
        ``jac(x, *args, **kwargs)``, which returns the Jacobian: dense, sparse or a ``LinearOperator``. See also
        `from_jax`. Otherwise differences along feasible directions: "3-point" for central ones throughout, and
        "2-point" for one-sided ones until the end. "cs" warns, and means "3-point".
    bounds : pair of array_like or scipy.optimize.Bounds, optional
        ``(lb, ub)``, each a number or one for each variable. Equal bounds fix a variable.
    method : optional
        Has no effect, and warns. Choose a `solver` instead.
    ftol, xtol, gtol : float, optional
        The least that is given is `minimize`'s `tol`, 1e-8 by default. A small step alone is never success.
    x_scale : optional
        Has no effect, and warns: the variables' scales are measured.
    loss : {"linear", "soft_l1", "huber", "cauchy", "arctan"} or callable, default "linear"
        rho. A function takes ``z = fun(x) ** 2``, and returns rho(z) and two derivatives in an array of three rows.
    f_scale : float, default 1
        The C in ``C**2 * rho(z / C**2)``: the residual at which outliers begin.
    diff_step : float or array_like, optional
        The step of a difference is ``x * diff_step``. By default it is fitted to the residuals' noise and curvature.
    tr_solver, tr_options : optional
        Have no effect, and warn.
    jac_sparsity : array_like or sparse matrix, optional
        Nonzero wherever the Jacobian may be. Variables that share no residual are then differenced together.
    max_nfev : int, optional
        The most calls of `fun`, not counting those for a Jacobian by differences.
    verbose : {0, 1, 2}, default 0
        1 prints a report at the end, and 2 shows progress too.
    args, kwargs : tuple and dict, optional
        Passed on to `fun` and `jac`.
    callback : callable, optional
        ``callback(x)``, or ``callback(intermediate_result)`` with `x`, `fun`, `cost`, `nit` and `nfev`, called at each
        iteration. Raise ``StopIteration`` to stop.
    workers : int or callable, optional
        As for `minimize`: evaluates the points of one Jacobian by differences side by side.
    constraints : LinearConstraint, dict or a list of them, optional
        As for `minimize`. They must be linear.
    solver : str or Solver, default "default"
        A preset's name, or a `Solver`, which also carries options such as `time_limit`. The direction ``auto`` takes
        the Hessian model ``gauss-newton`` here, unless it is given another.
    hessp : optional
        Not used. It is taken so that ``**from_jax(fun)`` can be passed whole.

    Returns
    -------
    OptimizeResult
        The notes list its fields.

    Raises
    ------
    TypeError, ValueError
        For misuse, or if the residuals are not finite at the start.

    Warns
    -----
    OptimizeWarning
        If an argument has no effect.

    Notes
    -----
    - `x`, `cost`, `fun`, `grad`: the point, and the cost, the residuals and the cost's gradient there.
    - `jac`: the Jacobian, scaled for a robust loss so that ``jac.T @ jac`` is the Gauss-Newton Hessian. Differences
      cannot see across an equality, so without `jac` the columns that one touches are NaN, here and in `grad`.
    - `optimality`: the largest entry of `grad`; with bounds or rows, the relative gap that was held to the tolerance.
    - `nfev`, `njev`, `nit`: calls of `fun`, counted as for `max_nfev`; Jacobians; and steps.
    - `success`, `message`: whether the certificate holds, and why the run ended.
    - `status`: SciPy's number: 1 for success, 0 at a limit, -1 if infeasible, -2 if interrupted, and else -3.
      `reason` is the `Status` that `minimize` would give.
    - `active_mask`, `row_active_mask`, `x_snapped`, `row_multipliers`, `bound_multipliers`, `certificate`, `conflict`
      and `strategies`: as in a `Result`.

    Examples
    --------
    The shares, which sum to one, that mix three spectra into the nearest to a target:

    >>> import numpy as np
    >>> from scipy.optimize import LinearConstraint
    >>> spectra, target = np.array([[1, 0, 1], [0, 1, 1], [1, 1, 0], [0, 0, 2]]), np.array([0.7, 0.5, 0.8, 0.4])
    >>> budget = LinearConstraint(np.ones(3), 1, 1)
    >>> fit = iptr.least_squares(lambda w: spectra @ w - target, np.ones(3), bounds=(0, 1), constraints=budget)
    >>> fit.success, fit.x.round(4).tolist()
    (True, [0.5, 0.3, 0.2])
    """
    del hessp
    return fit(**locals()).result
