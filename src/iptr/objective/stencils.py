"""Kernels for differences of f along a basis of ker A.

Direction j moves the variable free[j] by 1 and the variables `dependent` by tail[:, j]. `sigma` is the noise in f, and
`curvature` a second derivative along a direction.
"""

import numpy as np

from ..linalg.jit import bare_kernel
from ..linalg.systems.nullspace import Basis
from ..linalg.types import EPS, Array
from .lengths import SPAN

FINEST = 16 * EPS  # of x: a shorter step drowns in the rounding of x
TINIEST = 1e-120  # of the size: the shortest step from an exact zero
MISFIT = 10.0  # a step this many times too long for the curvature that it shows is taken again
NOTICED, STRETCH, STRETCHED = 30.0, 1e3, 1e6  # noises by which f must change; or the size grows by this, up to this
LOCAL = 1e-4  # of |f|: a one-sided step that changes f by more was too long to do without the curvature
SHARE = 0.4  # of the way to a bound: two such steps stay inside


@bare_kernel
def extents(
    free: Array, dependent: Array, tail: Array, x: Array, below: Array, above: Array, reach: Array, out: Array
) -> None:
    """Write four rows: the length that moves some variable by its reach, the finest step, and the room each way."""
    size, finest, ahead, behind = out[0], out[1], out[2], out[3]
    for j in range(len(free)):
        size[j], ahead[j], behind[j] = reach[free[j]], above[free[j]], below[free[j]]
    for i in range(len(dependent)):
        p = dependent[i]
        for j in range(len(free)):
            move = abs(tail[i, j])
            if move > 0:
                size[j] = min(size[j], reach[p] / move)
                ahead[j] = min(ahead[j], (above[p] if tail[i, j] > 0 else below[p]) / move)
                behind[j] = min(behind[j], (below[p] if tail[i, j] > 0 else above[p]) / move)
    for j in range(len(free)):
        finest[j] = max(TINIEST * size[j], FINEST * abs(x[free[j]]))


def extents_of(basis: Basis, x: Array, below: Array, above: Array, reach: Array) -> tuple[Array, Array, Array, Array]:
    """The rows that `extents` writes."""
    extents(basis.free, basis.dependent, basis.tail, x, below, above, reach, out := np.empty((4, len(basis.free))))
    return out[0], out[1], out[2], out[3]


@bare_kernel
def intervals(curvature: Array, size: Array, finest: Array, f: float, sigma: float, out: Array) -> None:
    """Write the steps that balance noise against truncation, one-sided and central, and the length on which f curves.

    That length is the size, or less if the curvature changes f by its own span sooner. The first step is that of Gill,
    Murray, Saunders and Wright; the second takes the third derivative to be the second over the length.
    """
    short, long, length = out[0], out[1], out[2]
    last = root = 0.0  # most directions have the same share, and its cube root costs more than all the rest
    for j in range(len(size)):
        curving = abs(curvature[j]) * size[j] ** 2
        span = max(abs(f), SPAN * sigma, min(sigma / EPS, curving))  # noise above f's rounding comes from larger terms
        share = max(sigma / span, 0.5 * EPS) if span > 0 else EPS
        length[j] = np.sqrt(span / abs(curvature[j])) if curving > span else size[j]
        if share != last:
            last, root = share, share ** (1 / 3)
        short[j], long[j] = max(2 * np.sqrt(share) * length[j], finest[j]), max(root * length[j], finest[j])


@bare_kernel
def probes(
    x: Array, free: Array, dependent: Array, tail: Array, chosen: Array, step: Array, both: Array, ahead: Array,
    behind: Array, points: Array, taken: Array,
) -> int:  # fmt: skip
    """Write the points for the chosen directions, two where `both`, and their steps as rounding leaves them.

    Return how many there are.
    """
    row = 0
    for j in chosen:
        first, second = step[j], -step[j]
        if step[j] > SHARE * ahead[j] or (both[j] and step[j] > SHARE * behind[j]):
            first = min(step[j], SHARE * ahead[j]) if ahead[j] >= behind[j] else -min(step[j], SHARE * behind[j])
            second = 2 * first
        for turn in range(1 + both[j]):
            for i in range(len(x)):
                points[row, i] = x[i]
            points[row, free[j]] += second if turn else first
            taken[row] = points[row, free[j]] - x[free[j]]
            for i in range(len(dependent)):
                points[row, dependent[i]] += taken[row] * tail[i, j]
            row += 1
    return row


