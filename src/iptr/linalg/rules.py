"""The default method's rules, as kernels of arrays and scalars, for the strategies and for the loop over a batch."""

from typing import Any

import numpy as np

from .jit import bare_kernel, either, jitable
from .types import Array

LINEAR = 1e-2  # of the slope: the least first curvature, since too little is mended sooner than too much
DAMPING = 0.2  # Powell's: one pair lowers the model's curvature along its step to no less than this share
ACCEPT, EXPAND = 1e-4, 0.5  # the ratios of real to predicted decrease for a step to be taken, and the radius to grow
EXCELLENT, LEAP = 0.9, 100  # a model this good at the first try is trusted with a radius that will seldom bind
GROWTH = 4  # of the radius, against the step, after a ratio above `expand`
POOR = 0.1  # below this ratio, the next step may be no longer than this one
LEAST_CUT, MOST_CUT = 0.5, 0.1  # of a refused step: the usual safeguards of backtracking by interpolation


@jitable
def first_curvature(measured: Any, slope: Any, otherwise: float) -> Any:
    """A first model's curvature along each direction: the larger of `measured` and a hundredth of `slope`.

    Parameters
    ----------
    measured, slope : float or ndarray
        The sizes of f's second and first derivatives, with each direction scaled to its length.
    otherwise : float
        Stands in for a slope of 0.

    Returns
    -------
    float or ndarray
        The curvatures, in that scaling.
    """
    return np.maximum(measured, LINEAR * either(slope > 0, slope, otherwise))


@bare_kernel
def bfgs_update(model: Array, move: Array, change: Array, softest: float, work: Array, out: Array) -> bool:
    """Write a model after Powell's damped BFGS update, with the sizing of Oren and Luenberger.

    Parameters
    ----------
    model : ndarray
        The symmetric k by k matrix B.
    move, change : ndarray
        The step s, and the change y in the gradient. Their first k entries are read.
    softest : float
        B is first multiplied by s'y / s'B s, if that is below 1, but by no less than this.
    work : ndarray
        Scratch space, 2 by k.
    out : ndarray
        Gets the new model. It may be `model` itself.

    Returns
    -------
    bool
        Whether the pair was of use. If not, `out` is left as it was.
    """
    k, gain, image = len(model), work[0], work[1]
    for j in range(k):
        image[j] = 0.0
    for i in range(k):
        for j in range(k):
            image[j] += move[i] * model[i, j]
    modelled = measured = 0.0
    for i in range(k):
        gain[i] = change[i]
        modelled, measured = modelled + move[i] * image[i], measured + move[i] * gain[i]
    size = max(measured / modelled, softest) if 0 < measured < modelled else 1.0
    modelled *= size
    share = 1.0 if measured >= DAMPING * modelled else (1 - DAMPING) * modelled / (modelled - measured)
    measured = share * measured + (1 - share) * modelled
    if not (0 < modelled < np.inf and 0 < measured < np.inf):
        return False
    for i in range(k):
        gain[i] = (share * gain[i] + (1 - share) * size * image[i]) / np.sqrt(measured)
        image[i] *= size / np.sqrt(modelled)
    for i in range(k):
        lost, gained = image[i], gain[i]
        for j in range(k):
            out[i, j] = size * model[i, j] - lost * image[j] + gained * gain[j]
    return True


@jitable
def next_radius(
    radius: float, ratio: float, norm: float, slope: float, decrease: float, failures: int, accept: float, expand: float
) -> float:
    """The radius after a trial, by the ratio test.

    A refused step is cut to the least point of the parabola through the potential's slope and its two values.

    Parameters
    ----------
    radius : float
        The present one, which may be infinite.
    ratio : float
        The real decrease over the predicted one.
    norm, slope, decrease : float
        Those of the `Trial`.
    failures : int
        The trials that were refused at this point before.
    accept, expand : float
        The least ratio of a step that is taken, and the ratio above which the radius grows.

    Returns
    -------
    float
        The new radius.
    """
    if not ratio >= accept:
        quadratic = -decrease - slope
        return min(LEAST_CUT, max(MOST_CUT, -0.5 * slope / quadratic if quadratic > 0 else LEAST_CUT)) * norm
    if ratio > EXCELLENT and not failures:
        return max(radius, LEAP * norm)
    if ratio > expand:
        return max(radius, GROWTH * norm)
    return norm if ratio < POOR else radius


@bare_kernel
def shifted_diagonal(
    barrier: Array, diagonal: Array, lengths: Array, reach: Array, shift: float, damping: float, offset: float,
    out: Array,
) -> None:  # fmt: skip
    """Write what a step adds to the Hessian model's diagonal.

    With c = max(-diagonal, 0), that is barrier + max(offset * c, min(c, barrier)) + shift / lengths^2 + damping /
    reach^2.

    Parameters
    ----------
    barrier, diagonal : ndarray
        The barrier's Hessian, and the diagonal of the model.
    lengths, reach : ndarray
        Those of the `State`.
    shift, damping : float
        In units of f.
    offset : float
        From 0 to 1.
    out : ndarray
        Gets the answer.
    """
    for i in range(len(out)):
        concavity = max(-diagonal[i], 0.0)
        cancelled = max(offset * concavity, min(concavity, barrier[i]))
        out[i] = barrier[i] + cancelled + shift / (lengths[i] * lengths[i]) + damping / (reach[i] * reach[i])
