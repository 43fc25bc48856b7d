"""The default method's rules, as kernels of arrays and scalars, for the strategies and for the loop over a batch."""

import numpy as np

from .jit import bare_kernel
from .types import Array

DAMPING = 0.2  # Powell's: one pair lowers the model's curvature along its step to no less than this share


@bare_kernel
def bfgs_update(
    model: Array, move: Array, change: Array, blind: Array, softest: float, work: Array, out: Array
) -> bool:
    """Write a model after Powell's damped BFGS update, with the sizing of Oren and Luenberger.

    Parameters
    ----------
    model : ndarray
        The symmetric k by k matrix B.
    move, change : ndarray
        The step s, and the change y in the gradient. Their first k entries are read.
    blind : ndarray
        Where it is positive, y is taken to be B s.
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
        gain[i] = image[i] if blind[i] > 0 else change[i]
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
