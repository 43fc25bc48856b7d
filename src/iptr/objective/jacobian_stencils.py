"""Kernels for differences of a vector function r along a basis of ker A.

`table` has a column for each direction, and the rows named below. All but the first three are 2-norms over the entries
of r that the direction may change. The entries of direction j are data[indptr[j]:indptr[j + 1]], in the rows that
`indices` gives. If `indices` is empty, it has every row.
"""

import numpy as np

from ..linalg.jit import bare_kernel, kernel
from ..linalg.types import EPS, Array
from .stencils import SHARE

# The two steps that were taken, the second being 0 for a one-sided difference; the length on which r curves; r's first
# and second derivatives; its noise; and r itself.
FIRST, SECOND, CURVED, SLOPE, CURVATURE, NOISE, VALUE = range(7)
LONGEST = 30.0  # times its size: the length of a direction along which r is linear, and changes little against noise
NOISIEST = 1e-6  # the most relative noise that lengthens a step: a central one is then a hundredth of the length
VISIBLE = 10.0  # noises: a smaller second difference shows no curvature


def blank(directions: int) -> Array:
    table = np.zeros((VALUE + 1, directions))
    table[CURVED], table[SLOPE] = np.inf, np.nan
    return table


@kernel
def best_steps(table: Array, size: Array, finest: Array, central: bool) -> Array:
    """The steps that balance noise against truncation: 2 L d^(1/2), or L d^(1/3) if central.

    L is the length on which r curves, and d the noise over r's change along L.
    """
    steps = np.empty(len(size))
    for j in range(len(size)):
        slope, noise, length, relative = table[SLOPE, j], table[NOISE, j], min(table[CURVED, j], size[j]), EPS
        if slope < np.inf and noise > 0:
            length = min(table[CURVED, j], max(size[j], min(noise / (EPS * slope), LONGEST * size[j])))
            relative = min(max(noise / (length * (slope + table[CURVATURE, j] * length)), EPS), NOISIEST)
        steps[j] = max(length * (relative ** (1 / 3) if central else 2 * np.sqrt(relative)), finest[j])
    return steps


@bare_kernel
def group_points(
    x: Array, free: Array, dependent: Array, tail: Array, members: Array, steps: Array, ahead: Array, behind: Array,
    below: Array, above: Array, table: Array, points: Array,
) -> None:  # fmt: skip
    """Write the one or two points that move a group of directions together, and their steps as rounding leaves them.

    A direction that has no room on both sides takes both points on one side.
    """
    central, cut = len(points) == 2, 1.0
    for _ in range(2):  # directions that each have room may not have it together, and are then cut by one factor
        for row in range(len(points)):
            for i in range(len(x)):
                points[row, i] = x[i]
        for j in members:
            first, second = steps[j], -steps[j]
            if first > SHARE * ahead[j] or (central and first > SHARE * behind[j]):
                first = min(first, SHARE * ahead[j]) if ahead[j] >= behind[j] else -min(first, SHARE * behind[j])
                second = 2 * first
            table[SECOND, j] = 0.0
            for row in range(len(points)):
                points[row, free[j]] += cut * (second if row else first)
                table[FIRST + row, j] = taken = points[row, free[j]] - x[free[j]]
                for i in range(len(dependent)):
                    points[row, dependent[i]] += taken * tail[i, j]
        used = 0.0
        for row in range(len(points) if len(members) > 1 else 0):
            for i in dependent:
                used = max(used, (x[i] - points[row, i]) / below[i], (points[row, i] - x[i]) / above[i])
        if used <= 2 * SHARE:
            break
        cut = SHARE / used


@bare_kernel
def enter(
    members: Array, here: Array, first: Array, second: Array, noise: Array, indptr: Array, indices: Array, data: Array,
    table: Array,
) -> None:  # fmt: skip
    """Write the derivatives of a group of directions, from r `here` and at the group's points."""
    for j in members:
        a, b, start = table[FIRST, j], table[SECOND, j], indptr[j]
        over_a, over_b, over_gap = 1 / a if a else 0.0, 1 / b if b else 0.0, 1 / (b - a) if a and b and a != b else 0.0
        slopes = curvatures = noises = values = 0.0
        for p in range(start, indptr[j + 1]):
            i = indices[p] if len(indices) else p - start
            quotient = (first[i] - here[i]) * over_a
            half_curvature = ((second[i] - here[i]) * over_b - quotient) * over_gap
            data[p] = slope = quotient - half_curvature * a
            slopes, curvatures = slopes + slope * slope, curvatures + half_curvature * half_curvature
            noises, values = noises + noise[i] * noise[i], values + here[i] * here[i]
        table[SLOPE, j], table[NOISE, j], table[VALUE, j] = np.sqrt(slopes), np.sqrt(noises), np.sqrt(values)
        if b and slopes < np.inf:
            curvature = 2 * np.sqrt(curvatures) if 2 * np.sqrt(curvatures) * a * a > VISIBLE * table[NOISE, j] else 0.0
            table[CURVATURE, j] = curvature
            table[CURVED, j] = (
                max(table[SLOPE, j] / curvature, np.sqrt(table[VALUE, j] / curvature)) if curvature else np.inf
            )


@kernel
def error_terms(table: Array, size: Array) -> tuple[Array, Array]:
    """For each direction: the factor by which its difference magnifies noise, and the norm of its truncation error.

    Each derivative of r is taken to be the one before it over the length on which r curves.
    """
    gain, truncation = np.empty(len(size)), np.empty(len(size))
    for j in range(len(size)):
        a, b, length = table[FIRST, j], table[SECOND, j], min(table[CURVED, j], size[j])
        if (
            b and table[CURVED, j] == np.inf and table[NOISE, j] > 0
        ):  # on a shorter length, a curvature would have shown
            length = max(length, table[SLOPE, j] * a * a / (VISIBLE * table[NOISE, j]))
        curvature = max(table[CURVATURE, j], table[SLOPE, j] / length)
        gain[j] = (2 if b == 0 else 1 if a * b < 0 else 4) / abs(a)
        truncation[j] = curvature * (abs(a * b) / (6 * length) if b else abs(a) / 2)
    return gain, truncation


@kernel
def colour(indptr: Array, rows: Array, row_indptr: Array, columns: Array) -> Array:
    """A group for each column, such that no two of a group share a row: the greedy rule of Curtis, Powell and Reid."""
    groups, barred = np.full(len(indptr) - 1, -1), np.full(len(indptr), -1)
    for j in range(len(groups)):
        for i in rows[indptr[j] : indptr[j + 1]]:
            for other in columns[row_indptr[i] : row_indptr[i + 1]]:
                if groups[other] >= 0:
                    barred[groups[other]] = j
        groups[j] = 0
        while barred[groups[j]] == j:
            groups[j] += 1
    return groups
