"""The user's residuals and Jacobian as the f and the gradient that the loop takes, each computed once at a point."""

from collections import deque
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any
from weakref import WeakValueDictionary

import numpy as np
import scipy.sparse as sp
from scipy.sparse.linalg import LinearOperator

from ...linalg.types import Array
from ...objective.functions import Point, Residuals
from ...objective.jacobians import Jacobian
from ...objective.lengths import Lengths
from ...presolve.reduction import Reduction
from ...problem.arrays import numbers
from ...status import Status, Stop
from .losses import Loss

DIGITS = 1e-6, 1e-2  # of x, in doubles and in float32: a change whose cost is small, and yet far above rounding
NEAR_ZERO = 1e-10  # and the least such change, so that a minimum in the origin is reached
TINY = 1e-200  # a smaller cost is too near underflow to divide by
BORNE_OUT = 0.2  # of the Gauss-Newton curvature: a length needs the true one no more exactly
RECENT = 2  # points whose Jacobians are kept, besides the iterate's: a trial's, and that of one probe after it


@dataclass
class Sample:
    """What is known at one of the user's points."""

    x: Array
    residuals: Array
    cost: float
    derivatives: Residuals | None = None
    measured: Jacobian | None = None  # if the Jacobian is by differences


class SumOfLosses:
    """f(x) = sum(phi(r_i(x))). `nfev` and `njev` count as SciPy's do, without the calls for differences."""

    def __init__(self, fun: Callable[[Array], Any], jac: Callable[[Array], Any] | None, loss: Loss, most: int | None):
        self.fun, self.jac, self.loss, self._most = fun, jac, loss, most
        self.nfev = self.njev = 0
        self.size: int | None = None
        self.single = False  # whether the user's numbers are float32
        self.first: float | None = None  # the first cost that was finite
        self.lengths: Lengths | None = None  # the solve's
        self._iterate: Sample | None = None
        self._reuses = False  # whether `jac` returns the same memory every time
        self._latest: Sample | None = None
        self._least: Sample | None = None  # where a run that is cut short ends
        self._recent: deque[Sample] = deque(maxlen=RECENT)
        self._known: WeakValueDictionary[bytes, Sample] = WeakValueDictionary()

    def clean(self, answer: Any) -> Array:
        """A fresh vector of doubles from an answer of `fun`, which may fill one array every time."""
        if type(answer) is np.ndarray and answer.dtype == float and answer.shape == (self.size,):
            return answer.copy()
        self.single |= getattr(answer, "dtype", None) == np.float32
        if answer is None:
            raise ValueError("fun must return the residuals, but returned None")
        residuals = np.atleast_1d(numbers(answer, "the value of fun"))
        if residuals.ndim > 1 or not residuals.size:
            raise ValueError(f"fun must return a vector of residuals, but returned shape {residuals.shape}")
        if self.size not in (None, len(residuals)):
            raise ValueError(f"fun returned {self.size} residuals at first, and then {len(residuals)}")
        self.size = len(residuals)
        return residuals

    def at(self, x: Array, limited: bool = True) -> Sample:
        if (sample := self._known.get(key := x.tobytes())) is not None:
            return sample
        if limited and self.nfev == self._most:
            advice = "Raise `max_nfev`, or pass result.x as x0."
            raise Stop(Status.EVALUATION_LIMIT, f"The limit of {self.nfev} calls of fun was reached. {advice}")
        residuals = self.clean(self.fun(x.copy()))
        self.nfev += 1
        with np.errstate(all="ignore"):
            self._latest = self._known[key] = sample = Sample(x, residuals, self.loss.cost(residuals))
        if sample.cost < (np.inf if self._least is None else self._least.cost):
            self._least, self.first = sample, sample.cost if self.first is None else self.first
        return sample

    def cost(self, x: Array) -> Any:
        cost = self.at(x).cost
        return _as_single(cost) if self.single else cost

    def enter(self, sample: Sample, jacobian: Any) -> Residuals:
        """Store the Jacobian at a sample."""
        with np.errstate(all="ignore"):
            sample.derivatives = Residuals(jacobian, *self.loss.derivatives(sample.residuals))
        self.njev += 1
        self._recent.append(sample)
        if self._iterate is None:
            self.arrive(sample)
        return sample.derivatives

    def arrive(self, sample: Sample) -> None:
        """Keep the iterate, and say how small a cost is a zero there.

        `minimize` takes any f below 1 for a possible zero, and finds it to an absolute tolerance. Residuals in small
        units would then fit at once. Here a zero is a cost that a change of x in its sixth digit would outweigh.
        """
        self._iterate, x = sample, sample.x
        if sample.derivatives is not None and self.lengths is not None:
            move = (DIGITS[self.single] * abs(x) + NEAR_ZERO) * np.cos(np.arange(len(x)))  # signs that do not cancel
            with np.errstate(all="ignore"):
                unit = float((change := sample.derivatives.jacobian @ move).dot(change))
            self.lengths.unit = min(unit, 1.0) if unit > TINY else 1.0

    def given_derivatives(self, sample: Sample) -> Residuals:
        assert self.jac is not None
        return sample.derivatives or self.enter(sample, self._matrix(self.jac(sample.x.copy()), len(sample.x)))

    def gradient(self, x: Array) -> Any:
        """From the user's `jac`."""
        jacobian, slopes, _ = self.given_derivatives(self.at(x))
        with np.errstate(all="ignore"):
            gradient = jacobian.T @ slopes
        return _as_single(gradient) if self.single else gradient

    def predicted_gradient(self, reduction: Reduction, here: Point, there: Point) -> Array | None:
        """J' phi' at a probe with the Jacobian from `here`, if the cost there bears that out. It spares a Jacobian."""
        base, probe = (self._known.get(reduction.expand(point.x).tobytes()) for point in (here, there))
        if base is None or probe is None or base.derivatives is None or here.gradient is None:
            return None
        gradient, move = np.zeros(len(here.x)), there.x - here.x
        whole = base.derivatives.jacobian.T @ self.loss.derivatives(probe.residuals)[0]
        gradient[: len(reduction.free)] = whole[reduction.free]
        curvature, seen = (gradient - here.gradient).dot(move), 2 * (there.f - here.f - here.gradient.dot(move))
        return gradient if abs(seen - curvature) < BORNE_OUT * curvature else None

    def _matrix(self, answer: Any, n: int) -> Any:
        """An array of doubles, a CSR array or an operator. A dense one is copied only if `jac` reuses its memory."""
        self.single |= getattr(answer, "dtype", None) == np.float32
        if sp.issparse(answer):
            if answer.dtype.kind == "c":
                raise ValueError(f"the value of jac must hold real numbers, but its type is {answer.dtype.name}")
            matrix = sp.csr_array(answer, dtype=float, copy=True)
        elif type(answer) is np.ndarray and answer.dtype == float:
            for sample in () if self._reuses else list(self._known.values()):
                if sample.derivatives and _overlap(answer, sample.derivatives.jacobian):
                    self._reuses, sample.derivatives = True, None
            matrix = np.atleast_2d(answer.copy(order="K") if self._reuses else answer)
        else:
            matrix = (
                answer if isinstance(answer, LinearOperator) else np.atleast_2d(numbers(answer, "the value of jac"))
            )
        if matrix.shape != (self.size, n):
            raise ValueError(
                f"jac must return a matrix of shape {(self.size, n)}, with a row for each residual and a column for "
                f"each variable, but returned shape {matrix.shape}"
            )
        return matrix


def _overlap(array: Array, other: Any) -> bool:
    return isinstance(other, np.ndarray) and np.may_share_memory(array, other)


def _as_single(value: Any) -> Any:
    """The type tells the certificate how many digits to trust."""
    with np.errstate(all="ignore"):
        return np.float32(value)
