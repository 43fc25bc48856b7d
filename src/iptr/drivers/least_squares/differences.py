"""Gradients of the cost from a Jacobian by differences, with the error that the certificate must allow for."""

import contextvars
import weakref
from collections.abc import Iterator
from typing import Any, cast

import numpy as np
import scipy.sparse as sp

from ...linalg.types import EPS, Array
from ...objective.calls import Objective
from ...objective.differences import Differences, Measured
from ...objective.functions import SINGLE, Point, Residuals
from ...objective.jacobians import Jacobian, JacobianDifferences
from ...objective.noise import noise_in
from ...objective.workers import Call, Map
from .residuals import Sample, SumOfLosses

FEWER = 4  # times the calls of a Jacobian: with more directions than that, gradients probe f for less than values do


class ResidualDifferences:
    """Stands where `Differences` does for an f that is only a number. One-sided differences serve until `refine`."""

    learns = False

    def __init__(
        self, total: SumOfLosses, sparsity: Any, relative_step: Array | None, central: bool, workers: Map | None
    ) -> None:
        self._total, self._sparsity, self._relative_step, self._workers = total, sparsity, relative_step, workers
        self.central, self.thorough, self.grouped = central, False, False
        self.jitter: Array | float = 0.0
        self._noise, self._run = 0.0, contextvars.copy_context().run  # with the caller's NumPy error settings
        self._jacobians: JacobianDifferences | None = None

    def attach(self, objective: Objective) -> None:
        """Take the place of the objective's own differences."""
        self._reduction, self._lengths = objective.reduction, objective.lengths
        self._clock = objective.clock
        objective.differences = cast(Differences, self)

    def noise(self, f: float) -> float:
        return noise_in(f, self._noise, SINGLE if self._total.single else EPS)

    def _values(self, points: Array) -> Iterator[Array]:
        total, expand = self._total, self._reduction.expand
        if self._workers is not None and len(points) > 1:
            answers = self._run(lambda: list(self._workers(self._call, [expand(x) for x in points])))  # type: ignore[misc]
            if len(answers) != len(points):
                raise ValueError(f"workers must return an answer for each of its {len(points)} points")
            self._clock.check()
            yield from map(total.clean, answers)
            return
        for x in points:
            self._clock.check()
            yield total.clean(self._run(total.fun, expand(x)))

    def derivatives(self, sample: Sample, x: Array | None = None) -> Residuals:
        """At a sample, whose point is x in the problem's variables. The columns of fixed variables are zero."""
        if sample.derivatives and sample.measured and (sample.measured.central or not self.central):
            return sample.derivatives
        reduction, free, steps = self._reduction, self._reduction.free, None
        if x is None:  # the slack of an active row may round to zero
            problem, x = reduction.problem, reduction.contract(sample.x)
            x = np.where(x <= problem.lb, EPS * problem.unit, np.minimum(x, np.nextafter(problem.ub, -np.inf)))
        if self._relative_step is not None:
            steps = np.zeros(len(x))
            steps[: len(free)] = abs(self._relative_step * sample.x)[free]
        self._jacobians = self._jacobians or self._start(len(sample.residuals), len(sample.x))
        sample.measured = found = self._jacobians.measure(
            x, sample.residuals, self._lengths.shape(x), self.central, steps
        )
        self.grouped, matrix = FEWER * self._jacobians.calls < len(found.gain), found.matrix
        if len(free) < len(sample.x):
            matrix = matrix @ sp.eye_array(len(sample.x), format="csr")[free]
        return self._total.enter(sample, matrix)

    def _start(self, m: int, n: int) -> JacobianDifferences:
        sparsity, self._call = self._sparsity, Call(self._total.fun, ())
        if sparsity is not None and sparsity.shape != (m, n):
            raise ValueError(f"jac_sparsity must have the Jacobian's shape, {(m, n)}, but has {sparsity.shape}")
        sparsity = None if sparsity is None else sparsity[:, self._reduction.free]
        weak = weakref.proxy(self)  # a cycle would keep the Jacobians until the next collection
        return JacobianDifferences(self._reduction.problem, lambda points: weak._values(points), sparsity)

    def gradient(self, point: Point) -> None:
        """Give the point J' phi', with its error, and the Gauss-Newton curvature along each direction."""
        sample = self._run(self._total.at, self._reduction.expand(point.x))
        _, slopes, curvatures = self.derivatives(sample, point.x)
        found = sample.measured
        assert found is not None
        point.gradient, point.curvatures = np.zeros((2, len(point.x)))
        point.gradient[: found.matrix.shape[1]], point.noise = slopes @ found.matrix, found.error(slopes)
        diagonal = _weighted_squares(found, None if self._total.loss.linear else abs(curvatures))
        point.curvatures[found.basis.free] = diagonal + found.curvature * slopes.dot(slopes) ** 0.5
        rounding = found.noise if self._total.loss.linear else found.noise * abs(curvatures) ** 0.5
        self.jitter = EPS * abs(point.curvatures * point.x)  # x's last digit moves the slopes, and so does r's noise
        self.jitter[found.basis.free] += np.sqrt(diagonal * (rounding.dot(rounding) / len(rounding)))
        point.measured = Measured(found.basis, np.full(len(diagonal), np.nan), np.zeros(len(diagonal)))
        self._noise = float((noise := slopes * found.noise).dot(noise) ** 0.5)

    def again(self, point: Point) -> None:
        """The lengths have changed, but these steps were fitted to the residuals, and need not."""

    def refine(self, point: Point, old: bool, rough: bool) -> bool:
        """Turn to central differences if the slopes are too `rough`. Return whether this point's have changed."""
        sample = self._run(self._total.at, self._reduction.expand(point.x))
        self.central |= rough
        if not rough or (sample.measured is not None and sample.measured.central):
            return False
        self.gradient(point)
        return True


def _weighted_squares(found: Jacobian, weights: Array | None) -> Array:
    """The diagonal of Z'J' diag(weights) J Z."""
    along = found.along
    if sp.issparse(along):
        return np.asarray(along.multiply(along).sum(axis=0) if weights is None else weights @ along.multiply(along))
    return np.einsum("ij,ij->j", along, along) if weights is None else np.einsum("i,ij,ij->j", weights, along, along)
