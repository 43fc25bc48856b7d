"""Products with the basis Z of ker A, and the exchanges that keep its dependent variables away from their bounds."""

from ...linalg.box import LENGTH
from ...linalg.jit import jitable
from ...linalg.types import EPS, Array
from .evaluation import fill
from .workspace import Workspace

CANCELLED = 64 * EPS  # of its terms: an entry of Z that an exchange leaves smaller is a zero
BALANCED = 1.5  # an exchange multiplies the basis's volume by the leverage, so any limit above 1 ends the exchanges


@jitable
def reduce(free: Array, dependent: Array, tail: Array, g: Array, out: Array) -> None:
    """Write Z'g."""
    for j in range(len(free)):
        out[j] = g[free[j]]
    for i in range(len(dependent)):
        for j in range(len(free)):
            out[j] += g[dependent[i]] * tail[i, j]


@jitable
def expand(w: Workspace, u: Array, out: Array) -> None:
    """Write Z u."""
    for j in range(len(u)):
        out[w.free[j]] = u[j]
    for i in range(len(w.dependent)):
        total = 0.0
        for j in range(len(u)):
            total += w.tail[i, j] * u[j]
        out[w.dependent[i]] = total


@jitable
def rebalance(w: Workspace) -> None:
    """Exchange a free and a dependent variable until no `stencils.leverage` is above BALANCED.

    The slopes and the model follow. A direction that changes begins a new history, and so is measured again.
    """
    tail, model, k = w.tail, w.model, len(w.free)
    for _ in range(k * len(tail)):
        most, p, q = BALANCED, -1, -1
        for i in range(len(tail)):
            for j in range(k):
                leverage = abs(tail[i, j]) * w.shape[LENGTH, w.free[j]] / w.shape[LENGTH, w.dependent[i]]
                if leverage > most:
                    most, p, q = leverage, i, j
        if p < 0:
            return
        # Direction q becomes Z_q / pivot, and each other Z_j - share[j] * Z_q.
        pivot, share = tail[p, q], w.u
        for j in range(k):
            share[j] = tail[p, j] / pivot
        for i in range(len(tail)):
            along = tail[i, q]
            for j in range(k):
                entry = tail[i, j] - share[j] * along
                tail[i, j] = -share[j] if i == p else entry if abs(entry) > CANCELLED * abs(tail[i, j]) else 0.0
            tail[i, q] = 1 / pivot if i == p else along / pivot
        fill(w.in_hessian, False)
        w.free[q], w.dependent[p] = w.dependent[p], w.free[q]
        for i in range(k):
            along = model[i, q]
            for j in range(k):
                model[i, j] = model[i, j] - share[j] * along if j != q else along / pivot
        for j in range(k):
            along = model[q, j]
            for i in range(k):
                model[i, j] = model[i, j] - share[i] * along if i != q else along / pivot
        along = w.slope[q]
        for j in range(k):
            if tail[p, j] != 0:
                w.slope[j] = w.slope[j] - share[j] * along if j != q else along / pivot
                w.stale[j] |= w.stale[q]
                w.curvatures[j], w.stretch[j] = model[j, j], 1.0
                for row in range(len(w.slope_history)):
                    w.slope_history[row, j] = w.blank_slope_history[row, j]
