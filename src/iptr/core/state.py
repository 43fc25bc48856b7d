"""The iterate, as strategies see it."""

from collections import Counter
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from ..certificate.kkt import RelativeGap
from ..certificate.paper import EpsKKT
from ..certificate.report import Candidate, Curvature
from ..linalg.systems.nullspace import Basis
from ..linalg.types import Array
from ..objective import second_differences
from ..objective.functions import Residuals
from ..objective.iterate import Iterate
from ..problem.forms import Step
from .moves import Trial
from .projector import SharedProjector


class State:
    """One solve's iterate, in the variables of `problem`. Everything reads it; only the loop stores into it.

    These attributes, the properties `gradient_precision`, `differences` and `hess_sparsity`, and the methods `note`,
    `attempt`, `curvature`, `hessian`, `hessian_product`, `hessian_products`, `gradient_difference`,
    `gradient_differences`, `hessian_on` and `residuals` are kept from version to version. Others belong to the core.

    Attributes
    ----------
    problem : Problem
        The rows and bounds.
    projector : Projector
        This solve's projector worker, with defaults for its optional members. `latest_weights` has the last update.
    x, f, gradient
        The point, and f and its gradient there.
    multipliers, reduced : ndarray
        The rows' present multipliers y, and gradient + A'y.
    residual : ndarray or None
        b - A x, or None if that is mere rounding.
    row_error : float
        What that residual is worth in f: ``abs(multipliers) @ abs(residual)``, or 0.
    below, above : ndarray
        The distances to the bounds; infinite where there is none.
    scaling : ndarray
        The paper's X: ``(below**-2 + above**-2)**-0.5``, and for a free variable its `reach`, or under the paper's
        presets ``max(1, abs(x))``.
    reach : ndarray
        Each variable's length: the distance over which f changes, at most the width of its box.
    lengths : ndarray
        The lesser of `scaling` and `reach`: how far each variable can safely move.
    barrier : float
        The barrier parameter.
    barrier_falls : bool
        False where it stays at `eps`.
    barrier_diagonal : ndarray
        The barrier's Hessian, as multiplier over distance. It is 0 for a free variable.
    potential_gradient : ndarray
        The potential's gradient, plus A'y.
    slope : ndarray
        What a direction steps against: that gradient, perhaps with the core's correctors.
    dual_error : float
        How far the point is from the central path, for each bound, in units of f.
    derivatives : set of str
        Those of "jac", "hess" and "hessp" that the user gave.
    rng : numpy.random.Generator
        Seeded by the option `seed`.
    iteration, escapes, resumes : int
        The moves, the escapes and the failed certificates so far.
    last : Trial or None
        The trial that led here; None at the start and after an escape.
    """

    x: Array
    f: float
    gradient: Array
    reduced: Array  # the gradient plus A'y
    residual: Array | None
    row_error: float
    below: Array
    above: Array
    scaling: Array
    reach: Array
    lengths: Array
    barrier: float  # the barrier parameter: the paper's epsilon
    barrier_falls: bool
    conditions: RelativeGap | EpsKKT
    try_step: Callable[["State", Step], Trial]
    findings: Candidate | None  # of the conditions, which last until x or the multipliers change
    came_from: Array | None = None  # an earlier iterate, with f higher by no more than its scale
    model: Any = None  # the direction's `hessian_model` when the descent last ended
    projector: SharedProjector
    barrier_diagonal: Array  # the barrier's Hessian: z / distance, summed over a variable's bounds
    dual_error: float  # the mean dual residual times the distance to a bound: how far off the path, in units of f
    potential_gradient: Array  # of f + barrier terms + y'(A x - b)
    slope: Array  # what a direction steps against: the potential's gradient, perhaps with the core's correctors

    def __init__(self, iterate: Iterate, names: Mapping[str, str], rng: np.random.Generator) -> None:
        self.iterate, self.problem, self.names = iterate, iterate.problem, dict(names)
        self.derivatives, self.rng = iterate.objective.functions.derivatives, rng
        self.iteration = self.escapes = self.resumes = 0
        self.multipliers = np.zeros(self.problem.m)
        self.last: Trial | None = None
        self.strays: Counter[str] = Counter()  # steps that left the rows, by hook
        self.notes: list[str] = []

    @property
    def gradient_precision(self) -> float:
        """The relative rounding in a gradient: larger for float32 and for differences."""
        return self.iterate.objective.gradient_precision

    @property
    def differences(self) -> tuple[Basis, Array, Array] | None:
        """None with `jac`, and else ``(basis, curvatures, error_bound)``.

        These are the `Basis` that the differences went along; f's second derivative along each column, or NaN where
        it was not measured or has not changed; and the error in each slope's change since the last point.
        """
        return self.iterate.point.measured

    @property
    def hess_sparsity(self) -> Any:
        """A copy of the user's pattern, without the fixed variables: a symmetric CSR array of booleans, or None."""
        objective = self.iterate.objective
        given, free = objective.functions.hess_sparsity, objective.reduction.free
        return None if given is None else given[free][:, free]

    def blame(self, hook: str | None) -> str:
        return "The core" if hook is None else f"The {hook} {self.names[hook]!r}"

    def note(self, text: str) -> None:
        """Add a sentence to the result's message."""
        if text not in self.notes:
            self.notes.append(text)

    def candidate(self) -> Candidate:
        if self.findings is None:
            self.findings = Candidate(
                self.iterate,
                self.multipliers,
                self.barrier,
                self.rng,
                None,
                self.model,
                self.came_from,
                self.resumes > 0,
            )
        return self.findings

    def attempt(self, step: Step) -> Trial:
        """The `Trial` for a step, without moving. This is how a strategy calls f."""
        return self.try_step(self, step)

    def curvature(self) -> Curvature:
        """The named pair ``(least, step)`` from the core's search, which the certificate shares.

        These are the least curvature, or None if x cannot move, and a `Step` that lowers the potential, or None.
        """
        least, step = self.conditions.curvature(self.candidate())
        return Curvature(least, step and Step(step.vector.copy(), step.curvature))

    def hessian(self) -> Any:
        """The user's Hessian here, without the slacks: an array, a CSR array or an operator. None without `hess`.

        Do not change it. While its values stay the same, so does the object.
        """
        return self.iterate.hessian()

    def residuals(self) -> Residuals | None:
        """The named triple ``(jacobian, slopes, curvatures)`` if f is f0(x) + sum(phi_i(r_i(x))), and else None.

        Least squares and nonlinear constraints have that form. These are r's Jacobian J, a dense or CSR array without
        the slacks, and each phi' and phi''. So ``J.T @ diag(curvatures) @ J`` is the Gauss-Newton part of the Hessian.
        """
        return self.iterate.objective.residuals(self.x)

    def hessian_product(self, v: Array) -> Array:
        """H v for v in ker A: from `hessp`, from `hess`, or else by a difference of gradients."""
        return self.iterate.hessian_product(v)

    def hessian_products(self, directions: Array) -> Array:
        """`hessian_product` of each row."""
        if self.derivatives <= {"jac"}:
            return self.iterate.gradient_differences(directions)
        return np.array([self.iterate.hessian_product(v) for v in directions]).reshape(directions.shape)

    def gradient_difference(self, v: Array) -> Array:
        """(g(x + t v) - g(x)) / t for v in ker A and a short t. Zero where no t gives an answer.

        Without `jac`, it makes every later gradient take two calls a direction.
        """
        return self.iterate.gradient_difference(v)

    def gradient_differences(self, directions: Array) -> Array:
        """`gradient_difference` of each row."""
        return self.iterate.gradient_differences(directions)

    def hessian_on(self, directions: Array) -> Array:
        """D H D' for the rows of D, which lie in ker A, by whatever takes the fewest calls.

        Without `jac`, that is k (k + 3) / 2 calls for k rows.
        """
        if not self.derivatives:
            return second_differences.on_directions(self.iterate, directions)
        half = 0.5 * directions.dot(self.hessian_products(directions).T)
        return half + half.T
