"""The only door to the user's functions. It checks every point, counts every call and cleans every answer."""

from __future__ import annotations

import contextvars
from collections import Counter
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import cached_property
from math import frexp, inf, isfinite, nan
from typing import Any, NamedTuple

import numpy as np
import scipy.sparse as sp
from scipy.sparse.linalg import LinearOperator, aslinearoperator

from ..linalg.types import EPS, Array
from ..presolve.reduction import Reduction
from ..problem.arrays import numbers
from ..status import Clock, Status, Stop
from .lengths import Lengths
from .workers import Call, Map

PAIR, DOUBLE = (tuple, list), np.dtype(float)
BITS, ROUND = 24, 2**8  # of a float32; a value whose last 8 are zero may be exact
WITNESSES = 4  # so many other values within those bits are proof
UNCHANGED = 1e-9  # of its terms: what the order of a sum can change in a product with the Hessian
SINGLE = float(np.finfo(np.float32).eps)


class Outside(ValueError):
    """f was asked for at a point that is not strictly feasible, and was not called."""


class Residuals(NamedTuple):
    """At one point, of an f(x) = f0(x) + sum(phi_i(r_i(x))): r's Jacobian J, dense or CSR, and each phi' and phi''.

    The gradient is that of f0 plus J'slopes. J' diag(curvatures) J is the part of the Hessian that needs no second
    derivative of f0 or r.
    """

    jacobian: Any
    slopes: Array
    curvatures: Array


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
    workers: Map | None = None  # calls a function at the points of one difference, side by side
    residuals: Callable[[Array], Residuals] | None = None  # from a driver, for a point whose gradient it has given
    attach: Callable[[Any], None] | None = None  # from a driver: is given the solve's `Objective` before its first call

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
    curvatures: Array | None = None  # the second derivatives that those differences showed
    measured: Any = None  # those of them that were new, with their directions
    suspect: bool = False  # whether a probe found a change in f that the gradients do not explain
    sound: bool = False  # whether the gradient is known to be finite


def _pair(answer: Any) -> Any:
    if not isinstance(answer, PAIR) or len(answer) != 2:
        raise ValueError("with jac=True, fun must return a pair: the value and the gradient")
    return answer


def _equal(one: Array, other: Array) -> bool:
    return one.shape == other.shape and not np.count_nonzero(one != other)


