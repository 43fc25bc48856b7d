"""What the paper's acceptances share: the Taylor bounds on f, and the care taken before a stop."""

from math import inf

from iptr import State, Trial, Verdict

LONGEST = 0.5  # Lemma 1 bounds the barrier's curvature by eps beta^2 only for beta <= 1/2
GROWTH = 1.1  # a constant that a step refutes is raised this far above what the step showed
TIGHTER = 0.25  # the aim's fall for each failed certificate
LEAP = 10  # the most that one trial may shorten the next by: a long one may see far more curvature than is near x
ROUNDINGS, SLOPE_ERROR = 10, 1e-8  # allowed for in a difference of f, so that noise does not refute a true constant


def require_constant(strategy: str, name: str, value: float | None) -> None:
    if value is not None and not 0 <= value < inf:
        raise ValueError(f"{strategy} needs {name} to be None, or finite and at least 0, not {value!r}")


def excess(state: State, trial: Trial, order: int = 1) -> float:
    """How far f at the trial lies above its Taylor model of this order; 0 if rounding could explain that."""
    above = trial.predicted - trial.decrease
    if order == 1:
        above += 0.5 * trial.length**2 * trial.step.curvature
    return above if above > 0 and above > rounding(state, trial) else 0.0


def rounding(state: State, trial: Trial) -> float:
    """The error in a difference of two values of f, less the gradient's share of it."""
    terms = abs(state.f) + abs(trial.f) + float(abs(state.gradient) @ abs(state.x))
    return ROUNDINGS * state.gradient_precision * terms + SLOPE_ERROR * abs(trial.slope)


class Lipschitz:
    """The l of Assumption 1, by backtracking: it rises whenever a trial breaks f <= f(x) + <X g, d> + l |d|^2 / 2."""

    def __init__(self, given: float | None) -> None:
        self.given, self.value = given, given or 0.0
        self.shown = 0.0  # the least l that the latest trial allows

    def refuted(self, state: State, trial: Trial) -> bool:
        self.shown = 2 * excess(state, trial) / trial.norm**2 if trial.norm else 0.0
        if self.shown <= self.value:
            return False
        if self.given is not None:
            state.note(f"A step showed that l = {self.given:g} is too small for this f, so it was raised.")
        self.value = min(GROWTH * self.shown, LEAP * (self.value + 2 * state.barrier))
        return True


class Stopping:
    """Tries once more with the exact projector before a stop, and aims lower after each failed certificate."""

    def __init__(self) -> None:
        self._refreshed = -1
        self._escapes = self._forgiven = 0

    def threshold(self, state: State) -> float:
        """The |P X grad(phi)| to get below. It is eps, which proves 2 eps-KKT for the paper's own step."""
        if state.escapes != self._escapes:
            self._escapes, self._forgiven = state.escapes, state.resumes
        return state.barrier * TIGHTER ** (state.resumes - self._forgiven)

    def verdict(self, state: State) -> Verdict:
        """For a trial that gained too little."""
        if self._refreshed == state.iteration:
            return Verdict.STATIONARY
        self._refreshed = state.iteration
        state.projector.refresh()
        return Verdict.RETRY
