"""Names a small set of rows and bounds that cannot all hold."""

from dataclasses import dataclass

import numpy as np
import scipy.sparse as sp

from ..linalg.types import Array
from ..problem.forms import Polyhedron
from ..status import Clock
from .linear_programs import equilibrated, solve_lp

FILTERED = 30  # a conflict of up to this many rows is thinned until every row in it is needed
NAMED = 12  # in the message, which must stay readable; `result.conflict` has them all
NEGLIGIBLE = 1e-11  # of the largest weight in a proof: below the linear program's tolerance
CANCELLED = 1e-9  # of its terms: a sum of weighted coefficients this small is zero, to ten times that tolerance
PROVEN = 1e-13  # of its terms: a miss must exceed the rounding in their sum


@dataclass(frozen=True)
class Conflict:
    """Rows, and variables' lower and upper bounds, that cannot all hold.

    Within these bounds, one of these rows is always missed by at least `miss`.
    """

    rows: tuple[int, ...]
    lower: tuple[int, ...]
    upper: tuple[int, ...]
    miss: float

    def describe(self, region: Polyhedron) -> str:
        names = [region.row_name(i) for i in self.rows]
        names += [f"the lower bound of x[{j}]" for j in self.lower] + [f"the upper bound of x[{j}]" for j in self.upper]
        listed = ", ".join(names[:NAMED]) + (f" and {len(names) - NAMED} more" if len(names) > NAMED else "")
        return (
            f"No point is feasible. These conflict: {listed}. One of these rows is always missed by "
            f"{self.miss:.3g} or more. Loosen one of them; `result.conflict` lists them."
        )


def _proof(A: sp.csr_array, cl: Array, cu: Array, bounds: Array, clock: Clock) -> Array | None:
    """Minimise the largest miss. Return the rows' weights in the proof that it is positive, or None if it is not."""
    upper, lower = np.flatnonzero(cu < np.inf), np.flatnonzero(cl > -np.inf)
    stacked = sp.vstack([A[upper], -A[lower]])
    answer = solve_lp(
        clock,
        np.append(np.zeros(A.shape[1]), 1.0),
        A_ub=sp.hstack([stacked, sp.csr_array(-np.ones((stacked.shape[0], 1)))]),
        b_ub=np.concatenate([cu[upper], -cl[lower]]),
        bounds=np.vstack([bounds, [0, np.inf]]),
    )
    if answer.status != 0 or answer.fun <= 0:
        return None
    y = np.zeros(len(cl))
    y[upper] -= answer.ineqlin.marginals[: len(upper)]
    y[lower] += answer.ineqlin.marginals[len(upper) :]
    y[abs(y) < NEGLIGIBLE * abs(y).max()] = 0.0
    return y if y.any() else None


def find_conflict(region: Polyhedron, unit: Array, clock: Clock) -> Conflict | None:
    """A conflict, checked by plain arithmetic on the user's data, or None if none can be proved."""
    A, factors = equilibrated(region.rows.tocsr(), unit)
    cl, cu, bounds = factors * region.cl, factors * region.cu, np.column_stack([region.lb, region.ub]) / unit[:, None]
    y = _proof(A, cl, cu, bounds, clock)
    if y is None:
        return None
    for row in np.flatnonzero(y) if 1 < np.count_nonzero(y) <= FILTERED else ():
        others = np.setdiff1d(np.flatnonzero(y), row)
        smaller = _proof(A[others], cl[others], cu[others], bounds, clock) if y[row] and len(others) else None
        if smaller is not None and _checked(region, _spread(smaller, others, len(y)) * factors) is not None:
            y = _spread(smaller, others, len(y))
    return _checked(region, y * factors)


def _spread(values: Array, places: Array, size: int) -> Array:
    out = np.zeros(size)
    out[places] = values
    return out


def _checked(region: Polyhedron, y: Array) -> Conflict | None:
    """Farkas: within the bounds y'A x is at least one number, and on the rows it is at most a smaller one."""
    combination = region.rows.tdot(y)
    combination[abs(combination) <= CANCELLED * region.rows.abs_tdot(y)] = 0.0
    lower, upper, rows = np.flatnonzero(combination > 0), np.flatnonzero(combination < 0), np.flatnonzero(y)
    sides = np.where(y > 0, region.cu, region.cl)[rows]
    terms = np.concatenate(
        [combination[lower] * region.lb[lower], combination[upper] * region.ub[upper], -y[rows] * sides]
    )
    if not terms.sum() > PROVEN * abs(terms).sum():
        return None
    return Conflict(*(tuple(part.tolist()) for part in (rows, lower, upper)), float(terms.sum() / abs(y).sum()))  # type: ignore[call-arg,arg-type]
