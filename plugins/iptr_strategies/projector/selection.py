"""SelectVector, from Lee and Vempala's "Tutorial on the Robust Interior Point Method": which weights to refresh."""

from math import ceil, log2

import numpy as np

from iptr.linalg import Array, kernel


@kernel
def select(weights: Array, held: Array, snapshots: Array, step: int, threshold: float) -> int:
    """One step of SelectVector on v = ln(weights) / 2. It updates `held` and `snapshots`, and counts the changes.

    Row k of `snapshots` is v at the last step that 2^k divides. At each level k that divides this step, the
    coordinates that have moved by `threshold` since then are selected. At the top level all are.
    """
    top, level, changed = len(snapshots) - 1, 0, 0
    while level < top and step % (2 << level) == 0:
        level += 1
    for i in range(len(weights)):
        v, chosen = 0.5 * np.log(weights[i]), level == top
        for k in range(level + 1):
            chosen |= not abs(v - snapshots[k, i]) < threshold
            snapshots[k, i] = v
        if chosen and held[i] != weights[i]:
            held[i] = weights[i]
            changed += 1
    return changed


class SelectVector:
    """Follows a stream of weights x^2 with `held` = xbar^2, where |ln xbar - ln x| <= delta: the paper's Lemma 3.

    It keeps one snapshot for each of its ceil(log2 n) + 1 levels.
    """

    def __init__(self, n: int, delta: float) -> None:
        self.delta, self._levels = delta, max(1, ceil(log2(max(n, 1))))
        self.held, self._snapshots = np.ones(n), np.zeros((self._levels + 1, n))
        self._step = 0

    def update(self, weights: Array) -> int:
        """Take the next weights, and return how many of the held ones changed."""
        changed = select(weights, self.held, self._snapshots, self._step, self.delta / (2 * self._levels))
        self._step += 1
        return changed

    def restart(self, weights: Array) -> int:
        """Hold exactly these weights, and begin the levels again."""
        self._step = 0
        return self.update(weights)
