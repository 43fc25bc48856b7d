"""The protocol of a Hessian model. It is no hook: a direction takes one as an option, and the loop never sees it."""

from __future__ import annotations

from typing import Any, Protocol

from ..linalg.types import Array
from .defaults import optional
from .state import State


class HessianModel(Protocol):
    """The worker that holds what is known of f's Hessian H. It describes f alone, without the barrier.

    Its settings are a `Strategy`. Give them to the direction ``auto``, ``factorised`` or ``cg`` as the option
    `hessian`. Vectors have length ``problem.n``, and are zero at the slacks. Inherit from this class for the defaults.

    Notes
    -----
    The attribute `positive`, False by default, says that H is positive definite on ker A. The direction then adds
    no shift to it. The attribute `name`, None by default, replaces the direction's in ``result.strategies``.
    """

    positive: Any = False  # of any type, so that a model may make it a property
    name: Any = None

    def update(self, state: State) -> None:
        """Bring the model to ``state.x``. It comes first at each point, and may come again at the same one."""

    def product(self, state: State, v: Array) -> Array:
        """H v, for v in ker A."""

    def diagonal(self, state: State) -> Array:
        """H's diagonal, or a guess at it. It gives the projector its weights."""

    @optional
    def matrix(self, state: State) -> Any:
        """H on the first ``problem.columns`` variables: a dense array, a CSR array, or a vector for a diagonal.

        By default None, and conjugate gradients then solve for the step.
        """
        return None

    @optional
    def preconditioner(self, state: State) -> Preconditioner | None:
        """A better preconditioner for conjugate gradients than the projector, whose weights are set by now."""
        return None


class Preconditioner(Protocol):
    """Solves with M = diag(1 / ``state.projector.latest_weights``) + C, as a projector does with C = 0."""

    def solve(self, g: Array) -> Array:
        """The d in ker A with M d = g + A'y."""

    def multipliers(self, g: Array) -> Array:
        """The y of `solve`."""

    def restore(self, r: Array) -> Array:
        """The d with A d = r for which d'M d is least."""

    def coupling(self, v: Array) -> Array:
        """C v."""
