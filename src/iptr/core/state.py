"""The iterate, as strategies see it."""

from __future__ import annotations

from collections import Counter
from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

import numpy as np

from ..certificate.curvature import Curvature, search
from ..linalg import box
from ..linalg.types import Array
from ..objective.calls import Objective, Outside, Point
from ..status import Clock
from .barriers import Path
from .convergence import Progress
from .hooks import Projector, Step
from .trial import Trial, attempt

if TYPE_CHECKING:
    from ..solver.options import Options

# The most of its distance to a bound that a gradient difference covers, and the same for a noisy gradient.
NEAR, NOISY_NEAR = 1e-3, 0.3


class State:
    """One solve's iterate, in the variables of `problem`. Strategies read it; only the core changes it.

    docs/hooks.md lists the attributes and methods that strategies may rely on.
    """

    projector: Projector
    barrier_diagonal: Array  # the barrier's Hessian: z / distance, summed over a variable's bounds
    dual_error: float  # the mean dual residual times the distance to a bound: how far off the path, in units of f
    potential_gradient: Array  # of f + barrier terms + y'(A x - b)
    slope: Array  # what a direction steps against: the potential's gradient, perhaps with the core's correctors

    def __init__(self, objective: Objective, point: Point, options: Options, names: Mapping[str, str], clock: Clock):
        self.problem, self.objective, self.options, self.names = objective.problem, objective, options, dict(names)
        functions = objective.functions
        given = {"jac": functions.jac, "hess": functions.hess, "hessp": functions.hessp}
        self.derivatives = frozenset(name for name, function in given.items() if function)
        self.rng = np.random.default_rng(options.seed)
        self.iteration = self.escapes = self.resumes = 0
        self.last: Trial | None = None
        self.strays: Counter[str] = Counter()
        self.notes: list[str] = []
        self.multipliers = np.zeros(self.problem.m)
        self._pull = self.multipliers, np.zeros(self.problem.n)  # y and A'y
        self._arrive(point)
        self.progress = Progress(self, options.tol, options.iteration_limit, clock)
        self.path = Path(self, options.barrier_schedule, options.eps)

    if not TYPE_CHECKING:

        def __getattr__(self, name: str) -> Any:
            late = (
                "; it is set after `start`, so read it in your other methods" if name in State.__annotations__ else ""
            )
            raise AttributeError(f"the state has no attribute {name!r}{late}")

    @property
    def barrier(self) -> float:
        """The barrier parameter: the paper's epsilon."""
        return self.path.barrier

    @property
    def barrier_falls(self) -> bool:
        """False where the barrier stays at `eps`, as in the paper."""
        return self.path.falls

    @property
    def gradient_precision(self) -> float:
        """The relative rounding in a gradient: larger for float32 and for differences."""
        return self.objective.gradient_precision

    def begin(self, projector: Projector) -> None:
        self.projector = projector
        self._fit_multipliers()
        self.progress.measure()
        self.path.begin()

    def _arrive(self, point: Point) -> None:
        problem, self.point = self.problem, point
        self.x, self.f, self.gradient = point.x.copy(), point.f, self.objective.gradient(point).copy()
        self.below, self.above, self.scaling, self.reach = box.geometry(point.x, problem.lb, problem.ub, problem.unit)
        self.residual = problem.residual(point.x)
        self._hessian: Any = None
        self._curvature: Curvature | None = None
        self._reduce()

    def _reduce(self) -> None:
        if self.problem.m and self._pull[0] is not self.multipliers:
            self._pull = self.multipliers, self.problem.rows.tdot(self.multipliers)
        self.reduced = self.gradient + self._pull[1] if self.problem.m else self.gradient

    def _fit_multipliers(self) -> None:
        """Least-squares multipliers in the scaling X."""
        if self.problem.m:
            self.projector.update(np.minimum(self.scaling, self.reach) ** 2)
            self.multipliers = self.multipliers + self.projector.multipliers(self.reduced)
            self._reduce()

    def move(self, trial: Trial, escape: bool = False) -> None:
        assert trial._point is not None
        path, change, before = self.path, trial.step.multipliers, self.gradient
        if change is None and self.problem.m and not escape:
            change = self.projector.multipliers(self.slope)
        dual = path.dual_move(trial) if path.falls and not escape else None
        if change is not None and not escape and np.count_nonzero(change):
            self.multipliers = self.multipliers + (dual[2] if dual else 1.0) * change
        stalled = path.falls and self.progress.gap > 1e3 * self.progress.target  # so it uses up a resume
        self._arrive(trial._point)
        self.iteration, self.last = self.iteration + 1, None if escape else trial
        if escape:
            self.escapes += 1
            self.resumes += stalled
            self.progress.restart()
            self._fit_multipliers()
            self.progress.measure()
            path.begin(0.1 * trial.decrease / path.count)  # too little to pull x back
        else:
            if dual:
                path.follow(*dual, self.gradient - before)
            self.progress.measure()
            path.measure()
            if dual:
                path.unjam()

    def resume(self) -> None:
        """Go on after a failed certificate, from fresh multipliers."""
        self.resumes += 1
        self.progress.restart()
        if self.progress.gap > self.progress.target:
            self._fit_multipliers()
            self.progress.measure()
            self.path.begin(0.1 * self.progress.gap / self.path.count)

    def blame(self, hook: str | None) -> str:
        return "The core" if hook is None else f"The {hook} {self.names[hook]!r}"

    def note(self, text: str) -> None:
        """Add a sentence to the result's message."""
        if text not in self.notes:
            self.notes.append(text)

    def attempt(self, step: Step) -> Trial:
        """Try a step without taking it."""
        return attempt(self, step, np.inf, None)

    def hessian(self) -> Any:
        """The user's Hessian here, without the slacks: an array, a CSR array or an operator. None without `hess`.

        Do not change it. While its values stay the same, so does the object.
        """
        if self._hessian is None and "hess" in self.derivatives:
            self._hessian = self.objective.hessian(self.point.x)
        return self._hessian

    def hessian_product(self, v: Array) -> Array:
        """H v for v in ker A: from `hessp`, from `hess`, or else by a difference of gradients."""
        if "hessp" in self.derivatives:
            return self.objective.hessp(self.point.x, v)
        if "hess" not in self.derivatives:
            return self.gradient_difference(v)
        k = self.problem.columns
        product = np.zeros(len(v))
        product[:k] = self.hessian() @ v[:k]
        return product

    def gradient_difference(self, v: Array) -> Array:
        """(g(x + t v) - g(x)) / t for v in ker A and a short t. Zero where no t gives an answer."""
        _, far, near = box.extent(v, self.below, self.above, self.scaling, self.reach)
        if not 0 < far < np.inf:
            return np.zeros(len(v))
        usual = max(1e-6, 10 * self.objective.gradient_precision**0.5)
        t = 1 / max(far / usual, near / (NEAR if usual == 1e-6 else NOISY_NEAR))
        for _ in range(4):
            try:
                change = self.objective.gradient_at(self.point.x + t * v) - self.point.gradient
                if np.isfinite(change @ change):
                    change /= t
                    return change
            except Outside:
                pass
            t *= -0.1
        return np.zeros(len(v))

    def gradient_differences(self, directions: Array) -> Array:
        """`gradient_difference` of each row."""
        return np.array([self.gradient_difference(v) for v in directions]).reshape(directions.shape)

    def curvature(self) -> Curvature:
        """The core's seeded search for negative curvature here. The certificate shares it, so it runs once."""
        if self._curvature is None:
            self._curvature = search(self)
        found = self._curvature
        return (
            found if found.step is None else found._replace(step=Step(found.step.vector.copy(), found.step.curvature))
        )
