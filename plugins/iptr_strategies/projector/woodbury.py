"""The projector `woodbury`: the lazy weights and low-rank updates of the paper's Algorithm 1."""

from dataclasses import dataclass
from math import inf, sqrt
from typing import Literal

import numpy as np

from iptr import Projector, State
from iptr.linalg import EPS, Array

from .factorised import Factorised
from .lowrank import LowRankInverse
from .selection import SelectVector

ACCURACY = 1e-10  # of A d = r: the residual in rows of unit length, against the length of d, both in the weights
PROBES = 4  # random combinations of the rows, which measure that residual without a pass over A
REFINEMENTS = 3  # a residual that these leave calls for a new factor, not for more of them


@dataclass(frozen=True)
class Woodbury:
    """Keeps the weights that have changed little (SelectVector), and updates its factor by low rank for the rest.

    delta: the most that ln xbar may differ from ln x, or "proven" for the paper's far smaller constant.
    l_phi: for "proven", the bound on |X grad(phi)| of Assumption 4; None takes the largest seen.
    """

    delta: float | Literal["proven"] = 0.45
    l_phi: float | None = None

    def __post_init__(self) -> None:
        if self.delta != "proven" and (isinstance(self.delta, str) or not 0 < self.delta < 0.5):
            raise ValueError(f"woodbury needs 0 < delta < 0.5, or delta='proven', not {self.delta!r}")
        if self.l_phi is not None and not (self.delta == "proven" and 0 < self.l_phi < inf):
            raise ValueError(f"woodbury takes l_phi only with delta='proven', and above 0, not {self}")

    def start(self, state: State) -> Projector:
        if not state.problem.m:
            return Factorised(state.problem.systems.best)
        return LazyProjector(state, self)


class LazyProjector(Projector):
    """Projects exactly, in the metric of the weights that SelectVector holds."""

    def __init__(self, state: State, settings: Woodbury) -> None:
        self._state, self._settings, self._rows = state, settings, state.problem.rows
        self._l_phi = settings.l_phi or 0.0
        self.selection = SelectVector(self._rows.n, 0.5 if settings.delta == "proven" else settings.delta)
        self.inverse = LowRankInverse(self._rows)
        self._latest, self._behind, self._probed = self.selection.held.copy(), True, 0
        self._mix = np.random.default_rng(0).standard_normal((PROBES, self._rows.m)) / sqrt(PROBES)
        self._fallback: Factorised | None = None

    def update(self, weights: Array) -> None:
        self._latest = weights = np.array(weights, float)
        delta = self._proven_delta() if self._settings.delta == "proven" else inf
        if delta < self.selection.delta:
            self.selection.delta = delta
            self.refresh()
        elif self.selection.update(weights):
            self._behind = True

    def _proven_delta(self) -> float:
        """The least of Proposition 4's two constants and Theorem 3's, for the radius beta of the last step."""
        state = self._state
        if state.last is None:
            return inf
        if self._settings.l_phi is None:
            gradient = state.gradient + state.potential_gradient - state.reduced
            self._l_phi = max(self._l_phi, float(np.linalg.norm(state.scaling * gradient)))
        eps, beta = state.barrier, min(0.5, state.last.norm)
        return min(eps / 15, beta / 92, (1 - beta) * eps / 184) / self._l_phi if self._l_phi else inf

    def refresh(self) -> None:
        if self.selection.restart(self._latest):
            self._behind = True

    def solve(self, g: Array) -> Array:
        return self._solve(g, None)[0]

    def multipliers(self, g: Array) -> Array:
        return self._solve(g, None)[1]

    def restore(self, r: Array) -> Array:
        return self._solve(None, r)[0]

    def restore_with_multipliers(self, r: Array) -> tuple[Array, Array]:
        """`restore`, and the y for which it is W A'y."""
        return self._solve(None, r)

    def _solve(self, g: Array | None, r: Array | None) -> tuple[Array, Array]:
        """(d, y) with d = W (g + A'y) and A d = r. A residual that refinement cannot remove calls for a new factor."""
        if self._behind:
            self.inverse.change(self.selection.held)
            self._behind, self._fallback = False, None
        if self._fallback is None:
            answer = self._refined(g, r)
            if answer is None and not self.inverse.fresh:
                self.inverse.factorise(self.selection.held)
                answer = self._refined(g, r)
            if answer is not None:
                return answer
            # The weights are too far apart for plain refinement. The core's system has a stronger one.
            self._fallback = Factorised(self._state.problem.systems.normal)
            self._fallback.update(self.inverse.weights)
        if g is not None:
            return self._fallback.solve(g), self._fallback.multipliers(g)
        assert r is not None
        d = self._fallback.restore(r)
        return d, -self._fallback.multipliers(d / self.inverse.weights)

    def _refined(self, g: Array | None, r: Array | None) -> tuple[Array, Array] | None:
        rows, inverse, weights = self._rows, self.inverse, self.inverse.weights
        if self._probed != inverse.factorisations:
            self._probe = self._mix * inverse.row_scale
            self._sketch, self._probed = np.asarray(self._probe @ inverse.columns.T), inverse.factorisations
        target = np.zeros(rows.m) if r is None else r
        d, y, wanted = np.zeros(rows.n) if g is None else weights * g, np.zeros(rows.m), self._probe @ target
        rounding = 0.0 if g is None else EPS**2 * float(d @ g)
        for tries in range(1 + REFINEMENTS):
            change = inverse.solve(target - rows.dot(d) if tries or g is not None else target)
            d += weights * rows.tdot(change)
            y += change
            miss, size = self._sketch @ d - wanted, float(d @ (d / weights))
            if size < rounding:  # g has no part in ker A
                return np.zeros(rows.n), y
            if miss @ miss <= ACCURACY**2 * size:
                return d, y
        return None
