"""`curve_fit`'s model, data and weights, as residuals."""

from inspect import Parameter
from typing import Any

import numpy as np
import scipy.linalg
import scipy.sparse as sp

from ...linalg.types import Array
from ...problem.arrays import numbers, require_finite, sides
from ...problem.signatures import signature
from .arguments import read_bounds


class Curve:
    """The residuals L^-1 (f(xdata, *p) - ydata), where L L' is the covariance of the data."""

    def __init__(
        self, f: Any, jac: Any, xdata: Any, ydata: Any, sigma: Any, check_finite: bool | None, nan_policy: str | None,
        transposed: bool,
    ) -> None:  # fmt: skip
        if not callable(f):
            raise TypeError(f"f must be a function, not {type(f).__name__}")
        if nan_policy not in (None, "raise", "omit"):
            raise ValueError(f"nan_policy must be None, 'raise' or 'omit', not {nan_policy!r}")
        ydata, sigma = np.atleast_1d(numbers(ydata, "ydata")), None if sigma is None else numbers(sigma, "sigma")
        if is_array := isinstance(xdata, list | tuple | np.ndarray):
            xdata = numbers(xdata, "xdata")
        if nan_policy is None if check_finite is None else check_finite:
            require_finite(ydata, "ydata")
            if is_array:
                require_finite(np.atleast_1d(xdata), "xdata")
        elif nan_policy is not None:
            xdata, ydata, sigma = _without_nan(xdata, ydata, sigma, nan_policy == "omit")
        if not ydata.size:
            raise ValueError("ydata must not be empty")
        self._f, self._jac, self._x, self._y, self._transposed = f, jac, xdata, ydata, transposed
        self._factor = None if sigma is None else _factor(sigma, ydata.size)

    def _whitened(self, values: Any) -> Any:
        factor = self._factor
        if factor is None:
            return values
        if factor.ndim == 2:
            values = values.toarray() if sp.issparse(values) else values
            return scipy.linalg.solve_triangular(factor, values, lower=True, check_finite=False)
        return sp.diags_array(1 / factor) @ values if sp.issparse(values) else (values.T / factor).T

    def residuals(self, parameters: Array) -> Array:
        model = self._f(self._x, *parameters)
        values, y = numbers(model, "the value of f", copy=False), self._y
        if model is None or (values.shape != y.shape and values.size != 1 and y.size != 1):
            found = "None" if model is None else f"shape {values.shape}"
            raise ValueError(f"f must return a value for each of ydata, of shape {y.shape}, but returned {found}")
        residuals = self._whitened((values - y).ravel())
        return np.asarray(residuals, np.float32 if getattr(model, "dtype", None) == np.float32 else float)

    def jacobian(self, parameters: Array) -> Any:
        answer = self._jac(self._x, *parameters)
        if self._factor is None and not self._transposed:
            return answer
        matrix = answer if sp.issparse(answer) else np.atleast_2d(numbers(answer, "the value of jac", copy=False))
        matrix = matrix.T if self._transposed else matrix
        return self._whitened(matrix) if matrix.shape[0] == self._y.size else matrix  # a wrong shape is refused later


def _without_nan(xdata: Any, ydata: Array, sigma: Array | None, omit: bool) -> tuple[Any, Array, Array | None]:
    """The points lie along the last axis of `xdata`, or are the rows of a data frame."""
    table, frame = np.atleast_1d(numbers(xdata, "xdata, with a nan_policy,", copy=False)), hasattr(xdata, "iloc")
    gaps = np.isnan(table.T if frame else table)
    if not (gaps.any() or np.isnan(ydata).any()):
        return xdata, ydata, sigma
    if not omit:
        raise ValueError(f"The input contains nan values, in {'xdata' if gaps.any() else 'ydata'}")
    if ydata.shape != gaps.shape[-1:]:
        raise ValueError(f"nan_policy='omit' needs a point of xdata, of shape {table.shape}, for each of ydata")
    kept = ~(gaps.reshape(-1, len(ydata)).any(axis=0) | np.isnan(ydata))
    if sigma is not None and sigma.shape in (kept.shape, 2 * kept.shape):
        sigma = sigma[np.ix_(*[kept] * sigma.ndim)]
    return xdata.iloc[kept] if frame else table[..., kept], ydata[kept], sigma


def _factor(sigma: Array, m: int) -> Array:
    """The standard deviations, or the lower Cholesky factor of a covariance matrix."""
    require_finite(np.atleast_1d(sigma), "sigma")
    if sigma.size == 1 or sigma.shape == (m,):
        if not sigma.all():
            raise ValueError(f"sigma[{np.argmin(abs(sigma))}] is 0, but a standard deviation must not be")
        return np.broadcast_to(sigma.ravel(), m)
    if sigma.shape != (m, m):
        raise ValueError(f"sigma must be a number, or have the shape {(m,)} or {(m, m)}, but has {sigma.shape}")
    try:
        return np.asarray(scipy.linalg.cholesky(sigma, lower=True))
    except np.linalg.LinAlgError:
        raise ValueError("sigma must be positive definite") from None


def _positional(f: Any) -> list[str]:
    """The names of f's arguments after the first."""
    try:
        parameters = signature(f).parameters.values()
    except (TypeError, ValueError):  # a compiled function may have no signature
        return []
    return [p.name for p in parameters if p.kind <= Parameter.POSITIONAL_OR_KEYWORD][1:]


def parameter_names(f: Any, n: int) -> list[str]:
    return [*_positional(f)[:n], *(f"p[{i}]" for i in range(len(_positional(f)), n))]


def first_guess(f: Any, bounds: Any) -> Array:
    """SciPy's: 1, or the middle of two bounds, or 1 inside a single one."""
    if not (n := len(_positional(f))):
        raise ValueError("Unable to determine number of fit parameters from the signature of f. Give p0")
    box = read_bounds(bounds)
    lb, ub = sides(box and box.lb, box and box.ub, n, "bounds", "variable")
    lower, upper = np.isfinite(lb), np.isfinite(ub)
    low, high = np.where(lower, lb, 0.0), np.where(upper, ub, 0.0)
    return np.select([lower & upper, lower, upper], [0.5 * (low + high), low + 1, high - 1], 1.0)
