"""Mehrotra's method on the homogeneous self-dual form of the linear program with no objective.

That form (Ye, Todd and Mizuno) multiplies b and the bounds by a variable tau, so a start of the wrong size does not
jam. Each step is divided by the new tau, so tau is always 1 here; kappa is its multiplier. Without an interior, the
tight variables go to their bounds while their multipliers stay put and the others vanish.
"""

from typing import NamedTuple

import numpy as np

from ..linalg import box
from ..linalg.jit import kernel
from ..linalg.types import Array
from ..problem.forms import Problem

PROXIMAL = 1e-2  # times the barrier: the weight of a variable that has no bound
ACCURACY = 1e-9  # of each linear solve: as fine as the distance at which a bound counts as tight
HOPELESS = 1e10  # a set that must be magnified this much is empty
FALLS = (1e-4, 0.5)  # limits on Mehrotra's centring parameter: the products aim to halve at least, but never at 0
TRUSTED = 0.5  # a predictor this long gets its whole second-order correction; a shorter one would overcorrect
LONG, FINAL_FRACTION, FRACTION = (
    0.9,
    0.999,
    0.95,
)  # a step longer than LONG is near the end, and goes FINAL_FRACTION of the way; others FRACTION
SHORTEST = 1e-6  # a step this short makes no progress, and a linear program takes over


class _Newton(NamedTuple):
    d: Array
    dy: Array
    dl: Array
    du: Array
    d_tau: float
    d_kappa: float
    length: float


@kernel
def complete(
    d: Array, d_per: Array, d_tau: float, below: Array, above: Array, zl: Array, zu: Array, tl: Array, tu: Array
) -> tuple[Array, Array, float]:
    """Add d_tau * d_per to d. Return the steps of zl and zu, and the most that a z or distance loses, as a share."""
    dl, du, shrink = np.empty(len(d)), np.empty(len(d)), -d_tau
    for i in range(len(d)):
        d[i] += d_tau * d_per[i]
        dl[i] = du[i] = 0.0
        if zl[i] > 0:
            dl[i] = (tl[i] - zl[i] * d[i]) / below[i] - zl[i] - d_tau * zl[i]
            shrink = max(shrink, -d[i] / below[i] - d_tau, -dl[i] / zl[i])
        if zu[i] > 0:
            du[i] = (tu[i] + zu[i] * d[i]) / above[i] - zu[i] - d_tau * zu[i]
            shrink = max(shrink, d[i] / above[i] - d_tau, -du[i] / zu[i])
    return dl, du, shrink


@kernel
def targets(d: Array, d_tau: float, distance: Array, dz: Array, mean: float, weight: float) -> Array:
    """`mean`, less `weight` times the predictor's second-order term in z * distance. d lengthens the distance."""
    out = np.empty(len(d))
    for i in range(len(d)):
        out[i] = mean - weight * (d[i] + d_tau * distance[i]) * dz[i] if distance[i] < np.inf else 0.0
    return out


class SelfDual:
    """x is strictly inside the bounds, and each step brings it nearer to the rows."""

    def __init__(self, problem: Problem, x: Array) -> None:
        self._problem, self._system = problem, problem.systems.best
        self._place(x)
        self._zl, self._zu, self.y, self._kappa = 1 / self.below, 1 / self.above, np.zeros(problem.m), 1.0
        self._zero, self._magnified = np.zeros(problem.n), 1.0
        self._count = 1 + np.count_nonzero(self._zl) + np.count_nonzero(self._zu)

    def _place(self, x: Array) -> None:
        problem, self.x = self._problem, x
        self.below, self.above, _, self.reach = box.geometry(x, problem.lb, problem.ub, problem.unit)

    def newton_steps(self) -> list[Array]:
        """Find the next step. Return moves that would land on the rows."""
        rows, zl, zu = self._problem.rows, self._zl, self._zu
        self._reduced, self._residual, self._push = rows.tdot(self.y), self._problem.b - rows.dot(self.x), zl - zu
        diagonal, products, _ = box.centrality(self._reduced, self.below, self.above, zl, zu, self.reach)
        self._products = products + self._kappa
        mean = self._products / self._count
        self._system.factor(diagonal + PROXIMAL * mean / self.reach**2)
        self._per_tau = d_per, y_per = self._system.solve(self._push, self._residual, ACCURACY)
        self._gap = self.y @ self._residual + self._products
        self._gap_per_tau = self._products + self._push @ d_per - y_per @ self._residual
        first = self._newton(self._zero, self._zero, 0.0, 1.0)
        fall, weight = min(FALLS[1], max((1 - first.length) ** 2, FALLS[0])), min(1.0, first.length**2 / TRUSTED**2)
        tl = targets(first.d, first.d_tau, self.below, first.dl, fall * mean, weight)
        tu = targets(-first.d, first.d_tau, self.above, first.du, fall * mean, weight)
        self._step = step = self._newton(tl, tu, fall * mean - weight * first.d_tau * first.d_kappa, 1 - fall)
        shares = (step.d, 1 - fall + step.d_tau), (first.d, 1 + first.d_tau)
        return [d / share for d, share in shares if share > 0 and np.isfinite(d @ d)]

    def _newton(self, tl: Array, tu: Array, t_kappa: float, share: float) -> _Newton:
        """The step that aims at these products, and removes this share of every residual."""
        below, above, zl, zu, push, residual = self.below, self.above, self._zl, self._zu, self._push, self._residual
        slope = box.slope(share * self._reduced + (1 - share) * push, below, above, tl, tu, self._zero, 0.0)
        (d, dy), (d_per, y_per) = self._system.solve(slope, share * residual, ACCURACY), self._per_tau
        # The duality gap, y'residual + products, must fall by the same share. That fixes the step in tau.
        fixed = dy @ residual - push @ d + (tl + tu).sum() + t_kappa - self._products
        d_tau = (share * self._gap + fixed) / self._gap_per_tau
        dl, du, shrink = complete(d, d_per, d_tau, below, above, zl, zu, tl, tu)
        d_kappa = t_kappa - self._kappa * (1 + d_tau)
        return _Newton(d, dy + d_tau * y_per, dl, du, d_tau, d_kappa, 1 / max(shrink, -d_kappa / self._kappa, 1.0))

    def advance(self) -> bool:
        """Take the step. Return False if the method has come to its end."""
        step = self._step
        length = (FINAL_FRACTION if step.length > LONG else FRACTION) * step.length
        tau = 1 + length * step.d_tau
        if not (length > SHORTEST and self._magnified < HOPELESS * tau and np.isfinite(step.d @ step.d)):
            return False
        self._place(box.advance(self.x, step.d, length / tau, self._problem.lb, self._problem.ub))
        self._zl, self._zu = (self._zl + length * step.dl) / tau, (self._zu + length * step.du) / tau
        self.y, self._kappa = (self.y + length * step.dy) / tau, (self._kappa + length * step.d_kappa) / tau
        self._magnified /= tau
        return True
