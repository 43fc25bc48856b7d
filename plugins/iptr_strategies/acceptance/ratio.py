"""The acceptance `ratio`."""

from dataclasses import dataclass
from math import inf, sqrt

from iptr import Acceptance, State, Trial, Verdict
from iptr.linalg import ACCEPT, EXPAND, next_radius

SETTLED = 1e-6  # times the barrier squared: the model's decrease at a stationary point of a constant barrier
FAILURES = 25  # in a row; each at least halves the radius, so by then the model fails on a step of 3e-8 of the first
STRAIGHT = 0.9  # Goldstein's test: a step that wins this share of its slope saw no curvature
BISECTIONS = 6  # tries at a step that goes past such a stretch


@dataclass(frozen=True)
class Ratio:
    """Accepts a step that wins a share of what its model predicts, and sets the radius by that ratio.

    accept: the least share. expand: the share above which the radius grows.
    """

    accept: float = ACCEPT
    expand: float = EXPAND

    def __post_init__(self) -> None:
        if not 0 < self.accept < self.expand < 1:
            raise ValueError(f"ratio needs 0 < accept < expand < 1, not {self}")

    def start(self, state: State) -> Acceptance:
        return _Ratio(self)


class _Ratio(Acceptance):
    def __init__(self, settings: Ratio) -> None:
        self._settings, self._radius, self._failures = settings, inf, 0
        self._short, self._long, self._bisections = 0.0, inf, 0

    def radius(self, state: State) -> float:
        return self._radius

    def judge(self, state: State, trial: Trial) -> Verdict:
        least = 0.0 if state.barrier_falls else SETTLED * state.barrier**2
        if not trial.predicted > least or self._failures > FAILURES:
            self._radius, self._failures, self._short, self._bisections = inf, 0, 0.0, 0
            return Verdict.STATIONARY
        ratio = trial.decrease / trial.predicted
        straight = (
            self._failures
            and state.barrier_falls
            and STRAIGHT * -trial.slope < trial.decrease < -trial.slope / STRAIGHT
        )
        if self._bisections < BISECTIONS and (straight or (self._short and ratio < self._settings.accept)):
            # f is straight up to here, and higher further on: a model learns the kink between only from beyond it.
            self._short, self._long = (trial.norm, self._long) if straight else (self._short, trial.norm)
            self._radius, self._bisections = sqrt(self._short * self._long), self._bisections + 1
            return Verdict.RETRY
        accept, expand = self._settings.accept, self._settings.expand
        radius = next_radius(
            self._radius, ratio, trial.norm, trial.slope, trial.decrease, self._failures, accept, expand
        )
        if ratio >= accept:
            self._radius, self._short, self._bisections, self._failures = radius, 0.0, 0, 0
            return Verdict.ACCEPT
        self._radius, self._short, self._long, self._failures = (
            self._short or radius,
            0.0,
            trial.norm,
            self._failures + 1,
        )
        return Verdict.RETRY
