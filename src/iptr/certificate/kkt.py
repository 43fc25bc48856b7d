"""The default's conditions: a small first-order gap, no negative curvature, and values of f that agree."""

from dataclasses import dataclass, replace

import numpy as np

from ..linalg.types import EPS, Array
from ..objective.calls import Outside
from ..problem.forms import Step
from .curvature import on_faces
from .gap import explained, fitted_multipliers, gap
from .report import Candidate, Certificate, Curvature
from .spot_checks import hidden_descent

LOOSEST = 1e-6  # the most that rounding in doubles may excuse
AT_ZERO, NEAR_ZERO = 100, 1e-6  # times f's fall: the scale of an f that ends within the gap of 0, or near 0
JITTERS, JITTER = 3, 16  # probes of the gradient's rounding, and their length in roundings of x


@dataclass(frozen=True)
class RelativeGap:
    """The gap is within `tol` of f's scale, or rounding explains the excess."""

    tol: float
    order: int

    def check(self, at: Candidate) -> tuple[Certificate, Step | None]:
        site, tolerance, residual = at.site, self.tol, _residual(at, at.y)
        if not residual <= tolerance and site.problem.m:
            fitted = fitted_multipliers(site, at.y, at.barrier, site.lengths)
            if not residual <= (second := _residual(at, fitted)):
                at.y, residual = fitted, second
        if not residual <= tolerance and self._within_noise(at, residual):
            tolerance = residual
        order, least, way = int(residual <= tolerance), None, None
        if order and self.order == 2:
            least, way = self.curvature(at)
            order += way is None
        if order == self.order and (way := hidden_descent(at, tolerance)):
            order = 0
        feasibility = site.problem.violation(site.x)
        return Certificate("kkt", order == self.order, order, feasibility, residual, tolerance, least), way

    def residuals(self, at: Candidate) -> Certificate:
        residual, feasibility = _residual(at, at.y), at.site.problem.violation(at.site.x)
        return Certificate("kkt", False, int(residual <= self.tol), feasibility, residual, self.tol)

    def curvature(self, at: Candidate) -> Curvature:
        at.bend = at.bend or on_faces(at if at.roomy is None else replace(at, site=at.roomy))
        return at.bend

    def claim(self, certificate: Certificate) -> str:
        second = ", and no direction of negative curvature was found" * (certificate.order == 2)
        floor = f" Noise in f or its gradient limits the tolerance to {certificate.tolerance:.2g}."
        return f"The point is stationary{second}." + floor * (certificate.tolerance > self.tol)

    def _within_noise(self, at: Candidate, residual: float) -> bool:
        """Whether rounding explains the gap beyond the tolerance, and the gap is small all the same."""
        site, scale = at.site, at.scale.value
        total = residual * scale
        if not total <= self.tol * scale + explained(site, at.y, JITTERS * _jitter(at), scale):
            return False
        loosest = max(LOOSEST, 0.1 * site.objective.gradient_precision ** (1 / 3))
        # Near f = 0 the scale says little. Go by how far f has fallen, or, for a run that began at the answer, by the
        # Hessian: no gradient is finer than that times the last digits of x.
        fall = at.scale.first - site.f
        if total <= loosest * max(scale, (AT_ZERO if abs(site.f) <= total else NEAR_ZERO) * fall):
            return True
        bend = abs(site.hessian_product(site.random_direction(at.rng))) @ site.lengths
        return bool(max(abs(site.f), fall) <= total <= NEAR_ZERO * loosest * bend)


def _residual(at: Candidate, y: Array) -> float:
    site, noise = at.site, at.site.point.noise
    total = gap(site, y, site.x if at.given is None else at.given)
    if noise is not None and np.isfinite(noise).all():
        total += float(noise @ np.minimum(site.scaling, np.maximum(1.0, abs(site.x))))
    return total and (total / at.scale.value if at.scale.value and np.isfinite(total) else np.inf)


def _jitter(at: Candidate) -> Array:
    """How much the gradient changes when x changes in its last digits."""
    site, objective = at.site, at.site.objective
    change, precision = np.zeros(len(site.x)), objective.value_precision
    if objective.functions.jac:
        precision = max(precision, objective.gradient_precision)
    for _ in range(JITTERS):
        d = site.random_direction(at.rng)
        size = float((abs(d) / np.maximum(abs(site.x), EPS * site.reach)).max(initial=0.0))
        try:
            moved = objective.gradient_at(site.x + JITTER * precision * d / (min(size, 1.0) or 1.0))
        except Outside:
            continue
        change = np.fmax(change, abs(moved - site.gradient))
    return change
