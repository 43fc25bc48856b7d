"""The projector's hook. It stands apart because the state holds a projector, and the other hooks read the state."""

from __future__ import annotations

from typing import Protocol

from ..linalg.types import Array


class Projector(Protocol):
    """Projects onto ker A in the metric of W = diag(weights): a weight is a variable's squared freedom to move.

    It may also have `factorise(diagonal, hessian)`, for a direction whose model is a matrix: see docs/hooks.md.
    """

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
