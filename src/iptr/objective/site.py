"""A point at which f is known, with its room to move and f's second derivatives there."""

from typing import Any

import numpy as np

from ..linalg import box
from ..linalg.types import Array
from ..problem.forms import Problem
from .calls import Objective
from .functions import Outside, Point

STEP = 1e-6  # of the reach: a gradient difference then keeps about half its digits against truncation and rounding
NEAR, NOISY_NEAR = 1e-3, 0.3  # the most of its distance to a bound that it covers; a noisy gradient needs more
RETREATS = 4  # ever shorter steps, to alternate sides, where the gradient is not finite


class Site:
    """`below` and `above` are the distances to the bounds, and `lengths` how far each variable can safely move."""

    def __init__(self, objective: Objective, point: Point, problem: Problem | None = None) -> None:
        problem = problem or objective.problem
        self.objective, self.problem, self.point = objective, problem, point
        self.x, self.f, self.gradient = point.x, point.f, objective.gradient(point)
        self.shape = box.geometry(point.x, problem.lb, problem.ub, problem.unit)
        self.below, self.above, self.scaling, self.reach = self.shape
        self._hessian: Any = None
        spared = objective.differences is not None and not objective.differences.thorough
        self._exact = None if spared else self.gradient

    @property
    def lengths(self) -> Array:
        return np.minimum(self.scaling, self.reach)

    @property
    def horizon(self) -> Array:
        """How far the gap lets each variable move."""
        return np.maximum(self.problem.horizon, abs(self.x))

    def plain(self) -> "Site":
        """The same point, in the sizes that no start has a say in."""
        problem = self.problem.plain
        return self if problem is self.problem else Site(self.objective, self.point, problem)

    def reduced(self, y: Array) -> Array:
        """The gradient plus A'y."""
        return self.gradient + self.problem.rows.tdot(y)

    def downhill(self, slope: Array, scale: Array) -> Array:
        """The steepest feasible descent against a slope, with each variable measured in `scale`."""
        if self.problem.m == 0:
            return -slope * scale**2
        self.problem.systems.best.factor(scale**-2)
        return self.problem.systems.best.step(slope)

    def random_direction(self, rng: np.random.Generator, signs: bool = False) -> Array:
        """A feasible direction that moves each variable by about its length; with `signs`, none by much less."""
        draw, lengths = rng.standard_normal(len(self.x)), self.lengths
        return self.downhill((np.copysign(1 - 0.5 / (1 + abs(draw)), draw) if signs else draw) / lengths, lengths)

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
        _, far, near = box.extent(v, *self.shape)
        if self._exact is None:  # two gradients by differences can be subtracted only if neither was spared any call
            self.objective.be_thorough()
            self._exact = self.objective.gradient(Point(self.x, self.f))
        usual = max(STEP, 10 * self.objective.gradient_precision**0.5)
        t = 1 / max(far / usual, near / (NEAR if usual == STEP else NOISY_NEAR)) if 0 < far < np.inf else 0.0
        for _ in range(RETREATS if t else 0):
            try:
                change = self.objective.gradient_at(self.x + t * v) - self._exact
                if np.isfinite(change @ change):
                    change /= t
                    return change
            except Outside:
                pass
            t *= -0.1
        return np.zeros(len(v))
