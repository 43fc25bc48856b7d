"""The certificate under nonlinear constraints, by way of a problem that has only linear ones.

At a point x0 with multipliers v, that problem is Robinson's:

    minimise    f(x) + v'(c(x) - c(x0) - J (x - x0))
    subject to  the linear constraints, and  lower <= c(x0) + J (x - x0) <= upper

At x0 it has the original's gradient, the same active constraints, and the Hessian of the Lagrangian. So the first-order
and second-order conditions of the two are the same, and no penalty enters them.
"""

from contextlib import suppress
from copy import copy
from dataclasses import replace

import numpy as np
import scipy.sparse as sp

from ..linalg.box import REACH
from ..linalg.rows import as_rows
from ..linalg.types import Array, Breakdown
from ..objective.constrained.lagrangian import Lagrangian
from ..objective.constrained.samples import Sample, Samples
from ..objective.functions import Point
from ..objective.iterate import Iterate
from ..objective.lengths import Fit, Lengths
from ..problem.forms import Problem
from .active import NEAR
from .gap import fitted_multipliers, gap
from .kkt import cap, relative
from .report import Certificate

FEASIBLE = 1e-8  # of its size: the most that a nonlinear constraint may be violated by, as for a linear row
NOISES, MOST_NOISE = 10, 1e-4  # a violation within so many times c's noise is none, up to this share of its size
HAIR = 1e-14  # of its size: the slack of an inequality that is on its side, or just beyond
FAR = 10.0  # times what it can change within the gap's horizon: an inequality with more slack is left out


def sizes(samples: Samples, sample: Sample, reach: Array) -> Array:
    """|J| reach: how much each constraint changes if every variable moves by its length."""
    return np.asarray(abs(sample.slopes.jacobian) @ samples.reduction.expand_direction(reach))


def violation_sizes(samples: Samples, sample: Sample, reach: Array) -> Array:
    """What a violation is relative to: the constraint's size, or 1 + |J| |x| if that is less."""
    terms = 1 + abs(sample.slopes.jacobian) @ abs(samples.reduction.expand(sample.x))
    return np.minimum(np.maximum(sizes(samples, sample, reach), samples.least_sizes), terms)


def constraint_noise(samples: Samples, sample: Sample, reach: Array) -> Array:
    """The distance from its side within which each constraint is taken to be on it, since noise hides the rest."""
    return np.fmin(NOISES * sample.noise(), MOST_NOISE * violation_sizes(samples, sample, reach))


def violations(samples: Samples, sample: Sample, reach: Array) -> Array:
    """Each constraint's relative violation beyond its noise. It is at most 1."""
    if not (excess := abs(samples.rows.excess(sample.values))).any():
        return excess
    excess = np.maximum(excess - constraint_noise(samples, sample, reach), 0.0)
    return np.where(excess == 0, 0.0, np.fmin(excess / violation_sizes(samples, sample, reach), 1.0))


def attempts(samples: Samples) -> tuple[bool, ...]:
    """The values of `by_values` to try, until one shows the point to be stationary.

    Without every derivative, the linearised problem is checked as any f without `jac` is. But dependent active
    constraints may leave its differences no room. Those of the samples need none, and then serve as a `jac`.
    """
    return (True, False) if samples.differenced else (False,)


