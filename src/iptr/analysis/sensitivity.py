"""`sensitivity`: the derivatives of a minimum, by the implicit function theorem on its active face."""

import warnings
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from numbers import Integral
from typing import Any

import numpy as np
from scipy.optimize import OptimizeWarning

from ..linalg.types import EPS, Array
from ..problem.arrays import numbers, require_finite
from .covariance import listed
from .extrapolation import extrapolate
from .inverse_hessian import DIGITS, NOISES, ROOM, Inverse, at_minimum, step_limits
from .minimum import Minimum, locate, read_point

GOAL = 1e-5  # the relative error of a difference, before it is extrapolated
FIRST, FARTHEST = 1e-9, 0.1  # of an argument's size: its first step, which a far origin cannot mislead, and its longest
OFF_ROW = 3e-9  # of its terms: the step across an equality, within what every call of f is allowed
INWARD = 1e-6  # of the change in an inequality over the variables' lengths: the step off it
LONG = 100.0  # times the Hessian's step: the first along the face, since the one across the row is so short
ROUGH = 1e-2  # of the largest derivative: a greater error is warned of


@dataclass(frozen=True, eq=False)
class Sensitivity:
    """What `sensitivity` returns.

    Attributes
    ----------
    x : ndarray
        The minimum at which it was measured.
    by_arg : ndarray or None
        dx / d ``args[wrt]``, of shape ``x.shape + np.shape(args[wrt])``. None without `wrt`.
    by_row : ndarray
        dx / d(each row's active side), with a column for each row of the constraints, in order. It is zero for an
        inactive row.
    """

    __module__ = "iptr"
    x: Array
    by_arg: Array | None
    by_row: Array


def sensitivity(
    fun: Callable[..., Any],
    x: Any,
    jac: Any = None,
    bounds: Any = None,
    constraints: Any = (),
    tol: float | None = None,
    *,
    args: Any = (),
    wrt: int | None = None,
    hess: Any = None,
    hessp: Any = None,
    seed: int | None = None,
) -> Sensitivity:
    """Say how a minimum moves with an argument of f, and with the side of each row.

    The active bounds and rows stay active, and the gradient along them stays zero. That takes the Hessian that
    `covariance` measures, and no further solve.

    Parameters
    ----------
    fun : callable
        As for `minimize`. It is called only at feasible points, and with ``args[wrt]`` changed a little.
    x : array_like or OptimizeResult
        A minimum, from any solver, as for `covariance`. At most 2,000 variables with `jac`, and 200 without.
    jac, bounds, constraints : optional
        As for `minimize`. The constraints must be linear.
    tol : float, default 1e-3
        How far f at x may be above the minimum, relative to f's variation.
    args : tuple, optional
        As for `minimize`.
    wrt : int, optional
        The place in `args` of the number or the array to differentiate by.
    hess, hessp : optional
        As for `minimize`.
    seed : int, default 0
        Seeds the probes and the search for negative curvature.

    Returns
    -------
    Sensitivity
        With `by_arg` and `by_row`.

    Raises
    ------
    ValueError
        If x is not feasible, not stationary, or a saddle; or, before f is called, if it has too many variables.

    Warns
    -----
    OptimizeWarning
        If an active bound or row has a zero multiplier, since the derivative is then one-sided. If the minimum is not
        unique, or a row cannot move alone, since there is then no derivative, and those entries are NaN. If noise in f
        leaves fewer than two digits.

    Examples
    --------
    >>> import numpy as np
    >>> from scipy.optimize import LinearConstraint
    >>> problem = {"args": (np.array([1.0, 0.0]),), "constraints": LinearConstraint([1, 1], 1, 1)}
    >>> moves = iptr.sensitivity(lambda x, target: np.sum((x - target) ** 2), [1, 0], wrt=0, **problem)
    >>> moves.by_arg.round(4).tolist(), moves.by_row.round(4).tolist()
    ([[0.5, -0.5], [-0.5, 0.5]], [[0.5], [0.5]])
    """
    functions, region, given = read_point("sensitivity", fun, x, jac, bounds, constraints, args, hess, hessp)
    values = None if wrt is None else _argument(functions.args, wrt)
    minimum, cautions = locate(functions, region, given, tol, seed), list[str]()
    with np.errstate(all="ignore"):
        minimum, inverse = at_minimum(minimum)
        by_row = _by_row(minimum, inverse, cautions)
        by_arg = None if wrt is None or values is None else _by_arg(minimum, inverse, wrt, values, cautions)
    if minimum.weak:
        cautions.append(
            f"The multiplier is zero on {listed(minimum.weak)}, so the derivative is one-sided. This one holds for "
            "changes that keep x there."
        )
    if inverse.undetermined.any():
        names = [f"x[{i}]" for i in inverse.undetermined.nonzero()[0]]
        cautions.append(f"f is flat at x along a direction that moves {listed(names)}, so those derivatives are NaN.")
        by_row[np.ix_(inverse.undetermined, minimum.face.rows)] = np.nan
        if by_arg is not None:
            by_arg[inverse.undetermined] = np.nan
    for caution in cautions:
        warnings.warn(caution, OptimizeWarning, 2)
    return Sensitivity(minimum.face.x, by_arg, by_row)


def _argument(args: tuple[Any, ...], wrt: Any) -> Array:
    if isinstance(wrt, bool) or not isinstance(wrt, Integral):
        raise TypeError(f"wrt must be a place in `args`, a whole number, not {type(wrt).__name__}")
    if not -len(args) <= int(wrt) < len(args):
        raise ValueError(f"wrt is {wrt}, but `args` has {len(args)} entries")
    values = numbers(args[int(wrt)], f"args[{wrt}]")
    require_finite(np.atleast_1d(values), f"args[{wrt}]")
    return values


