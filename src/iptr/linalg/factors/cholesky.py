"""Dense Cholesky factors, and the Gram matrices that they factorise.

NumPy and SciPy each bring a BLAS with its own threads, which spin for some milliseconds after a call. Objectives
are mostly written in NumPy, so work of middling size goes through NumPy too, and one pool does it all. SciPy's
routines, which copy less, take work too small to be threaded, and work so long that the spinning does not count.
No thread setting is changed.
"""

import numpy as np
from scipy.linalg import blas, lapack

from ..types import EPS, Array, Breakdown

UNTHREADED = 127  # OpenBLAS factorises up to this order on one thread
PANELLED = 256  # the order from which panels beat NumPy's routine, whose transposing copies then leave the cache
PANEL = 32  # columns: enough for products to run at speed, and few enough that inverting a corner is unthreaded
LONG = 2e10  # flops, some tenths of a second, against which the spinning does not count
REGULARISATIONS = (8 * EPS, 1e-13, 1e-11, 1e-9, 1e-6, 1e-3)  # shares of the diagonal, from rounding upwards
NOT_SEMIDEFINITE = "the matrix is not positive semidefinite, or not finite"


class Cholesky:
    """The factor of a positive definite matrix L L', as `cholesky` returns it.

    Parameters
    ----------
    lower : ndarray
        L.
    """

    def __init__(self, lower: Array) -> None:
        self.lower = lower

    def solve(self, v: Array) -> Array:
        """(L L')^-1 v, for one vector of the matrix's order."""
        if v.shape != self.lower.shape[:1]:
            raise ValueError(f"v must be one vector of length {len(self.lower)}, but its shape is {v.shape}")
        if not len(v):
            return v.copy()
        upper, single = self.lower.T, self.lower.dtype == np.float32
        size = (float(abs(v).max()) or 1.0) if single else 1.0  # single precision has a narrow range too
        solve = blas.strsv if single else blas.dtrsv
        # The arguments are incx, offx, lower, trans, diag and overwrite_x: f2py parses keywords slowly.
        both = solve(upper, solve(upper, v / size if single else v, 1, 0, 0, 1), 1, 0, 0, 0, 0, 1)
        return np.asarray(both.astype(float) * size if single else both)


def _by_panels(matrix: Array) -> Array | None:
    """The factor by LAPACK on unthreaded corners, and NumPy's products between. NumPy has none in single precision."""
    single = matrix.dtype == np.float32
    lower = np.zeros(matrix.shape, np.float32 if single else float)
    potrf, trtri = (lapack.spotrf, lapack.strtri) if single else (lapack.dpotrf, lapack.dtrtri)
    for i in range(0, len(matrix), PANEL):
        j = i + PANEL
        panel = matrix[i:, i:j] - lower[i:, :i] @ lower[i:j, :i].T
        corner, info = potrf(panel[:PANEL], 1)
        if info:
            return None
        inverse = trtri(corner, 1)[0].T
        below = panel[PANEL:] @ inverse
        if not single:  # one refinement makes the inverse as good as substitution, even beside a tiny pivot
            below += (panel[PANEL:] - below @ corner.T) @ inverse
        lower[i:j, i:j], lower[j:, i:j] = corner, below
    return lower


def try_cholesky(matrix: Array) -> Cholesky | None:
    """Factorise from the lower triangle, or return None if the matrix is not positive definite."""
    order = len(matrix)
    if order == 0:
        return Cholesky(matrix)
    if matrix.dtype == np.float32 or (order >= PANELLED and order**3 / 3 < LONG):
        with np.errstate(all="ignore"):  # what is not finite reaches the last pivot
            lower = _by_panels(matrix)
    elif not UNTHREADED < order < PANELLED:
        upper, info = lapack.dpotrf(matrix.T, 0, 1)
        lower = upper.T if info == 0 else None
    else:
        try:
            lower = np.linalg.cholesky(matrix)
        except np.linalg.LinAlgError:
            lower = None
    return Cholesky(lower) if lower is not None and lower[-1, -1] < np.inf else None


def cholesky(matrix: Array, sizes: Array | None = None) -> Cholesky:
    """Factorise a dense positive semidefinite matrix, enlarging its diagonal in place until that works.

    Parameters
    ----------
    matrix : ndarray
        Only its lower triangle is read.
    sizes : ndarray, optional
        The diagonal grows by shares of these, by default of itself. A Schur complement needs the diagonal that it
        cancelled from.

    Returns
    -------
    Cholesky
        The factor.

    Raises
    ------
    Breakdown
        If no enlargement works.
    """
    diagonal = matrix.diagonal().copy()
    if sizes is None:
        diagonal[diagonal == 0] = 1.0
        sizes = diagonal
    for regularisation in REGULARISATIONS:
        matrix.flat[:: len(matrix) + 1] = diagonal + regularisation * sizes
        factor = try_cholesky(matrix)
        if factor is not None:
            return factor
    raise Breakdown(NOT_SEMIDEFINITE)


def gram(vectors: Array, weights: Array) -> Array:
    """V' diag(weights) V, by dsyrk. For a dense A, A W A' is ``gram(A.T, weights)``.

    Parameters
    ----------
    vectors : ndarray
        V.
    weights : ndarray
        One for each row of V, and none negative.

    Returns
    -------
    ndarray
        The product. Only the lower triangle is promised, which is what `cholesky` takes.
    """
    scaled = vectors * np.sqrt(weights).astype(vectors.dtype, copy=False)[:, None]
    if scaled.size * scaled.shape[1] < LONG:
        return scaled.T @ scaled
    syrk = blas.ssyrk if scaled.dtype == np.float32 else blas.dsyrk
    return (syrk(1.0, scaled, trans=1) if scaled.flags.f_contiguous else syrk(1.0, scaled.T)).T
