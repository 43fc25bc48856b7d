"""The objective of one round: f plus the penalty."""

from typing import Any

import numpy as np
import scipy.sparse as sp

from ...linalg.types import Array
from ...objective.constrained.lagrangian import Composite, Lagrangian, spread, total, whole_hessian
from ...objective.constrained.samples import Sample, Samples
from ...objective.functions import Point, Residuals
from ...objective.iterate import Iterate
from ...objective.lengths import Lengths, stretch_of
from .penalty import Penalty, Terms

RIDGE = 1e-12  # of f's variation: a linear f would give a model of exactly zero, which no secant update can change


class GivenLengths(Lengths):
    """Lengths that the loop never measures. On the penalty they would shrink as its weights grow.

    `terms` is what f and the multipliers' terms vary by in this round, which may be far more than was measured.
    """

    terms = 0.0

    def stretch(self, scale: float) -> float:
        return stretch_of(scale, max(self.variation, self.terms))

    def start_at(self, x0: Array) -> None:
        pass

    def are_current(self, x: Array, slack: float) -> bool:
        return True


class Subproblem(Composite):
    """The augmented Lagrangian. Its Hessian is J' diag(curvatures) J, which is exact, plus the Lagrangian's."""

    def __init__(self, samples: Samples, penalty: Penalty, lengths: Lengths, measured_hess: bool) -> None:
        """It has a `hess` if f and all constraints do. With `measured_hess`, it is enough that f does."""
        given = {"jac", "hessp", "residuals"}
        if samples.objective.functions.hess and (measured_hess or samples.exact_hessians):
            given.add("hess")
        super().__init__(samples, samples.reduction, given)
        self.penalty, self.lengths = penalty, lengths
        self._terms: tuple[Sample, Penalty, Terms] | None = None
        self._lagrangian: tuple[Terms, Iterate] | None = None

    def terms(self, sample: Sample) -> Terms:
        if self._terms is None or self._terms[0] is not sample or self._terms[1] is not self.penalty:
            self._terms = sample, self.penalty, self.penalty.at(sample.values)
        return self._terms[2]

    def _fun(self, x: Array) -> float:
        sample = self.sample(x)
        return sample.f + self.terms(sample).value if np.isfinite(sample.f) else sample.f

    def _jac(self, x: Array) -> Array:
        return (sample := self.sample(x)).gradient(1.0, self.terms(sample).slopes)

    def call_jac(self, point: Point) -> None:
        super().call_jac(point)
        point.noise = (sample := self.sample(point.x)).gradient_error(self.terms(sample).slopes)

    def refine(self, point: Point, old: bool, rough: bool) -> bool:
        """Turn from one-sided differences to central ones."""
        if not (rough and self.samples.differenced) or self.samples.central:
            return False
        self.samples.central = True
        self.call_jac(point)
        return True

    def _residuals(self, x: Array) -> Residuals:
        terms = self.terms(sample := self.sample(x))
        return Residuals(sample.slopes.jacobian, terms.slopes, terms.curvatures)

    def lagrangian(self, sample: Sample, weight: float = 1.0) -> Iterate:
        """The sample, for the objective whose multipliers stay at the penalty's slopes there."""
        objective = Lagrangian(self.samples, sample, self.terms(sample).slopes, weight=weight)
        objective.lengths = self.lengths
        return objective.iterate()

    def _hessp(self, x: Array, v: Array) -> Array:
        terms, reduction = self.terms(sample := self.sample(x)), self.reduction
        if self._lagrangian is None or self._lagrangian[0] is not terms:
            self._lagrangian = terms, self.lagrangian(sample)
        rows, jacobian = self.problem.rows, sample.slopes.jacobian
        here, d = self._lagrangian[1], reduction.with_slacks(v[reduction.free], rows, np.zeros(rows.m))
        product = here.hessian_product(d) + RIDGE * self.lengths.variation * d / here.reach**2
        return np.asarray(reduction.expand_direction(product) + (terms.curvatures * (jacobian @ v)) @ jacobian)

    def _hess(self, x: Array) -> Any:
        """f has a `hess`. If a constraint has none, the constraints' part is measured by differences."""
        terms, samples = self.terms(sample := self.sample(x)), self.samples
        jacobian = sp.diags_array(np.sqrt(terms.curvatures)) @ sample.slopes.jacobian
        if samples.exact_hessians:
            rest = Lagrangian(samples, sample, terms.slopes).constraint_hessian(x)
        else:
            basis = self.problem.systems.nullspace.basis.pivoted(1 / (here := self.lagrangian(sample, 0.0)).lengths)
            Z = np.ascontiguousarray(basis.toarray().T)
            half, inverse = 0.5 * Z @ here.gradient_differences(Z).T, np.linalg.pinv(Z[:, : self.problem.columns])
            rest = spread(self.reduction, inverse @ (half + half.T) @ inverse.T)
        return total([whole_hessian(samples, sample), rest, jacobian.T @ jacobian])
