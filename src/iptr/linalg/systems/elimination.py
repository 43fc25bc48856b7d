"""Kernels between the step's system and the smaller one that is factorised, in one pass over the columns of A each.

The smaller system's unknowns s are the `kept` variables, then the multipliers y. Every other variable is eliminated,
as d = -weights * (g + A'y). The weights are the inverse of K's diagonal, and 0 on kept variables. A comes as the
compressed rows of A'.

An *iterate* is one array: the smaller system's residual, then s, then d. All three are affine in s.

The loops over an eliminated column are written with `while`: most are short, and an unrolled `range` is slower there.
"""

from numpy import uint64 as index

from ..jit import bare_kernel
from ..types import Array

ONE = index(1)


@bare_kernel
def right_side(
    indptr: Array, indices: Array, data: Array, kept: Array, weights: Array, g: Array, r: Array, out: Array
) -> None:
    """Write -g on the kept variables, then r + A (weights * g)."""
    rows = out[len(kept) :]
    for c in range(len(kept)):
        out[c] = -g[kept[c]]
    for i in range(len(r)):
        rows[i] = r[i]
    for j in range(len(g)):
        p, weighted = index(indptr[j]), weights[j] * g[j]
        while weighted != 0 and p < index(indptr[j + 1]):
            rows[index(indices[p])] += data[p] * weighted
            p += ONE


@bare_kernel
def expand(
    indptr: Array, indices: Array, data: Array, kept: Array, weights: Array, starts: Array, entries: Array,
    values: Array, scale: Array, s: Array, g: Array, r: Array, iterate: Array,
) -> tuple[float, float]:  # fmt: skip
    """Write the iterate of s. Return the squares of its residual, times `scale`, and of d, in the diagonal's norm.

    The residual is -(g + K d + A'y) on the kept variables, then r - A d. The first columns of (starts, entries,
    values) are the upper triangle of K on those variables, each with its diagonal entry last.
    """
    k, order = len(kept), len(s)
    rows, y, d = iterate[k:order], s[k:], iterate[2 * order :]
    for i in range(order):
        iterate[i], iterate[order + i] = r[i - k] if i >= k else 0.0, s[i]
    length = size = 0.0
    for j in range(len(d)):
        if weights[j] == 0:
            d[j] = 0.0
            continue
        p, last, slope = index(indptr[j]), index(indptr[j + 1]), g[j]
        while p < last:
            slope += data[p] * y[index(indices[p])]
            p += ONE
        p, move = index(indptr[j]), -weights[j] * slope
        while p < last:
            rows[index(indices[p])] -= data[p] * move
            p += ONE
        d[j] = move
        length += abs(move * slope)
    for c in range(k):
        j, pivot = kept[c], index(starts[c + 1] - 1)
        d[j], slope = s[c], g[j] + values[pivot] * s[c]
        for q in range(index(indptr[j]), index(indptr[j + 1])):
            slope += data[q] * y[index(indices[q])]
            rows[index(indices[q])] -= data[q] * s[c]
        for q in range(index(starts[c]), pivot):
            slope += values[q] * s[index(entries[q])]
            iterate[index(entries[q])] -= values[q] * s[c]
        iterate[c] -= slope
        length += abs(values[pivot]) * s[c] ** 2
    for i in range(order):
        size += (scale[i] * iterate[i]) ** 2
    return size, length


@bare_kernel
def deflate(iterate: Array, other: Array, square: float, scale: Array) -> float:
    """Subtract the multiple of `other` that leaves the least residual, and return that residual's square.

    Residuals are measured times `scale`, and `square` is the other's.
    """
    overlap = size = 0.0
    for i in range(len(scale)):
        overlap += (scale[i] * iterate[i]) * (scale[i] * other[i])
    share = overlap / square
    for i in range(len(iterate)):
        iterate[i] -= share * other[i]
    for i in range(len(scale)):
        size += (scale[i] * iterate[i]) ** 2
    return size
