"""What fills the four hooks.

A strategy is frozen settings with a `start(state)` method, which returns the object that works for one solve and
holds whatever changes. The protocols here describe those working objects.
"""

from __future__ import annotations

from typing import Protocol, TypeVar

from ..problem.forms import Step
from .moves import Trial, Verdict
from .state import State

Worker = TypeVar("Worker", covariant=True)


class Strategy(Protocol[Worker]):
    """Settings for one hook. It may also declare `needs` and `offers`, as sets of strings."""

    def start(self, state: State) -> Worker:
        """Make the object that works for this solve. f has been called at the start; the barrier is not yet set."""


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