def _like(argument: Any, values: Array) -> Any:
    """The values, in the form of the user's argument."""
    if hasattr(argument, "axes"):  # pandas keeps its labels
        return type(argument)(values, *argument.axes)
    if isinstance(argument, list | tuple):
        return getattr(type(argument), "_make", type(argument))(values.tolist())
    return values if values.ndim or hasattr(argument, "shape") else float(values)


def _by_arg(minimum: Minimum, inverse: Inverse, wrt: int, values: Array, cautions: list[str]) -> Array:
    """-Z (Z'H Z)^-1 Z' times the derivative of the gradient by each entry of the argument."""
    x, moves, args = minimum.face.x, inverse.moves, list(minimum.fun.functions.args)
    given, scale, has_jac = args[wrt], inverse.curvatures**-0.5, minimum.fun.functions.jac
    noise = NOISES * minimum.noise * (minimum.scale**-0.5 if has_jac else scale.max(initial=0.0))

    def slopes(entry: int, value: float) -> Array:
        """Along each move, in units in which its curvature is 1."""
        changed = values.copy()
        changed.flat[entry] = value
        args[wrt] = _like(given, changed)
        fun = minimum.fun.with_args(tuple(args))
        along = moves @ fun.gradients(x[None])[0] if has_jac else (fun.values(x + moves) - fun.values(x - moves)) / 2
        return np.asarray(scale * along)

    def quotients(entry: int, step: float) -> tuple[Array, Array]:
        value = float(values.flat[entry])
        step = value + step - value
        near, far = ((slopes(entry, value + t) - slopes(entry, value - t)) / (2 * t) for t in (step, 2 * step))
        return near, far

    changes, errors = np.zeros((len(moves), values.size)), np.zeros(values.size)
    typical, share = float(abs(values).max(initial=0.0)) or 1.0, FIRST
    for entry, size in enumerate(abs(values).ravel().tolist() if len(moves) else ()):
        shortest, size = DIGITS * EPS * size, size or typical
        for longest in FARTHEST * size, FARTHEST * max(typical, 1.0):  # its sign changes only if f notices nothing less
            found = extrapolate(partial(quotients, entry), share * size, (shortest, longest), noise, 1, GOAL)
            if found.relative_error <= GOAL**0.5 or found.step < longest or size >= max(typical, 1.0):
                break
        changes[:, entry], errors[entry] = found.value, found.error
        share = min(found.step / size, GOAL**0.5) if found.relative_error <= GOAL else share  # the next entry is alike
    if not errors.max(initial=0.0) <= max(
        ROUGH * abs(changes).max(initial=0.0), GOAL * minimum.scale**0.5 / max(typical, 1.0)
    ):
        cautions.append(f"by_arg may be far off: f is too noisy, or not smooth in args[{wrt}].")
    return np.asarray(0.0 - inverse.root.T @ (inverse.mix / scale @ changes)).reshape(x.shape + values.shape)


def _by_row(minimum: Minimum, inverse: Inverse, cautions: list[str]) -> Array:
    """p - Z (Z'H Z)^-1 Z'H p, for a move p that raises one active row by 1 and keeps the others."""
    face, dependent, rough = minimum.face, [], []
    by_row = np.zeros((len(face.x), face.region.rows.m))
    for place, row in enumerate(face.rows):
        if (move := face.leaving(place)) is None:
            by_row[:, row] = np.nan
            dependent.append(face.region.row_name(row))
            continue
        if inverse.images is None:
            changes, errors = _across_row(minimum, inverse, row, move)
        else:
            changes, errors = inverse.images @ move, np.zeros(len(inverse.moves))
        by_row[:, row] = found = move - inverse.root.T @ (inverse.mix @ changes)
        error = abs(inverse.root.T @ inverse.mix) @ errors if errors.any() else 0.0
        if not (error / face.size).max() <= ROUGH * (abs(found) / face.size).max():
            rough.append(face.region.row_name(row))
    if dependent:
        cautions.append(
            f"by_row is NaN for {listed(dependent)}: other active bounds or rows keep each from moving alone."
        )
    if rough:
        cautions.append(f"by_row may be far off for {listed(rough)}: f is too noisy. Give `jac`.")
    return by_row


def _across_row(minimum: Minimum, inverse: Inverse, row: int, move: Array) -> tuple[Array, Array]:
    """u'H p for each move u on the face, with its error, from values of f alone.

    Values on an equality do not show it. So two points differ across the row, by less than every call may miss it by.
    """
    face, region, x = minimum.face, minimum.face.region, minimum.face.x
    terms, change = (region.rows.dot_and_size(v)[1][row] for v in (x, face.size))
    if region.cl[row] == region.cu[row]:
        offsets = np.array([1.0, -1.0]) * min(OFF_ROW * (terms + min(1.0, change)), ROOM * face.room(move))
    else:
        offsets = np.array([-face.row_held[row], 0.0]) * min(INWARD * change, ROOM * face.room(move))
    bases, width = x + np.outer(offsets, move), offsets[0] - offsets[1]

    def quotients(u: Array, step: float) -> tuple[float, float]:
        first, second = (minimum.fun.values(base + np.outer([1, -1, 2, -2], step * u)) for base in bases)
        rises = (first - second) / width
        return (rises[0] - rises[1]) / (2 * step), (rises[2] - rises[3]) / (4 * step)

    noise = 0.5 * NOISES * minimum.noise / abs(width)
    found = [extrapolate(partial(quotients, u), LONG, step_limits(minimum, u), noise, 1, GOAL) for u in inverse.moves]
    return np.array([estimate.value for estimate in found]), np.array([estimate.error for estimate in found])
