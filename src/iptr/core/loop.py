"""The one loop. The paper's methods and the default differ only in the hooks, the barrier and the conditions."""

from collections.abc import Callable, Mapping
from functools import partial
from typing import NamedTuple

import numpy as np

from ..certificate.diagnosis import kink
from ..certificate.kkt import RelativeGap
from ..certificate.paper import EpsKKT
from ..certificate.report import Certificate
from ..linalg.types import Array
from ..objective.calls import Objective
from ..objective.functions import Point
from ..objective.site import Site
from ..presolve.placement import Start
from ..problem.forms import Step
from ..status import Clock, Status, Stop
from .barrier import ConstantBarrier
from .convergence import Monitor
from .hooks import Acceptance, Direction, Escape
from .moves import Trial, Verdict
from .projector import Projector
from .schedule import Schedule
from .start import Outset
from .state import State
from .trial import attempt, checked, usable

RETRIES = 60  # radii tried at one point
DOUBTS = 3, 10  # rejected trials, after which old slopes from differences are measured again; and then rough ones too
RESUMES = 5  # times that a failed certificate sends the loop back to work
AFRESH = 0.1  # of an escape's gain, or of the gap: a new path starts too low to pull x back


class Method(NamedTuple):
    """All that a solver chooses for the loop, but its strategies."""

    barrier: type[ConstantBarrier]
    outset: Callable[[Objective, Start, float], Outset]
    conditions: RelativeGap | EpsKKT
    maxiter: int
    schedule: Schedule
    eps: float
    tol: float
    seed: int


