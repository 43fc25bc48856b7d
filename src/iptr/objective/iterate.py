"""A point at which f is known, with its room to move and f's second derivatives there."""

from typing import Any

import numpy as np

from ..linalg.box import ABOVE, BELOW, LENGTH, REACH, SCALING
from ..linalg.jit import bare_kernel, jitable
from ..linalg.systems.system import System
from ..linalg.types import Array
from .calls import Objective
from .functions import Point
from .lengths import Fit

STEP = 1e-6  # of the reach: a gradient difference then keeps about half its digits against truncation and rounding
NEAR, NEAREST = 1e3, 0.3  # times that share, up to this: the most of its distance to a bound that it covers
NOISY_STEP = 10  # times the root of a noisy gradient's precision
RETREATS, SHORTER = 3, -0.1  # further steps where the gradient is not finite: ever shorter, to alternate sides


@jitable
def gradient_share(precision: float, rounding: float) -> float:
    """The share of a reach that a difference of gradients covers, given their precision and x's rounding in reaches."""
    return float(max(STEP, NOISY_STEP * precision**0.5, rounding**0.5))


class Iterate:
    """`below` and `above` are the distances to the bounds, and `lengths` how far each variable can safely move."""

    def __init__(self, objective: Objective, point: Point) -> None:
        self.objective, self.problem, self.point = objective, objective.problem, point
        self.x, self.f, self.gradient = point.x, point.f, objective.gradient(point)
        self.shape = shape = objective.lengths.shape(point.x)
        self.below, self.above, self.scaling = shape[BELOW], shape[ABOVE], shape[SCALING]
        self.reach, self.lengths = shape[REACH], shape[LENGTH]
        self._hessian: Any = None
        spared = objective.differences is not None and not objective.differences.thorough
        self._exact = None if spared else self.gradient

    def in_lengths(self, found: Fit) -> "Iterate":
        """The same point, once these lengths have been measured at it."""
        self.objective.lengths.take(self.x, self.f, found)
        iterate = Iterate(self.objective, self.point)
        iterate._hessian = self._hessian
        return iterate

    def scale(self) -> float:
        """What the optimality error is relative to."""
        return self.objective.lengths.scale(self.f, self.objective.noise(0.0))

    def gradient_step(self) -> tuple[float, float]:
        """The shares of a variable's reach, and of its way to a bound, that a difference of gradients may cover."""
        objective = self.objective
        share = gradient_share(objective.gradient_precision, objective.lengths.rounding)
        return share, min(NEAR * share, NEAREST)

    def reduced(self, y: Array) -> Array:
        """The gradient plus A'y."""
        return self.gradient + self.problem.rows.tdot(y) if len(y) else self.gradient

    def downhill(self, slope: Array, scale: Array) -> Array:
        """The steepest feasible descent against a slope, with each variable measured in `scale`."""
        if self.problem.m == 0:
            return -slope * scale * scale
        return self.factorised(scale).step(slope)

    def factorised(self, scale: Array) -> System:
        """The rows' system with each variable measured in `scale`. It is kept while that very array is asked for."""
        system = self.problem.systems.best
        if system.owner is not scale:
            system.factor(np.reciprocal(scale * scale))
            system.owner = scale
        return system

    def random_direction(self, rng: np.random.Generator) -> Array:
        """A feasible direction that moves each variable by about its length."""
        draw = rng.standard_normal(len(self.x))
        return self.downhill(draw / self.lengths, self.lengths)

    def hessian(self) -> Any:
        if self._hessian is None and self.objective.functions.hess:
            self._hessian = self.objective.hessian(self.x)
        return self._hessian

    def hessian_product(self, v: Array) -> Array:
        functions, k = self.objective.functions, self.problem.columns
        if functions.hessp:
            return self.objective.hessp(self.x, v)
        if not functions.hess:
            return self.gradient_difference(v)
        product = np.zeros(len(v))
        product[:k] = self.hessian() @ v[:k]
        return product

    def gradient_difference(self, v: Array) -> Array:
        return self.gradient_differences(v[None])[0]

    def gradient_differences(self, directions: Array) -> Array:
        """(g(x + t v) - g(x)) / t for each row v, and a short t. Zero where no t gives an answer."""
        objective = self.objective
        if self._exact is None:  # two gradients by differences can be subtracted only if neither was spared any call
            objective.be_thorough()
            self._exact = objective.gradient(Point(self.x, self.f))
        directions, (usual, near) = np.ascontiguousarray(directions, float), self.gradient_step()
        steps, points = np.empty(len(directions)), np.empty(directions.shape)
        probe_points(self.x, directions, self.shape, usual, near, steps, points)
        changes = objective.gradients_at(points)
        if not quotients(changes, self._exact, steps):
            for j in np.isnan(changes[:, 0]).nonzero()[0]:
                changes[j] = self._retreat(directions[j], steps[j], self._exact)
        return changes

    def _retreat(self, v: Array, t: float, gradient: Array) -> Array:
        for _ in range(RETREATS if t else 0):
            t *= SHORTER
            change = self.objective.gradients_at((self.x + t * v)[None])
            if quotients(change, gradient, np.array([t])):
                return np.asarray(change[0])
        return np.zeros(len(v))


@bare_kernel
def probe_points(
    x: Array, directions: Array, shape: Array, usual: float, near: float, steps: Array, points: Array
) -> None:
    """For each row, the step that covers `usual` of some reach or `near` of the way to a bound, and its point."""
    for j in range(len(directions)):
        worst = 0.0
        for i in range(len(x)):
            room = min(usual * shape[REACH, i], near * min(shape[BELOW, i], shape[ABOVE, i]))
            worst = max(worst, abs(directions[j, i]) / room)
        steps[j] = 1 / worst if 0 < worst < np.inf else 0.0
        for i in range(len(x)):
            points[j, i] = x[i] + steps[j] * directions[j, i] if steps[j] else np.nan


@bare_kernel
def quotients(gradients: Array, gradient: Array, steps: Array) -> bool:
    """Turn each row into (row - gradient) / step. Return whether all are finite; one that is not begins with NaN."""
    finite = True
    for j in range(len(gradients)):
        total = 0.0
        for i in range(len(gradient)):
            gradients[j, i] = (gradients[j, i] - gradient[i]) / steps[j]
            total += abs(gradients[j, i])
        if not total < np.inf:
            gradients[j, 0], finite = np.nan, False
    return finite
