"""The dense Hessian from one product for each feasible direction, and the way from a reduced Hessian to a whole one."""

import numpy as np
import scipy.sparse as sp

from iptr import State
from iptr.linalg import Array

HELD = 1e6  # a variable this many times nearer to a bound than its reach cuts a probe so short that rounding spoils it
LARGE = 200  # variables, beyond which products with the left inverse are worth making sparse


def left_inverse(state: State, free: Array) -> Array:
    """P with P Z = I: the free variables of a basis Z, as linear functions of the variables that are not slacks."""
    rows = state.problem.rows
    P = np.equal.outer(free, np.arange(rows.columns)).astype(float)
    if len(rows.slack_rows) and (slack := free >= rows.columns).any():
        which = free[slack] - rows.columns
        P[slack] = -rows.slack_signs[which, None] * rows.block(rows.slack_rows[which])
    return P


def differenced_hessian(state: State, scale: Array) -> tuple[Array, Array, Array]:
    """The symmetric H with H Z = Y, where Z is a basis of ker A that is well scaled in `scale`, and Y its products.

    H is zero among the dependent variables. Z' and Y' are returned with it.
    """
    k, basis = state.problem.columns, state.problem.systems.basis.pivoted(1 / scale) if state.problem.m else None
    free, Z = (slice(None), np.eye(k)) if basis is None else (basis.free, np.ascontiguousarray(basis.toarray().T))
    Y = state.hessian_products(Z)
    if not abs(Y.sum()) < np.inf:
        Y = np.nan_to_num(Y, copy=False, posinf=0.0, neginf=0.0)
    # Each entry of Z'H Z is measured twice. The probe that could go further has the greater say.
    length = np.minimum(HELD * state.scaling / state.reach, 1.0)[free] ** 2
    other = length / np.add.outer(length, length)
    if basis is None:
        half = Y - Y * other
    else:
        P = left_inverse(state, basis.free) if k <= LARGE else sp.csr_array(left_inverse(state, basis.free))
        half = P.T @ (Y[:, :k] - ((Y[:, free] + Y[:, basis.dependent] @ basis.tail) * other) @ P)
    return np.ascontiguousarray(half + half.T), Z, Y
