"""What single rows imply: bounds from rows with one entry, rows that force their variables, sides never reached."""

from dataclasses import dataclass

import numpy as np

from ..linalg.jit import bare_kernel, kernel
from ..linalg.rows import DenseRows, Rows, SparseRows, as_rows
from ..linalg.types import Array

INF = np.inf
MISS = 1e-9  # a row that misses by more, relative to its terms, is infeasible
VANISHING_MISS = 1e-11  # where the terms vanish, the miss allowed relative to the other rows
TOUCH = 1e-14  # sides this close, relative to the terms, meet
LOWER, UPPER, FORCED_LOW, FORCED_HIGH = 0, 1, 2, 3  # what an event did to a variable
PASSES = 50  # a cap on the work; the search for the interior finds what is left
ULPS = 4  # doubles by which a bound may move, to undo the rounding of a division and a product
NEAR_ZERO = 0.1  # of the variables' typical size: what TOUCH is relative to where a bound is 0
THIN = 100  # a dense row is looked at with at most one entry in this many; fuller ones seldom imply anything


@bare_kernel
def _bound_from_row(a: float, side: float, rest: float, sign: float) -> float:
    """The bound on x from sign * (a x + rest - side) >= 0, such that any x strictly inside it is so on the row."""
    bound, inward = (side - rest) / a, INF * sign * a
    for _ in range(ULPS if rest == 0 and 0 < abs(side) < INF else 0):
        if sign * (a * np.nextafter(bound, inward) - side) > 0:
            break
        bound = np.nextafter(bound, inward)
    return bound


@kernel
def reduce_rows(
    indptr: Array, indices: Array, data: Array, cl: Array, cu: Array, lb: Array, ub: Array
) -> tuple[Array, Array, int]:
    """Tighten lb and ub and free the sides of spent rows, in place.

    Return the events as (row, variable, kind), their coefficients, and an infeasible row or -1.
    """
    events, coefficients, count = np.empty((len(lb) + 2 * len(cl), 3), np.int64), np.empty(len(lb) + 2 * len(cl)), 0
    typical = 0.0  # the size of the variables, going by the rows' sides, and at most 1
    for i in range(len(cl)):
        side, largest = max(abs(cl[i]) if cl[i] > -INF else 0.0, abs(cu[i]) if cu[i] < INF else 0.0), 0.0
        for p in range(indptr[i], indptr[i + 1]):
            largest = max(largest, abs(data[p]))
        if largest > 0:
            typical = max(typical, 1.0 if side > largest or 0 < side < TOUCH * largest else side / largest)
    for _ in range(PASSES):
        before = count
        for i in range(len(cl)):
            if cl[i] == -INF and cu[i] == INF:
                continue
            rest = size = largest = low = high = low_size = high_size = 0.0
            live = last = 0
            for p in range(indptr[i], indptr[i + 1]):
                a, j = data[p], indices[p]
                largest = max(largest, abs(a))
                if lb[j] == ub[j]:
                    rest += a * lb[j]
                    size += abs(a * lb[j])
                else:
                    live, last = live + 1, p
                    least, most = min(a * lb[j], a * ub[j]), max(a * lb[j], a * ub[j])
                    low, high = low + least, high + most
                    low_size, high_size = low_size + abs(least), high_size + abs(most)
            low, high, low_size, high_size = low + rest, high + rest, low_size + size, high_size + size
            slack = VANISHING_MISS * largest * typical if largest else TOUCH
            if low - cu[i] > MISS * low_size + slack or cl[i] - high > MISS * high_size + slack:
                return events[:count], coefficients[:count], i
            at_low = low > -INF and low >= cu[i] - TOUCH * low_size
            if at_low or (high < INF and high <= cl[i] + TOUCH * high_size):
                for p in range(indptr[i], indptr[i + 1]):
                    j = indices[p]
                    if lb[j] != ub[j]:
                        down = at_low == (data[p] > 0)
                        lb[j] = ub[j] = lb[j] if down else ub[j]
                        events[count, 0], events[count, 1] = i, j
                        events[count, 2], coefficients[count] = FORCED_LOW if down else FORCED_HIGH, data[p]
                        count += 1
            elif live == 1:
                a, j = data[last], indices[last]
                for sign, side in ((1.0, cl[i]), (-1.0, cu[i])):
                    bound = (side - rest) / a if cl[i] == cu[i] else _bound_from_row(a, side, rest, sign)
                    if sign * a > 0 and bound > lb[j]:
                        lb[j], events[count, 2] = min(bound, ub[j]), LOWER
                    elif sign * a < 0 and bound < ub[j]:
                        ub[j], events[count, 2] = max(bound, lb[j]), UPPER
                    else:
                        continue
                    events[count, 0], events[count, 1], coefficients[count] = i, j, a
                    count += 1
                if ub[j] - lb[j] < TOUCH * (size / abs(a) + min(abs(lb[j]), abs(ub[j])) + NEAR_ZERO * typical):
                    lb[j] = ub[j] = 0.5 * (lb[j] + ub[j])
            elif live:
                if cl[i] != cu[i]:
                    cl[i], cu[i] = (-INF if low >= cl[i] else cl[i]), (INF if high <= cu[i] else cu[i])
                continue
            cl[i], cu[i] = -INF, INF
        if count == before:
            break
    return events[:count], coefficients[:count], -1


@bare_kernel
def undo_events(
    indptr: Array, indices: Array, data: Array, events: Array, coefficients: Array, y: Array, reduced: Array
) -> None:
    """Latest first, hand each variable's multiplier to the row that gave it its bound. Changes y and reduced."""
    for k in range(len(events) - 1, -1, -1):
        i, j, kind = events[k, 0], events[k, 1], events[k, 2]
        if (reduced[j] > 0) == (kind in (LOWER, FORCED_HIGH)) or np.isnan(reduced[j]):
            change = -reduced[j] / coefficients[k]
            y[i] += change
            for p in range(indptr[i], indptr[i + 1]):
                reduced[indices[p]] += change * data[p]
            reduced[j] = 0.0


@dataclass(frozen=True)
class Events:
    """One run of `reduce_rows` on `part`, which is the rows `chosen` of the whole."""

    part: SparseRows
    chosen: Array | slice
    events: Array
    coefficients: Array

    def undo(self, y: Array, reduced: Array) -> None:
        if len(self.events):
            share = y[self.chosen]
            undo_events(*self.part.parts, self.events, self.coefficients, share, reduced)
            y[self.chosen] = share


def reduce(rows: Rows, cl: Array, cu: Array, lb: Array, ub: Array) -> Events | None:
    """Run `reduce_rows`, or return None if a row is infeasible. Of a dense matrix, only the thin rows are looked at."""
    chosen: Array | slice = slice(None)
    if isinstance(rows, DenseRows):
        thin = 1 + np.count_nonzero(lb == ub) + rows.n // THIN
        chosen = np.flatnonzero(rows.entries <= thin)
        rows = as_rows(rows.block(chosen))
    part, low, high = rows.compressed(), cl[chosen], cu[chosen]
    events, coefficients, infeasible = reduce_rows(*part.parts, low, high, lb, ub)
    cl[chosen], cu[chosen] = low, high
    return None if infeasible >= 0 else Events(part, chosen, events.copy(), coefficients.copy())
