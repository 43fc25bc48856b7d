"""The projector's hook. It stands apart because the state holds a projector, and the other hooks read the state."""

from __future__ import annotations

from collections.abc import Callable
from typing import TYPE_CHECKING, Any, Protocol

from ..linalg.types import Array

Solve = Callable[[Array, Array | None, bool], tuple[Array, Any]]


class Projector(Protocol):
    """The worker that projects onto ker A in the metric of W = diag(weights).

    A weight is a variable's squared freedom to move. Weights span many orders of magnitude near a solution. Whatever
    weights a lazy projector holds, `solve` lies in ker A and `restore` meets A d = r. Return a new array each time.

    Attributes
    ----------
    factorise : callable, default None
        ``factorise(diagonal, hessian)`` serves the direction ``factorised``. With K = diag(diagonal) + H, it returns
        None unless K is positive definite on ker A, and else a function ``solve(g, r, rough)``. This gives the (d, y)
        with K d + A'y = -g and A d = r, or A d = 0 if r is None. If `rough` is true, six digits of d will do, and y is
        not read. H covers the first ``problem.columns`` variables. It is a dense array, a CSR array, or a vector for a
        diagonal. Without this method, that direction solves by conjugate gradients on the projector's `solve`.
    restore_with_multipliers : callable, default None
        ``restore_with_multipliers(r)`` returns ``restore(r)`` and the y for which that is W A'y. It saves the direction
        ``linear`` a solve a step.
    """

    if not TYPE_CHECKING:
        factorise: Callable[[Array, Any], Solve | None] | None = None
        restore_with_multipliers: Callable[[Array], tuple[Array, Array]] | None = None
        name: str | None = None

    def update(self, weights: Array) -> None:
        """Take new positive weights. A lazy projector may keep some of the old ones.

        It is called before any other method, except that with no rows `refresh` may come first. The core calls it too:
        at the start, after an escape, and when it resumes far from a solution.
        """

    def refresh(self) -> None:
        """From now until the next update, use exactly the latest weights."""

    def solve(self, g: Array) -> Array:
        """W (g + A'y), with y such that this lies in ker A. As a map of g it is symmetric. With no rows it is W g."""

    def multipliers(self, g: Array) -> Array:
        """The y of `solve`, of length m. With dependent rows, any such y will do."""

    def restore(self, r: Array) -> Array:
        """The d with A d = r for which d' W^-1 d is least."""


class SharedProjector:
    """``state.projector``: a worker that has its optional members, and the `latest_weights` that it was given."""

    def __init__(self, worker: Any, weights: Array) -> None:
        self._worker, self.latest_weights = worker, weights
        self.solve: Callable[[Array], Array] = worker.solve
        self.multipliers: Callable[[Array], Array] = worker.multipliers
        self.restore: Callable[[Array], Array] = worker.restore
        self.factorise: Callable[[Array, Any], Solve | None] | None = worker.factorise

    def update(self, weights: Array) -> None:
        self.latest_weights = weights
        self._worker.update(weights)

    def __getattr__(self, name: str) -> Any:
        return getattr(self._worker, name)