def probes_of(
    basis: Basis, x: Array, chosen: Array, step: Array, both: Array, ahead: Array, behind: Array
) -> tuple[Array, Array]:
    """The points and the steps that `probes` writes."""
    points, taken = np.empty((2 * len(chosen), len(x))), np.empty(2 * len(chosen))
    count = probes(x, basis.free, basis.dependent, basis.tail, chosen, step, both, ahead, behind, points, taken)
    return points[:count], taken[:count]


@bare_kernel
def slopes(
    chosen: Array, both: Array, taken: Array, rises: Array, length: Array, finest: Array, sigma: float, slope: Array,
    curvature: Array, error: Array, rise: Array,
) -> None:  # fmt: skip
    """Write each chosen direction's slope, its error and f's largest rise; and with two points, its curvature."""
    row = 0
    for j in chosen:
        a, b = taken[row], taken[row + both[j]]
        rise[j] = max(abs(rises[row]), abs(rises[row + both[j]])) + 0 * (rises[row] + rises[row + both[j]])
        noise = sigma + EPS * rise[j]
        if a == 0 or (both[j] and (b == 0 or a == b)):
            slope[j], error[j] = 0.0, np.inf
        elif both[j]:
            curvature[j] = 2 * (rises[row + 1] / b - rises[row] / a) / (b - a)
            slope[j] = rises[row] / a - 0.5 * curvature[j] * a
            error[j] = (1 if a * b < 0 else 4) * noise / abs(a) + abs(curvature[j] * a) * min(
                1.0, abs(a) / length[j]
            ) / 6
            if abs(curvature[j]) * a * a < 4 * noise:
                curvature[j] = 0.0
        else:
            slope[j] = rises[row] / a - 0.5 * curvature[j] * a
            error[j] = 2 * noise / abs(a) + 0.25 * abs(curvature[j] * a)
        error[j] += abs(curvature[j]) * finest[j] * EPS / FINEST
        row += 1 + both[j]


@bare_kernel
def misfits(
    chosen: Array, both: Array, step: Array, long: Array, rise: Array, curvature: Array, stretch: Array, room: Array,
    f: float, sigma: float,
) -> int:  # fmt: skip
    """Put first in `chosen` the directions whose step proved wrong for f, and return how many there are.

    They become central, and stretch if f did not notice.
    """
    count = 0
    for j in chosen:
        blind = both[j] and rise[j] <= NOTICED * sigma and curvature[j] == 0
        blind = blind and stretch[j] < STRETCHED and STRETCH * step[j] < room[j]
        if blind or not rise[j] < np.inf or (step[j] > MISFIT * long[j] if both[j] else rise[j] > LOCAL * abs(f)):
            chosen[count], both[j], count = j, True, count + 1
        if blind:
            long[j], stretch[j] = STRETCH * long[j], STRETCH * stretch[j]
    return count


@bare_kernel
def spread(
    free: Array, slope: Array, error: Array, curvature: Array, step: Array, ahead: Array, behind: Array, out: Array
) -> None:
    """Write the slopes, their errors and the curvatures into three rows, in the places of the free variables.

    A step longer than the way to a bound cannot see how f falls on that way. Its curvature says how much it may hide.
    """
    for j in range(len(free)):
        room = behind[j] if slope[j] > 0 else ahead[j]
        hidden = abs(curvature[j]) * step[j] ** 2 / room if step[j] > room else 0.0
        out[0, free[j]], out[1, free[j]], out[2, free[j]] = slope[j], error[j] + hidden, curvature[j]


@bare_kernel
def leverage(free: Array, dependent: Array, tail: Array, lengths: Array) -> float:
    """The most that a dependent variable moves while a free one moves by 1, each in its own length."""
    most = 0.0
    for i in range(len(dependent)):
        for j in range(len(free)):
            most = max(most, abs(tail[i, j]) * lengths[free[j]] / lengths[dependent[i]])
    return most
