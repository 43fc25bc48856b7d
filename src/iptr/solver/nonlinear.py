"""The result under nonlinear constraints, whose multipliers and masks go among those of the linear rows."""

from dataclasses import replace

import numpy as np

from ..certificate.linearised import Linearised
from ..certificate.report import Certificate
from ..linalg.types import Array
from ..objective.constrained.lagrangian import Lagrangian
from ..objective.functions import Point
from ..status import Stop
from .result import Result, at_point, derivatives


def derivatives_at(linearised: Linearised, stacked: Array) -> tuple[Array, Array, Array]:
    """f's gradient, and the multipliers of all rows and of the bounds. What differences cannot know is NaN."""
    samples, sample, multipliers = linearised.samples, linearised.sample, linearised.multipliers(stacked)
    objective, y = samples.objective, stacked[: samples.objective.problem.m]

    def point(weights: Array, known: bool) -> Point:
        found = Lagrangian(samples, sample, weights).point(sample.x)
        return found if known else replace(found, whole_gradient=None)

    gradient = derivatives(objective, point(np.zeros(len(multipliers)), not samples.unknown[0]), y)[0]
    _, rows, bounds = derivatives(objective, point(multipliers, not samples.differenced), y)
    rows[samples.rows.rows] = multipliers
    return gradient, rows, bounds


def at_sample(
    linearised: Linearised,
    stacked: Array,
    side: Array,
    certificate: Certificate,
    ending: Stop,
    strategies: dict[str, str],
) -> Result:
    """`stacked` and `side` are the linearised problem's multipliers, and those of its bounds that bind."""
    samples, sample, multipliers = linearised.samples, linearised.sample, linearised.multipliers(stacked)
    nonlinear, region, problem = samples.rows, samples.reduction.region, samples.objective.problem
    lagrangian = Lagrangian(samples, sample, multipliers)
    lagrangian.lengths = samples.lengths
    result = at_point(lagrangian.iterate(), stacked[: problem.m], side[: problem.n], certificate, ending, strategies)
    result.jac, result.row_multipliers, result.bound_multipliers = derivatives_at(linearised, stacked)
    mask = np.where(nonlinear.lower == nonlinear.upper, np.where(multipliers > 0, 1, -1), 0)
    inequality = linearised.sides != 0
    mask[linearised.chosen[inequality]] = linearised.sides[inequality] * (side[problem.n :] != 0)
    result.row_active_mask[nonlinear.rows] = mask * linearised.on_side
    cl, cu = region.cl.copy(), region.cu.copy()
    cl[nonlinear.rows], cu[nonlinear.rows] = nonlinear.lower, nonlinear.upper
    result.multipliers = replace(region, cl=cl, cu=cu).slsqp_multipliers(result.row_multipliers)
    return result
