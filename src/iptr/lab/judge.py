"""Judges a point from the problem's data, whatever the solver said of it.

The asv suite loads this file by its path and runs it against old commits, so it imports nothing from iptr.
"""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np
import scipy.sparse as sp
from scipy.linalg import null_space
from scipy.optimize import Bounds, LinearConstraint, milp

if TYPE_CHECKING:
    from .problems import Array, Case

FEASIBLE = 1e-6  # the violation allowed, relative to 1 + the size of the terms
STATIONARY = 1e-5  # the first-order gap allowed, relative to max(1, |f|)
ACTIVE = 1e-3  # a bound or side this near is held fixed in the check of curvature
FLAT = 1e-4  # the negative curvature allowed, relative to the Hessian's largest entry
FACE = 2000  # free variables, beyond which curvature is not checked


def verdict(case: Case, x: Array, multipliers: Array | None = None) -> str:
    """One of "solved", "infeasible", "not stationary" and "saddle".

    The rows' multipliers only save time: good ones prove a small gap, and otherwise a linear program finds it.
    """
    if not violation(case, x) <= FEASIBLE:
        return "infeasible"
    x = np.clip(x, case.lb, case.ub)
    with np.errstate(all="ignore"):
        f, gradient = case.f(x), case.gradient(x)
    if not (np.isfinite(f) and np.isfinite(gradient).all()):
        return "not stationary"
    allowed = STATIONARY * max(1.0, abs(f))
    proven = multipliers is not None and gap_terms(case, x, multipliers).sum() <= allowed
    if not (proven or gap(case, x) <= allowed):
        return "not stationary"
    return "saddle" if least_curvature(case, x) < -FLAT else "solved"


def violation(case: Case, x: Array) -> float:
    """The largest relative violation of a bound or a row."""
    if not np.isfinite(x).all():
        return np.inf
    product = case.A @ x
    rows = np.maximum(case.cl - product, product - case.cu) / (1 + abs(case.A) @ abs(x))
    bounds = np.maximum(case.lb - x, x - case.ub) / (1 + abs(x))
    return float(max(rows.max(initial=0.0), bounds.max(initial=0.0)))


def _room(case: Case, x: Array) -> tuple[Array, Array, Array, Array]:
    """How far each variable, then each row, may move down and up. No variable moves by more than 1."""
    product = case.A @ x
    down, up = np.clip(x - case.lb, 0, 1), np.clip(case.ub - x, 0, 1)
    equality, reach = case.cl == case.cu, abs(case.A) @ np.ones(len(x))
    below, above = (np.where(equality, 0, np.clip(room, 0, reach)) for room in (product - case.cl, case.cu - product))
    return down, up, below, above


def gap(case: Case, x: Array) -> float:
    """The most that f's linearisation falls over feasible moves of at most 1 in each variable."""
    down, up, below, above = _room(case, x)
    matrix = sp.csc_array(case.A, copy=True)
    matrix.indptr, matrix.indices = matrix.indptr.astype(np.int32), matrix.indices.astype(np.int32)  # for SciPy 1.14
    rows = [LinearConstraint(matrix, -below, above)] if len(below) else []
    best = milp(case.gradient(x), constraints=rows, bounds=Bounds(-down, up))
    return -float(best.fun) if best.success else np.inf


def gap_terms(case: Case, x: Array, multipliers: Array) -> Array:
    """Each variable's and row's multiplier times its room downhill. By duality their sum is at least `gap`."""
    down, up, below, above = _room(case, x)
    reduced = case.gradient(x) + case.A.T @ multipliers
    return np.concatenate(
        [np.maximum(reduced * down, -reduced * up), np.maximum(-multipliers * below, multipliers * above)]
    )


def least_curvature(case: Case, x: Array) -> float:
    """The Hessian's least eigenvalue on the face that x lies on, relative to its largest entry; 0 if not checked."""
    free = np.flatnonzero(np.minimum(x - case.lb, case.ub - x) > ACTIVE)
    if not 0 < len(free) <= FACE:
        return 0.0
    product = case.A @ x
    held = _block(case.A, np.flatnonzero(np.minimum(product - case.cl, case.cu - product) <= ACTIVE), free)
    basis = null_space(held) if len(held) else np.eye(len(free))
    with np.errstate(all="ignore"):
        hessian = _block(case.hessian(x), free, free)
    return float(np.linalg.eigvalsh(basis.T @ hessian @ basis).min(initial=0.0) / (abs(hessian).max() or 1.0))


def _block(matrix: Any, rows: Array, columns: Array) -> Array:
    block = matrix[rows][:, columns]
    return np.asarray(block.toarray() if sp.issparse(block) else block)
