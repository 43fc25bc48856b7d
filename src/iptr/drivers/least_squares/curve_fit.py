"""`curve_fit`."""

import warnings
from collections.abc import Callable
from typing import Any

import numpy as np
from scipy.optimize import OptimizeWarning

from ...analysis.covariance import Covariance, assemble, listed
from ...analysis.face import Face
from ...analysis.inverse_hessian import from_jacobian
from ...analysis.minimum import LARGEST
from ...linalg.box import REACH
from ...linalg.types import Array
from ...objective.functions import SINGLE
from ...solver.composed import Solver
from ...status import Status
from .data import Curve, first_guess, parameter_names
from .fitting import Fit, fit, modified_jacobian

PASSED_ON = (
    "ftol", "xtol", "gtol", "x_scale", "loss", "f_scale", "diff_step", "tr_solver", "tr_options", "jac_sparsity",
    "max_nfev", "verbose", "callback", "workers", "col_deriv", "epsfcn", "factor", "diag",
)  # fmt: skip


def curve_fit(
    f: Callable[..., Any],
    xdata: Any,
    ydata: Any,
    p0: Any = None,
    sigma: Any = None,
    absolute_sigma: bool = False,
    check_finite: bool | None = None,
    bounds: Any = (-np.inf, np.inf),
    method: str | None = None,
    jac: Any = None,
    *,
    full_output: bool = False,
    nan_policy: str | None = None,
    constraints: Any = (),
    solver: str | Solver = "default",
    **kwargs: Any,
) -> tuple[Any, ...]:
    """Fit ``f(xdata, *params)`` to `ydata` under linear constraints and bounds, and estimate the covariance.

    The arguments and the results are those of `scipy.optimize.curve_fit`, with `constraints` and `solver` besides.

    Parameters
    ----------
    f : callable
        The model, ``f(xdata, *params)``. It is called only at strictly feasible parameters.
    xdata : array_like or object
        Passed to `f`: a list, a tuple or an array as an array of doubles, and anything else as it is.
    ydata : array_like
        The M values to fit.
    p0 : array_like, optional
        The start, feasible or not, of at most 2,000 parameters. By default there is one for each further argument of
        `f`: 1, or the middle of two bounds, or 1 inside a single bound.
    sigma : float or array_like, optional
        The standard deviation of each value, or their M by M covariance matrix.
    absolute_sigma : bool, default False
        If False, only the ratios within `sigma` count, and the residuals give its size.
    check_finite : bool, optional
        Whether to refuse data with NaN or infinity. By default True, unless `nan_policy` is given.
    bounds : pair of array_like or scipy.optimize.Bounds, optional
        ``(lb, ub)``, each a number or one for each parameter.
    method : optional
        Has no effect, and warns.
    jac : callable or str, optional
        ``jac(xdata, *params)``, the model's M by N Jacobian; or as for `least_squares`.
    full_output : bool, default False
        Whether to return `infodict`, `mesg` and `ier` too.
    nan_policy : {None, "raise", "omit"}, optional
        "omit" leaves out each point that has a NaN in `xdata` or `ydata`.
    constraints : LinearConstraint, dict or a list of them, optional
        On the vector of parameters, as for `minimize`. They must be linear.
    solver : str or Solver, default "default"
        As for `least_squares`.
    **kwargs
        Other arguments of `least_squares`, such as `loss`. `maxfev` is `max_nfev`.

    Returns
    -------
    popt : ndarray
        The parameters.
    pcov : ndarray
        Their covariance, from J'J on the moves that keep the active bounds and rows. It is 0 for a parameter on a
        bound, and infinite for one that the data do not determine. The degrees of freedom are M less the number of
        those moves that the data determine.
    infodict : dict
        With `full_output`: ``nfev``; the weighted residuals ``fvec``; and ``covariance``, a `Covariance`, which marks
        the parameters on a bound and prints as a table.
    mesg : str
        With `full_output`: how the fit ended.
    ier : int
        With `full_output`: 1.

    Raises
    ------
    TypeError, ValueError
        For misuse, or data that are not finite.
    RuntimeError
        If no minimum is certified. The message says why.

    Warns
    -----
    OptimizeWarning
        If a parameter ends on a bound, if the data do not determine one, or if an argument has no effect.

    Examples
    --------
    A line that must pass through (1, 3):

    >>> import numpy as np
    >>> from scipy.optimize import LinearConstraint
    >>> t, y = np.arange(5.0), np.array([1.1, 2.9, 5.2, 6.9, 9.0])
    >>> p, pcov = iptr.curve_fit(lambda t, a, b: a + b * t, t, y, constraints=LinearConstraint([1, 1], 3, 3))
    >>> p.round(3).tolist(), np.sqrt(np.diag(pcov)).round(3).tolist()
    ([1.007, 1.993], [0.034, 0.034])
    """
    if "args" in kwargs or "kwargs" in kwargs:
        raise ValueError("curve_fit takes no `args` or `kwargs`: f gets only xdata and the parameters")
    if "maxfev" in kwargs:
        kwargs.setdefault("max_nfev", kwargs.pop("maxfev") or None)
    if unknown := [name for name in kwargs if name not in PASSED_ON]:
        raise TypeError(f"curve_fit got an unexpected keyword argument {unknown[0]!r}")
    curve = Curve(f, jac, xdata, ydata, sigma, check_finite, nan_policy, bool(kwargs.pop("col_deriv", False)))
    start = first_guess(f, bounds) if p0 is None else p0
    if np.size(start) > LARGEST[True]:
        raise ValueError(f"curve_fit takes at most {LARGEST[True]:,} parameters. least_squares takes any number")
    jac = curve.jacobian if callable(jac) else jac
    found = fit(curve.residuals, start, jac, bounds, method=method, constraints=constraints, solver=solver, **kwargs)
    result = found.result
    if result.reason is Status.INTERRUPTED and "callback" not in kwargs:
        raise KeyboardInterrupt
    if not result.success:
        raise RuntimeError(f"Optimal parameters not found: {result.message}")
    names = parameter_names(f, len(result.x))
    spread = _covariance(found, absolute_sigma, names)
    _warn(spread, names, found.region.lb < found.region.ub)
    if not full_output:
        return result.x, spread.matrix
    return result.x, spread.matrix, {"nfev": result.nfev, "fvec": result.fun, "covariance": spread}, result.message, 1


