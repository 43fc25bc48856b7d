"""The acceptance `potential`: the paper's fixed radius, and its test on the fall in the potential."""

from dataclasses import dataclass
from math import sqrt
from typing import ClassVar

from iptr import Acceptance, State, Trial, Verdict

from .bounds import GROWTH, LEAP, LONGEST, Lipschitz, Stopping, excess, require_constant

SHARE = 0.1  # of a quadratic model's decrease that a step must win
TELLING = 0.5  # of the radius: a shorter step's error, divided by its length cubed, says too little of rho
CUT = 0.5  # of a refused step: the next radius, as in plain backtracking


@dataclass(frozen=True)
class Potential:
    """The paper's short, fixed radius; it stops when a step lowers the potential by less than is proven.

    l, rho: the constants of Assumptions 1 and 2; None estimates them by backtracking.
    approximate: use Algorithm 1's radius and threshold, which allow for the error in R.
    quadratic: the radius sqrt(eps / rho) of the second-order method, for a direction that models the Hessian.
    """

    l: float | None = None  # noqa: E741
    rho: float | None = None
    approximate: bool = False
    quadratic: bool = False

    needs: ClassVar = frozenset({"constant-barrier"})

    def __post_init__(self) -> None:
        require_constant("potential", "l", self.l)
        require_constant("potential", "rho", self.rho)
        if self.quadratic and (self.l is not None or self.approximate):
            raise ValueError("potential with quadratic=True takes rho, but neither l nor approximate")
        if self.rho is not None and not self.quadratic:
            raise ValueError("potential uses rho only with quadratic=True; the escape 'ncf' has a rho of its own")

    def start(self, state: State) -> Acceptance:
        return SecondOrder(self.rho) if self.quadratic else FirstOrder(self.l, self.approximate)


class FirstOrder:
    """Algorithm 2: beta = eps / (l + 2 eps), and a fall of eps^2 / (4 l + 4 eps).

    Algorithm 1, if `approximate`: beta = eps / (l + 2 eps + 2), and a fall of eps^2 / (2 l + 4 eps + 4).
    """

    def __init__(self, lipschitz: float | None, approximate: bool) -> None:
        self._l, self._approximate, self._stopping = Lipschitz(lipschitz), approximate, Stopping()

    def radius(self, state: State) -> float:
        return self._stopping.threshold(state) / (self._l.value + 2 * state.barrier + 2 * self._approximate)

    def judge(self, state: State, trial: Trial) -> Verdict:
        if self._l.refuted(state, trial):
            return Verdict.RETRY
        eps, lipschitz = state.barrier, self._l.value
        divisor = 2 * lipschitz + 4 * eps + 4 if self._approximate else 4 * lipschitz + 4 * eps
        if trial.decrease >= self._stopping.threshold(state) ** 2 / divisor:
            return Verdict.ACCEPT
        return self._stopping.verdict(state)


class SecondOrder:
    """beta = sqrt(eps / rho), at most 1/2. It stops where the model shows that the point is (2 eps, sqrt eps)-KKT2.

    Curvature below -sqrt(eps) would let the exact subproblem predict a fall of (sqrt(eps) - eps) beta^2 / 2.
    """

    def __init__(self, rho: float | None) -> None:
        self._given, self._rho, self._stopping = rho, rho or 0.0, Stopping()
        self._cut = 1.0  # shortens the radius at one point, where even a true rho leaves the model too coarse

    def radius(self, state: State) -> float:
        threshold = self._stopping.threshold(state)
        return self._cut * sqrt(threshold / max(self._rho, state.barrier / LONGEST**2))

    def judge(self, state: State, trial: Trial) -> Verdict:
        eps, radius = state.barrier, self.radius(state)
        shown = 6 * excess(state, trial, order=2) / trial.norm**3 if trial.norm**3 else 0.0
        if shown > self._rho and trial.norm > TELLING * radius:
            if self._given is not None:
                state.note(f"A step showed that rho = {self._given:g} is too small for this f, so it was raised.")
            self._rho = min(GROWTH * shown, LEAP**2 * max(self._rho, eps))
            return Verdict.RETRY
        flat = trial.predicted <= (sqrt(eps) - eps) * radius**2 / 4
        if trial.norm == 0 or (flat and _projected_slope(state) < self._stopping.threshold(state)):
            self._cut = 1.0
            return Verdict.STATIONARY
        if trial.decrease > max(0.0, SHARE * trial.predicted):
            self._cut = 1.0
            return Verdict.ACCEPT
        self._cut *= CUT * trial.norm / radius
        return Verdict.RETRY


def _projected_slope(state: State) -> float:
    """|P X grad(phi)|."""
    state.projector.update(state.scaling**2)
    state.projector.refresh()
    p = state.projector.solve(state.slope) / state.scaling
    return sqrt(p @ p)
