"""The only door to the user's functions. It checks every point, counts every call and cleans every answer."""

from __future__ import annotations

import contextvars
from collections.abc import Callable
from dataclasses import dataclass
from math import frexp, isfinite
from typing import Any

import numpy as np
import scipy.sparse as sp
from scipy.sparse.linalg import LinearOperator

from ..linalg.types import EPS, Array
from ..presolve.reduction import Reduction
from ..problem.arrays import numbers
from ..status import Clock

PAIR, DOUBLE = (tuple, list), np.dtype(float)
BITS, ROUND = 24, 2**8  # of a float32; a value whose last 8 are zero may be exact
WITNESSES = 4  # so many other values within those bits are proof
UNCHANGED = 1e-9  # of its terms: what the order of a sum can change in a product with the Hessian
SINGLE = float(np.finfo(np.float32).eps)


class Outside(ValueError):
    """f was asked for at a point that is not strictly feasible, and was not called."""


@dataclass(frozen=True)
class Functions:
    """The user's functions, as SciPy takes them."""

    fun: Callable[..., Any]
    jac: Callable[..., Any] | bool
    hess: Callable[..., Any] | None
    hessp: Callable[..., Any] | None
    args: tuple[Any, ...]
    step: Array | None = None  # for differences, by variable
    relative_step: Array | None = None
    hess_sparsity: Any = None  # a symmetric CSR array of booleans

    @classmethod
    def read(cls, fun: Any, jac: Any = None, hess: Any = None, hessp: Any = None, args: Any = ()) -> Functions:
        """SciPy's names for its own approximations ("2-point", BFGS()) mean that the derivative is not given."""
        if not callable(fun):
            raise TypeError(f"fun must be a function, not {type(fun).__name__}")
        if type(fun).__name__ == "MemoizeJac" and jac == fun.derivative:
            # How SciPy passes on jac=True. Through it, calls for a gradient would go uncounted.
            fun, jac = fun.fun, True
        schemes = ("2-point", "3-point", "cs")
        if jac is None or (isinstance(jac, str) and jac in schemes):
            jac = False
        if not (callable(jac) or isinstance(jac, bool | np.bool_)):
            raise TypeError(f"jac must be a function, True or None, not {type(jac).__name__}")
        if hasattr(hess, "get_matrix") or (isinstance(hess, str) and hess in schemes):
            hess = None
        for name, function in (("hess", hess), ("hessp", hessp)):
            if function is not None and not callable(function):
                raise TypeError(f"{name} must be a function of x or None, not {type(function).__name__}")
        return cls(fun, jac if callable(jac) else bool(jac), hess, hessp, args if isinstance(args, tuple) else (args,))

    @property
    def derivatives(self) -> frozenset[str]:
        return frozenset(name for name in ("jac", "hess", "hessp") if getattr(self, name))


@dataclass(slots=True)
class Point:
    """A point at which f was called. The arrays are the core's own: strategies get copies."""

    x: Array
    f: float
    gradient: Array | None = None  # in the problem's variables, slacks included
    whole_gradient: Array | None = None  # in the user's
    noise: Array | None = None  # of a gradient by differences
    bends: Array | None = None  # the second derivatives that those differences showed
    news: Any = None  # those of them that were new, with their directions
    nudged: tuple[Array, Point | None] | None = None  # a point nearby, and the lengths that chose it
    sound: bool = False  # whether the gradient is known to be finite


def _pair(answer: Any) -> Any:
    if not isinstance(answer, PAIR) or len(answer) != 2:
        raise ValueError("with jac=True, fun must return a pair: the value and the gradient")
    return answer


def _equal(one: Array, other: Array) -> bool:
    return one.shape == other.shape and not np.count_nonzero(one != other)