def _covariance(found: Fit, absolute: bool, names: list[str]) -> Covariance:
    result, sample, objective = found.result, found.sample, found.objective
    assert sample is not None and sample.derivatives is not None and objective is not None
    reduction, size = objective.reduction, np.maximum(abs(result.x), 1.0)
    size[reduction.free] = objective.lengths.shape(reduction.contract(result.x))[REACH, : len(reduction.free)]
    face = Face(found.region, result.x, size, result.active_mask, result.row_active_mask)
    with np.errstate(all="ignore"):
        along = np.asarray(modified_jacobian(sample.derivatives) @ face.directions.T)
        errors = (SINGLE if objective.value_precision >= SINGLE else 0.0) * np.linalg.norm(along, axis=0)
        if (measured := sample.measured) is not None:
            rows, error = reduction.problem.rows, measured.gain * np.linalg.norm(measured.noise) + measured.truncation
            moves = (reduction.with_slacks(d[reduction.free], rows, np.zeros(rows.m)) for d in face.directions)
            errors = np.array([np.where(share := abs(d[measured.basis.free]), share * error, 0.0).sum() for d in moves])
            errors *= np.sqrt(np.maximum(sample.derivatives.curvatures, 0.0).mean())
        inverse = from_jacobian(along, errors, face.directions)
    freedom = len(result.fun) - len(inverse.root)
    return assemble(face, inverse, 1.0 if absolute else 2 * result.cost / freedom if freedom > 0 else np.inf, names)


def _warn(spread: Covariance, names: list[str], movable: Array) -> None:
    """`pcov` has no place for a mark."""
    if len(places := np.isinf(spread.standard_errors).nonzero()[0]):
        cause = f"the data do not determine {listed([names[i] for i in places])}, or leave no degree of freedom"
        warnings.warn(f"Covariance of the parameters could not be estimated: {cause}.", OptimizeWarning, 3)
    if len(places := (spread.at_bound & movable).nonzero()[0]):
        meaning = "The usual interval does not apply there, and pcov holds each such parameter fixed."
        warnings.warn(f"On a bound: {listed([names[i] for i in places])}. {meaning}", OptimizeWarning, 3)
