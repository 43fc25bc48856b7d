"""The one loop. The paper's methods and the default differ only in the hooks, the barrier and the conditions."""

from collections.abc import Callable, Mapping
from enum import Enum, auto
from functools import partial
from typing import NamedTuple

import numpy as np

from ..certificate.diagnosis import LATELY, endless_valley, obstacle
from ..certificate.kkt import RelativeGap
from ..certificate.paper import EpsKKT
from ..certificate.report import Certificate
from ..linalg.types import Array
from ..objective.calls import Objective
from ..objective.functions import Point
from ..objective.iterate import Iterate
from ..objective.measuring.front import as_zeros, measure
from ..presolve.placement import Start
from ..problem.forms import Step
from ..status import Clock, Status, Stop
from .barrier import ConstantBarrier
from .convergence import Monitor
from .defaults import Completed
from .hooks import Acceptance, Direction, Escape
from .moves import Trial, Verdict
from .projector import Projector, SharedProjector
from .schedule import Schedule
from .start import StartingPoint
from .state import State
from .trial import attempt, checked, usable

RETRIES = 60  # radii tried at one point
REFINE_AFTER = 3, 10  # rejected trials, after which differences measure their old slopes again; and then rough ones too
RESUMES = 5  # times that a failed certificate sends the loop back to work
VANISHED = 1e-4  # of f's scale at the last measurement, and of 1: less may mean that f has none
NEW_PATH = 0.1  # of an escape's gain, or of the gap: a new path starts too low to pull x back


class Descent(Enum):
    """How the search for one step ended."""

    MOVED = auto()
    STATIONARY = auto()  # for the potential
    UPHILL = auto()  # the barrier would have carried x too far up f
    FINISHED = auto()  # the gap has met its target, or the last steps made no progress


class Method(NamedTuple):
    """All that a solver chooses for the loop, but its strategies."""

    barrier: type[ConstantBarrier]
    starting_point: Callable[[Objective, Start, float, np.random.Generator], StartingPoint]
    conditions: RelativeGap | EpsKKT
    maxiter: int
    schedule: Schedule
    eps: float
    tol: float
    seed: int


