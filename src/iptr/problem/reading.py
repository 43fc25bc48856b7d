"""The start, the bounds and the constraints."""

from collections.abc import Callable, Iterable, Mapping
from contextlib import suppress
from typing import Any, NamedTuple, Protocol

import numpy as np
import scipy.sparse as sp
from scipy.optimize import Bounds, LinearConstraint, NonlinearConstraint

from ..linalg.rows import as_rows, no_rows, require_indexable
from ..linalg.types import Array
from .affine import AffineConstraint, Box, NotAffine
from .arrays import numbers, require_finite, sides, vector
from .forms import Polyhedron
from .labels import warn_of_orders
from .nonlinear import ConstraintFunction, NonlinearRows
from .signatures import signature


class Linearity(Protocol):
    """Tests functions for curvature inside the feasible set. Presolve has the one that does."""

    def __init__(self, start: Array, lb: Array, ub: Array) -> None: ...

    def add(self, matrix: Any, lower: Array, upper: Array) -> None: ...

    def curved(self, function: ConstraintFunction) -> bool: ...


class Block(NamedTuple):
    """The rows of one constraint. A nonlinear one has no matrix."""

    matrix: Any
    lower: Array
    upper: Array
    function: ConstraintFunction | None = None
    recheck: Callable[[Array], str | None] | None = None


def read_feasible_set(
    x0: Any, bounds: Any, constraints: Any, start_name: str = "x0", args: tuple[Any, ...] = (),
    linearity: type[Linearity] | None = None,
) -> tuple[Polyhedron, Array | None]:  # fmt: skip
    """The feasible set, and the start if there is one. f's `args` are looked at only for their labels.

    A caller that takes nonlinear constraints gives the test of `linearity`. For any other, they are refused.
    """
    start = None
    if x0 is not None:
        start = vector(x0, start_name)
        require_finite(start, start_name)
    given = listed(constraints)
    lower, upper = _bound_sides(bounds)
    n = len(start) if start is not None else _variable_count(bounds, lower, upper, given)
    if n == 0:
        raise ValueError(f"{start_name} is empty: there must be at least one variable")
    lb, ub = sides(lower, upper, n, "bounds", "variable")
    warn_of_orders(n, (start_name, x0), bounds, given, args)
    if not given:
        return Polyhedron(no_rows(n), np.empty(0), np.empty(0), lb, ub), start
    blocks: dict[int, Block] = {}
    for k, constraint in enumerate(given):
        if isinstance(constraint, LinearConstraint):
            matrix = _matrix(constraint.A, name := f"constraints[{k}]", n)
            blocks[k] = Block(matrix, *sides(constraint.lb, constraint.ub, matrix.shape[0], name, "row"))
    if len(blocks) < len(given):
        box = Box(np.zeros(n) if start is None else start, lb, ub)
        test = linearity(box.centre, lb, ub) if linearity else None
        for k in [*blocks, *(k for k in range(len(given)) if k not in blocks)]:
            if k not in blocks:
                blocks[k] = _function_block(given[k], f"constraints[{k}]", box, test)
            if test and blocks[k].matrix is not None:
                test.add(blocks[k].matrix, blocks[k].lower, blocks[k].upper)
    return _region([blocks[k] for k in range(len(given))], lb, ub), start


def _function_block(constraint: Any, name: str, box: Box, test: Linearity | None) -> Block:
    function, low, high = _function(constraint, name)
    if test is None:
        with np.errstate(all="ignore"), suppress(ArithmeticError):
            function.value(box.centre)  # any other error is the user's to see
    try:
        affine = None if test and test.curved(function) else AffineConstraint(function, box)
    except NotAffine as cause:
        if test is None:
            advice = "Only minimize, multistart and certify take nonlinear constraints"
            raise ValueError(f"{name} is not linear: {cause}. {advice}") from None
        affine = None
    lower, upper = sides(low, high, function.size, name, "row")
    if affine is not None:
        return Block(affine.matrix, lower - affine.constant, upper - affine.constant, recheck=affine.recheck)
    if np.any(getattr(constraint, "keep_feasible", False)):
        raise ValueError(
            f"{name} has keep_feasible=True, but is not linear. Nonlinear constraints hold at the answer, and not on "
            "the way: only bounds and linear rows hold at every call. Leave keep_feasible out"
        )
    return Block(None, lower, upper, function)


def _region(blocks: list[Block], lb: Array, ub: Array) -> Polyhedron:
    """Among the linear rows, each nonlinear one has an empty row with no sides, so that all keep their numbers."""
    counts, nonlinear = tuple(len(block.lower) for block in blocks), None
    rechecks = tuple(block.recheck for block in blocks if block.recheck)
    matrix, cl, cu = blocks[0][:3]
    if len(blocks) > 1:
        cl, cu = np.concatenate([block.lower for block in blocks]), np.concatenate([block.upper for block in blocks])
    matrices = [block.matrix for block in blocks]
    if functions := tuple(block.function for block in blocks if block.function):
        rows = np.repeat([block.function is not None for block in blocks], counts).nonzero()[0]
        nonlinear, empty = NonlinearRows(functions, cl[rows], cu[rows], rows), sp.csr_array
        if len(rows) <= sum(len(matrix) for matrix in matrices if isinstance(matrix, np.ndarray)):
            empty = np.zeros  # dense rows stay dense
        cl[rows], cu[rows] = -np.inf, np.inf
        matrices = [empty((m, len(lb))) if A is None else A for A, m in zip(matrices, counts, strict=True)]
    matrix = matrices[0] if len(blocks) == 1 else stacked(matrices)
    return Polyhedron(as_rows(matrix), cl, cu, lb, ub, counts, rechecks, nonlinear)


