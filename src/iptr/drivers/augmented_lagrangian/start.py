"""The first point, the first multipliers, and the lengths of the variables."""

import numpy as np

from ...certificate.gap import fitted_multipliers, gap
from ...certificate.linearised import Linearised, violations
from ...core.start import SLACK
from ...linalg.types import Array
from ...objective.constrained.lagrangian import Lagrangian
from ...objective.constrained.samples import Sample, Samples
from ...objective.lengths import Fit, Lengths
from ...objective.measuring.front import measure
from ...presolve.placement import Start
from ...status import Status, Stop

NEARLY_FEASIBLE, EXPLAINED = 0.03, 0.3  # a warm start's violation, and the share of its gap that multipliers leave


def first_sample(samples: Samples, start: Start) -> tuple[Sample, Start]:
    """At the user's start if all is finite there, and else well inside. Raises Stop if that fails too."""
    samples.lengths.start_at(start.guess)
    if start.near is not None and _fault(samples, sample := samples.at(start.near)) is None:
        return sample, start
    if (fault := _fault(samples, sample := samples.at(start.inner))) is not None:
        advice = "Give bounds or rows that keep x in its domain, or another x0."
        raise Stop(
            Status.STALLED, f"{fault} at the start, which meets the bounds and linear rows (`result.x`). {advice}"
        )
    return sample, start._replace(near=None)


def _fault(samples: Samples, sample: Sample) -> str | None:
    if not np.isfinite(sample.f):
        return f"f is {sample.f}"
    if not (finite := np.isfinite(sample.values)).all():
        return f"{samples.rows.name(int(finite.argmin()))} is {sample.values[finite.argmin()]}"
    gradient, jacobian = sample.slopes[:2]
    free = samples.reduction.expand_direction(np.ones(len(sample.x)))
    if not (finite := np.isfinite(abs(jacobian) @ free)).all():
        return f"The Jacobian of {samples.rows.name(int(finite.argmin()))} is not finite"
    return None if np.isfinite(gradient).all() else "The gradient of f is not finite"


def first_multipliers(samples: Samples, sample: Sample) -> Array:
    """The least-squares multipliers if the start is nearly a KKT point with them, and else zeros."""
    zeros, linearised = np.zeros(len(sample.values)), Linearised(samples, sample, samples.lengths)
    iterate, m = linearised.iterate, samples.objective.problem.m
    if not len(linearised.chosen) or violations(samples, sample, iterate.reach).max() > NEARLY_FEASIBLE:
        return zeros
    stacked = linearised.fitted(np.zeros(iterate.problem.m))
    without = gap(iterate, linearised.stacked(stacked[:m], zeros), iterate.x)
    return linearised.multipliers(stacked) if gap(iterate, stacked, iterate.x) < EXPLAINED * without else zeros


def lengths_at(samples: Samples, sample: Sample, multipliers: Array, prior: Lengths, rng: np.random.Generator) -> Fit:
    """Each variable's length on the Lagrangian, and the variation of the Lagrangian over those."""
    lagrangian = Lagrangian(samples, sample, multipliers)
    lagrangian.lengths = prior
    iterate, y = lagrangian.iterate(), np.zeros(lagrangian.problem.m)
    y = fitted_multipliers(iterate, y, 0.0, iterate.lengths) if len(y) else y
    return Fit(measure(iterate, iterate.reduced(y), rng, SLACK).reach, prior.variation)
