"""A central difference whose step is fitted to the function, with Richardson's extrapolation and an error estimate."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

ROUNDS = 12  # of changing the step
STRIDE = 1e3  # the most that one round changes it by
LOCAL = 0.1  # a relative error above this may mean that the step went past all that the function does nearby
BALANCE = 10.0  # truncation within this factor above the noise is as good as it gets


class Estimate(NamedTuple):
    value: Any  # a number or a vector
    error: float  # a bound on that of the difference at `step`, which the extrapolation improves on
    step: float

    @property
    def relative_error(self) -> float:
        return self.error / size if (size := float(np.max(abs(self.value), initial=0.0))) > 0 else np.inf


def extrapolate(
    quotients: Callable[[float], tuple[Any, Any]], step: float, limits: tuple[float, float], noise: float, order: int,
    goal: float,
) -> Estimate:  # fmt: skip
    """The limit of a quotient with errors of c step^2 and noise / step^order.

    `quotients(step)` gives it at that step and at twice that. The step stays within the `limits`, and changes until the
    relative error meets the `goal`, or the two errors balance.
    """
    (shortest, longest), best, shrunk = limits, Estimate(np.nan, np.inf, step), False
    for _ in range(ROUNDS):
        step = min(max(step, shortest), longest)
        near, far = quotients(step)
        truncation, rounding = float(np.max(abs(near - far), initial=0.0)), noise / step**order
        found = Estimate(near + (near - far) / 3, truncation + rounding, step)
        if found.error < best.error or (shrunk and found.error < np.inf and not best.relative_error < LOCAL):
            best = found
        if found.relative_error <= goal:
            break
        if truncation <= rounding and not shrunk and step < longest:
            step *= min(STRIDE, max(2.0, (2 * found.relative_error / goal) ** (1 / order)))
        elif not truncation <= BALANCE * rounding and step > shortest:
            shrunk = True
            step *= max(1 / STRIDE, (rounding / truncation) ** (1 / (order + 2))) if truncation < np.inf else 0.1
        else:
            break
    return best
