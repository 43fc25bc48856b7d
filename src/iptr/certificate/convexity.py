"""Cheap proofs that the user's Hessian has no negative curvature, which spare a long search for it."""

from typing import Any

import numpy as np
import scipy.sparse as sp

from ..linalg.factors.cholesky import try_cholesky
from ..linalg.types import Array

ROUNDING = 1e-12  # of the diagonal: what may be missing from a semidefinite matrix, far below what the search can see
COUPLED = 400  # variables, up to which a dense factor costs less than the products that it saves


def shown_convex(hessian: Any, moving: Array) -> bool:
    """Whether a matrix is shown to be positive semidefinite on these variables, whatever the rows.

    Either its diagonal dominates, as in Gershgorin's theorem, or the part that couples variables has a Cholesky factor.
    """
    if not (isinstance(hessian, np.ndarray) or sp.issparse(hessian)):
        return False
    marks = moving[: hessian.shape[0]]
    sizes, ones, own = abs(hessian), marks.astype(float), hessian.diagonal()
    total = 0.5 * (sizes @ ones + ones @ sizes)
    if not ((own >= 0) & (total < np.inf))[marks].all():
        return False
    if (total <= (2 + ROUNDING) * own)[marks].all():
        return True
    stored = sizes > 0  # counted, since a large diagonal entry hides the others in a sum
    coupled = (marks & (stored @ ones + ones @ stored > 2 * (own > 0))).nonzero()[0]
    if len(coupled) > COUPLED:
        return False
    block = hessian[coupled][:, coupled]
    block = block.toarray() if sp.issparse(block) else block
    return try_cholesky(0.5 * (block + block.T) + np.diag(ROUNDING * own[coupled])) is not None
