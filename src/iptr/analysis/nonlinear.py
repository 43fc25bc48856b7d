"""What `certify` does besides under nonlinear constraints: it judges the linearised problem, and restores its steps."""

from contextlib import suppress
from dataclasses import replace

import numpy as np

from ..certificate.linearised import FEASIBLE, Linearised, sizes, violation_sizes, violations
from ..linalg import box
from ..linalg.box import LENGTH, REACH
from ..linalg.stream import stream
from ..linalg.types import Array, Breakdown
from ..objective.constrained.lagrangian import Lagrangian
from ..objective.constrained.samples import Sample, Samples
from ..objective.iterate import Iterate
from ..presolve.placement import Placement
from .descent import FRACTION, ROUNDINGS, SHORTENINGS, SHORTER, Way
from .multipliers import least_gap
from .report import Audit

BESIDE = 1e-2  # of the lengths: the distance at which the constraints' sizes are looked at again
RESTORATIONS = 20  # chord steps back onto the constraints: from a short move, each gains a digit or more


def with_violation(audit: Audit, samples: Samples, sample: Sample) -> Audit:
    """The audit of a point that meets the linear constraints, with the nonlinear ones counted too."""
    rows = samples.rows
    if not (finite := np.isfinite(sample.values)).all():
        cause = f"{rows.name(int(finite.argmin()))} is {sample.values[finite.argmin()]}"
        return replace(audit, feasible=False, feasibility=np.inf, message=f"The point is not feasible: {cause}.")
    reach = samples.lengths.shape(sample.x)[REACH]
    if (relative := violations(samples, sample, reach)).max() > audit.tolerance:  # a gradient may vanish just here
        near = Lagrangian(samples, sample, np.zeros(len(relative)), weight=0.0).iterate()
        d = near.random_direction(stream(0))
        if near.problem.contains(x := sample.x + BESIDE * d / (box.largest_share(d, near.lengths) or 1.0)):
            samples.least_sizes = np.nan_to_num(sizes(samples, samples.at(x), near.lengths), posinf=0.0)
            relative = violations(samples, sample, reach)
    if relative[worst := int(relative.argmax())] <= audit.feasibility:
        return audit
    message = f"The point is not feasible: {rows.violation(worst, rows.excess(sample.values)[worst])}."
    feasibility = float(relative[worst])
    return replace(audit, feasible=feasibility <= audit.tolerance, feasibility=feasibility, message=message)


def linearised_at(
    samples: Samples, sample: Sample, place: Placement, tol: float
) -> tuple[Linearised, Placement, Array]:
    """The linearised problem, the given point's place in it, and the multipliers that leave the least gap."""
    linearised = Linearised(samples, sample, samples.lengths)
    first, n = linearised.iterate, len(sample.x)
    placed = Placement(first.problem, np.append(place.x, first.x[n:]), first.x, reach=first.reach)
    placed.near = first.x
    return linearised, placed, least_gap(placed, first, first.scale() or 1.0, tol)[0]


def restored_way(linearised: Linearised, place: Placement, iterate: Iterate, step: Array) -> Way | None:
    """The lowest of a few ever shorter multiples of the step, each moved back onto the nonlinear constraints."""
    samples, here = linearised.samples, linearised.sample
    allowed = max(FEASIBLE, float(violations(samples, here, linearised.iterate.reach).max()))
    length, best = FRACTION * min(1.0, place.room(iterate.x, step)), None
    for _ in range(SHORTENINGS // 2):
        there = None
        with suppress(Breakdown):
            there = _restored(linearised, place.along(iterate.x, step, length), allowed)
        decrease = np.nan if there is None else here.f - there.f
        if best is not None and not decrease > best.decrease:
            break
        if there is not None and decrease > ROUNDINGS * samples.value_precision * abs(here.f):
            best = Way(there.x, float(decrease))
        length *= SHORTER
    return best


def _restored(linearised: Linearised, x: Array, allowed: float) -> Sample | None:
    """Chord steps on c(x) + slack = side, with the Jacobian of the given point. None if they do not get there."""
    samples, here, chosen, problem = (
        linearised.samples,
        linearised.sample,
        linearised.chosen,
        linearised.iterate.problem,
    )
    base, n, start = samples.objective.problem, len(here.x), x
    size, worst = violation_sizes(samples, here, linearised.iterate.reach), np.inf
    for turn in range(RESTORATIONS):
        if not base.contains(x[:n]):
            return None
        there = samples.at(x[:n])
        if ((excess := abs(samples.rows.excess(there.values))) <= allowed * size).all():
            return there
        before, worst = worst, float((excess / size)[excess != 0].max())
        if not (problem.m and worst < before):
            return None
        if not turn:
            problem.systems.best.factor(linearised.iterate.objective.lengths.shape(start)[LENGTH] ** -2)
        linear = here.slopes.jacobian @ samples.reduction.expand_direction(x[:n] - here.x)
        residual = problem.b - problem.rows.dot(x)
        residual[base.m :] -= (there.values - here.values - linear)[chosen]
        x = x + problem.systems.best.step(np.zeros(len(x)), residual)
    return None
