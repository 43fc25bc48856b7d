"""The analytic centre, where the paper starts."""

import numpy as np

from ..linalg import box
from ..linalg.types import Array, Breakdown
from ..problem.forms import Problem
from ..status import Clock
from .interior import settle

PROXIMAL = 1e-2  # the pull to the first point, on variables that lack a bound, so that every set has a centre
FAR = 100.0  # units; the barrier would push such a variable ten times further, and the rows' rounding with it
CENTRED = 1e-3  # the squared Newton decrement; it also bounds the paper's C0
ITERATIONS = 50  # a cap on the work: every iterate is strictly feasible, so any will do as a start
FRACTION = 0.9  # of the way to a bound, so that a step cuts no distance more than tenfold


def analytic_centre(problem: Problem, x: Array, clock: Clock) -> Array:
    """Minimise -sum(log(distance)) plus a weak proximal term by damped Newton steps from a strictly feasible x."""
    lb, ub, first, zero = problem.lb, problem.ub, x, np.zeros(len(x))
    reach = box.geometry(x, lb, ub, problem.unit)[3]
    proximal = np.where(ub - lb < np.inf, 0.0, np.where(reach > FAR * problem.unit, 1.0, PROXIMAL)) / reach**2
    for _ in range(ITERATIONS if len(x) else 0):
        clock.check()
        below, above = x - lb, ub - x
        gradient = 1 / above - 1 / below + proximal * (x - first)
        try:
            problem.systems.best.factor(below**-2 + above**-2 + proximal)
        except Breakdown:
            break
        d = problem.systems.best.step(gradient)
        decrement = -float(gradient @ d)
        if not decrement > CENTRED**2:
            break
        length = min(1.0, FRACTION * box.room(d, below, above))
        linear, square = (proximal * (x - first)) @ d, (proximal * d) @ d
        while box.barrier_change(d, length, below, above, zero) + length * (linear + 0.5 * length * square) > 0:
            length *= 0.5
        moved = settle(problem, box.advance(x, d, length, lb, ub))
        if moved is None:
            break
        x = moved
        if decrement < CENTRED:
            break
    return x
