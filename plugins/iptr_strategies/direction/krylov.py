"""Projected conjugate gradients on a model that is known by its products."""

from math import isfinite
from typing import Any

import numpy as np

from iptr import Direction, HessianModel, State, Step
from iptr.linalg import Array, bare_kernel, kernel

from .shift import Shift

STEPS, FORCING = 300, 0.03  # the defaults: products for one step, and the share of the residual that may be left
FLAT = 1e-3  # of the barrier's and the shift's curvature: less than this is not positive
LOOSER = 3.0  # times the forcing term, while the model is not convex
DUAL_FALL = 0.2  # the share of the dual error that a step may leave
OVERSHOOT = 3.0  # times the distance to a bound: a step that long will be cut anyway
LOOSEST = 0.5  # of the residual: a step that leaves more is little better than steepest descent
EXHAUSTED = 1e-10  # of the goal: a squared residual this far below it is rounding, whatever the dual error says
KEPT = 0.5  # of the barrier's and the shift's curvature stays in a weight, so a negative diagonal cannot cancel it
TRIES = 3  # shifts for one step, each a factorisation; then the first direction is taken, bent as it is
SOLVED = 1e-6  # a first direction whose curvature and slope agree to this share came from exact weights


@kernel
def weigh(added: Array, own: Array, kept: float) -> tuple[Array, int]:
    """The inverse of the model's diagonal, and how many entries had to be raised to keep it positive."""
    weights, raised = np.empty(len(own)), 0
    for i in range(len(own)):
        weights[i] = 1 / max(added[i] + own[i], kept * added[i])
        raised += added[i] + own[i] < kept * added[i]
    return weights, raised


@bare_kernel
def curvatures(p: Array, product: Array, added: Array) -> tuple[float, float]:
    """p'H p, and p' diag(added) p."""
    own = stiffness = 0.0
    for i in range(len(p)):
        own += p[i] * product[i]
        stiffness += added[i] * p[i] ** 2
    return own, stiffness


@bare_kernel
def advance(
    length: float, p: Array, product: Array, added: Array, d: Array, image: Array, pull: Array, below: Array,
    above: Array,
) -> float:  # fmt: skip
    """Move d, H d and minus the residual along p. Return how far d goes, in distances to the bounds."""
    worst = 0.0
    for i in range(len(p)):
        d[i] += length * p[i]
        image[i] += length * product[i]
        pull[i] -= length * (product[i] + added[i] * p[i])
        worst = max(worst, -d[i] / below[i], d[i] / above[i])
    return worst


class Krylov(Direction):
    """The projector preconditions, with weights from the barrier, the shift and the model's diagonal.

    Every iterate is in ker A whatever the weights, so stale ones cost products, never feasibility.
    """

    def __init__(
        self, model: HessianModel, steps: int = STEPS, forcing: float = FORCING, shift: Shift | None = None
    ) -> None:
        self._model, self._steps, self._forcing, self._shift = model, steps, forcing, shift or Shift()
        self._matrix: Any = None
        self.products = 0

    @property
    def name(self) -> str | None:
        return self._model.name

    @property
    def convex(self) -> bool:
        return self._shift.idle

    @property
    def hessian_model(self) -> Any:
        return self._matrix

    def prepare(self, state: State) -> None:
        self._model.update(state)
        self.precondition(state)

    def precondition(self, state: State) -> None:
        """`prepare`, for a model that is up to date."""
        self._own, self._matrix = self._model.diagonal(state), self._model.matrix(state)
        self._slope: Array | None = None
        self._shift.adapt(state, self._own, self._model.positive)
        self._reweigh(state)

    def _reweigh(self, state: State) -> None:
        self._added = self._shift.diagonal()
        self.weights, self._raised = weigh(self._added, self._own, FLAT if self._shift.flattened else KEPT)
        state.projector.update(self.weights)
        self._coupled = self._model.preconditioner(state)
        self._inverse = self._coupled or state.projector
        self._restoring = None if state.residual is None else self._inverse.restore(state.residual)
        self._estimated: list[tuple[Array, Array]] = []

    def _times_preconditioner(self, v: Array) -> Array:
        return v / self.weights + self._coupled.coupling(v) if self._coupled else v / self.weights

    def estimate(self, g: Array) -> Array:
        d = self._inverse.solve(-g)
        self._estimated = [*self._estimated[-1:], (g, d)]  # the core steps against one of its last two slopes
        return d if self._restoring is None else d + self._restoring

    def step(self, state: State, radius: float) -> Step:
        if self._slope is not state.slope:
            self._slope, self._step = state.slope, self._solve(state)
        return self._step

    def _solve(self, state: State) -> Step:
        self.products = 0
        for tries in range(TRIES):
            d, image, pull, bent = self._iterate(state, tries == TRIES - 1)
            if not bent or d.any():
                break
            self._reweigh(state)
        curvature = float(d @ image)
        if state.problem.m == 0:
            return Step(d, curvature, np.zeros(0))
        if self._restoring is not None:
            d += self._restoring
            pull -= self._times_preconditioner(self._restoring)
        return Step(d, curvature, -self._inverse.multipliers(pull))

    def _iterate(self, state: State, insist: bool) -> tuple[Array, Array, Array, bool]:
        """Minimise slope'd + d'(H + added)d / 2. Return d, H d, minus the residual, and whether negative curvature
        stopped it. `insist` returns the first direction even if its curvature is negative.
        """
        pull, added = -state.slope, self._added
        known = [d for g, d in self._estimated if g is state.slope]
        p = descent = known[0] if known else self._inverse.solve(pull)
        d, image, size, self._estimated = np.zeros(len(p)), np.zeros(len(p)), float(pull @ p), []
        separable = self._matrix is not None and self._matrix.ndim == 1
        goal = min(LOOSEST, self._forcing * (1 if self.convex else LOOSER)) ** 2 * size
        for k in range(getattr(self._model, "steps", self._steps)):
            if not (size > goal or (size > EXHAUSTED * goal and self._lags(state, descent))):
                break
            product = self._model.product(state, p)
            self.products += 1
            bend, stiffness = curvatures(p, product, added)
            if not (curvature := bend + stiffness) > FLAT * stiffness:
                self._shift.cover(curvature, p)
                if k and isfinite(curvature):  # follow p as Steihaug does, by the length of some variable
                    advance(
                        1 / abs(p / state.lengths).max(), p, product, added, d, image, pull, state.below, state.above
                    )
                return (p, product, pull - product - added * p, True) if insist and k == 0 else (d, image, pull, True)
            reach = advance(size / curvature, p, product, added, d, image, pull, state.below, state.above)
            if reach > OVERSHOOT and k > 1 and not self.convex:
                break
            if separable and not self._raised and k == 0 and abs(curvature - size) < SOLVED * size:
                break
            descent = self._inverse.solve(pull)
            size, before = float(pull @ descent), size
            p = descent + (size / before) * p
        return d, image, pull, False

    def _lags(self, state: State, descent: Array) -> bool:
        """The preconditioner's norm can overlook what the certificate counts: on a convex model, that must fall too."""
        if not self.convex:
            return False
        error = abs(self._times_preconditioner(descent)) @ state.lengths
        return bool(error > len(descent) * max(DUAL_FALL * state.dual_error, state.barrier))
