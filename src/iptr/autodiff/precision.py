"""Tells float32 data that has lost digits from float32 data that is exact."""

import numpy as np

LAST_BITS = 0b1111  # whole numbers up to a million and short binary fractions leave these 0; rounding seldom does


def looks_rounded(singles: np.ndarray) -> bool:
    return bool((singles.view(np.uint32) & LAST_BITS).any())
