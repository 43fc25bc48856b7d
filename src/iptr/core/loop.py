"""The one loop. The paper's Algorithms 1 to 3 and the default solver differ only in what fills its hooks."""

from __future__ import annotations

from collections.abc import Callable

from ..certificate.kkt import Certificate, certify_point
from .hooks import Acceptance, Direction, Escape, Step, Verdict
from .state import State
from .trial import Trial, attempt

RETRIES = 60  # radii tried at one point
RESUMES = 5  # times that a failed certificate sends the loop back to work


def run(
    state: State, direction: Direction, acceptance: Acceptance, escape: Escape, observe: Callable[[], None]
) -> Certificate:
    """Iterate until the certificate holds, or has failed too often. Limits end the run by raising Stop."""
    hint = None
    while True:
        # Lower the potential phi = f - barrier * sum(log(distance to each bound)).
        if not state.progress.finished():
            trial = _descend(state, direction, acceptance)
            if trial is not None:
                state.move(trial)
                observe()
                continue
            if state.path.lower():
                continue

        # The point is stationary. Leave it if it is a saddle.
        trial = _leave(state, escape.escape(state, hint))
        if trial is None:
            certificate, hint = certify_point(state)
            if certificate.holds or state.resumes >= RESUMES:
                return certificate
            state.resume()
        else:
            hint = None
            state.move(trial, escape=True)
            observe()


def _descend(state: State, direction: Direction, acceptance: Acceptance) -> Trial | None:
    """One trust-region step: the accepted trial, or None at a stationary point of the potential."""
    state.progress.check_limits()
    direction.prepare(state)
    state.path.aim(direction)
    for _ in range(RETRIES):
        radius = acceptance.radius(state)
        trial = attempt(state, direction.step(state, radius), radius, "direction")
        verdict = acceptance.judge(state, trial)
        if verdict is not Verdict.RETRY:
            return trial if verdict is Verdict.ACCEPT and trial.usable() else None
    return None


def _leave(state: State, step: Step | None) -> Trial | None:
    """The escape's trial, if it lowers the potential."""
    if step is None or state.resumes > RESUMES:
        return None
    state.progress.check_limits()
    trial = attempt(state, step, float("inf"), "escape")
    return trial if trial.decrease > 0 and trial.usable() else None