class Calls:
    """f in the problem's variables. The user's functions run in `context`, with the caller's NumPy error settings."""

    def __init__(
        self, functions: Functions, reduction: Reduction, clock: Clock, context: contextvars.Context, maxfev: int | None
    ) -> None:
        self.functions, self.reduction, self.problem = functions, reduction, reduction.problem
        self._clock, self._timed, self._run = clock, clock.can_stop, context.run
        self.clock = clock  # for a driver that calls the user's other functions
        self._size, self._shape, self._free = len(reduction.fixed), reduction.fixed.shape, reduction.free
        self._same = self._size == len(self._free) == self.problem.n
        self.lengths = Lengths(self.problem)
        self.nfev = self.njev = self.nhev = 0
        self._maxfev = maxfev
        self.least, self.least_at = inf, reduction.start  # the least finite value of f so far, and its point
        self.undefined: Counter[str] = Counter()  # the values that were not finite, by kind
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

    def _call(self, x: Array, admitted: bool) -> tuple[float, Any]:
        """The value of `fun`, and with jac=True its gradient, as the user returned it."""
        if self.nfev == self._maxfev:
            advice = "Raise `maxfev`, or pass result.x as x0."
            raise Stop(Status.EVALUATION_LIMIT, f"The limit of {self.nfev} calls of f was reached. {advice}")
        functions = self.functions
        return self._entered(x, self._run(functions.fun, self._user_point(x, admitted), *functions.args))

    def _entered(self, x: Array, answer: Any) -> tuple[float, Any]:
        """Count an answer of `fun`, and split it."""
        self.nfev += 1
        gradient = None
        if self.functions.jac is True:
            answer, gradient = answer if type(answer) is tuple and len(answer) == 2 else _pair(answer)
            self.njev += 1
        value = float(answer) if self._singles is None and isinstance(answer, float) else self._number(answer)
        if not -inf < value < inf:
            self.undefined["NaN" if value != value else str(value)] += 1
        elif value < self.least:
            self.least, self.least_at = value, x if x.base is None else x.copy()
        return value, gradient

    def _answers(self, points: Array, jac: Callable[..., Any] | None = None) -> Iterator[tuple[int, Any]]:
        """The number of each row that is inside, with what `jac` returns there, or else `_call`."""
        inside = [j for j, admitted in enumerate(self.problem.contains_each(points)) if admitted]
        functions, workers, done = self.functions, self.functions.workers, 0
        if workers is not None and len(inside) > 1:
            done = len(inside) if jac or self._maxfev is None else min(len(inside), self._maxfev - self.nfev)
            call, given = self._portable[jac is not None], [self._user_point(points[j], True) for j in inside[:done]]
            answers = self._run(lambda: list(workers(call, given))) if done else []
            if len(answers) != done:
                raise ValueError(
                    f"workers must return an answer for each of its {done} points, but gave {len(answers)}"
                )
            for j, answer in zip(inside, answers, strict=False):
                yield j, answer if jac else self._entered(points[j], answer)
        for j in inside[done:]:
            x = points[j]
            yield j, self._run(jac, self._user_point(x, True), *functions.args) if jac else self._call(x, True)

    @cached_property
    def _portable(self) -> tuple[Call, Call]:
        fun, jac, args = self.functions.fun, self.functions.jac, self.functions.args
        return Call(fun, args), Call(jac if callable(jac) else fun, args)

    def evaluate(self, x: Array, admitted: bool = False) -> Point:
        """f at x, and its gradient if that comes with it."""
        value, gradient = self._call(x, admitted)
        return Point(x, value, *self._vector(gradient, "jac")) if self.functions.jac is True else Point(x, value)

    def call_jac(self, point: Point) -> None:
        """A point is made only where f may be called."""
        assert callable(self.functions.jac)
        answer = self._run(self.functions.jac, self._user_point(point.x, True), *self.functions.args)
        point.gradient, point.whole_gradient = self._vector(answer, "jac")

    def given_gradients(self, points: Array) -> Array:
        """The user's gradient at each row, or NaN where that is outside."""
        jac, out, k = self.functions.jac, np.zeros(points.shape), len(self._free)
        jac_alone, every, plain = jac if callable(jac) else None, k == self._size, out[:, :k]
        plain[:] = np.nan
        for j, answer in self._answers(points, jac_alone):
            if jac_alone:
                self.njev += 1
            whole = answer if jac_alone else answer[1]
            if not (type(whole) is np.ndarray and whole.dtype is DOUBLE and whole.shape == self._shape):
                whole = self._whole(whole, "jac")
            plain[j] = whole if every else whole[self._free]
        return out

    def values(self, points: Array) -> Array:
        """f at each row, or NaN where that is outside."""
        out = [nan] * len(points)
        for j, answer in self._answers(points):
            out[j] = answer[0]
        return np.array(out)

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

    def residuals(self, x: Array) -> Residuals | None:
        """The driver's `Residuals`, on the variables that are neither fixed nor slacks."""
        if self.functions.residuals is None:
            return None
        found = self._run(self.functions.residuals, self._user_point(x, True))
        if len(self._free) == self._size:
            return found
        if isinstance(found.jacobian, LinearOperator):
            chosen = aslinearoperator(sp.eye_array(self._size, format="csc")[:, self._free])
            return found._replace(jacobian=found.jacobian @ chosen)
        return found._replace(jacobian=found.jacobian[:, self._free])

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
