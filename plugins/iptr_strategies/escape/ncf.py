"""The escape `ncf`: the paper's Negative Curvature Finding, and the step of its Proposition 7."""

from dataclasses import dataclass
from math import inf, log, pi, sqrt
from typing import ClassVar

import numpy as np

from iptr import Escape, State, Step
from iptr.linalg import EPS, Array

from ..acceptance.bounds import require_constant

LONGEST = 0.5  # of an escape, in the scaling X
HALVINGS = 40  # of an escape, by when it is 1e-12 of its first length
SETTLED = 0.1  # a residual this small, against the Rayleigh quotient, leaves little more to find
NO_ROOM = 1e-6  # of a random vector: a projection this short is rounding, and ker A is empty
REFUTED, GROWTH = 1.01, 1.5  # an image above l by more than a difference's error raises it, with room to spare
VISIBLE = 100 * EPS  # of |f|: a smaller second difference is lost in its rounding


@dataclass(frozen=True)
class NegativeCurvatureFinding:
    """The paper's power method on gradient differences, and its step along the negative curvature found.

    l, rho: the constants of Assumptions 1 and 2; None estimates them by backtracking.
    failure: the paper's delta_0, the chance of missing curvature below -sqrt(eps).
    """

    l: float | None = None  # noqa: E741
    rho: float | None = None
    failure: float = 1e-3

    needs: ClassVar = frozenset({"constant-barrier"})
    offers: ClassVar = frozenset({"curvature"})

    def __post_init__(self) -> None:
        require_constant("ncf", "l", self.l)
        require_constant("ncf", "rho", self.rho)
        if not 0 < self.failure < 1:
            raise ValueError(f"ncf needs 0 < failure < 1, not {self.failure!r}")

    def start(self, state: State) -> Escape:
        return self

    def escape(self, state: State, hint: Step | None) -> Step | None:
        if hint is not None:
            return hint
        found = find_negative_curvature(state, self.l, self.failure)
        return None if found is None else escape_step(state, *found, self.rho)


def find_negative_curvature(state: State, lipschitz: float | None, failure: float) -> tuple[Array, float] | None:
    """Procedure 1: a unit e with A X e = 0, and its curvature e'X H X e <= -sqrt(eps) / 4; or None.

    It repeats y <- y - P X H X y / l from a random y, at most T times, with H X y from a difference of gradients.
    It gives up sooner once an eigenvector below -sqrt(eps) must have shown: with probability 1 - delta_0 its share
    of y starts above delta_0 sqrt(pi / n) / 2, each step multiplies that by a known factor or more, and the share
    can exceed neither 1 nor the residual over the gap between the two curvatures.
    """
    X, n, root = state.scaling, state.problem.n, sqrt(state.barrier)
    state.projector.update(X**2)
    state.projector.refresh()

    def project(u: Array) -> Array:
        return state.projector.solve(u / X) / X

    start = state.rng.standard_normal(n)
    y = project(start)
    if not np.linalg.norm(y) > NO_ROOM * np.linalg.norm(start):
        return None
    y /= np.linalg.norm(y)
    best, least, share = y, inf, failure * sqrt(pi / n) / 2
    bound, steps = max(lipschitz or 0.0, root), 0
    while steps < 8 * bound / root * log(8 * bound / (failure * root) * sqrt(n / pi)):
        image = X * state.gradient_difference(X * y)
        curvature = float(y @ image)
        if curvature < least:
            best, least = y, curvature
        # Projecting the whole update, not only the image, keeps rounding from carrying y out of ker(A X).
        following = project(y - image / bound)
        image = bound * (y - following)
        residual = float(np.linalg.norm(image - curvature * y))
        if least <= -root or (least <= -root / 4 and residual <= -SETTLED * curvature):
            break
        if share * (curvature + root) > min(residual, curvature + root):
            break
        if (size := float(np.linalg.norm(image))) > REFUTED * bound:
            if lipschitz is not None and bound == lipschitz:
                state.note(f"A step showed that l = {lipschitz:g} is too small for this f, so it was raised.")
            bound = GROWTH * size
            following = y - image / bound
        growth = float(np.linalg.norm(following))
        if not 0 < growth < inf:
            break
        y, share, steps = following / growth, share * (1 + root / bound) / growth, steps + 1
    return (best, least) if least <= -root / 4 else None


def escape_step(state: State, e: Array, curvature: float, rho: float | None) -> Step | None:
    """Proposition 7: a step of 3 sqrt(eps) / (8 rho) along X e, of either sign, with rho doubled until it works.

    f must bend below its tangent by 9 eps^1.5 / (1024 rho^2), which is sqrt(eps) length^2 / 16. The potential must
    fall too, or the next steps would undo this one; curvature that the barrier's eps outweighs is left alone.
    """
    eps, d = state.barrier, state.scaling * e
    if curvature >= -eps:
        return None
    second_order = sqrt(eps) / 16
    fall = min(second_order, -(curvature + eps) / 4)
    length = min(LONGEST, 3 * sqrt(eps) / (8 * rho)) if rho else LONGEST
    downhill = -1.0 if state.potential_gradient @ d > 0 else 1.0
    for _ in range(HALVINGS):
        for sign in (downhill, -downhill):
            trial = state.attempt(Step(sign * length * d, curvature * length**2))
            taken = trial.length * length
            below_tangent = state.f + sign * taken * float(state.gradient @ d) - trial.f
            if taken and below_tangent >= second_order * taken**2 and trial.decrease >= fall * taken**2:
                return Step(sign * taken * d, curvature * taken**2)
        length *= 0.5
        if second_order * length**2 < VISIBLE * abs(state.f):
            break
    return None
