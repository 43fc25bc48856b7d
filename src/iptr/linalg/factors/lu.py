"""The LU factors of a tall matrix, with row pivots.

At middling sizes they are found by panels, so that NumPy's threads do all the work: see `cholesky` for why.
"""

import numpy as np
from scipy.linalg import blas, lapack

from ..jit import bare_kernel
from ..types import Array
from .cholesky import PANEL
from .loops import add

UNTHREADED = 20_000  # entries, below which OpenBLAS factorises on one thread
BY_LAPACK = 5e9  # flops, from which its wider blocks gain more than the other pool's spinning costs
PACKED = 300  # the order from which moving columns in a Python loop is cheaper than touching fresh pages


@bare_kernel
def factor_panel(columns: Array, first: int, last: int, order: Array) -> None:
    """Eliminate within columns[first:last], a row of the array each. A pivot's swap goes through all, and `order`."""
    for j in range(first, last):
        column, pivot = columns[j], j
        for i in range(j + 1, len(column)):
            pivot = i if abs(column[i]) > abs(column[pivot]) else pivot
        order[j], order[pivot] = order[pivot], order[j]
        for k in range(len(columns)):
            columns[k, j], columns[k, pivot] = columns[k, pivot], columns[k, j]
        below, size = column[j + 1 :], column[j] if column[j] != 0 else 1.0
        for i in range(len(below)):
            below[i] /= size
        for k in range(j + 1, last):
            add(columns[k, j + 1 :], -columns[k, j], below)


def _by_panels(tall: Array) -> bool:
    return tall.size >= UNTHREADED and tall.size * tall.shape[1] < BY_LAPACK


def _unit_inverse(corner: Array) -> Array:
    """Of the upper triangle, with ones on its diagonal."""
    return np.triu(lapack.dtrtri(corner, 0, 1)[0], 1) + np.eye(len(corner))


def pivoted_lu(tall: Array) -> tuple[Array, Array]:
    """tall[order] = L U, with both factors in one array. Overwrites `tall` if it is in Fortran order."""
    if _by_panels(tall):  # in Crout's order, which updates each entry once
        columns, places = np.ascontiguousarray(tall.T), np.arange(len(tall))
        for i in range(0, len(columns), PANEL):
            j = min(i + PANEL, len(columns))
            columns[i:j, i:] -= columns[i:j, :i] @ columns[:i, i:]
            factor_panel(columns, i, j, places)
            rest = columns[j:, i:j] - columns[j:, :i] @ columns[:i, i:j]
            columns[j:, i:j] = rest @ _unit_inverse(columns[i:j, i:j])
        return columns.T, places
    order = list(range(len(tall)))
    if not tall.size:
        return tall, np.array(order, int)
    factors, swaps, _ = lapack.dgetrf(tall, overwrite_a=True)
    for i, j in enumerate(swaps.tolist()):
        order[i], order[j] = order[j], order[i]
    return factors, np.array(order)


def split(factors: Array) -> tuple[Array, Array]:
    """For a tall LU factorisation, its square top and L2 L1^-1: the other rows in terms of the pivot rows.

    A large top is packed into the memory of `factors`, since touching fresh pages costs more than the copy.
    """
    rank = factors.shape[1]
    rest = factors[rank:].copy(order="F")
    if rank < PACKED:
        top = np.asfortranarray(factors[:rank])
    else:
        top = factors.ravel(order="F")[: rank * rank].reshape(rank, rank, order="F")
        for j in range(rank):
            top[:, j] = factors[:rank, j]
    if not _by_panels(factors):
        return top, blas.dtrsm(1.0, top, rest, side=1, lower=1, diag=1, overwrite_b=1) if rest.size else rest
    upper, solved = top.T, rest.T
    for i in reversed(range(0, rank, PANEL)):
        j = i + PANEL
        solved[i:j] = _unit_inverse(upper[i:j, i:j]) @ (solved[i:j] - upper[i:j, j:] @ solved[j:])
    return top, rest
