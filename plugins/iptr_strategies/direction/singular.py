"""Follows curvature that grows without limit toward a bound, as that of x log x or of a root does.

It changes by decades in a step, which no secant update can follow; and a trace amount changes f too little for its
error to show in any norm. So it is measured for each such variable on its own, and added to the model's diagonal.
"""

import numpy as np

from iptr import State
from iptr.linalg import EPS, Array, kernel

CLOSE = 3e-2  # of its reach: further from its bound, a variable's curvature changes slowly enough
MATTERS = 3e-2  # of the barrier's curvature: less is not worth following
NEARER, KEPT = 4.0, 0.5  # a singularity's curvature times distance keeps this share, while it comes this much nearer
AGREE = 0.3  # two probes agree this well on a variable's own curvature, but not on its coupling to the others
BACK_OFF = 3  # the factor on the wait between probes, while they find nothing


@kernel
def follow(
    measured: Array, least: Array, distance: Array, before: Array, memory: Array
) -> tuple[Array, Array, int, int]:
    """Enter curvatures that were `measured`, and count if above `least`, which is infinite far from a bound.

    `memory` has each variable's curvature times distance, the distance at which that was seen, and the share of it
    that the model takes: next to none if f is concave. Return the new values and the sizes of the curvatures; and how
    many variables began or ceased to be singular, and how many are worth watching.
    """
    values, curvature, changes, watched = np.zeros(len(least)), np.empty(len(least)), 0, 0
    products, anchors, shares = memory[0], memory[1], memory[2]
    for i in range(len(least)):
        size, was = abs(measured[i]), before[i] > 0
        seen, holds = size > (0.0 if was else least[i]), size * distance[i] >= KEPT * products[i]
        curvature[i] = size if seen else products[i] / distance[i]
        singular = least[i] < np.inf and (was or (seen and holds and NEARER * distance[i] < anchors[i]))
        if seen:
            shares[i] = 1.0 if measured[i] > 0 else EPS
            if was or not holds or anchors[i] == 0:
                products[i], anchors[i] = size * distance[i], distance[i]
        elif not singular:
            anchors[i] = 0.0
        values[i] = shares[i] * curvature[i] if singular else 0.0
        changes, watched = changes + (singular != was), watched + (anchors[i] != 0)
    return values, curvature, changes, watched


class SingularDiagonal:
    """`values` is the curvature of each singular variable, which dwarfs its coupling to others, and else zero."""

    def __init__(self, state: State) -> None:
        k = state.problem.columns
        self.values, self._memory = np.zeros(k), np.zeros((3, k))
        self._wait, self._due, self.found = 1, 0, False
        self._bounded = bool(np.minimum(state.below, state.above)[:k].min(initial=np.inf) < np.inf)

    def separate(self, state: State, model: Array) -> Array:
        """Measure `values` at this point. Return the model of the rest of f, without the singular variables."""
        self._due -= 1
        if not self._bounded or (self._due > 0 and not state.differences):
            return model
        k = len(model)
        distance = np.minimum(state.below, state.above)[:k]
        close = distance < CLOSE * state.reach[:k]
        if not (self.found or close.any()):
            return model
        least = np.where(close, np.maximum(MATTERS * state.barrier_diagonal[:k], 2 * model.diagonal()), np.inf)
        if state.differences is None:
            measured = self._probed(state, close, distance, least)
        else:  # differences measure a bend at each point for as long as it keeps changing
            measured = np.full(len(state.x), np.nan)
            measured[state.differences[0].free] = state.differences[1]
        before = self.values
        self.values, curvature, changes, watched = follow(measured[:k], least, distance, before, self._memory)
        self._due = self._wait = 1 if watched else BACK_OFF * self._wait
        if not changes:
            return model
        rest, self.found = self.values == 0, bool(self.values.any())
        return np.asarray(model * np.outer(rest, rest) + np.diag(np.where(rest & (before > 0), curvature, 0.0)))

    def _probed(self, state: State, close: Array, distance: Array, least: Array) -> Array:
        """Move only the close variables, each by about its distance. A second probe is taken if the first shows any."""
        k, scale, found = len(close), np.minimum(state.scaling, state.reach), []
        state.projector.update(scale**2)
        for _ in range(2):
            pull, draw = np.zeros(len(scale)), state.rng.uniform(-0.5, 0.5, k)
            pull[:k] = close * (draw + np.copysign(0.5, draw)) / distance
            d = state.projector.solve(pull)
            found.append(state.hessian_product(d)[:k] / d[:k])
            if not (self.found or (abs(found[0]) > least).any()):
                return np.zeros(k)
        return np.where(abs(found[0] - found[1]) < AGREE * abs(found[0]), 0.5 * (found[0] + found[1]), 0.0)