def stacked(blocks: list[Any]) -> Any:
    """Dense or sparse matrices, one under the other."""
    if not any(map(sp.issparse, blocks)):
        return np.concatenate(blocks)
    require_indexable(blocks, "the matrix of all constraints together")
    return sp.vstack([sp.csr_array(block) for block in blocks])


def listed(constraints: Any) -> list[Any]:
    """One constraint, several or none, as a list."""
    if constraints is None:
        return []
    if isinstance(constraints, (list, tuple)):
        return list(constraints)
    single = isinstance(constraints, (Mapping, str)) or not isinstance(constraints, Iterable)
    return [constraints] if single else list(constraints)


def _bound_sides(bounds: Any) -> tuple[Any, Any]:
    if bounds is None:
        return np.array([-np.inf]), np.array([np.inf])
    if isinstance(bounds, Bounds):
        return bounds.lb, bounds.ub
    if not isinstance(bounds, Iterable):
        raise TypeError(f"bounds must be a scipy.optimize.Bounds or (lower, upper) pairs, not {type(bounds).__name__}")
    pairs = list(np.asarray(bounds) if hasattr(bounds, "__array__") else bounds)
    for i, pair in enumerate(pairs):
        if not hasattr(pair, "__len__") or len(pair) != 2:
            raise ValueError(f"bounds[{i}] must be a (lower, upper) pair, but is {pair!r}")
    return ([low for low, _ in pairs], [high for _, high in pairs]) if pairs else _bound_sides(None)


def _variable_count(bounds: Any, lower: Any, upper: Any, constraints: list[Any]) -> int:
    for constraint in constraints:
        if isinstance(constraint, LinearConstraint):
            return int(constraint.A.shape[-1])
    if bounds is None:
        raise ValueError("x0 is needed here: neither `bounds` nor a LinearConstraint gives the number of variables")
    return max(np.size(lower), np.size(upper))


def _matrix(A: Any, name: str, n: int) -> Any:
    if not sp.issparse(A):
        matrix = np.atleast_2d(numbers(A, f"{name}.A", copy=False))
    elif A.dtype.kind == "c":
        raise ValueError(f"{name}.A must hold real numbers, but its type is {A.dtype.name}")
    else:
        matrix = A if A.ndim == 2 else A.reshape(1, -1)
        require_indexable([matrix], f"{name}.A")
        matrix = matrix.tocsr()
    if matrix.ndim != 2 or matrix.shape[1] != n:
        raise ValueError(f"{name}.A has shape {matrix.shape}, but must have a column for each of the {n} variables")
    require_finite(matrix, f"{name}.A")
    return matrix


def _function(constraint: Any, name: str) -> tuple[ConstraintFunction, Any, Any]:
    """The function, the lower side and the upper side of a NonlinearConstraint or of one of SciPy's dicts."""
    if isinstance(constraint, NonlinearConstraint):
        if not callable(constraint.fun):
            raise TypeError(f"{name}.fun must be a function, not {type(constraint.fun).__name__}")
        return ConstraintFunction(name, constraint.fun, constraint.jac, constraint.hess), constraint.lb, constraint.ub
    if not isinstance(constraint, Mapping):
        kinds = "a LinearConstraint, a NonlinearConstraint or a dict"
        raise TypeError(f"{name} must be {kinds}, not {type(constraint).__name__}")
    kind, fun, jac = str(constraint.get("type")).lower(), constraint.get("fun"), constraint.get("jac")
    if kind not in ("eq", "ineq"):
        raise ValueError(f"{name}['type'] must be 'eq' or 'ineq', not {constraint.get('type')!r}")
    if not callable(fun):
        raise TypeError(f"{name}['fun'] must be a function, not {type(fun).__name__}")
    args = constraint.get("args", ())
    args = tuple(args) if isinstance(args, tuple | list) or spreads(fun, args) else (args,)
    return ConstraintFunction(name, fun, jac, None, args), 0.0, (0.0 if kind == "eq" else np.inf)


def spreads(fun: Any, args: Any) -> bool:
    """Whether an array is a sequence of arguments, as in SciPy. It is not if the function takes just one."""
    if not (isinstance(args, np.ndarray) and args.ndim and len(args) != 1):
        return False
    try:
        signature(fun).bind(None, *args)
    except TypeError:
        return False
    except ValueError:  # a compiled function may have no signature
        pass
    return True
