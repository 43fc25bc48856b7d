"""SciPy's arguments for least squares, in the terms of `minimize`."""

import warnings
from collections.abc import Callable, Mapping
from functools import lru_cache
from typing import Any

import numpy as np
import scipy.sparse as sp
from scipy.optimize import Bounds, OptimizeWarning

from ...linalg.types import Array
from ...problem.arrays import numbers
from ...solver.composed import Solver

SCHEMES = "2-point", "3-point", "cs"
REAL = int, float, np.integer, np.floating
CALLER = 4  # the user's frame, from a function here
UNUSED = {
    "method": "iptr has one method, whose parts `solver` chooses",
    "x_scale": "iptr measures the variables' scales",
    "tr_solver": "the projector of `solver` solves for the steps",
    "tr_options": "the projector of `solver` solves for the steps",
}


def warn_of_unused(given: Mapping[str, Any]) -> None:
    for name, value in given.items():
        if value is not None and not (isinstance(value, Mapping) and not value):
            reason = UNUSED.get(name, "it is an option of MINPACK")
            warnings.warn(f"`{name}` has no effect: {reason}.", OptimizeWarning, CALLER)


def read_bounds(bounds: Any) -> Bounds | None:
    """SciPy's least squares take two sides, where its `minimize` takes a pair for each variable."""
    if bounds is None or isinstance(bounds, Bounds):
        return bounds
    if isinstance(bounds, str) or not hasattr(bounds, "__len__") or len(bounds) != 2:
        raise ValueError("bounds must be a scipy.optimize.Bounds or two sides, (lb, ub); not a pair for each variable")
    sides = Bounds.__new__(Bounds)  # unchecked and as they are, so that the one reader names a fault and sees labels
    sides.lb, sides.ub = bounds
    return sides


def with_arguments(function: Any, name: str, args: Any, kwargs: Any) -> Callable[[Array], Any]:
    """x -> function(x, *args, **kwargs)."""
    if not callable(function):
        raise TypeError(f"{name} must be a function, not {type(function).__name__}")
    if kwargs is not None and not isinstance(kwargs, Mapping):
        raise TypeError(f"kwargs must be a dict, not {type(kwargs).__name__}")
    keywords = dict(kwargs or {})
    return (lambda x: function(x, *args, **keywords)) if args or keywords else function


def is_central(jac: Any) -> bool:
    """Whether differences are to be central from the start."""
    if not (callable(jac) or jac is None or (isinstance(jac, str) and jac in SCHEMES)):
        raise ValueError(f"jac must be a function, '2-point' or '3-point', not {jac!r}")
    if jac == "cs":
        warnings.warn("`jac='cs'` means '3-point' here: fun is called only at real points.", OptimizeWarning, CALLER)
    return jac in SCHEMES[1:]


def read_sparsity(value: Any) -> Any:
    """A CSC array, or None."""
    if value is None:
        return None
    matrix = value if sp.issparse(value) else np.atleast_2d(numbers(value, "jac_sparsity", copy=False))
    if matrix.ndim != 2:
        raise ValueError(f"jac_sparsity must be a matrix, but its shape is {matrix.shape}")
    return sp.csc_array(matrix, copy=True)


def read_limit(max_nfev: Any) -> int | None:
    if max_nfev is not None and not (isinstance(max_nfev, REAL) and max_nfev >= 1):
        raise ValueError(f"max_nfev must be None or a number, 1 or more, not {max_nfev!r}")
    return None if max_nfev is None or max_nfev == np.inf else int(max_nfev)


def read_options(tolerances: Mapping[str, Any], verbose: Any) -> dict[str, Any]:
    """The options of a `Solver` that these arguments set."""
    given = {name: value for name, value in tolerances.items() if value is not None}
    for name, value in given.items():
        if not (isinstance(value, REAL) and 0 <= value < np.inf):
            raise ValueError(f"{name} must be None or a number, 0 or more, not {value!r}")
    if verbose not in (0, 1, 2):
        raise ValueError(f"verbose must be 0, 1 or 2, not {verbose!r}")
    return ({"tol": min(given.values())} if given else {}) | ({"disp": True} if verbose == 2 else {})


def with_gauss_newton(solver: Any) -> Any:
    """The solver, whose direction takes the Gauss-Newton model if it is left to choose one."""
    if isinstance(solver, str):
        return _default() if solver == "default" else with_gauss_newton(Solver.preset(solver))
    if isinstance(solver, Solver) and solver.names["direction"] == "auto":
        unchosen = solver.strategies["direction"].hessian is None
        return solver.replace(direction=("auto", {"hessian": "gauss-newton"})) if unchosen else solver
    return solver


@lru_cache(maxsize=1)
def _default() -> Any:
    return with_gauss_newton(Solver.preset("default"))
