"""The acceptance `concave`: the constant radius of the paper's Theorems 2 and 3."""

from dataclasses import dataclass
from typing import ClassVar

from iptr import Acceptance, State, Trial, Verdict

from .adaptive import Adaptive
from .bounds import LONGEST, Stopping, excess

NOT_CONCAVE = (
    "f is not concave: a step rose above its tangent plane. The run went on with the radius of the acceptance "
    "'adaptive', and the bound of O(1/eps) iterations does not apply."
)


@dataclass(frozen=True)
class Concave:
    """For a concave f: a radius that does not shrink with eps, and so O(1/eps) iterations.

    beta: the radius, at most 1/2. approximate: ask for half the fall, as Theorem 3 does, to allow for the error in R.
    """

    beta: float = 0.5
    approximate: bool = False

    needs: ClassVar = frozenset({"constant-barrier"})

    def __post_init__(self) -> None:
        if not 0 < self.beta <= LONGEST:
            raise ValueError(f"concave needs 0 < beta <= 0.5, not {self.beta!r}")

    def start(self, state: State) -> Acceptance:
        return _Concave(self)


class _Concave(Acceptance):
    """Accepts a fall of eps beta (1 - beta), and checks f(y) <= f(x) + g'(y - x) at every trial."""

    def __init__(self, settings: Concave) -> None:
        self._beta, self._share = settings.beta, 0.5 if settings.approximate else 1.0
        self._stopping = Stopping()
        self._general: Acceptance | None = None

    def radius(self, state: State) -> float:
        if self._general is not None:
            return self._general.radius(state)
        return self._beta * self._stopping.threshold(state) / state.barrier

    def judge(self, state: State, trial: Trial) -> Verdict:
        if self._general is not None:
            return self._general.judge(state, trial)
        if excess(state, trial):
            state.note(NOT_CONCAVE)
            self._general = Adaptive().start(state)
            return Verdict.RETRY
        if trial.decrease >= self._share * self._stopping.threshold(state) * self.radius(state) * (1 - self._beta):
            return Verdict.ACCEPT
        return self._stopping.verdict(state)
