"""The solver's random numbers."""

import numpy as np

# Users draw their data from `default_rng(0)`. With the same stream, a "random" vector would be a row of their A, which
# projects to nothing, and a search from it would see no direction at all. The offset spells "iptr" twice.
OFFSET = 0x6970747269707472


def stream(seed: int = 0) -> np.random.Generator:
    return np.random.default_rng(OFFSET + seed)
