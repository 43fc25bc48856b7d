"""The projector's hook. It stands apart because the state holds a projector, and the other hooks read the state."""

from __future__ import annotations

from typing import Protocol

from ..linalg.types import Array


class Projector(Protocol):
    """The worker that projects onto ker A in the metric of W = diag(weights).

    A weight is a variable's squared freedom to move. Weights span many orders of magnitude near a solution. Whatever
    weights a lazy projector holds, `solve` lies in ker A and `restore` meets A d = r. Return a new array each time.

    Notes
    -----
    It may also have ``factorise(diagonal, hessian)``, for the directions whose model is a matrix, such as ``newton``
    and ``secant``. With K = diag(diagonal) + H, that returns None unless K is positive definite on ker A, and else a
    function ``solve(g, r, rough)``. This gives the (d, y) with K d + A'y = -g and A d = r, or A d = 0 if r is None. If
    `rough` is true, six digits of d will do, and y is not read. H covers the first ``problem.columns`` variables. It is
    a dense array, a CSR array, or a vector for a diagonal. Without this method, those directions solve by conjugate
    gradients on the projector's `solve`. Either way, the projector that a result names is the one that solved the
    steps.

    It may also have ``restore_with_multipliers(r)``, which returns ``restore(r)`` and the y for which that is W A'y.
    The direction ``linear`` uses it if it is there, and saves a solve a step.
    """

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
