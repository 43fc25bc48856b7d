"""The compile policy of every kernel."""

from collections.abc import Callable
from typing import Any, TypeVar, cast

import numba

F = TypeVar("F", bound=Callable[..., Any])


def kernel(function: F) -> F:
    """Compile `function` with numba on first use, and cache it on disk where some folder is writable.

    Arithmetic is never reordered, and infinities and NaN keep their meaning, since bounds rely on
    them, and division by zero follows NumPy. A kernel may call only kernels in its own file: numba's cache does
    not notice edits elsewhere.
    """
    options = {"nogil": True, "error_model": "numpy"}
    try:
        return cast(F, numba.njit(cache=True, **options)(function))
    except RuntimeError:  # numba found nowhere to write
        return cast(F, numba.njit(**options)(function))
