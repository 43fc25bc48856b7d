"""`covariance`, and the table that it returns."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from ..linalg.types import Array
from .face import Face
from .inverse_hessian import Inverse, at_minimum
from .minimum import locate, read_point

NEAR = 0.005  # of a negative log-likelihood: the rise a tenth of a standard error from its minimum
SHOWN = 60  # rows of the table; more are shown by their two ends


@dataclass(frozen=True, eq=False, repr=False)
class Covariance:
    """What `covariance` returns. It prints as a table.

    Attributes
    ----------
    x : ndarray
        The minimum at which it was measured.
    matrix : ndarray
        The covariance, given that the active bounds and rows stay active. The row and the column of a parameter that
        the data do not determine are infinite.
    standard_errors : ndarray
        The roots of its diagonal.
    at_bound : ndarray of bool
        The parameters on a bound. Their entries are 0, and the usual interval does not apply to them.
    """

    __module__ = "iptr"
    x: Array
    matrix: Array
    standard_errors: Array
    at_bound: Array
    _names: tuple[str, ...] = ()
    _values: tuple[float, ...] = ()  # x, with a parameter on its bound exactly there
    _rows: tuple[str, ...] = ()  # the active inequalities

    def __repr__(self) -> str:
        n, infinite = len(self.x), np.isinf(self.standard_errors)
        table = [("parameter", "value", "standard error", "")]
        for i in range(n) if n <= SHOWN else [*range(SHOWN // 2), *range(n - SHOWN // 2, n)]:
            error = "-" if self.at_bound[i] else f"{self.standard_errors[i]:.4g}"
            mark = "on a bound" if self.at_bound[i] else "not determined" * bool(infinite[i])
            table.append((self._names[i], _value(self._values[i], self.standard_errors[i]), error, mark))
        if n > SHOWN:
            table.insert(1 + SHOWN // 2, ("...", "", "", ""))
        a, b, c, _ = (max(map(len, column)) for column in zip(*table, strict=True))
        lines = [f"{name:<{a}}  {value:>{b}}  {error:>{c}}  {mark}".rstrip() for name, value, error, mark in table]
        if self.at_bound.any():
            lines.append("The usual interval does not apply to a parameter on a bound. The other errors hold it there.")
        if self._rows:
            lines.append(f"The usual interval does not apply across an active inequality: {listed(self._rows)}.")
        if infinite.any():
            lines.append("The data do not determine a parameter whose error is infinite.")
        return "\n".join(lines)


def _value(value: float, error: float) -> str:
    """With six digits, or as many more as its error calls for."""
    digits = 3 + np.log10(abs(value) / error) if value and 0 < error < np.inf else 0
    return f"{value:.{int(np.clip(digits, 6, 16))}g}"


def listed(names: Sequence[str], most: int = 5) -> str:
    return ", ".join(names[:most]) + f" and {len(names) - most} more" * (len(names) > most)


def assemble(face: Face, inverse: Inverse, variance: float = 1.0, names: Sequence[str] | None = None) -> Covariance:
    """The inverse Hessian on a face, times the `variance` of one residual."""
    root = inverse.root * ~face.at_bound
    moved = np.count_nonzero(root, axis=0) > 0
    with np.errstate(invalid="ignore"):
        matrix = np.where(np.outer(moved, moved), variance * (root.T @ root), 0.0)
    matrix[np.isnan(matrix) | np.isinf(matrix)] = np.inf
    undetermined = inverse.undetermined & ~face.at_bound
    matrix[(undetermined | undetermined[:, None]) & ~face.at_bound & ~face.at_bound[:, None]] = np.inf
    names = names or [f"x[{i}]" for i in range(len(face.x))]
    errors = np.sqrt(matrix.diagonal())
    values = np.select([face.held < 0, face.held > 0], [face.region.lb, face.region.ub], face.x).tolist()
    return Covariance(
        face.x.copy(), matrix, errors, face.at_bound, tuple(names), tuple(values), tuple(face.inequalities)
    )


def covariance(
    fun: Callable[..., Any],
    x: Any,
    jac: Any = None,
    bounds: Any = None,
    constraints: Any = (),
    tol: float | None = None,
    *,
    args: Any = (),
    hess: Any = None,
    hessp: Any = None,
    seed: int | None = None,
) -> Covariance:
    """Estimate the covariance and the standard errors of a maximum-likelihood fit under linear constraints and bounds.

    It is ``Z @ inv(Z.T @ H @ Z) @ Z.T``, where H is the Hessian of `fun`, and Z spans the moves that keep the active
    bounds and rows. H is measured afresh, and never taken from a solver's model.

    Parameters
    ----------
    fun : callable
        The negative log-likelihood, ``fun(x, *args)``: summed over the data, and not doubled. It is called only at
        strictly feasible points.
    x : array_like or OptimizeResult
        A minimum, from any solver. It may lie on the boundary. iptr first solves on from it, to see which bounds are
        active. At most 2,000 variables with `jac`, and 200 without.
    jac, bounds, constraints : optional
        As for `minimize`. The constraints must be linear.
    tol : float, default 1e-3
        How far f at x may be above the minimum, relative to f's variation. It is never allowed more than 0.005, which
        is a tenth of a standard error.
    args, hess, hessp : optional
        As for `minimize`. H comes from `hess` or `hessp`, or else by differences of `jac`, or of `fun`.
    seed : int, default 0
        Seeds the probes and the search for negative curvature.

    Returns
    -------
    Covariance
        With `matrix`, `standard_errors` and `at_bound`. A parameter that the data do not determine has an infinite
        error, and the others keep theirs.

    Raises
    ------
    ValueError
        If x is not feasible, not stationary, or a saddle; or, before f is called, if it has too many variables.

    Examples
    --------
    The shares of three classes, of which the last was never seen:

    >>> import numpy as np
    >>> from scipy.optimize import Bounds, LinearConstraint
    >>> counts, budget = np.array([60, 40, 0]), LinearConstraint(np.ones(3), 1, 1)
    >>> spread = iptr.covariance(lambda p: -counts @ np.log(p), [0.6, 0.4, 0], bounds=Bounds(0), constraints=budget)
    >>> spread.standard_errors.round(4).tolist(), spread.at_bound.tolist()
    ([0.049, 0.049, 0.0], [False, False, True])
    """
    minimum = locate(*read_point("covariance", fun, x, jac, bounds, constraints, args, hess, hessp), tol, seed, NEAR)
    labels = getattr(x, "index", None)  # of a pandas Series; a list has a method by that name
    names = None if labels is None or callable(labels) else [str(label) for label in labels]
    with np.errstate(all="ignore"):
        minimum, inverse = at_minimum(minimum)
    return assemble(minimum.face, inverse, names=names if np.size(x) == len(names or ()) else None)