class Linearised:
    """That problem at a sample. Its variables are the presolved problem's, and then a slack for each inequality.

    `chosen` are the entries of c that have a row. `sides` is -1 or 1 for the side that each one's slack counts from, or
    0 for an equality. `on_side` marks the entries of c that are near a side. `iterate` is the sample, for f alone.
    """

    def __init__(self, samples: Samples, sample: Sample, lengths: Lengths) -> None:
        self.samples, self.sample, rows, values = samples, sample, samples.rows, sample.values
        reach, base = lengths.shape(sample.x)[REACH], samples.objective.problem
        size, upper = sizes(samples, sample, reach), rows.upper - values < values - rows.lower
        room = np.where(upper, rows.upper - values, values - rows.lower)
        near = room < FAR * lengths.stretch(lengths.scale(sample.f)) * size
        self.chosen = chosen = (near & (size > 0)).nonzero()[0]
        self.sides = np.where(rows.lower == rows.upper, 0.0, np.where(upper, 1.0, -1.0))[chosen]
        small, noise_levels = violation_sizes(samples, sample, reach), constraint_noise(samples, sample, reach)
        self._missed, self._hidden = (
            np.maximum(-room - noise_levels, 0.0),
            np.minimum(abs(room) + noise_levels / NOISES, noise_levels),
        )
        self.on_side = room < NEAR * small
        slack, own = (
            np.maximum(room - noise_levels, HAIR * np.minimum(small, size))[chosen][self.sides != 0],
            size[chosen][self.sides != 0],
        )
        self.x, self._fit = (
            np.concatenate([sample.x, slack]),
            Fit(np.concatenate([reach, np.maximum(own, slack)]), lengths.variation),
        )
        self.reduction = copy(samples.reduction)
        self.reduction.problem, self.reduction.start = self._problem(base, own), self.x
        self.iterate = self.with_multipliers(np.zeros(len(values)), False)

    def _problem(self, base: Problem, units: Array) -> Problem:
        """x is on its new rows exactly. What the constraints miss by is counted apart."""
        k, jacobian = base.columns, self.sample.slopes.jacobian[self.chosen][:, self.samples.reduction.free]
        if sp.issparse(jacobian) or (base.m > len(self.chosen) and base.rows.entries.mean() < 0.25 * k):
            matrix = sp.vstack([base.rows.tocsr()[:, :k], sp.csr_array(jacobian)], format="csr")
        else:
            matrix = np.vstack([base.rows.block(np.arange(base.m)), jacobian])
        signs = np.concatenate([np.zeros(base.m), self.sides])
        signs[base.rows.slack_rows] = base.rows.slack_signs
        rows = as_rows(matrix).select(np.arange(len(signs)), np.arange(k), signs)
        b = np.concatenate([base.b, rows.dot(self.x)[base.m :]])
        lb, ub = np.append(base.lb, np.zeros(len(units))), np.append(base.ub, np.full(len(units), np.inf))
        return Problem(rows, b, lb, ub, np.append(base.unit, units), np.append(base.plain_unit, units))

    def with_multipliers(self, multipliers: Array, by_values: bool) -> Iterate:
        """The sample, for the objective that has these multipliers v. `by_values`, it takes differences of its own."""
        objective = Lagrangian(self.samples, self.sample, multipliers, self.reduction, by_values=by_values)
        objective.tangent = np.asarray(multipliers @ self.sample.slopes.jacobian)
        objective.lengths.take(self.x.copy(), self.sample.f, self._fit)
        objective.be_thorough()
        point = Point(self.x, self.sample.f) if by_values else objective.point(self.x)
        if not by_values and (error := self.sample.gradient_error(multipliers)) is not None:
            point.noise = np.append(error, np.zeros(len(self.x) - len(error)))
        return Iterate(objective, point)

    def stacked(self, y: Array, multipliers: Array) -> Array:
        """The multipliers of this problem's rows, from those of the linear rows and of c."""
        return np.concatenate([y, multipliers[self.chosen]])

    def multipliers(self, stacked: Array) -> Array:
        """Those of c. An inequality's has the sign of its side, or is 0."""
        own, out = stacked[len(stacked) - len(self.chosen) :], np.zeros(len(self._missed))
        out[self.chosen] = np.where(own * self.sides < 0, 0.0, own)
        return out

    def fitted(self, stacked: Array, iterate: Iterate | None = None) -> Array:
        """These multipliers, the least-squares ones or zeros: whichever leave the least gap."""
        iterate, choices = iterate or self.iterate, [np.zeros(len(stacked)), stacked]
        if len(stacked):
            with suppress(Breakdown):
                choices.append(fitted_multipliers(iterate, stacked, 0.0, iterate.lengths))
        return min(choices, key=lambda y: gap(iterate, y, self.x))

    def completed(
        self, certificate: Certificate, iterate: Iterate, stacked: Array, feasible: float = FEASIBLE
    ) -> Certificate:
        """The original problem's certificate, from this one's. It adds the violations, and their worth |v|'|c - side|.

        Where noise in c hides part of that worth, the tolerance is what was really met, within the usual cap.
        """
        worst = float(violations(self.samples, self.sample, self._fit.values).max())
        weights, scale = abs(self.multipliers(stacked)), iterate.scale()
        missed, hidden = (relative(float(weights @ part), scale) for part in (self._missed, self._hidden))
        residual, tolerance = certificate.residual + missed + hidden, certificate.tolerance
        excused = certificate.residual == tolerance  # by noise in f
        if (missed if excused else certificate.residual + missed) <= tolerance < residual <= cap(iterate.objective):
            tolerance = residual
        feasibility = max(certificate.feasibility, worst)
        found = replace(certificate, feasibility=feasibility, residual=residual, tolerance=tolerance)
        return found if worst <= feasible and residual <= tolerance else replace(found, holds=False, order=0)
