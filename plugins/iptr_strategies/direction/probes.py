"""Learns the Hessian's diagonal from products with random feasible directions."""

import numpy as np

from iptr import State
from iptr.linalg import Array, kernel

AGREE = 1e-4  # a diagonal that gives the last step's change of gradient to this share is kept
ALIGNED = 1 - 1e-4  # the squared cosine between p and H p at a variable that is coupled to no other
MEMORY = 0.8  # what is left of an old probe's weight after each iteration
DOUBT = 2.0  # an estimate is trusted by half when its square is this many variances
SPREAD = 2.0  # standard deviations: the pooled value may not exceed what a variable's own probes allow
TINY = 1e-300  # keeps 0 / 0 out of a variable that no probe moves


def feasible_probe(state: State, scale: Array) -> Array:
    """Random signs times `scale`, projected by the projector, whose weights should be near scale squared."""
    size = state.rng.random(len(scale))
    size -= 0.5
    size += np.copysign(0.5, size)  # away from zero, yet no two alike
    return state.projector.solve(size / scale) if state.problem.m else size * scale


@kernel
def regress(
    p: Array, hp: Array, q: Array, hq: Array, weights: Array, reach: Array, sums: Array, aligned: Array, count: float
) -> Array:
    """The diagonal, from two new probes p and q and the fading `sums` of the old ones. Updates sums and aligned.

    Where H p has followed p in two rounds running, the variable is on its own and the newest ratio is exact.
    Elsewhere the regression is noisy, and is shrunk toward the value pooled over those variables.
    """
    out, exact = np.empty(len(p)), np.empty(len(p), np.bool_)
    top = bottom = 0.0
    for i in range(len(p)):
        pp, ph, hh = p[i] ** 2 + q[i] ** 2 + TINY, p[i] * hp[i] + q[i] * hq[i], hp[i] ** 2 + hq[i] ** 2
        now = ph * ph >= ALIGNED * pp * hh
        out[i], exact[i], aligned[i] = ph / pp, now and aligned[i], now
        sums[i, 0] = MEMORY * sums[i, 0] + pp / weights[i]
        sums[i, 1] = MEMORY * sums[i, 1] + ph / weights[i]
        sums[i, 2] = MEMORY * sums[i, 2] + hh / weights[i]
        if not exact[i]:
            top += sums[i, 1] * weights[i]
            bottom += sums[i, 0] * weights[i] / reach[i] ** 2
    for i in range(len(p)):
        if not exact[i]:
            mean = sums[i, 1] / sums[i, 0]
            variance = max(sums[i, 2] / sums[i, 0] - mean**2, 0.0) / (count - 1)
            trust = mean**2 / (mean**2 + DOUBT * variance + TINY)
            pooled = min(max(top / bottom, 0.0) / reach[i] ** 2, abs(mean) + SPREAD * np.sqrt(variance))
            out[i] = trust * max(mean, 0.0) + (1 - trust) * pooled
        if not np.isfinite(out[i]):
            out[i] = 0.0
    return out


class LearntDiagonal:
    """Two probes an iteration, and none while the diagonal alone explains how the gradient changes."""

    def __init__(self, state: State) -> None:
        n = state.problem.n
        self._x, self._gradient, self._diagonal = state.x, state.gradient, np.zeros(n)
        self._sums, self._aligned, self._count = np.zeros((n, 3)), np.ones(n, bool), 0.0

    def at(self, state: State, weights: Array) -> Array:
        """The diagonal here. `weights` are those that the projector holds."""
        move, change, scale = state.x - self._x, state.gradient - self._gradient, np.sqrt(weights)
        self._x, self._gradient = state.x, state.gradient
        if not self._count or abs(change - self._diagonal * move) @ scale > AGREE * (abs(change) @ scale):
            p, q = feasible_probe(state, scale), feasible_probe(state, scale)
            hp, hq, self._count = state.hessian_product(p), state.hessian_product(q), MEMORY * self._count + 2
            self._diagonal = regress(p, hp, q, hq, weights, state.reach, self._sums, self._aligned, self._count)
        return self._diagonal
