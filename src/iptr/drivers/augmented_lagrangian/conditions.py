"""The conditions of success that the loop is given: those of the original problem."""

from dataclasses import dataclass

import numpy as np

from ...certificate.kkt import RelativeGap
from ...certificate.linearised import Linearised, attempts
from ...certificate.report import Candidate, Certificate
from ...linalg import box
from ...linalg.types import Array
from ...objective.constrained.samples import Sample
from ...objective.iterate import Iterate
from ...objective.measuring.front import measure
from ...problem.forms import Step
from .subproblem import Subproblem

SHORTER, TRIES = 0.3, 15  # of a way off a saddle, until the augmented Lagrangian falls along it


@dataclass
class Finding:
    """The certificate of the original problem at a sample, with what a result needs."""

    problem: Linearised
    iterate: Iterate  # of that problem, in the lengths that were measured
    stacked: Array  # its multipliers, for the samples' gradient
    y: Array  # and for the iterate's, if that is by differences of its own
    certificate: Certificate
    way: Step | None = None


def residuals_at(
    objective: Subproblem, sample: Sample, y: Array, conditions: RelativeGap, rng: np.random.Generator
) -> Finding:
    """For a point of which no success is claimed. No function is called."""
    problem = Linearised(objective.samples, sample, objective.lengths)
    stacked = problem.fitted(problem.stacked(y, objective.terms(sample).slopes))
    found = conditions.residuals(Candidate(problem.iterate, stacked, 0.0, rng))
    return Finding(problem, problem.iterate, stacked, stacked, problem.completed(found, problem.iterate, stacked))


def examine(objective: Subproblem, sample: Sample, at: Candidate, conditions: RelativeGap) -> Finding:
    """The whole certificate. `at` is the loop's candidate at this sample."""
    objective.samples.central = True
    problem = Linearised(objective.samples, sample, objective.lengths)
    stacked = problem.fitted(problem.stacked(at.y, objective.terms(sample).slopes))
    came_from = None if at.came_from is None else np.append(at.came_from, problem.x[len(at.came_from) :])
    findings = []
    for by_values in attempts(objective.samples):
        iterate = problem.with_multipliers(problem.multipliers(stacked), by_values)
        y = problem.fitted(np.zeros(len(stacked)), iterate) if by_values else stacked
        iterate = measure(iterate, iterate.reduced(y), at.rng)
        candidate = Candidate(iterate, y, 0.0, at.rng, None, at.model, came_from, at.resumed)
        found, way = conditions.check(candidate)
        best = stacked if by_values else candidate.y
        found = problem.completed(found, iterate, best)
        findings.append(Finding(problem, iterate, best, candidate.y, found, way if found.order else None))
        if found.order:
            return findings[-1]
    return min(findings, key=lambda finding: finding.certificate.residual)


def way_off_saddle(objective: Subproblem, iterate: Iterate, way: Step) -> Step | None:
    """The way down leaves the constraints by the square of its length, so the penalty may allow only a part of it."""
    d, length, problem = way.vector[: len(iterate.x)], 1.0, iterate.problem
    for _ in range(TRIES):
        if objective.value(box.advance(iterate.x, d, length, problem.lb, problem.ub)) < iterate.f:
            return Step(length * d, way.curvature * length**2)
        length *= SHORTER
    return None
