"""Preconditioners that hold a known part U'U of the Hessian: by Woodbury's formula, or in a factorisation."""

from collections.abc import Callable
from typing import Any

import numpy as np
import scipy.sparse as sp

from iptr import Preconditioner, State
from iptr.linalg import EPS, Array, fits

from .arrays import weighted_gram
from .measured import Factored

FULL = 10.0  # times the root of the number of variables: a row with more entries would fill a sparse factor


def preconditioner_with(state: State, root: Any, base: Preconditioner | None, few: int) -> Preconditioner | None:
    """`base`, or else the projector, plus root'root. Up to `few` rows go on top of it, and more are factorised."""
    m, k = root.shape
    if m > few and (factorise := state.projector.factorise):
        on_top = np.diff(root.indptr) > FULL * k**0.5 if sp.issparse(root) else np.ones(m, bool)
        on_top &= np.count_nonzero(on_top) <= few
        inside = root[(~on_top).nonzero()[0]]
        if sp.issparse(root) or fits(3.0 * k * k):
            matrix = weighted_gram(inside, np.ones(inside.shape[0]))
            if solve := factorise(1 / state.projector.latest_weights, matrix):
                base, root = Factored(solve, matrix, state.problem.n), root[on_top.nonzero()[0]]
    if not root.shape[0]:
        return base
    rows = np.zeros((min(root.shape[0], few), state.problem.n))
    rows[:, :k] = root[:few].toarray() if sp.issparse(root) else root[:few]
    return Woodbury(base, state.projector, rows)


class Woodbury(Preconditioner):
    """`base`, or else the projector, plus U'U. `keep` picks, by their sizes, the directions of U'U that stay in `U`."""

    def __init__(
        self, base: Preconditioner | None, projector: Any, U: Array, keep: Callable[[Array], Array] | None = None
    ) -> None:
        self._base, self._inverse = base, base or projector
        solved = np.array([self._inverse.solve(u) for u in U])
        values, vectors = np.linalg.eigh(np.nan_to_num(U @ solved.T, posinf=0.0, neginf=0.0))
        values = np.maximum(values, EPS * values[-1])
        if keep is not None:
            values, vectors = values[kept := keep(values)], vectors[:, kept]
        self.U, self._solved = vectors.T @ U, (vectors / (1 + values)).T @ solved

    def deflated(self, d: Array) -> Array:
        return np.asarray(d - (self.U @ d) @ self._solved)

    def solve(self, g: Array) -> Array:
        return self.deflated(self._inverse.solve(g))

    def multipliers(self, g: Array) -> Array:
        return self._inverse.multipliers(g - (self._solved @ g) @ self.U)

    def restore(self, r: Array) -> Array:
        return self.deflated(self._inverse.restore(r))

    def coupling(self, v: Array) -> Array:
        image = (self.U @ v) @ self.U
        return np.asarray(image + self._base.coupling(v) if self._base else image)
