"""Projected conjugate gradients on a model that is known by its products."""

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
TRIES = 3  # shifts for one step, each a factorisation; then the first direction is taken, whatever its curvature


@kernel
def weigh(added: Array, diagonal: Array, kept: float) -> Array:
    """The inverse of the shifted model's diagonal, which keeps at least this share of what is added."""
    weights = np.empty(len(diagonal))
    for i in range(len(diagonal)):
        weights[i] = 1 / max(added[i] + diagonal[i], kept * added[i])
    return weights


@bare_kernel
def curvatures(p: Array, product: Array, added: Array) -> tuple[float, float]:
    """p'H p, and p' diag(added) p."""
    in_model = stiffness = 0.0
    for i in range(len(p)):
        in_model += p[i] * product[i]
        stiffness += added[i] * p[i] ** 2
    return in_model, stiffness


@bare_kernel
def advance(
    length: float, p: Array, product: Array, added: Array, d: Array, image: Array, residual: Array, below: Array,
    above: Array,
) -> float:  # fmt: skip
    """Move d, H d and the residual along p. Return how far d goes, in distances to the bounds."""
    worst = 0.0
    for i in range(len(p)):
        d[i] += length * p[i]
        image[i] += length * product[i]
        residual[i] -= length * (product[i] + added[i] * p[i])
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

    @property
    def name(self) -> str | None:
        return self._model.name

    @property
    def convex(self) -> bool:
        return self._shift.convex

    @property
    def hessian_model(self) -> Any:
        return self._matrix

    def prepare(self, state: State) -> None:
        self._model.update(state)
        self.precondition(state)

    def precondition(self, state: State) -> None:
        """`prepare`, for a model that is up to date."""
        self._diagonal, self._matrix = self._model.diagonal(state), self._model.matrix(state)
        self._slope: Array | None = None
        self._shift.adapt(state, self._diagonal, self._model.positive)
        self._reweigh(state)

    def _reweigh(self, state: State) -> None:
        self._added = self._shift.added()
        self._weights = weigh(self._added, self._diagonal, FLAT if self._shift.offsets_all else KEPT)
        state.projector.update(self._weights)
        self._coupled = self._model.preconditioner(state)
        self._inverse = self._coupled or state.projector
        self._restoring = None if state.residual is None else self._inverse.restore(state.residual)
        self._estimated: list[tuple[Array, Array]] = []

    def _times_preconditioner(self, v: Array) -> Array:
        return v / self._weights + self._coupled.coupling(v) if self._coupled else v / self._weights

    def estimate(self, g: Array) -> Array:
        d = self._inverse.solve(-g)
        self._estimated = [*self._estimated[-1:], (g, d)]  # the core steps against one of its last two slopes
        return d if self._restoring is None else d + self._restoring

    def step(self, state: State, radius: float) -> Step:
        if self._slope is not state.slope:
            self._slope, self._step = state.slope, self._solve(state)
        return self._step

    def _solve(self, state: State) -> Step:
        for tries in range(TRIES):
            d, image, residual, nonconvex = self._iterate(state, tries == TRIES - 1)
            if not nonconvex or d.any():
                break
            self._reweigh(state)
        curvature = float(d @ image)
        if state.problem.m == 0:
            return Step(d, curvature, np.zeros(0))
        if self._restoring is not None:
            d += self._restoring
            residual -= self._times_preconditioner(self._restoring)
        return Step(d, curvature, -self._inverse.multipliers(residual))

    def _iterate(self, state: State, insist: bool) -> tuple[Array, Array, Array, bool]:
        """Minimise slope'd + d'(H + added)d / 2. `insist` takes the first direction even if its curvature is negative.

        Return d, H d, the residual, and whether negative curvature stopped it.
        """
        residual, added = -state.slope, self._added
        known = [d for g, d in self._estimated if g is state.slope]
        p = descent = known[0] if known else self._inverse.solve(residual)
        d, image, size, self._estimated = np.zeros(len(p)), np.zeros(len(p)), float(residual @ p), []
        goal = min(LOOSEST, self._forcing * (1 if self.convex else LOOSER)) ** 2 * size
        for k in range(self._steps):
            if not (size > goal or (size > EXHAUSTED * goal and self._dual_error_remains(state, descent))):
                break
            product = self._model.product(state, p)
            in_model, stiffness = curvatures(p, product, added)
            if not (curvature := in_model + stiffness) > FLAT * stiffness:
                self._shift.cover(curvature, p)
                return (
                    (p, product, residual - product - added * p, True)
                    if insist and k == 0
                    else (d, image, residual, True)
                )
            reach = advance(size / curvature, p, product, added, d, image, residual, state.below, state.above)
            if reach > OVERSHOOT and k > 1 and not self.convex:
                break
            descent = self._inverse.solve(residual)
            size, before = float(residual @ descent), size
            p = descent + (size / before) * p
        return d, image, residual, False

    def _dual_error_remains(self, state: State, descent: Array) -> bool:
        """The preconditioner's norm can overlook what the certificate counts: on a convex model, that must fall too."""
        if not self.convex:
            return False
        error = abs(self._times_preconditioner(descent)) @ state.lengths
        return bool(error > len(descent) * max(DUAL_FALL * state.dual_error, state.barrier))
