"""Array types and the constants of floating point."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

Array = NDArray[Any]
EPS = float(np.finfo(float).eps)


class Breakdown(np.linalg.LinAlgError):
    """A factorisation failed for good. Raised inside a solve, it ends the run as `STALLED`."""
