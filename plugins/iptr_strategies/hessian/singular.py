"""Follows curvature that grows without limit toward a bound, as that of x log x or of a root does.

It changes by decades in a step, which no secant update can follow; and a trace amount changes f too little for its
error to show in any norm. So it is measured for each such variable on its own, and added to the model's diagonal.
"""

import numpy as np

from iptr import State
from iptr.linalg import EPS, Array, Basis, bare_kernel

from .arrays import plus_diagonal
from .diagonal import random_signs

CLOSE = 3e-2  # of its reach: further from its bound, a variable's curvature changes slowly enough
MATTERS = 3e-2  # of the barrier's curvature: less is not worth following
NEARER, KEPT = 4.0, 0.5  # a singularity's curvature times distance keeps this share, while it comes this much nearer
APPROACH = 0.2  # of the distance that is left: a shorter move changes no curvature enough to tell
AGREE = 0.3  # two probes agree this well on a variable's own curvature, but not on its coupling to the others
EXPLAINED = 0.1  # a singular slope that follows 1 / distance to this share needs no probe
BACK_OFF = 3  # the factor on the wait between probes, while they find nothing
PRODUCT, ANCHOR, SHARE, DISTANCE, LEAST, CURVATURE = range(6)  # the rows of the memory
POOL = 16  # random probes that are drawn at a time


@bare_kernel
def survey(
    below: Array, above: Array, reach: Array, barrier: Array, model: Array, known: Array, move: Array, change: Array,
    memory: Array, inverse: Array,
) -> tuple[int, int]:  # fmt: skip
    """Enter each variable's distance from a bound, and the least curvature that counts, which is infinite unless it is
    close. Write 1 / distance into `inverse` for the close ones.

    Return how many they are, and how many are suspect: of their slope's `change` over the last move, the model and the
    known singularities missed as much as that curvature would explain, if it grew as 1 / distance.
    """
    count = suspects = 0
    for i in range(len(model)):
        memory[DISTANCE, i] = distance = min(below[i], above[i])
        memory[LEAST, i], inverse[i] = np.inf, 0.0
        if distance < CLOSE * reach[i]:
            memory[LEAST, i] = least = max(MATTERS * barrier[i], 2 * model[i, i])
            inverse[i], count = 1 / distance, count + 1
            nearer = np.log1p((-move[i] if below[i] < above[i] else move[i]) / distance)
            if (abs(nearer) if known[i] > 0 else nearer) > APPROACH:
                expected = np.copysign(known[i] * (distance * np.exp(nearer)) * nearer, move[i])
                missed = change[i] - expected
                for j in range(len(model)):
                    missed -= model[i, j] * move[j]
                suspects += abs(missed) > max(least * distance * abs(nearer), EXPLAINED * abs(expected))
    return count, suspects


@bare_kernel
def update_curvatures(first: Array, second: Array, before: Array, memory: Array, values: Array) -> tuple[int, int]:
    """Enter the curvatures on which two measurements agree, and write the new `values`.

    The memory has each variable's curvature times distance, the distance at which that was seen, the share of it that
    the model takes (next to none if f is concave), and the curvature's size. Return how many variables began or ceased
    to be singular, and how many are worth watching.
    """
    changes = watched = 0
    for i in range(len(values)):
        measured = 0.5 * (first[i] + second[i]) if abs(first[i] - second[i]) < AGREE * abs(first[i]) else 0.0
        size, was, distance, least = abs(measured), before[i] > 0, memory[DISTANCE, i], memory[LEAST, i]
        seen, holds = size > (0.0 if was else least), size * distance >= KEPT * memory[PRODUCT, i]
        memory[CURVATURE, i] = size if seen else memory[PRODUCT, i] / distance
        refuted = abs(first[i]) > 0 and not (seen and (holds or distance > memory[ANCHOR, i]))
        singular = least < np.inf and (not refuted if was else seen and holds and NEARER * distance < memory[ANCHOR, i])
        if seen:
            memory[SHARE, i] = 1.0 if measured > 0 else EPS
            if was or not holds or memory[ANCHOR, i] == 0:
                memory[PRODUCT, i], memory[ANCHOR, i] = size * distance, distance
        elif not singular:
            memory[ANCHOR, i] = 0.0
        values[i] = memory[SHARE, i] * memory[CURVATURE, i] if singular else 0.0
        changes, watched = changes + (singular != was), watched + (memory[ANCHOR, i] != 0)
    return changes, watched


class SingularDiagonal:
    """`values` is the curvature of each singular variable, which dwarfs its coupling to others, and else zero."""

    def __init__(self, state: State) -> None:
        k = state.problem.columns
        self.values, self._memory, self._inverse = np.zeros(k), np.zeros((CURVATURE + 1, k)), np.zeros(state.problem.n)
        self._wait, self._due, self.found = 1, 0, False
        self._bounded = np.count_nonzero(np.minimum(state.below, state.above)[:k] < np.inf)
        self._signs: list[Array] = []

    def separate(
        self, state: State, model: Array, move: Array, change: Array, differences: tuple[Basis, Array, Array] | None
    ) -> Array:
        """Measure `values` after this move. Return the model of the rest of f, without the singular variables."""
        self._due -= 1
        if not self._bounded or (self._due > 0 and differences is None):
            return model
        close, suspects = survey(
            state.below,
            state.above,
            state.reach,
            state.barrier_diagonal,
            model,
            self.values,
            move,
            change,
            self._memory,
            self._inverse,
        )
        if not (self.found or (suspects if differences is None else close)):
            return model
        if differences is None:
            first, second = self._probed(state) if suspects else (np.zeros(len(model)),) * 2
        else:  # differences measure a curvature at each point for as long as it keeps changing
            first = second = np.zeros(len(state.x))
            first[differences[0].free] = differences[1]
        before, self.values = self.values, np.empty(len(model))
        changes, watched = update_curvatures(first, second, before, self._memory, self.values)
        self._due = self._wait = 1 if watched else BACK_OFF * self._wait
        if not changes:
            return model
        rest, self.found = self.values == 0, bool(np.count_nonzero(self.values))
        return plus_diagonal(
            model * (rest[:, None] & rest), np.where(rest & (before > 0), self._memory[CURVATURE], 0.0)
        )

    def _probed(self, state: State) -> tuple[Array, Array]:
        """Move only the close variables, each by about its distance. A second probe is taken if the first shows any."""
        state.projector.update(state.lengths * state.lengths)
        first = self._probe(state)
        shown = self.found or np.count_nonzero(abs(first[: len(self.values)]) > self._memory[LEAST])
        return first, self._probe(state) if shown else np.zeros(len(first))

    def _probe(self, state: State) -> Array:
        self._signs = self._signs or list(random_signs(state, (POOL, len(state.x))))
        d = state.projector.solve(self._signs.pop() * self._inverse)
        return state.hessian_product(d) / d
