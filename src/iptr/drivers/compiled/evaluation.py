"""The compiled loop's only door to the user's functions. It checks every point and counts every call."""

import numpy as np

from ...linalg.jit import jitable
from ...linalg.types import Array
from ...problem.forms import admit
from .struct import invoke
from .workspace import (
    ANSWERED,
    COUNT,
    GRADIENT,
    HALT,
    NFEV,
    NJEV,
    RAISED,
    RUNNING,
    UNCERTIFIED,
    VALUE,
    WANTED,
    Workspace,
)


@jitable
def copy(source: Array, target: Array) -> None:
    for i in range(len(target)):
        target[i] = source[i]


@jitable
def fill(target: Array, value: float) -> None:
    for i in range(len(target)):
        target[i] = value


@jitable
def hand_over(w: Workspace) -> None:
    """Leave the problem to `minimize`. No further call of f is made."""
    w.request[HALT] = w.request[HALT] or UNCERTIFIED


@jitable
def evaluate(w: Workspace, count: int, wanted: int) -> bool:
    """Write f at the first `count` of the `points` into `values`, or its gradient into `gradients`.

    If any point is outside, none is evaluated. Return whether they were; the values are NaN if not.
    """
    request, calls = w.request, count if wanted == VALUE or w.paired else 0
    admit(w.points[:count], w.lb, w.ub, w.indptr, w.indices, w.data, w.b, w.floor, w.admitted)
    if request[NFEV] + calls > w.maxfev:
        hand_over(w)
    allowed = not request[HALT]
    for i in range(count):
        allowed &= w.admitted[i]
        for j in range(len(w.places)):
            w.given[i, j] = w.points[i, w.places[j]] if w.places[j] >= 0 else w.fixed[j]
    if allowed and count:
        request[COUNT], request[WANTED] = count, wanted
        request[NFEV] += calls
        request[NJEV] += count if wanted == GRADIENT or w.paired else 0
        reply = invoke(w.callback, w.context)
        allowed, request[HALT] = reply == ANSWERED, RUNNING if reply == ANSWERED else reply or RAISED
    for i in range(count):
        if not allowed:
            w.values[i] = np.nan
        elif calls and -np.inf < w.values[i] < w.least:
            w.least = w.values[i]
            copy(w.points[i], w.least_at)
    return allowed
