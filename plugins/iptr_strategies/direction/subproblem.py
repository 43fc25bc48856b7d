"""The direction `subproblem`: the exact solution of the second-order trust-region subproblem."""

from dataclasses import dataclass
from math import inf, sqrt
from typing import ClassVar

import numpy as np

from iptr import Direction, State, Step
from iptr.linalg import EPS, Array, require_memory

LONGEST = 0.5  # under a constant barrier; further out, the model says little about the barrier
NEWTON_STEPS = 100  # a guard against rounding: the iteration is monotone, and quadratic near its end
ON_EDGE = 1 + 1e-14  # times the radius: |z| is computed no better than this


@dataclass(frozen=True)
class Subproblem:
    """Minimises the quadratic model over the trust region exactly, by a dense eigendecomposition on ker(A X)."""

    needs: ClassVar = frozenset({"hess"})

    def start(self, state: State) -> Direction:
        n = state.problem.n
        require_memory(
            6.0 * n * (n - min(n, state.problem.m)),
            f"an exact subproblem in {n:,} variables",
            "use the direction 'newton' or 'cg'",
        )
        return _Subproblem()


class _Subproblem(Direction):
    """Works in a basis of ker A that is orthonormal in the scaling X, and in which the model's Hessian is diagonal.

    The projector gives the projected gradient, the multipliers and the way back to the rows.
    """

    def prepare(self, state: State) -> None:
        X, k = state.scaling, state.problem.columns
        basis = state.problem.systems.basis.pivoted(1 / X)
        Z = X[:, None] * np.linalg.qr(basis.toarray() / X[:, None])[0]
        self._hessian = state.hessian()
        reduced = Z[:k].T @ (self._hessian @ Z[:k]) if Z.size else np.zeros((0, 0))
        self._finite = bool(np.isfinite(reduced).all())
        reduced = 0.5 * (reduced + reduced.T) if self._finite else 0.0
        self._values, self._vectors = np.linalg.eigh(reduced + Z.T @ (state.barrier_diagonal[:, None] * Z))
        self._basis = Z
        state.projector.update(X**2)
        state.projector.refresh()

    def step(self, state: State, radius: float) -> Step:
        Z, values, k = self._basis, self._values, state.problem.columns
        if not state.barrier_falls:
            radius = min(radius, LONGEST)
        elif radius == inf and not values.min(initial=inf) > 0:
            radius = 1.0
        projected = state.projector.solve(state.slope) / state.scaling**2
        z, shift = solve_subproblem(values, (projected @ Z) @ self._vectors, radius)
        d = Z @ (self._vectors @ z)
        if state.residual is not None:
            d += state.projector.restore(state.residual)
        image = np.zeros(len(d))
        if self._finite:
            image[:k] = self._hessian @ d[:k]
        balance = state.slope + image + (state.barrier_diagonal + shift / state.scaling**2) * d
        return Step(d, float(d @ image), state.projector.multipliers(balance))


def solve_subproblem(values: Array, g: Array, radius: float) -> tuple[Array, float]:
    """The z that minimises g'z + z' diag(values) z / 2 over |z| <= radius, and its multiplier. `values` ascend.

    z = -g / (values + shift), for the least shift >= max(0, -values[0]) that brings z inside. Newton's method on
    1 / |z| finds it, rising from below (More and Sorensen). In the hard case z is still inside at the least shift,
    and the first eigenvector makes up its length.
    """
    if not len(g):
        return g, 0.0
    least = max(0.0, -float(values[0]))
    gaps = values + least
    g = np.where((gaps == 0) & (abs(g) < EPS**2 * least * min(radius, 1.0)), 0.0, g)
    active = g != 0
    a, gaps, z = g[active], gaps[active], np.zeros(len(g))
    extra = float((abs(a) / radius - gaps).max(initial=0.0))  # below this, one entry alone is outside
    for _ in range(NEWTON_STEPS):
        part = -a / (gaps + extra)
        size = sqrt(part @ part)
        if size <= radius * ON_EDGE:
            break
        extra += (size / radius - 1) * size**2 / float(part @ (part / (gaps + extra)))
    z[active] = part
    if least and not extra:
        z[0] = sqrt(max(0.0, radius**2 - size**2))
    return z, least + extra
