"""The acceptance `adaptive`: the radius of the paper's remark after Theorem 1."""

from dataclasses import dataclass
from typing import ClassVar

from iptr import Acceptance, State, Trial, Verdict

from .bounds import LONGEST, Lipschitz, Stopping, require_constant

SHARE = 0.1  # of the first-order decrease that a step must win
FORGETTING = 0.7  # an estimated l may fall by this factor at each step


@dataclass(frozen=True)
class Adaptive:
    """A radius of |R X grad(phi)| / l, so that steps are long where the slope is steep; it stops as `potential` does.

    l: the constant of Assumption 1; None follows the curvature that the steps meet, up and down.
    """

    l: float | None = None  # noqa: E741

    needs: ClassVar = frozenset({"constant-barrier"})

    def __post_init__(self) -> None:
        require_constant("adaptive", "l", self.l)

    def start(self, state: State) -> Acceptance:
        return _Adaptive(self.l)


class _Adaptive(Acceptance):
    """beta = max(|p|, eps) / (l + 2 eps) minimises the bound -|p| beta + (l / 2 + eps) beta^2, for p = R X grad(phi).

    |p| is read off the latest trial, as the potential's slope along it. So it costs no projection and suits any
    direction. The first trial at a point uses the previous point's |p|; a stop is never based on that.
    """

    def __init__(self, lipschitz: float | None) -> None:
        self._l, self._stopping = Lipschitz(lipschitz), Stopping()
        self._steepness, self._measured_at = 0.0, -1

    def radius(self, state: State) -> float:
        return min(LONGEST, max(self._steepness, self._stopping.threshold(state)) / (self._l.value + 2 * state.barrier))

    def judge(self, state: State, trial: Trial) -> Verdict:
        estimate, current = self._l, self._measured_at == state.iteration
        self._steepness, self._measured_at = -trial.slope / trial.norm if trial.norm else 0.0, state.iteration
        refuted = estimate.refuted(state, trial)
        least = self._stopping.threshold(state) ** 2 / (4 * estimate.value + 4 * state.barrier)
        if trial.decrease >= max(least, -SHARE * trial.slope):
            if estimate.given is None:
                estimate.value = max(estimate.shown, FORGETTING * estimate.value)
            return Verdict.ACCEPT
        return Verdict.RETRY if refuted or not current else self._stopping.verdict(state)