class Loop:
    """Owns the state: the barrier, the monitor and the strategies read it and return values, which are stored here."""

    def __init__(
        self,
        method: Method,
        starting_point: StartingPoint,
        rng: np.random.Generator,
        names: Mapping[str, str],
        clock: Clock,
    ) -> None:
        iterate = starting_point.iterate
        self.state = state = State(iterate, names, rng)
        self.conditions, self._method, self._clock = method.conditions, method, clock
        self._failures = 0  # certificates in a row that failed with no gain in f
        self._hint: Step | None = None  # a way down that the last certificate found
        self._gain, self._fitted = starting_point.gain, starting_point.multipliers if starting_point.fitted else None
        self._arrive(iterate)
        self.monitor = Monitor(state, starting_point, method.tol, method.maxiter, clock)
        self._barrier = method.barrier(state, method.schedule, method.eps)
        state.barrier, state.barrier_falls = self._barrier.value, self._barrier.falls
        state.conditions, state.try_step = self.conditions, partial(_try_step, self._barrier, self.monitor)

    def begin(self, projector: Projector) -> None:
        self.state.projector = SharedProjector(projector, self.state.lengths**2)
        self._fit_multipliers(self._fitted)
        self._begin_path(self._gain)

    def change_objective(self, starting_point: StartingPoint) -> None:
        """Go on from this iterate, since a driver has changed f. The workers and the multipliers are kept.

        So is the barrier, unless the starting point has a `gain` to begin its path with.
        """
        state, method = self.state, self._method
        self._arrive(starting_point.iterate)
        self._hint = None
        self.monitor, self._failures = Monitor(state, starting_point, method.tol, method.maxiter, self._clock), 0
        state.try_step = partial(_try_step, self._barrier, self.monitor)
        if starting_point.gain is None:
            self.monitor.measure(state)
            self._centre()
        else:
            state.last = None
            self._begin_new_path(starting_point.gain)

    def run(
        self, direction: Completed, acceptance: Acceptance, escape: Escape, observe: Callable[[], None]
    ) -> Certificate:
        """Iterate until the certificate holds, or has failed too often. Limits end the run by raising Stop."""
        while True:
            descent = self._step(direction, acceptance)
            if descent is Descent.MOVED:
                observe()
            elif self._lower_barrier(descent) or not self._ready_to_certify():
                continue
            elif self._escape(escape, direction):
                observe()
            elif (certificate := self._certify()).holds or not self._resume(certificate):
                return certificate

    def _step(self, direction: Direction, acceptance: Acceptance) -> Descent:
        """Lower the potential, f - barrier * sum(log(distance to each bound)), by one step."""
        monitor = self.monitor
        if monitor.noise_dominates():
            self._refine(old=False, rough=True)
        if not self.state.problem.n or self._barrier.finished(monitor):
            return Descent.FINISHED
        if (trial := self._descend(direction, acceptance)) is None:
            return Descent.STATIONARY
        if not trial.f <= monitor.ceiling():
            return Descent.UPHILL
        self._take_step(trial)
        return Descent.MOVED

    def _lower_barrier(self, descent: Descent) -> bool:
        """Return whether it had further to fall."""
        if descent is Descent.FINISHED or not self._barrier.lower(self.monitor, descent is Descent.UPHILL):
            return False
        self._centre()
        return True

    def _escape(self, escape: Escape, direction: Completed) -> bool:
        """Leave a saddle by the escape's step, if that lowers the potential or f. Return whether x moved."""
        state, barrier, monitor = self.state, self._barrier, self.monitor
        state.model, state.came_from = direction.hessian_model, monitor.came_from(1.0).x
        if (step := escape.escape(state, self._hint)) is None:
            return False
        monitor.check_limits(state)
        trial = attempt(state, barrier.terms(monitor, False), step, np.inf, "escape")
        gain = max(trial.decrease, state.f - trial.f)  # a falling barrier starts afresh, so a fall in f will do
        if not ((gain if barrier.falls else trial.decrease) > 0 and usable(state, trial)):
            return False
        state.escapes, self._hint = state.escapes + 1, None
        self._move(trial._point, None)
        self._begin_new_path(NEW_PATH * gain)
        return True

    def _certify(self) -> Certificate:
        certificate, self._hint = self.conditions.check(at := self.state.candidate())
        self._set_multipliers(at.y)
        return certificate

    def _ready_to_certify(self) -> bool:
        """Bring the gradient, the point and the lengths up to date. Return False if the descent has further to go."""
        state, monitor = self.state, self.monitor
        if self._refine(old=True, rough=True):
            return False
        if start := monitor.better_start(state):
            self._arrive(Iterate(state.iterate.objective, start))
            state.last = None
            self._begin_new_path(0.0)
            return False
        converged, scale, earlier = monitor.converged(), monitor.scale, monitor.came_from(LATELY)
        if not (self._measure_lengths() and converged and not monitor.converged()):
            return True
        if monitor.scale < VANISHED * min(1.0, scale) and (cause := endless_valley(state.iterate, earlier, False)):
            raise Stop(Status.STALLED, cause)  # f falls to 0 as exp(-x) does, and its scale with it
        monitor.restart()
        return False

    def _measure_lengths(self) -> bool:
        """Return whether they had to be measured. The paper's conditions are absolute, and need none."""
        state = self.state
        return self._barrier.falls and self._adopt(measure(state.iterate, state.reduced, state.rng))

    def _adopt(self, iterate: Iterate | None) -> bool:
        """Take the same point with a better gradient or other lengths, if there is one."""
        if iterate is None or iterate is self.state.iterate:
            return False
        self._arrive(iterate)
        self.monitor.measure(self.state)
        self._centre()
        return True

    def _descend(self, direction: Direction, acceptance: Acceptance) -> Trial | None:
        """The accepted trial, or None at a stationary point of the potential."""
        state, barrier, monitor = self.state, self._barrier, self.monitor
        monitor.check_limits(state)
        direction.prepare(state)
        state.potential_gradient, state.slope = barrier.update(state, monitor, direction)
        state.barrier, terms = barrier.value, barrier.terms(monitor, True)
        for tries in range(RETRIES):
            if tries in REFINE_AFTER and self._refine(old=True, rough=tries > REFINE_AFTER[0]):
                return self._descend(direction, acceptance)
            radius = acceptance.radius(state)
            trial = attempt(state, terms, direction.step(state, radius), radius, "direction")
            verdict = acceptance.judge(state, trial)
            if verdict is not Verdict.RETRY:
                return trial if verdict is Verdict.ACCEPT and usable(state, trial) else None
        return None

    def _refine(self, old: bool, rough: bool) -> bool:
        """Differences are only as exact as they need to be. Return whether they had more to give here."""
        objective, point = self.state.iterate.objective, self.state.iterate.point
        return objective.refine(point, old, rough) and self._adopt(Iterate(objective, point))

    def _take_step(self, trial: Trial) -> None:
        state, barrier, change, before = self.state, self._barrier, trial.step.multipliers, self.state.iterate
        if change is None and state.problem.m:
            change = state.projector.multipliers(state.slope)
        length = barrier.dual_length(state, trial)
        if change is not None and len(change):
            state.multipliers = state.multipliers + length * change
        self._move(trial._point, trial)
        barrier.update_multipliers(state, before)
        self.monitor.measure(state)
        self._centre()
        if gap := barrier.restart_gap(state):
            self.monitor.restart()
            barrier.begin(state, self.monitor, gap)
            self._centre()

    def _begin_new_path(self, gap: float) -> None:
        self.monitor.restart()
        self._fit_multipliers()
        self._begin_path(gap)

    def _resume(self, certificate: Certificate) -> bool:
        """Go on after a failed certificate, from fresh multipliers. Return False if that is hopeless."""
        state, monitor, objective, way_down = self.state, self.monitor, self.state.iterate.objective, self._hint
        if not certificate.order and self._adopt(as_zeros(state.iterate, state.reduced, state.rng)):
            return True
        self._failures = 0 if monitor.failed() and way_down is None else self._failures + 1
        if self._failures > RESUMES or (self._failures and monitor.too_noisy()):
            return False
        # Steps across a kink, or along the edge of f's domain, cost many calls and gain a little every time.
        suspect = self._failures or objective.differences or objective.undefined
        stalled = suspect and way_down is None and not monitor.converged()
        endless = self._failures > 1 and not monitor.excusable()
        if stalled and (cause := obstacle(state.iterate, monitor.came_from(LATELY), state.rng, endless)):
            raise Stop(Status.STALLED, cause)
        state.resumes += 1
        monitor.measure(state)
        monitor.restart()
        if monitor.gap > monitor.target:
            self._fit_multipliers()
            self._begin_path(self._barrier.expected_gain(NEW_PATH * monitor.near))
        return True

    def _move(self, point: Point | None, trial: Trial | None) -> None:
        assert point is not None
        self._arrive(Iterate(self.state.iterate.objective, point))
        self.state.iteration, self.state.last = self.state.iteration + 1, trial

    def _arrive(self, iterate: Iterate) -> None:
        state = self.state
        state.iterate, state.x, state.f, state.gradient = iterate, iterate.x, iterate.f, iterate.gradient
        state.below, state.above, state.scaling = iterate.below, iterate.above, iterate.scaling
        state.reach, state.lengths = iterate.reach, iterate.lengths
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

    def _fit_multipliers(self, known: Array | None = None) -> None:
        """Least-squares multipliers in the scaling X, unless they are `known`, and the gap that they leave."""
        state = self.state
        if state.problem.m:
            state.projector.update(state.lengths**2)
            y = state.multipliers + state.projector.multipliers(state.reduced) if known is None else known
            self._set_multipliers(y)
        self.monitor.measure(state)

    def _begin_path(self, gap: float | None) -> None:
        self._barrier.begin(self.state, self.monitor, gap)
        self._centre()

    def _centre(self) -> None:
        state = self.state
        state.barrier_diagonal, state.dual_error, state.potential_gradient = self._barrier.centrality(state)
        state.barrier, state.slope = self._barrier.value, state.potential_gradient


def _try_step(barrier: ConstantBarrier, monitor: Monitor, state: State, step: Step) -> Trial:
    """It does not name the loop: a cycle through the state would keep a solve's arrays until the next collection."""
    return attempt(state, barrier.terms(monitor, False), checked(state, step), np.inf, None)
