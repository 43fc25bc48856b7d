"""Reads what differs from one problem to the next: the entries of `batch`, and the starts."""

from collections.abc import Mapping
from contextlib import suppress
from typing import Any

import numpy as np

from ...linalg.types import Array
from ...objective.functions import Functions
from ...problem.arrays import numbers
from ...problem.signatures import signature
from .results import BatchResult


def read_batch(batch: Any, for_numba: bool) -> tuple[Any, ...]:
    """Its entries, each of which can be sliced by problem. An array is not copied."""
    parts = tuple(batch) if isinstance(batch, tuple | list) else (batch,)
    return tuple(_entry(part, f"batch[{i}]", for_numba) for i, part in enumerate(parts))


def _entry(part: Any, name: str, for_numba: bool) -> Any:
    if hasattr(part, "iloc"):  # pandas would index by label, and a data frame by column
        return np.asarray(part)
    sized = len(part.shape) > 0 if hasattr(part, "shape") else hasattr(part, "__len__")
    if not (sized and hasattr(part, "__getitem__")) or isinstance(part, str | bytes | Mapping):
        raise TypeError(
            f"{name} must be an array or a list with an item for each problem, not {type(part).__name__}. "
            "What all the problems share goes in `args`"
        )
    if for_numba and isinstance(part, list | tuple | range) and not any(isinstance(item, tuple) for item in part):
        with suppress(ValueError):  # items of different shapes stay as they are
            return array if (array := np.asarray(part)).dtype.kind in "biufc" else part
    return part


def read_starts(x0: Any) -> tuple[Any, Array | None]:
    """The start that all share and None, or one finite start and the array of all."""
    if x0 is None or isinstance(x0, Mapping):  # the second is a result
        return x0, None
    starts = x0.x if isinstance(x0, BatchResult) else x0
    if not (type(starts) in (np.ndarray, np.memmap) and starts.dtype.kind in "fiu"):  # those are converted by the chunk
        starts = numbers(starts, "x0", copy=False)
    if starts.ndim > 2:
        raise ValueError(f"x0 must be one start, or have a row for each problem, but has shape {starts.shape}")
    if starts.ndim < 2:
        return x0, None
    return next((row for row in starts if np.isfinite(row).all()), np.zeros(starts.shape[1])), starts


def count_problems(batch: tuple[Any, ...], starts: Array | None) -> int:
    lengths = {f"batch[{i}]": part.shape[0] if hasattr(part, "shape") else len(part) for i, part in enumerate(batch)}
    if starts is not None:
        lengths["x0"] = len(starts)
    if not lengths:
        raise ValueError("batch is empty and x0 is a single start, so there is only one problem. Use iptr.minimize")
    if len(set(lengths.values())) > 1:
        found = ", ".join(f"{name} has {length}" for name, length in lengths.items())
        raise ValueError(f"each problem takes one item from every array, but their lengths differ: {found}")
    return int(next(iter(lengths.values())))


def check_signatures(functions: Functions, entries: int) -> None:
    """A function that cannot take its arguments is a mistake in the call, and not the failure of each problem."""
    for name in ("fun", "jac"):
        function = getattr(functions, name)
        function = getattr(function, "py_func", function)
        if hasattr(function, "__wrapped__"):  # a decorator may add arguments
            continue
        try:
            parameters = signature(function)
        except (TypeError, ValueError):  # no function, or one with no signature
            continue
        try:
            parameters.bind(*range(1 + entries + len(functions.args)))
        except TypeError as error:
            given = f"x, {entries} from `batch` and {len(functions.args)} from `args`"
            raise TypeError(f"{name} cannot take its arguments, which are {given}: {error}") from None
