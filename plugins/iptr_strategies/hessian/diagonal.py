"""Learns the Hessian's diagonal from products with random feasible directions."""

from collections.abc import Callable

import numpy as np

from iptr import State
from iptr.linalg import Array, bare_kernel, kernel

AGREE = 1e-4  # a model that gives the last step's change of gradient to this share is kept
ALIGNED = 1 - 1e-4  # the squared cosine between p and H p at a variable that is coupled to no other
MEMORY = 0.8  # what is left of an old probe's weight after each iteration
VARIANCES = 2.0  # an estimate is trusted by half when its square is this many variances
SPREAD = 2.0  # standard deviations: the pooled value may not exceed what a variable's own probes allow
TINY = 1e-300  # keeps 0 / 0 out of a variable that no probe moves
SEPARABLE = 1e-2  # of a variable's whole curvature: ten times what truncates a gradient difference beside a bound
PERIOD = 10  # products between two rounds of probes, while no variable is on its own: a noisy diagonal ages slowly
RECHECK = 8  # while f is separable one probe gives its Hessian; every eighth step checks that, and its own products


def random_signs(state: State, shape: tuple[int, ...]) -> Array:
    """Sizes from 0.5 to 1: away from zero, yet no two alike."""
    signs = state.rng.random(shape)
    signs -= 0.5
    signs += np.copysign(0.5, signs)
    return signs


def feasible_probes(state: State, scale: Array, count: int) -> Array:
    """Rows of random signs times `scale`, projected by the projector, whose weights should be near scale squared."""
    probes = random_signs(state, (count, len(scale)))
    if not state.problem.m:
        return probes * scale
    probes /= scale
    for j in range(count):
        probes[j] = state.projector.solve(probes[j])
    return probes


@kernel
def regress(
    p: Array, hp: Array, q: Array, hq: Array, weights: Array, reach: Array, sums: Array, aligned: Array, count: float
) -> tuple[Array, Array]:
    """The diagonal and where it is exact, from probes p and q and the fading `sums` of older ones. Updates sums and
    aligned.

    Where H p has followed p in two rounds running, the variable is on its own and the newest ratio is exact.
    Elsewhere the regression is noisy, and is shrunk toward the value pooled over those variables. Noise can only
    raise an estimate that is kept positive. So if those claim more than p'H p + q'H q, they are lowered to it, and
    that share of their differences is dropped too.
    """
    out, prior, exact = np.empty(len(p)), np.zeros(len(p)), np.empty(len(p), np.bool_)
    top = bottom = measured = claimed = flat = 0.0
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
            measured += ph
    for i in range(len(p)):
        if not exact[i]:
            mean = sums[i, 1] / sums[i, 0]
            variance = max(sums[i, 2] / sums[i, 0] - mean**2, 0.0) / (count - 1)
            trust = mean**2 / (mean**2 + VARIANCES * variance + TINY)
            prior[i] = min(abs(top / bottom) / reach[i] ** 2, abs(mean) + SPREAD * np.sqrt(variance))
            out[i] = trust * max(mean, 0.0) + (1 - trust) * prior[i] * (top > 0)
        if not np.isfinite(out[i]):
            out[i] = prior[i] = 0.0
        if not exact[i]:
            claimed += out[i] * (p[i] ** 2 + q[i] ** 2)
            flat += prior[i] * (p[i] ** 2 + q[i] ** 2)
    if claimed > max(measured, 0.0):
        real = max(measured, 0.0) / claimed
        for i in range(len(p)):
            if not exact[i]:
                out[i] = real * (real * out[i] + (1 - real) * prior[i] * claimed / (flat + TINY))
    return out, exact


@bare_kernel
def misfit(p: Array, hp: Array, diagonal: Array, scale: Array) -> float:
    """The share of hp that diagonal * p leaves, with each entry counted by its scale."""
    left = whole = 0.0
    for i in range(len(p)):
        left += abs(hp[i] - diagonal[i] * p[i]) * scale[i]
        whole += abs(hp[i]) * scale[i]
    return left / (whole + TINY)


class LearntDiagonal:
    """The diagonal of H less a known part, from two probes. `exact` marks the variables that are on their own,
    and `alone` says that all seemed so at the last look.

    It takes none while the model explains how the gradient changes, and one while f is `separable`.
    """

    def __init__(self, state: State) -> None:
        n = state.problem.n
        self._x, self._gradient, self._diagonal = state.x, state.gradient, np.zeros(n)
        self._sums, self._aligned, self._count = np.zeros((n, 3)), np.ones(n, bool), 0.0
        self.exact, self.alone, self._unchecked, self._since = np.ones(n, bool), False, 0, 0
        self._probed = False

    @property
    def separable(self) -> bool:
        """Whether the diagonal may stand for H at this step. Products bore that out at one of the last few."""
        return self._unchecked > 0

    def product(self, state: State, v: Array) -> Array:
        """H v. Along a step, it shows a coupling that is too thinly spread for probes to see."""
        image = state.hessian_product(v)
        self.alone = (
            self.alone and misfit(v, image, self._diagonal, np.sqrt(state.projector.latest_weights)) <= SEPARABLE
        )
        return image

    def at(
        self, state: State, products: int, known: Callable[[Array], Array] | None = None,
        deflate: Callable[[Array], Array] | None = None,
    ) -> Array:  # fmt: skip
        """The diagonal here, after a step of so many `products`.

        `known` multiplies by the known part. `deflate` turns a probe away from it, as its errors would pass for noise.
        """
        weights = state.projector.latest_weights
        move, change, scale = state.x - self._x, state.gradient - self._gradient, np.sqrt(weights)
        self._x, self._gradient, self._since = state.x, state.gradient, self._since + products
        self._unchecked = (self._unchecked + 1) % RECHECK if self.alone and not known else 0
        if self._since < PERIOD and not self.exact[: state.problem.columns].any():
            return self._diagonal
        self._since = 0
        if self._probed and misfit(move, change - known(move) if known else change, self._diagonal, scale) <= AGREE:
            return self._diagonal

        def probe() -> tuple[Array, Array]:
            p = feasible_probes(state, scale, 1)[0]
            p = deflate(p) if deflate else p
            return p, state.hessian_product(p) - known(p) if known else state.hessian_product(p)

        p, hp = probe()
        if self.separable and np.isfinite(ratios := hp / p).all():
            self._diagonal = ratios
            return ratios
        (q, hq), self._count = probe(), MEMORY * self._count + 2
        self._diagonal, self.exact = regress(p, hp, q, hq, weights, state.reach, self._sums, self._aligned, self._count)
        self.alone = not known and bool((abs(hq - self._diagonal * q) * scale).max() <= SEPARABLE)
        if self.alone:  # nothing needs the sums, and untouched zeros take no memory
            self._sums, self._count = np.zeros(self._sums.shape), 0.0
        self._probed = True
        return self._diagonal