class Calls:
    """f in the problem's variables. The user's functions run in `context`, with the caller's NumPy error settings."""

    def __init__(self, functions: Functions, reduction: Reduction, clock: Clock, context: contextvars.Context) -> None:
        self.functions, self.reduction, self.problem = functions, reduction, reduction.problem
        self._clock, self._timed, self._run = clock, clock.can_stop, context.run
        self._size, self._shape, self._free = len(reduction.fixed), reduction.fixed.shape, reduction.free
        self._same = self._size == len(self._free) == self.problem.n
        self.nfev = self.njev = self.nhev = 0
        self.value_precision = self.gradient_precision = EPS
        self._singles: set[float] | None = set()
        self._hessian: Any = None
        self._raw: tuple[Array, ...] = ()

    def _user_point(self, x: Array, admitted: bool = False) -> Array:
        """`admitted` says that the caller has just had `problem` check this very point."""
        if not (admitted or self.problem.contains(x)):
            raise Outside("the point is not strictly feasible")
        if self._timed:
            self._clock.check()
        return x.copy() if self._same else self.reduction.expand(x)

    def evaluate(self, x: Array, admitted: bool = False) -> Point:
        """f at x, and its gradient if that comes with it."""
        functions = self.functions
        answer = self._run(functions.fun, self._user_point(x, admitted), *functions.args)
        self.nfev += 1
        if functions.jac is not True:
            return Point(x, self._number(answer))
        value, gradient = _pair(answer)
        self.njev += 1
        return Point(x, self._number(value), *self._vector(gradient, "jac"))

    def call_jac(self, point: Point) -> None:
        """A point is made only where f may be called."""
        assert callable(self.functions.jac)
        answer = self._run(self.functions.jac, self._user_point(point.x, True), *self.functions.args)
        point.gradient, point.whole_gradient = self._vector(answer, "jac")

    def given_gradients(self, points: Array) -> Array:
        """The user's gradient at each row, or NaN where that is outside."""
        functions, run, out, k = self.functions, self._run, np.zeros(points.shape), len(self._free)
        paired, every, args, plain = functions.jac is True, k == self._size, functions.args, out[:, :k]
        function = functions.jac if callable(functions.jac) else functions.fun
        for j, admitted in enumerate(self.problem.contains_each(points)):
            if not admitted:
                out[j] = np.nan
                continue
            answer = run(function, self._user_point(points[j], True), *args)
            self.njev += 1
            if paired:
                self.nfev += 1
                value, answer = _pair(answer)
                if self._singles is not None:
                    self._number(value)
            whole = self._whole(answer, "jac")
            plain[j] = whole if every else whole[self._free]
        return out

    def values(self, points: Array) -> Array:
        """f at each row, or NaN where that is outside."""
        run, fun, args, out = self._run, self.functions.fun, self.functions.args, np.full(len(points), np.nan)
        for j, admitted in enumerate(self.problem.contains_each(points)):
            if admitted and self.functions.jac is True:
                out[j] = self.evaluate(points[j], True).f
            elif admitted:
                answer = run(fun, self._user_point(points[j], True), *args)
                self.nfev += 1
                out[j] = self._number(answer)
        return out

    def inside(self, x: Array | None, admitted: bool = False) -> Point | None:
        """f at x, or None if x is outside or f is not finite there."""
        if x is None or not (admitted or self.problem.contains(x)):
            return None
        point = self.evaluate(x, True)
        return point if isfinite(point.f) else None

    def value(self, x: Array) -> float:
        """f at x, or NaN if x is outside."""
        try:
            return self.evaluate(x).f
        except Outside:
            return np.nan

    def _number(self, value: Any) -> float:
        if isinstance(value, float):
            if self._singles is not None:
                self._watch_digits(self._singles, value)
            return float(value)
        if getattr(value, "dtype", None) == np.float32:
            self.value_precision = SINGLE
        if value is None or (isinstance(value, tuple) and len(value) == 2):
            hint = "None" if value is None else "a pair; if that is the value and the gradient, pass jac=True"
            raise ValueError(f"fun must return one number, but returned {hint}")
        array = numbers(value, "the value of fun")
        if array.size != 1:
            raise ValueError(f"fun must return one number, but returned an array of shape {array.shape}")
        return float(array.item())

    def _watch_digits(self, singles: set[float], value: float) -> None:
        """An f computed in float32 and then cast to a double gives itself away by never using more than 24 bits."""
        digits = frexp(value)[0] * 2**BITS
        if not digits.is_integer() and isfinite(value):
            self._singles = None
        elif digits % ROUND > 0:
            singles.add(value)
            if len(singles) == WITNESSES:
                self._singles, self.value_precision = None, SINGLE
                self.gradient_precision = max(self.gradient_precision, SINGLE)

    def _whole(self, value: Any, name: str) -> Array:
        """A vector from the user, as doubles. It may still be the user's own."""
        if type(value) is np.ndarray and value.dtype is DOUBLE and value.shape == self._shape:
            return value
        if name == "jac" and getattr(value, "dtype", None) == np.float32:
            self.gradient_precision = SINGLE
        whole = numbers(value.toarray() if sp.issparse(value) else value, f"the value of {name}", copy=False)
        if whole.size != self._size or whole.size != max(whole.shape, default=1):
            raise ValueError(f"{name} must return {self._size} numbers, but returned shape {whole.shape}")
        return whole.reshape(-1)

    def _vector(self, value: Any, name: str) -> tuple[Array, Array]:
        """A vector from the user, copied: in the problem's variables, and whole."""
        whole = self._whole(value, name).copy()
        if self._same:
            return whole, whole
        part = np.zeros(self.problem.n)
        part[: len(self._free)] = whole if len(self._free) == self._size else whole[self._free]
        return part, whole

    def hessian(self, x: Array) -> Any:
        """A dense array, a CSR array or an operator, on the variables that are not slacks.

        While the user's matrix keeps its values, the same object is returned.
        """
        assert self.functions.hess is not None
        size, free = self._size, self._free
        value = self._run(self.functions.hess, self._user_point(x), *self.functions.args)
        self.nhev += 1
        operator, sparse = isinstance(value, LinearOperator), sp.issparse(value)
        if not operator:
            value = value.tocsr() if sparse else np.atleast_2d(numbers(value, "the value of hess", copy=False))
        if value.shape != (size, size):
            raise ValueError(f"hess must return a {size} by {size} matrix, but returned shape {value.shape}")
        if operator:
            expand = self.reduction.expand_direction
            return LinearOperator(
                (len(free),) * 2, lambda v: self._run(value.dot, expand(v.ravel()))[free], dtype=float
            )
        raw = (value.indptr, value.indices, value.data) if sparse else (value,)
        if len(raw) != len(self._raw) or not all(map(_equal, raw, self._raw)):
            self._raw = tuple(part.copy() for part in raw)
            if sparse:
                matrix = sp.csr_array(value, dtype=float, copy=True)
                matrix.sum_duplicates()
                self._hessian = matrix if len(free) == size else matrix[free][:, free]
            else:
                self._hessian = value[np.ix_(free, free)] if len(free) < size else value.copy()
        return self._hessian

    def hessian_intact(self) -> bool:
        """Whether the matrix that `hessian` last returned still has the user's values."""
        if not self._raw:
            return True
        raw, free, v = self._raw, self._free, np.cos(self._free)
        given = raw[0] if len(raw) == 1 else sp.csr_array(raw[::-1], shape=(self._size,) * 2)
        whole = self.reduction.expand_direction(v)
        error, size = abs(self._hessian @ v - (given @ whole)[free]), (abs(given) @ abs(whole))[free]
        return bool(((error <= UNCHANGED * size) | ~np.isfinite(size)).all())

    def hessp(self, x: Array, v: Array) -> Array:
        assert self.functions.hessp is not None
        user_x, direction = self._user_point(x), self.reduction.expand_direction(v)
        self.nhev += 1
        return self._vector(self._run(self.functions.hessp, user_x, direction, *self.functions.args), "hessp")[0]
