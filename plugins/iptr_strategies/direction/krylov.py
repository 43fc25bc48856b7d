"""Projected conjugate gradients on a model that is known by its products."""

import numpy as np

from iptr import State, Step
from iptr.linalg import Array, kernel

from .shift import Shift

FLAT = 1e-3  # of the barrier's and the shift's curvature: less than this is not positive
LOOSER = 3.0  # times the forcing term, while the model is not convex
DUAL_FALL = 0.2  # the share of the dual error that a step may leave
OVERSHOOT = 3.0  # times the distance to a bound: a step that long will be cut anyway
LOOSEST = 0.5  # of the residual: a step that leaves more is little better than steepest descent
EXHAUSTED = 1e-10  # of the goal: a squared residual this far below it is rounding, whatever the dual error says
KEPT = 0.5  # of the barrier's and the shift's curvature stays in a weight, so a negative diagonal cannot cancel it
TRIES = 3  # shifts for one step, each a factorisation; then the first direction is taken, bent as it is


@kernel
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


class KrylovModel:
    """The projector preconditions, with weights from the barrier, the shift and the model's diagonal.

    Every iterate is in ker A whatever the weights, so stale ones cost products, never feasibility. A subclass gives
    `diagonal(state)` and `product(state, v)`.
    """

    def __init__(self, state: State, steps: int, forcing: float) -> None:
        self._steps, self._forcing, self._shift = steps, forcing, Shift()
        self.weights = np.minimum(state.scaling, state.reach) ** 2
        self.products = 0  # that the last step took

    def diagonal(self, state: State) -> Array:
        raise NotImplementedError

    def product(self, state: State, v: Array) -> Array:
        raise NotImplementedError

    @property
    def convex(self) -> bool:
        return self._shift.idle

    def prepare(self, state: State) -> None:
        self._projector, self._own = state.projector, self.diagonal(state)
        self._slope: Array | None = None
        self._shift.adapt(state, self._own)
        self._reweigh(state)

    def _reweigh(self, state: State) -> None:
        self._added = self._shift.diagonal()
        self.weights = 1 / np.maximum(self._added + self._own, KEPT * self._added)
        state.projector.update(self.weights)
        self._restoring = None if state.residual is None else state.projector.restore(state.residual)

    def estimate(self, g: Array) -> Array:
        d = self._projector.solve(-g)
        return d if self._restoring is None else d + self._restoring

    def step(self, state: State, radius: float) -> Step:
        if self._slope is not state.slope:
            self._slope, self._step = state.slope, self._solve(state)
        return self._step

    def _solve(self, state: State) -> Step:
        self.products = 0
        for tries in range(TRIES):
            d, image, bent = self._iterate(state, tries == TRIES - 1)
            if not bent or d.any():
                break
            self._reweigh(state)
        curvature = float(d @ image)
        if state.problem.m == 0:
            return Step(d, curvature, np.zeros(0))
        if self._restoring is not None:
            d += self._restoring
            image += self._own * self._restoring
        return Step(d, curvature, state.projector.multipliers(state.slope + image + self._added * d))

    def _iterate(self, state: State, insist: bool) -> tuple[Array, Array, bool]:
        """Minimise slope'd + d'(H + added)d / 2. Return d, H d, and whether negative curvature stopped it.

        `insist` returns the first direction even if its curvature is negative.
        """
        pull = -state.slope
        d, image, p = np.zeros(len(pull)), np.zeros(len(pull)), state.projector.solve(pull)
        size = float(pull @ p)
        goal = min(LOOSEST, self._forcing * (1 if self.convex else LOOSER)) ** 2 * size
        # That norm can overlook what the certificate counts, so on a convex model the dual error must fall too.
        error, scale = np.inf, np.minimum(state.scaling, state.reach) / self.weights
        allowed = len(d) * max(DUAL_FALL * state.dual_error, state.barrier) if self.convex else np.inf
        for k in range(self._steps):
            if not (size > goal or (error > allowed and size > EXHAUSTED * goal)):
                break
            product, stiffness = self.product(state, p), float(p @ (self._added * p))
            self.products += 1
            curvature = float(p @ product) + stiffness
            if not curvature > FLAT * stiffness:
                self._shift.cover(curvature, p)
                return (p, product, True) if insist and k == 0 else (d, image, True)
            reach = advance(size / curvature, p, product, self._added, d, image, pull, state.below, state.above)
            if reach > OVERSHOOT and k > 1 and not self.convex:
                break
            descent = state.projector.solve(pull)
            size, before = float(pull @ descent), size
            error = float(abs(descent) @ scale)
            p = descent + (size / before) * p
        return d, image, False
