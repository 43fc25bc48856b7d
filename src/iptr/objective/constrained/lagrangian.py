"""Objectives that are made of f and c, for the loop and the certificate to use as they would the user's own."""

import operator
import weakref
from typing import Any

import numpy as np
import scipy.sparse as sp
from scipy.sparse.linalg import LinearOperator, aslinearoperator

from ...linalg.types import Array
from ...presolve.reduction import Reduction
from ..calls import Objective
from ..functions import Functions, Point
from ..iterate import Iterate
from .samples import Sample, Samples


class Composite(Objective):
    """A subclass says what it is worth at a sample. Its functions take the problem's variables, slacks included.

    `reduction` is the samples' own, or one with further rows and slacks. `given` names the members of `Functions` that
    there are, each a method with a leading underscore.
    """

    def __init__(self, samples: Samples, reduction: Reduction, given: set[str]) -> None:
        self.samples, this = samples, weakref.proxy(self)  # a cycle would keep a solve's arrays

        def member(name: str) -> Any:
            return (lambda *arguments: getattr(this, f"_{name}")(*arguments)) if name in given | {"fun"} else None

        user = samples.objective.functions
        functions = Functions(
            member("fun"), member("jac") or False, member("hess"), member("hessp"), (), user.step, user.relative_step,
            user.hess_sparsity, residuals=member("residuals"),
        )  # fmt: skip
        super().__init__(functions, reduction, samples.clock, samples.context)
        self._run: Any = operator.call  # the samples enter the user's context
        self.value_precision, self.gradient_precision = samples.value_precision, samples.gradient_precision

    def _user_point(self, x: Array, admitted: bool = False) -> Array:
        super()._user_point(x, admitted)
        return x

    def sample(self, x: Array) -> Sample:
        return self.samples.at(x[: self.samples.objective.problem.n])


class Lagrangian(Composite):
    """weight * f(x) + multipliers'(c(x) - c(x0)) - tangent'(x - x0), for fixed multipliers and a sample at x0.

    With no `tangent`, its gradient is that of the augmented Lagrangian at x0, and its Hessian lacks only the penalty's
    J'J. `by_values` leaves its gradient to differences.
    """

    def __init__(
        self, samples: Samples, origin: Sample, multipliers: Array, reduction: Reduction | None = None,
        weight: float = 1.0, by_values: bool = False,
    ) -> None:  # fmt: skip
        user, given = samples.objective.functions, set() if by_values else {"jac"}
        if samples.exact_hessians and weight:
            given |= user.derivatives - {"jac"}
        super().__init__(samples, reduction or samples.reduction, given)
        self.origin, self.multipliers, self.weight = origin, multipliers, weight
        self.tangent = np.zeros(len(self.reduction.fixed))
        self._curvatures: tuple[Sample, Array, Any] | None = None

    def point(self, x: Array) -> Point:
        """The origin, whose variables here are x, with its gradient. No function is called if that is known."""
        return Point(x, self.weight * self.origin.f, *self._vector(self._jac(x), "jac"))

    def iterate(self) -> Iterate:
        """At the origin, for the samples' own reduction."""
        return Iterate(self, self.point(self.origin.x))

    def _combined(self, x: Array, f: Any, values: Array) -> Any:
        free, used = self.reduction.free, self.multipliers != 0
        move = x[..., : len(free)] - self.origin.x[: len(free)]
        change = (values - self.origin.values)[..., used] @ self.multipliers[used]
        return self.weight * f + change - move @ self.tangent[free]

    def _fun(self, x: Array) -> float:
        sample = self.sample(x)
        return float(self._combined(x, sample.f, sample.values))

    def values(self, points: Array) -> Array:
        """The samples take all the points at once, so that workers can."""
        samples, out = self.samples, np.full(len(points), np.nan)
        if len(inside := np.flatnonzero(self.problem.contains_each(points))):
            found = samples.values(points[inside, : len(self.origin.x)], np.ones(len(samples.unknown), bool))
            out[inside] = self._combined(points[inside], found[:, 0], found[:, 1:])
        return out

    def _jac(self, x: Array) -> Array:
        return self.sample(x).gradient(self.weight, self.multipliers) - self.tangent

    def constraint_hessian(self, x: Array) -> Any:
        """The Hessian of multipliers'c, from the constraints' own `hess`."""
        samples, sample, known = self.samples, self.sample(x), self._curvatures
        if known is None or known[0] is not sample or known[1] is not self.multipliers:
            user_x, pairs = (
                samples.user_point(x),
                zip(samples.rows.functions, samples.rows.split(self.multipliers), strict=True),
            )
            parts = [samples.run(function.hessian, user_x, own) for function, own in pairs]
            known = self._curvatures = sample, self.multipliers, total(parts)
        return known[2]

    def _hess(self, x: Array) -> Any:
        return total([whole_hessian(self.samples, self.sample(x)), self.constraint_hessian(x)])

    def _hessp(self, x: Array, v: Array) -> Array:
        objective, reduction = self.samples.objective, self.reduction
        own = objective.hessp(self.sample(x).x, v[reduction.free])
        return np.asarray(reduction.expand_direction(own) + self.constraint_hessian(x) @ v)


def whole_hessian(samples: Samples, sample: Sample) -> Any:
    """f's `hess`, on all the user's variables, and zero on the fixed ones."""
    return spread(samples.reduction, samples.objective.hessian(sample.x))


def spread(reduction: Reduction, matrix: Any) -> Any:
    """A matrix or an operator on the free variables, as one on all the user's."""
    if len(reduction.free) == len(reduction.fixed):
        return matrix
    chosen = sp.eye_array(len(reduction.fixed), format="csr")[reduction.free]
    chosen = aslinearoperator(chosen) if isinstance(matrix, LinearOperator) else chosen
    return chosen.T @ matrix @ chosen


def total(parts: list[Any]) -> Any:
    """The sum of dense arrays, sparse arrays and operators."""
    if any(isinstance(part, LinearOperator) for part in parts):
        parts = [aslinearoperator(part) for part in parts]
    return sum(parts[1:], parts[0])