class Loop:
    """Owns the state: the barrier, the monitor and the strategies read it and return values, which are stored here."""

    def __init__(self, method: Method, outset: Outset, names: Mapping[str, str], clock: Clock) -> None:
        site = outset.site
        self.state = state = State(site, names, method.seed)
        self.conditions = method.conditions
        self._failures = 0  # certificates in a row that failed with no gain in f
        self._stake = outset.stake
        self._arrive(site)
        self.monitor = Monitor(state, outset, method.tol, method.maxiter, clock)
        self._barrier = method.barrier(state, method.schedule, method.eps)
        state.barrier, state.barrier_falls = self._barrier.value, self._barrier.falls
        state.conditions, state.try_step = self.conditions, partial(_try_step, self._barrier, self.monitor)

    def begin(self, projector: Projector) -> None:
        self.state.projector = projector
        self._fit_multipliers()
        self._begin_path(self._stake)

    def run(
        self, direction: Direction, acceptance: Acceptance, escape: Escape, observe: Callable[[], None]
    ) -> Certificate:
        """Iterate until the certificate holds, or has failed too often. Limits end the run by raising Stop."""
        state, hint = self.state, None
        while True:
            if self.monitor.blurred():
                self._sharpen(old=False, rough=True)

            # Lower the potential phi = f - barrier * sum(log(distance to each bound)).
            if state.problem.n and not self._barrier.finished(self.monitor):
                trial = self._descend(direction, acceptance)
                if trial and trial.f <= self.monitor.ceiling():
                    self._take_step(trial)
                    observe()
                    if self._barrier.stuck(self.monitor) and (cause := kink(state.site, state.rng)):
                        raise Stop(Status.STALLED, cause)
                    continue
                if self._barrier.lower(self.monitor, sharply=trial is not None):  # it must not carry x uphill
                    self._centre()
                    continue
            if self._sharpen(old=True, rough=True):
                continue
            if start := self.monitor.broken_promise(state):
                self._arrive(Site(state.site.objective, start))
                state.last = None
                self._start_afresh(0.0)
                continue
            if self._failures == RESUMES and (steady := self.monitor.overshot(state)):
                self._arrive(Site(state.site.objective, steady[0]))
                self._set_multipliers(steady[1])
                self.monitor.measure(state)
                self._centre()
                self._sharpen(old=True, rough=True)

            # The point is stationary. Leave it if it is a saddle.
            state.model = getattr(direction, "hessian_model", None)
            if trial := self._leave(escape.escape(state, hint)):
                hint = None
                self._take_escape(trial)
                observe()
                continue
            certificate, hint = self.conditions.check(at := state.candidate())
            self._set_multipliers(at.y)
            self._failures = 0 if self.monitor.gained() and hint is None else self._failures + 1
            if certificate.holds or self._failures > RESUMES:
                return certificate
            self._resume(certificate)

    def _descend(self, direction: Direction, acceptance: Acceptance) -> Trial | None:
        """One trust-region step: the accepted trial, or None at a stationary point of the potential."""
        state, barrier, monitor = self.state, self._barrier, self.monitor
        monitor.check_limits(state)
        direction.prepare(state)
        state.potential_gradient, state.slope = barrier.aim(state, monitor, direction)
        state.barrier, terms = barrier.value, barrier.terms(monitor, True)
        for tries in range(RETRIES):
            if tries in DOUBTS and self._sharpen(old=True, rough=tries > DOUBTS[0]):
                return self._descend(direction, acceptance)
            radius = acceptance.radius(state)
            trial = attempt(state, terms, direction.step(state, radius), radius, "direction")
            verdict = acceptance.judge(state, trial)
            if verdict is not Verdict.RETRY:
                return trial if verdict is Verdict.ACCEPT and usable(state, trial) else None
        return None

    def _leave(self, step: Step | None) -> Trial | None:
        """The escape's trial, if it lowers the potential."""
        if step is None or self._failures > RESUMES:
            return None
        self.monitor.check_limits(self.state)
        trial = attempt(self.state, self._barrier.terms(self.monitor, False), step, np.inf, "escape")
        return trial if trial.decrease > 0 and usable(self.state, trial) else None

    def _sharpen(self, old: bool, rough: bool) -> bool:
        """Differences are only as exact as they need to be. Return whether they had more to give here."""
        state = self.state
        if not state.site.objective.sharpen(state.site.point, old, rough):
            return False
        self._arrive(Site(state.site.objective, state.site.point))
        self.monitor.measure(state)
        self._centre()
        return True

    def _take_step(self, trial: Trial) -> None:
        state, barrier, change, before = self.state, self._barrier, trial.step.multipliers, self.state.site
        if change is None and state.problem.m:
            change = state.projector.multipliers(state.slope)
        length = barrier.dual_length(state, trial)
        if change is not None and len(change):
            state.multipliers = state.multipliers + length * change
        self._move(trial._point, trial)
        barrier.follow(state, before)
        self.monitor.measure(state)
        self._centre()
        if gap := barrier.jam(state):
            self.monitor.restart()
            barrier.begin(state, self.monitor, gap)
            self._centre()

    def _take_escape(self, trial: Trial) -> None:
        self.state.escapes += 1
        if self._barrier.fell_short(self.monitor):
            self.state.resumes, self._failures = self.state.resumes + 1, self._failures + 1
        self._move(trial._point, None)
        self._start_afresh(AFRESH * trial.decrease)

    def _start_afresh(self, gap: float) -> None:
        self.monitor.restart()
        self._fit_multipliers()
        self._begin_path(gap)

    def _resume(self, certificate: Certificate) -> None:
        """Go on after a failed certificate, from fresh multipliers."""
        self.state.resumes += 1
        self.monitor.tighten(certificate)
        self.monitor.measure(self.state)
        self.monitor.restart()
        if self.monitor.gap > self.monitor.target:
            self._fit_multipliers()
            self._begin_path(self._barrier.at_stake(AFRESH * self.monitor.gap))

    def _move(self, point: Point | None, trial: Trial | None) -> None:
        assert point is not None
        self._arrive(Site(self.state.site.objective, point))
        self.state.iteration, self.state.last = self.state.iteration + 1, trial

    def _arrive(self, site: Site) -> None:
        state = self.state
        state.site, state.x, state.f, state.gradient = site, site.x, site.f, site.gradient
        state.below, state.above, state.scaling = site.below, site.above, site.scaling
        state.reach, state.lengths = site.reach, site.lengths
        self._balance()

    def _set_multipliers(self, y: Array) -> None:
        if y is not self.state.multipliers:
            self.state.multipliers = y
            self._balance()

    def _balance(self) -> None:
        state = self.state
        state.reduced, state.residual, state.row_error = state.problem.balance(
            state.x, state.gradient, state.multipliers
        )
        state.findings = None

    def _fit_multipliers(self) -> None:
        """Least-squares multipliers in the scaling X, and the gap that they leave."""
        state = self.state
        if state.problem.m:
            state.projector.update(state.lengths**2)
            self._set_multipliers(state.multipliers + state.projector.multipliers(state.reduced))
        self.monitor.measure(state)

    def _begin_path(self, gap: float | None) -> None:
        self._barrier.begin(self.state, self.monitor, gap)
        self._centre()

    def _centre(self) -> None:
        state = self.state
        state.barrier_diagonal, state.dual_error, state.potential_gradient = self._barrier.centrality(state)
        state.barrier, state.slope = self._barrier.value, state.potential_gradient

    def scale(self) -> float:
        """What the tolerance was last relative to."""
        return (self.state.findings and self.state.findings.scale) or self.monitor.scale


def _try_step(barrier: ConstantBarrier, monitor: Monitor, state: State, step: Step) -> Trial:
    """It does not name the loop: a cycle through the state would keep a solve's arrays until the next collection."""
    return attempt(state, barrier.terms(monitor, False), checked(state, step), np.inf, None)
