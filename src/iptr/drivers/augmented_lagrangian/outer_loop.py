"""The loop, run again on each round's subproblem, and held to the conditions of the original problem."""

from collections.abc import Callable, Mapping
from typing import cast

import numpy as np

from ...certificate.diagnosis import unbounded
from ...certificate.kkt import RelativeGap
from ...certificate.report import Candidate, Certificate, Curvature
from ...core.defaults import Completed
from ...core.hooks import Acceptance, Escape
from ...core.loop import Loop, Method
from ...objective.lengths import Fit
from ...problem.forms import Step
from ...status import Status, Stop
from .conditions import Finding, examine, way_off_saddle
from .endings import Unmet, unbounded_f, unmet, wrong_derivative
from .rounds import NEAR, Reason, Rounds
from .steps import CorrectedSteps

RETRIES = 3  # rounds that a failed certificate may start, before the loop is left to resume or give up
STALLS = 4  # rounds in a row that may stall without lowering the residual
RELATIVE = 1e-6  # the violation below which a point that has run off counts as feasible
WATCH = 10  # iterations between two looks at whether a subproblem is unbounded
FAR = 1e15  # times the starting size: x has run off


class RoundOver(Exception):
    def __init__(self, reason: Reason) -> None:
        self.reason = reason


class OuterLoop(Loop):
    """It is its own `conditions`: the loop asks it for the curvature and the certificate, and it may end the round."""

    def __init__(self, method: Method, rounds: Rounds, rng: np.random.Generator, names: Mapping[str, str]) -> None:
        self.rounds, self.relative_gap = rounds, cast(RelativeGap, method.conditions)
        self.finding: Finding | None = None
        self._retries = self._stalls = self._escapes_seen = 0
        self._at_saddle = False
        first = method.starting_point(rounds.objective, rounds.start, method.tol, rng)
        self._first, self._far = first.iterate.point, FAR * np.maximum(first.iterate.reach, abs(first.iterate.x))
        super().__init__(method._replace(conditions=cast(RelativeGap, self)), first, rng, names, rounds.samples.clock)

    def run(
        self, direction: Completed, acceptance: Acceptance, escape: Escape, observe: Callable[[], None]
    ) -> Certificate:
        rounds, state = self.rounds, self.state
        steps, structured = CorrectedSteps(direction, acceptance, rounds), direction.name == "structured"

        def after_step() -> None:
            met = rounds.look(state, self.monitor)
            self.monitor.enough = 0.0 if met else rounds.least_gap()
            observe()
            escaped, self._escapes_seen = state.escapes > self._escapes_seen, state.escapes
            if reason := Reason.SADDLE if escaped and self._at_saddle else rounds.after_step(self.monitor, met):
                raise RoundOver(reason)
            if state.iteration % WATCH == 0 and rounds.now.violation > NEAR and unbounded(self._first, state.iterate):
                raise RoundOver(Reason.UNBOUNDED)
            if (abs(state.x) > self._far).any():
                raise Stop(Status.STALLED, "The iterates grew without limit.")

        while True:
            try:
                return super().run(cast(Completed, steps), steps, escape, after_step)
            except RoundOver as over:
                reason = over.reason
            except Stop as stop:
                reason = self._reason_for(stop)
            self._stalls = self._stalls + 1 if reason is Reason.STALLED and rounds.stagnant else 0
            if reason in (Reason.STALLED, Reason.STIFF) and (
                wrong := wrong_derivative(rounds.samples, rounds.now.sample, state)
            ):
                raise Unmet(Status.STALLED, wrong)
            if not structured:  # a model of the whole Hessian must learn from the last step before f changes
                direction.prepare(state)
            least = self.monitor.enough if reason is Reason.ENOUGH else 0.0
            following = None if self._stalls >= STALLS else rounds.next(reason, self.monitor)
            if (following := following or rounds.restart()) is None:
                raise unmet(rounds, state, reason)
            self.change_objective(following)
            self.monitor.enough = least

    def _reason_for(self, stop: Stop) -> Reason:
        """A subproblem's stall is the original problem's only where the constraints hold."""
        if stop.status is not Status.STALLED:
            raise stop
        met = self.rounds.look(self.state, self.monitor)
        if (abs(self.state.x) > self._far).any() or unbounded(self._first, self.state.iterate):
            if self.rounds.now.violation <= RELATIVE and (ending := unbounded_f(self.rounds)):
                raise ending
            if not met:
                return Reason.UNBOUNDED
        if met:
            raise stop
        return Reason.STALLED

    def _examined(self, at: Candidate) -> Finding:
        """The certificate here, unless the constraints do not hold yet: the round is then over."""
        rounds, converged = self.rounds, self.monitor.converged()
        if not rounds.look(self.state, self.monitor):
            if not converged and unbounded(self._first, at.iterate):
                raise Stop(Status.STALLED, "")
            raise RoundOver(Reason.SOLVED if converged or self.monitor.excusable() else Reason.STALLED)
        if self.finding is None or self.finding.problem.sample is not rounds.now.sample:
            self.finding = found = examine(rounds.objective, rounds.now.sample, at, self.relative_gap)
            if not found.certificate.order:  # the loop must aim for the gap in the lengths that were just measured
                measured = Fit(
                    np.maximum(found.iterate.reach[: len(at.iterate.x)], at.iterate.reach),
                    found.iterate.objective.lengths.variation or 1.0,
                )
                rounds.objective.lengths.take(at.iterate.x, at.iterate.f, measured)
                self._retries += 1
                if converged and self._retries <= RETRIES:
                    raise RoundOver(Reason.RESCALE)
        return self.finding

    def curvature(self, at: Candidate) -> Curvature:
        """Where the violation has stopped falling, x may be at a saddle of that, which the subproblem shows."""
        self._at_saddle = self.rounds.look(self.state, self.monitor)
        if not self._at_saddle and self.rounds.stagnant:
            return self.relative_gap.curvature(at)
        certificate, way = self.check(at)
        return Curvature(certificate.curvature, way)

    def check(self, at: Candidate) -> tuple[Certificate, Step | None]:
        found = self._examined(at)
        return found.certificate, found.way and way_off_saddle(self.rounds.objective, at.iterate, found.way)

    def claim(self, certificate: Certificate) -> str:
        return self.relative_gap.claim(certificate)
