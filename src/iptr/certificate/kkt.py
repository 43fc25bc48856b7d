"""The default's conditions: a small first-order gap, no negative curvature, and values of f that agree."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from ..linalg.jit import either, jitable
from ..linalg.types import EPS, Array
from ..objective.calls import Objective
from ..objective.functions import SINGLE
from ..problem.forms import Step
from .curvature import on_faces
from .diagnosis import MARGIN, slope_against_jac
from .gap import difference_error, explained, fitted_multipliers, gap
from .report import Candidate, Certificate, Curvature

# The most that noise may excuse, by whether `jac` is given and whether the numbers are float32.
DOUBLES_WITH_JAC, DOUBLES_WITHOUT = 1e-6, 4e-5
CAPS = {(True, False): DOUBLES_WITH_JAC, (False, False): DOUBLES_WITHOUT, (True, True): 5e-4, (False, True): 3e-3}
USUAL = 1e-8  # the default tolerance
VALLEY = 3e-5  # of f's scale: the most that its slope may be worth over the distance that x has come
JITTERS, JITTER = 3, 16  # probes of the gradient's rounding, and their length in roundings of x


def cap(objective: Objective) -> float:
    jac = bool(objective.functions.jac)
    return CAPS[jac, (objective.gradient_precision if jac else objective.value_precision) >= SINGLE]


@dataclass(frozen=True)
class RelativeGap:
    """The gap is within `tol` of f's scale, or measured noise explains the excess and it is within its cap."""

    tol: float
    order: int

    def check(self, at: Candidate) -> tuple[Certificate, Step | None]:
        """The certificate, and a way down if one was found. It may replace the candidate's multipliers."""
        residual, tolerance = self._first_order(at)
        feasibility = at.iterate.problem.violation(at.iterate.x)
        order, least, way = int(residual <= tolerance and not _running_off(at, tolerance)), None, None
        if order and self.order == 2:
            least, way = self.curvature(at)
            order += way is None
        if order == self.order and at.iterate.point.suspect and (way := slope_against_jac(at, tolerance)):
            order = 0
        return Certificate("kkt", order == self.order, order, feasibility, residual, tolerance, least), way

    def residuals(self, at: Candidate) -> Certificate:
        """For a point of which no success is claimed. It does not call f."""
        residual = optimality_error(at, at.y)
        feasibility = at.iterate.problem.violation(at.iterate.x)
        return Certificate("kkt", False, int(residual <= self.tol), feasibility, residual, self.tol)

    def curvature(self, at: Candidate) -> Curvature:
        """The search for negative curvature, at a point that is stationary, or nearly so."""
        if at.curvature is None:
            self._first_order(at)
            at.curvature = on_faces(at)
        return at.curvature

    def claim(self, certificate: Certificate) -> str:
        second = ", and no direction of negative curvature was found" * (certificate.order == 2)
        floor = f" Noise in f or its gradient limits the tolerance to {certificate.tolerance:.2g}."
        return f"The point is stationary{second}." + floor * (certificate.tolerance > self.tol)

    def _first_order(self, at: Candidate) -> tuple[float, float]:
        """The optimality error and its tolerance, which the candidate keeps."""
        if at.first_order is None:
            iterate, residual = at.iterate, optimality_error(at, at.y)
            if residual > self.tol and iterate.problem.m:
                y = fitted_multipliers(iterate, at.y, at.barrier, iterate.lengths)
                if (second := optimality_error(at, y)) < residual:
                    at.y, residual = y, second
            at.first_order = residual, residual if self._noise_explains(at, residual) else self.tol
        return at.first_order

    def _noise_explains(self, at: Candidate, residual: float) -> bool:
        iterate = at.iterate
        if not self.tol < residual <= cap(iterate.objective):
            return False
        if not self.tol and residual <= USUAL:  # the run has gone as far as it could, which is all that was asked
            return True
        excess = (residual - self.tol) * iterate.scale()
        return excess <= explained(iterate, at.y, 0.0) or excess <= explained(iterate, at.y, JITTERS * _jitter(at))


def optimality_error(at: Candidate, y: Array) -> float:
    """The gap, with what differences may hide of it, over f's scale."""
    iterate, scale = at.iterate, at.iterate.scale()
    total = gap(iterate, y, iterate.x if at.given is None else at.given)
    total += difference_error(iterate, iterate.objective.lengths.stretch(scale))
    return relative(total, scale)


@jitable
def relative(total: float, scale: float) -> float:
    return total and (total / scale if scale and total < np.inf else np.inf)


@jitable
def along_way(reduced: Any, below: Any, above: Any, way: Any) -> Any:
    """Each variable's term of the slope along the `way` that x has come, as far as the bounds would let it go on."""
    room = either(reduced > 0, below, above)
    return reduced * np.minimum(np.maximum(way, -room), room)


@jitable
def still_slopes(sizes: float, total: float, most: float, tolerance: float, scale: float) -> bool:
    """Whether those terms are too large, given the sum of their sizes and their sum."""
    return sizes > max(most, MARGIN * tolerance) * scale and abs(total) > tolerance * scale


def _running_off(at: Candidate, tolerance: float) -> bool:
    """Whether x is on its way down a valley so long and narrow that the lengths, taken across it, hide its slope.

    The terms of that slope cancel if x has only drifted along a direction in which f is constant.
    """
    iterate = at.iterate
    if iterate.problem.runaway(iterate.x):
        return True
    if at.came_from is None:
        return False
    terms = along_way(iterate.reduced(at.y), iterate.below, iterate.above, iterate.x - at.came_from)
    most = cap(iterate.objective) if at.resumed else VALLEY  # a failed certificate is a sign of such a valley
    return bool(still_slopes(abs(terms).sum(), terms.sum(), most, tolerance, iterate.scale()))


def _jitter(at: Candidate) -> Array | float:
    """How much the gradient changes when x changes in its last digits. Differences know their own error."""
    iterate, objective = at.iterate, at.iterate.objective
    change, precision = np.zeros(len(iterate.x)), max(objective.value_precision, objective.gradient_precision)
    for _ in range(JITTERS if objective.functions.jac else 0):
        d = iterate.random_direction(at.rng)
        size = float((abs(d) / np.maximum(abs(iterate.x), EPS * iterate.reach)).max(initial=0.0))
        moved = objective.gradients_at((iterate.x + JITTER * precision * d / (min(size, 1.0) or 1.0))[None])
        change = np.fmax(change, abs(moved[0] - iterate.gradient))
    return objective.differences.jitter if objective.differences else change
