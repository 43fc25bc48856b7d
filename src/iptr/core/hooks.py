"""What fills the four hooks.

A strategy is frozen settings with a `start(state)` method, which returns the object that works for one solve and
holds whatever changes. The protocols here describe those workers. Their optional members are hidden from type checkers,
which would demand them of every worker.
"""

from __future__ import annotations

from collections.abc import Callable
from typing import TYPE_CHECKING, Protocol, TypeVar

from ..linalg.types import Array
from ..problem.forms import Step
from .moves import Trial, Verdict
from .state import State

Worker = TypeVar("Worker", covariant=True)


class Strategy(Protocol[Worker]):
    """Frozen settings for one hook, usually a frozen dataclass. docs/hooks.md has the contracts.

    It may declare `needs` and `offers`, each a set of strings, as class attributes.

    Notes
    -----
    The fields of the dataclass, or the parameters of the factory, are the options. In a plugin, each needs a default.
    `Solver` checks values against the annotations `int`, `float`, `bool`, `str`, ``Literal[...]`` and their unions with
    each other or None. Check ranges yourself in ``__post_init__``. ``iptr plugins`` shows the docstring's first
    paragraph.
    """

    def start(self, state: State) -> Worker:
        """Make the worker: the object with the hook's methods, which holds whatever changes during one solve.

        The point, f and its gradient are there. Reading the state's `projector`, `barrier_diagonal`,
        `potential_gradient`, `slope` or `dual_error` here raises AttributeError, and its `barrier` and `reduced` hold
        provisional values. A strategy that keeps nothing may return itself.
        """


class Direction(Protocol):
    """The worker that proposes steps that lower the potential.

    Attributes
    ----------
    estimate : callable, default None
        ``estimate(g)`` is a cheap guess at the step for the slope g, with no call of f or its gradient. It lies in
        ker A and goes against g; ``projector.solve(-g)`` often serves. The core calls it a few times between `prepare`
        and `step`, to lower the barrier by a predictor and to correct ``state.slope`` for the bounds. Without it the
        barrier falls by about ``Schedule.fall`` a step at best, so even exact Newton steps take several times the
        default's iterations on an easy problem.
    convex : bool, default True
        While it is false, the core keeps the correctors and drops the predictor.
    hessian_model : ndarray, default None
        A guess at the Hessian of f in the first ``problem.columns`` variables: a square float array, or a vector for a
        diagonal. A good one shortens the certificate's curvature search to a few products. A bad one wastes a few, and
        hides no saddle. Anything else is ignored.
    name : str, default None
        Replaces the strategy's name in ``result.strategies``. Every worker may have one.
    """

    if not TYPE_CHECKING:
        estimate: Callable[[Array], Array] | None = None
        convex: bool = True
        hessian_model: Array | None = None
        name: str | None = None

    def prepare(self, state: State) -> None:
        """Do the costly work for a point, and give the projector its weights with ``state.projector.update``.

        It runs again at the same point after the barrier is lowered or a certificate fails; ``state.iteration`` is then
        unchanged. Without an update, the projector keeps the weights of an earlier point. No error says so, but it then
        gives poor steps.
        """

    def step(self, state: State, radius: float) -> Step:
        """A step against `state.slope`. Beyond `radius`, in the norm of d / `state.scaling`, the core cuts it."""


class Acceptance(Protocol):
    """The worker that owns the radius, and judges each trial.

    Notes
    -----
    Say ``STATIONARY`` when the model promises nothing, that is ``trial.predicted <= 0``. With a falling barrier the
    core sees for itself when the tolerance is met. With a constant one, only this verdict ends the descent, so give it
    when the decrease is small against ``state.barrier ** 2``. The worker goes on after it, so reset a radius that has
    collapsed.

    A falling barrier changes the potential at almost every step, so values from different steps do not compare. A rule
    with memory can add up ``trial.decrease`` instead, and start afresh when ``state.last`` is None.
    """

    if not TYPE_CHECKING:
        name: str | None = None

    def radius(self, state: State) -> float:
        """The radius for the next trial, which may be infinite."""

    def judge(self, state: State, trial: Trial) -> Verdict:
        """Accept the trial, ask for another, or declare the point stationary."""


class Escape(Protocol):
    """The worker that leaves saddles.

    Notes
    -----
    It is called at minima too, so every successful solve pays for one search that finds nothing: stop yours early.
    ``state.curvature().step`` is the core's own answer, and costs nothing more where the certificate checks curvature.
    """

    if not TYPE_CHECKING:
        name: str | None = None

    def escape(self, state: State, hint: Step | None) -> Step | None:
        """At a stationary point, a step of negative curvature, or None. `hint` is one that the certificate found."""
