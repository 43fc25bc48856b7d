"""Numbers from lists, pandas objects and arrays of any type or layout."""

from typing import Any

import numpy as np
import scipy.sparse as sp

from ..linalg.jit import bare_kernel
from ..linalg.types import Array

NO_BOUND = 1e20  # and beyond: how solvers and model files commonly write infinity


def numbers(value: Any, name: str, copy: bool = True) -> Array:
    """An array of doubles. `copy=False` may return the caller's own, to be read only."""
    try:
        array = np.asarray(value)
        if array.dtype.kind in "cUSMm":
            raise TypeError(f"its type is {array.dtype.name}")
        return array.astype(float, order="C", copy=copy)
    except (TypeError, ValueError) as error:
        raise ValueError(f"{name} must hold real numbers, in a regular shape: {error}") from None


def vector(value: Any, name: str) -> Array:
    """A fresh one-dimensional array. A number, a single row and a single column all count."""
    array = numbers(value, name)
    if array.ndim > 1 and array.size != max(array.shape):
        raise ValueError(f"{name} must be one-dimensional, but its shape is {array.shape}")
    return array.reshape(-1)


def positive(value: Any, size: int, name: str) -> Array:
    """One positive number for each of `size` variables, or one for all."""
    array = vector(value, name)
    if len(array) not in (1, size) or not ((array > 0) & (array < np.inf)).all():
        raise ValueError(f"{name} must be a positive number, or one for each of the {size} variables, not {value!r}")
    return np.broadcast_to(array, size)


def require_finite(array: Any, name: str) -> None:
    """Name the first entry of a dense or sparse array that is NaN or infinite."""
    values = array if isinstance(array, np.ndarray) else array.data
    if np.count_nonzero(np.isfinite(values)) == values.size:
        return
    if values is array:
        place = list(np.argwhere(~np.isfinite(array))[0])
        value = array[tuple(place)]
    else:
        entries = array.tocoo()
        k = int(np.argmin(np.isfinite(entries.data)))
        place, value = [entries.row[k], entries.col[k]], entries.data[k]
    raise ValueError(f"{name}[{', '.join(map(str, place))}] is {value}, but must be finite")


def pattern(value: Any, n: int, name: str) -> Any:
    """Where an n by n matrix or its transpose is not zero, as a CSR array of booleans. Stored zeros count too."""
    matrix = value if sp.issparse(value) else numbers(value, name, copy=False)
    if matrix.shape != (n, n):
        raise ValueError(f"{name} must be {n} by {n}, a row for each variable, but its shape is {matrix.shape}")
    entries = sp.coo_array(matrix)
    require_finite(entries, name)
    marks = sp.csr_array((np.ones(entries.nnz, bool), (entries.row, entries.col)), shape=(n, n))
    return marks + marks.T


@bare_kernel
def read_infinities(lo: Array, hi: Array) -> int:
    """Turn vast sides into infinities. Return the first pair that no number meets, or -1."""
    for i in range(len(lo)):
        lo[i], hi[i] = -np.inf if lo[i] <= -NO_BOUND else lo[i], np.inf if hi[i] >= NO_BOUND else hi[i]
        if not (lo[i] <= hi[i] and lo[i] < np.inf and hi[i] > -np.inf):
            return i
    return -1


def sides(lower: Any, upper: Any, size: int, name: str, what: str) -> tuple[Array, Array]:
    """Lower and upper sides of `size` things, with None and 1e20 read as no bound."""
    lo, hi = _side(lower, -np.inf, size, name, "lower", what), _side(upper, np.inf, size, name, "upper", what)
    if (i := read_infinities(lo, hi)) < 0:
        return lo, hi
    if np.isnan(lo[i]) or np.isnan(hi[i]):
        side = "lower" if np.isnan(lo[i]) else "upper"
        raise ValueError(f"{name}: the {side} bound of {what} {i} is NaN; write None or inf for no bound")
    if lo[i] > hi[i]:
        raise ValueError(f"{name}: the lower bound of {what} {i}, {lo[i]}, is above its upper bound, {hi[i]}")
    raise ValueError(f"{name}: both bounds of {what} {i} are {lo[i]}, which no number meets")


def _side(value: Any, missing: float, size: int, name: str, side: str, what: str) -> Array:
    if not (isinstance(value, np.ndarray) and value.dtype != object):
        items = value if isinstance(value, list) else np.array(value, dtype=object, ndmin=1).tolist()
        value = [missing if item is None else item if type(item) is float else _single(item) for item in items]
    array = vector(value, f"{name}: the {side} bounds")
    if len(array) == size:
        return array
    if len(array) == 1:
        return array.repeat(size)
    raise ValueError(f"{name} has {len(array)} {side} bounds, but the number of {what}s is {size}")


def _single(item: Any) -> Any:
    """An array of one element stands for that element, as it does in SciPy."""
    return item.item() if isinstance(item, np.ndarray) and item.size == 1 else item
