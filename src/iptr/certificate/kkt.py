"""The default's conditions: a small first-order gap, no negative curvature, and values of f that agree."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from ..linalg.types import EPS, Array
from ..objective.calls import Objective
from ..objective.functions import SINGLE
from ..objective.site import Site
from ..objective.sizes import measured, tiny_variables
from ..problem.forms import Step
from .curvature import on_faces
from .gap import explained, fitted_multipliers, gap
from .report import Candidate, Certificate, Curvature
from .scale import bending, rise_inward, scale_of
from .spot_checks import hidden_descent

# The most that noise may excuse, by whether `jac` is given and whether the numbers are float32.
CAPS = {(True, False): 1e-6, (False, False): 4e-5, (True, True): 5e-4, (False, True): 3e-3}
USUAL = 1e-8  # the default tolerance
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
        feasibility = at.site.problem.violation(at.site.x)
        order, least, way = int(residual <= tolerance and not at.site.problem.runaway(at.site.x)), None, None
        if order and self.order == 2:
            least, way = self.curvature(at)
            order += way is None
        if order == self.order and (way := hidden_descent(at, tolerance)):
            order = 0
        return Certificate("kkt", order == self.order, order, feasibility, residual, tolerance, least), way

    def residuals(self, at: Candidate) -> Certificate:
        """For a point of which no success is claimed. It does not call f, so the gap is relative to |f| alone."""
        residual = _relative(_total(at, at.site.plain(), at.y), abs(at.site.f))
        feasibility = at.site.problem.violation(at.site.x)
        return Certificate("kkt", False, int(residual <= self.tol), feasibility, residual, self.tol)

    def curvature(self, at: Candidate) -> Curvature:
        """The search for negative curvature, at a point that is stationary, or nearly so."""
        if at.bend is None:
            self._first_order(at)
            at.bend = on_faces(at)
        return at.bend

    def claim(self, certificate: Certificate) -> str:
        second = ", and no direction of negative curvature was found" * (certificate.order == 2)
        floor = f" Noise in f or its gradient limits the tolerance to {certificate.tolerance:.2g}."
        return f"The point is stationary{second}." + floor * (certificate.tolerance > self.tol)

    def _first_order(self, at: Candidate) -> tuple[float, float]:
        """The residual and its tolerance. The candidate keeps them, and the scale that they are relative to."""
        if at.first_order is None:
            best, fitted = (np.inf, 0.0, at.site), False
            for site, scale in _measures(at):
                residual = _relative(_total(at, site, at.y), scale)
                if residual > self.tol and site.problem.m and not fitted:
                    y, fitted = fitted_multipliers(site, at.y, at.barrier, at.site.lengths), True
                    if (second := _relative(_total(at, site, y), scale)) < residual:
                        at.y, residual = y, second
                if residual <= best[0]:
                    best = residual, scale, site
                if residual <= self.tol:
                    break
            residual, at.scale, site = best
            at.first_order = residual, residual if self._noise_explains(at, site, residual) else self.tol
        return at.first_order

    def _noise_explains(self, at: Candidate, site: Site, residual: float) -> bool:
        if not self.tol < residual <= cap(site.objective):
            return False
        if not self.tol and residual <= USUAL:  # the run has gone as far as it could, which is all that was asked
            return True
        excess = (residual - self.tol) * at.scale
        return excess <= explained(site, at.y, 0.0) or excess <= explained(site, at.y, JITTERS * _jitter(at))


def _measures(at: Candidate) -> Iterator[tuple[Site, float]]:
    """Sizes for the variables and a scale for f, from the cheapest to find. Most points pass by the first."""
    site = at.site.plain()
    yield site, max(abs(site.f), at.scale)
    sites = [site]
    if (tiny := tiny_variables(site.problem, site.x if at.given is None else at.given)) is not None:
        problem, rises = measured(site, tiny, curved=False)
        if problem is not None:
            sites = [Site(site.objective, site.point, problem), site][: 2 - rises]  # if f rose, they are no zeros
            yield sites[0], abs(site.f)
    shown = not at.site.problem.outgrown(site.x)  # an x that has run away excuses nothing by its size
    for site in sites:
        # Nor does a size that is merely assumed, unless f is zero to its noise.
        sure = shown and (site is sites[0] or abs(site.f) <= site.objective.blur(0.0))
        yield site, scale_of(site, variation := bending(site, at.rng), sure)
        yield site, scale_of(site, max(variation, rise_inward(site)), sure)


def _total(at: Candidate, site: Site, y: Array) -> float:
    total, noise = gap(site, y, site.x if at.given is None else at.given), site.point.noise
    return total if noise is None else total + float(noise @ np.minimum(site.scaling, site.horizon))


def _relative(total: float, scale: float) -> float:
    return total and (total / scale if scale and total < np.inf else np.inf)


def _jitter(at: Candidate) -> Array | float:
    """How much the gradient changes when x changes in its last digits. Differences know their own error."""
    site, objective = at.site, at.site.objective
    change, precision = np.zeros(len(site.x)), max(objective.value_precision, objective.gradient_precision)
    for _ in range(JITTERS if objective.functions.jac else 0):
        d = site.random_direction(at.rng)
        size = float((abs(d) / np.maximum(abs(site.x), EPS * site.reach)).max(initial=0.0))
        moved = objective.gradients_at((site.x + JITTER * precision * d / (min(size, 1.0) or 1.0))[None])
        change = np.fmax(change, abs(moved[0] - site.gradient))
    return change
