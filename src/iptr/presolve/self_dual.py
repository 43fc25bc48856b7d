"""Mehrotra's method on the homogeneous self-dual form of the linear program with no objective.

That form (Ye, Todd and Mizuno) multiplies b and the bounds by a variable tau, so a start of the wrong size does not
jam. Each step is divided by the new tau, so tau is always 1 here; kappa is its multiplier. Without an interior, the
tight variables go to their bounds while their multipliers stay put and the others vanish.
"""

from typing import NamedTuple

import numpy as np

from ..linalg import box
from ..linalg.types import Array
from ..problem.forms import TINY, Problem

PROXIMAL = 1e-2  # times the barrier: the weight of a variable that has no bound
ACCURACY = 1e-9  # of each linear solve: as fine as the distance at which a bound counts as tight
HOPELESS = 1e10  # a set that must be magnified this much is empty
FALLS = (1e-4, 0.5)  # limits on Mehrotra's centring parameter: the products aim to halve at least, but never at 0
TRUSTED = 0.5  # a predictor this long gets its whole second-order correction; a shorter one would overcorrect
LONG, BOLD, WARY = 0.9, 0.999, 0.95  # a step longer than LONG is near the end, and goes BOLD of the way; others WARY
JAMMED = 1e-6  # a step this short makes no progress, and a linear program takes over


class _Newton(NamedTuple):
    d: Array
    dy: Array
    dl: Array
    du: Array
    d_tau: float
    d_kappa: float
    length: float


class SelfDual:
    """x is strictly inside the bounds, and each step brings it nearer to the rows."""

    def __init__(self, problem: Problem, x: Array) -> None:
        self._problem, self._system = problem, problem.systems.best
        self._place(x)
        self._zl, self._zu, self.y, self._kappa = 1 / self.below, 1 / self.above, np.zeros(problem.m), 1.0
        self._lower, self._upper, self._zero = np.sign(self._zl), np.sign(self._zu), np.zeros(problem.n)
        self._far = np.full(problem.n, np.inf)
        self._count, self._magnified = 1 + self._lower.sum() + self._upper.sum(), 1.0

    def _place(self, x: Array) -> None:
        problem, self.x = self._problem, x
        self.below, self.above, _, self.reach = box.geometry(x, problem.lb, problem.ub, problem.unit)

    def aim(self) -> list[Array]:
        """Find the next step. Return moves that would land on the rows."""
        rows, zl, zu = self._problem.rows, self._zl, self._zu
        self._reduced, self._residual, self._push = rows.tdot(self.y), self._problem.b - rows.dot(self.x), zl - zu
        diagonal, products, _ = box.centrality(self._reduced, self.below, self.above, zl, zu, self.reach)
        self._products = products + self._kappa
        mean = self._products / self._count
        self._system.factor(diagonal + PROXIMAL * mean / self.reach**2)
        self._per_tau = self._system.solve(self._push, self._residual, ACCURACY)
        first = self._newton(self._zero, self._zero, 0.0, 1.0)
        fall, weight = min(FALLS[1], max((1 - first.length) ** 2, FALLS[0])), min(1.0, first.length**2 / TRUSTED**2)
        tl = fall * mean - weight * (first.d + first.d_tau * np.where(zl > 0, self.below, 0.0)) * first.dl
        tu = fall * mean + weight * (first.d - first.d_tau * np.where(zu > 0, self.above, 0.0)) * first.du
        self._step = step = self._newton(tl, tu, fall * mean - weight * first.d_tau * first.d_kappa, 1 - fall)
        shares = (step.d, 1 - fall + step.d_tau), (first.d, 1 + first.d_tau)
        return [d / share for d, share in shares if share > 0 and np.isfinite(d @ d)]

    def _newton(self, tl: Array, tu: Array, t_kappa: float, share: float) -> _Newton:
        """The step that aims at these products, and removes this share of every residual."""
        below, above, zl, zu, push, residual = self.below, self.above, self._zl, self._zu, self._push, self._residual
        slope = box.slope(share * self._reduced + (1 - share) * push, below, above, tl, tu, self._zero, 0.0)
        (d, dy), (d_per, y_per) = self._system.solve(slope, share * residual, ACCURACY), self._per_tau
        # The duality gap, y'residual + products, must fall by the same share. That fixes the step in tau.
        fixed = dy @ residual - push @ d + tl @ self._lower + tu @ self._upper + t_kappa - self._products
        d_tau = (share * (self.y @ residual + self._products) + fixed) / (
            self._products + push @ d_per - y_per @ residual
        )
        d, dy, d_kappa = d + d_tau * d_per, dy + d_tau * y_per, t_kappa - self._kappa * (1 + d_tau)
        dl, du, primal, _ = box.dual_step(d, below, above, zl, zu, tl, tu)
        dl, du = dl - d_tau * zl, du - d_tau * zu
        rooms = np.array([primal, box.room(dl, zl + TINY, self._far), box.room(du, zu + TINY, self._far)])
        shrink = max(1 / rooms[0] - d_tau, 1 / rooms[1:].min(), -d_kappa / self._kappa, 1.0)
        return _Newton(d, dy, dl, du, d_tau, d_kappa, 1 / shrink)

    def advance(self) -> bool:
        """Take the step. Return False if the method has come to its end."""
        step = self._step
        length = (BOLD if step.length > LONG else WARY) * step.length
        tau = 1 + length * step.d_tau
        if not (length > JAMMED and self._magnified < HOPELESS * tau and np.isfinite(step.d @ step.d)):
            return False
        self._place(box.advance(self.x, step.d, length / tau, self._problem.lb, self._problem.ub))
        self._zl, self._zu = (self._zl + length * step.dl) / tau, (self._zu + length * step.du) / tau
        self.y, self._kappa = (self.y + length * step.dy) / tau, (self._kappa + length * step.d_kappa) / tau
        self._magnified /= tau
        return True
