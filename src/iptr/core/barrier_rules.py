"""The rules that set the default's barrier parameter mu, as functions of numbers, which kernels may call too.

`count` is the number of finite bounds, and `products` the sum over them of multiplier times distance. `decrement` is
-slope'd for the whole of the last step d: twice what its model had to gain. Mehrotra's rule is `central_path.predict`.
"""

from typing import Any

import numpy as np

from ..linalg.jit import jitable

SHARE = 0.1  # of a gap: a barrier that leaves most of it to f
TINY = 1e-200  # the least barrier, whose square over a distance is still a double
UNBOUNDED = 0.01  # of the mean dual residual: mu without any bound, where it only scales the shift
SHORT = 0.3  # the bounds may have cut a step to this because mu fell too early
RESTART = 2.0  # times `products`: so much more to gain behind such a step shows that it did


@jitable
def damping_slope(one_sided: Any, below: Any, above: Any, reach: Any) -> Any:
    """The slope, over mu, of the term that holds a variable with one bound: `one_sided` over its present length."""
    return one_sided / np.maximum(np.minimum(below, above), reach)


@jitable
def least_barrier(target: float, count: int) -> float:
    """mu need not go below this, for the gap to reach its target."""
    return max(SHARE * target / count, TINY)


@jitable
def monotone_barrier(barrier: float, fall: float, mean_product: float, dual_error: float, decrement: float) -> float:
    """Where no predictor can be trusted, mu falls by at most `fall`, and only as the iterate nears the central path."""
    return max(fall * mean_product, min(barrier, dual_error, decrement))


@jitable
def lowered_barrier(barrier: float, fall: float, uphill: bool) -> float:
    """mu at a stationary point of the potential; or where the barrier would carry x `uphill`."""
    return (SHARE if uphill else 1.0) * fall * barrier


@jitable
def expected_gain(gap: float, decrement: float, products: float) -> float:
    """How much of a first-order gap there is to gain. Across a narrow valley the gap is large, and this is small."""
    return min(gap, max(decrement, products))


@jitable
def fell_too_early(length: float, gain: float, products: float) -> bool:
    """Whether the path should start again higher, after the bounds have cut a step to this length."""
    return length < SHORT and gain > RESTART * products > 0
