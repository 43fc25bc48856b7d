"""What fills the four hooks.

A strategy is frozen settings with a `start(state)` method, which returns the object that works for one solve and
holds whatever changes. The protocols here describe those working objects.
"""

from __future__ import annotations

from dataclasses import dataclass
from enum import Enum
from typing import TYPE_CHECKING, Protocol, TypeVar

from ..linalg.types import Array

if TYPE_CHECKING:
    from .state import State
    from .trial import Trial

Worker = TypeVar("Worker", covariant=True)


@dataclass(frozen=True, slots=True)
class Step:
    """A proposed move d with A d = 0, or with A d = `state.residual`. The core shortens it as needed."""

    vector: Array
    curvature: float = 0.0  # d'Hd in the direction's model of f, without the barrier
    multipliers: Array | None = None  # the change in the rows' multipliers; None leaves that to the projector


class Verdict(Enum):
    """What an acceptance makes of a trial."""

    ACCEPT = "accept"
    RETRY = "retry"  # ask the direction again, with the acceptance's new radius
    STATIONARY = "stationary"  # this barrier problem is solved as well as this method can


class Strategy(Protocol[Worker]):
    """Settings for one hook. It may also declare `needs` and `offers`, as sets of strings."""

    def start(self, state: State) -> Worker:
        """Make the object that works for this solve. f has been called at the start; the barrier is not yet set."""


class Projector(Protocol):
    """Projects onto ker A in the metric of W = diag(weights): a weight is a variable's squared freedom to move."""

    def update(self, weights: Array) -> None:
        """Take new positive weights. A lazy projector may keep some of the old ones."""

    def refresh(self) -> None:
        """From now until the next update, use exactly the latest weights."""

    def solve(self, g: Array) -> Array:
        """W (g + A'y), with y such that this lies in ker A. As a map of g it is symmetric."""

    def multipliers(self, g: Array) -> Array:
        """The y of `solve`."""

    def restore(self, r: Array) -> Array:
        """The d with A d = r for which d' W^-1 d is least."""


class Direction(Protocol):
    """Proposes steps that lower the potential.

    It may also have `estimate(g)`: a cheap guess at its step for the slope g, with no call of f. The core then
    lowers the barrier by a predictor and corrects `state.slope` for the boundary's curvature. While its attribute
    `convex` is false, the core keeps the correctors and drops the predictor.
    """

    def prepare(self, state: State) -> None:
        """The costly work, once at each point. It gives the projector its weights."""

    def step(self, state: State, radius: float) -> Step:
        """A step against `state.slope`. Beyond `radius`, in the norm of d / `state.scaling`, the core cuts it."""


class Acceptance(Protocol):
    """Owns the radius, and judges each trial."""

    def radius(self, state: State) -> float:
        """The radius for the next trial, which may be infinite."""

    def judge(self, state: State, trial: Trial) -> Verdict:
        """Accept the trial, ask for another, or declare the point stationary."""


class Escape(Protocol):
    """Leaves saddles."""

    def escape(self, state: State, hint: Step | None) -> Step | None:
        """At a stationary point, a step of negative curvature, or None. `hint` is one that the certificate found."""
