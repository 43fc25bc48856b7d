"""The paper's conditions: Proposition 1 for a 2 eps-KKT point, and Proposition 2 for a (2 eps, sqrt eps)-KKT2 one."""

from dataclasses import dataclass
from math import sqrt

import numpy as np

from ..linalg.types import Array
from ..objective.iterate import Iterate
from ..problem.forms import Step
from .curvature import least_curvature, signs, way_down
from .gap import fitted_multipliers
from .given_hessian import with_sound_hessian
from .report import Candidate, Certificate, Curvature

STEPS = 300  # of Lanczos: the claim is a bound on an eigenvalue, so it gets more than the default's search


@dataclass(frozen=True)
class EpsKKT:
    """Absolute conditions, in the scaling X."""

    eps: float
    order: int

    def check(self, at: Candidate) -> tuple[Certificate, Step | None]:
        iterate, residual = at.iterate, first_order(at.iterate, at.y)
        if not residual <= 2 * self.eps and iterate.problem.m:
            fitted = fitted_multipliers(iterate, at.y, self.eps, iterate.scaling)
            if not residual <= (second := first_order(iterate, fitted)):
                at.y, residual = fitted, second
        order, least, way = int(residual <= 2 * self.eps), None, None
        if order and self.order == 2:
            least, way = self.curvature(at)
            order += least is None or least >= -sqrt(self.eps)
        feasibility = iterate.problem.violation(iterate.x)
        return Certificate("paper", order == self.order, order, feasibility, residual, 2 * self.eps, least), way

    def residuals(self, at: Candidate) -> Certificate:
        residual, feasibility = first_order(at.iterate, at.y), at.iterate.problem.violation(at.iterate.x)
        return Certificate("paper", False, int(residual <= 2 * self.eps), feasibility, residual, 2 * self.eps)

    def curvature(self, at: Candidate) -> Curvature:
        """Condition 4: the least eigenvalue of X H X on ker(A X)."""
        if at.curvature is None:
            at.curvature = with_sound_hessian(at, self._search, np.ones(len(at.iterate.x), bool))
        return at.curvature

    def _search(self, at: Candidate) -> Curvature:
        iterate, floor, way = at.iterate, -sqrt(self.eps), None
        pair = least_curvature(
            iterate, iterate.hessian_product, iterate.scaling, np.ones(len(iterate.x), bool), STEPS, floor, at.rng
        )
        if pair is not None and pair.value < floor:
            ways = (way_down(at, sign * pair.vector, pair.value) for sign in signs(at, pair.vector))
            way = next(filter(None, ways), None)
        return Curvature(None if pair is None else pair.value, way)

    def claim(self, certificate: Certificate) -> str:
        second = f"({2 * self.eps:g}, {sqrt(self.eps):.3g})-KKT2"
        return f"The point is {second if certificate.order == 2 else f'{2 * self.eps:g}-KKT'}."


def first_order(iterate: Iterate, y: Array) -> float:
    """The least e with |X s| <= e, and s >= -e unless an upper bound is near enough to answer for it."""
    reduced = iterate.reduced(y)
    downhill = np.minimum(1.0, np.where(reduced > 0, iterate.below, iterate.above))
    return float(np.nan_to_num(abs(reduced) * np.maximum(iterate.scaling, downhill), nan=np.inf).max(initial=0.0))
