"""Follows curvature that grows without limit toward a bound, as that of x log x or of a root does.

It changes by decades in a step, which no secant update can follow; and a trace amount changes f too little for its
error to show in any norm. So it is measured for each such variable on its own, and added to the model's diagonal.
"""

import numpy as np

from iptr import State
from iptr.linalg import EPS, Array

CLOSE = 3e-2  # of its reach: further from its bound, a variable's curvature changes slowly enough
MATTERS = 3e-2  # of the barrier's curvature: less is not worth following
NEARER, KEPT = 4.0, 0.5  # a singularity's curvature times distance keeps this share, while it comes this much nearer
AGREE = 0.3  # two probes agree this well on a variable's own curvature, but not on its coupling to the others
BACK_OFF = 3  # the factor on the wait between probes, while they find nothing


class SingularDiagonal:
    """`values` is the curvature of each singular variable, which dwarfs its coupling to others, and else zero."""

    def __init__(self, state: State) -> None:
        k = state.problem.columns
        self.values, self._products, self._anchors, self._shares = np.zeros((4, k))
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
        was = self.values > 0
        if state.differences is None:
            measured = self._probed(state, close, distance, least)
        else:  # differences measure a bend at each point for as long as it keeps changing
            measured = np.full(len(state.x), np.nan)
            measured[state.differences[0].free] = state.differences[1]
        size = abs(measured[:k])
        seen, holds = size > np.where(was, 0.0, least), size * distance >= KEPT * self._products
        curvature = np.where(seen, size, self._products / distance)
        self._shares[seen] = np.where(measured[:k] > 0, 1.0, EPS)[seen]  # concave, it is left to the barrier
        singular = close & (was | (seen & holds & (NEARER * distance < self._anchors)))
        anew = seen & (was | ~holds | (self._anchors == 0))
        self._products[anew], self._anchors[anew] = (curvature * distance)[anew], distance[anew]
        self._anchors[~seen & ~singular] = 0.0
        self.values, self.found = np.where(singular, self._shares * curvature, 0.0), bool(singular.any())
        self._due = self._wait = 1 if self._anchors.any() else BACK_OFF * self._wait
        if (singular == was).all():
            return model
        return np.asarray(model * np.outer(~singular, ~singular) + np.diag(np.where(was & ~singular, curvature, 0.0)))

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
