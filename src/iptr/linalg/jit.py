"""The compile policy of every kernel."""

from collections.abc import Callable
from contextvars import ContextVar
from functools import wraps
from typing import Any, TypeVar, cast

import numba
import numpy as np
from numba.extending import overload, register_jitable

from .kernel_cache import KernelCache
from .parts import PartCompiler

F = TypeVar("F", bound=Callable[..., Any])

OPTIONS = {"nogil": True, "error_model": "numpy", "no_cfunc_wrapper": True}

_inside = ContextVar("inside an interpreted kernel", default=False)


def kernel(function: F) -> F:
    """Compile a function with numba on first use, and keep the result in the user's cache folder.

    Arithmetic is never reordered, infinities and NaN keep their meaning, since bounds rely on them, and division by
    zero follows NumPy. A kernel may call kernels, and read constants, of any file. It is compiled again when its own
    file changes, or the file of a kernel that it calls, or the value of a constant that either reads.

    Parameters
    ----------
    function : callable
        A function of arrays and numbers that numba can compile in nopython mode.

    Returns
    -------
    callable
        The compiled function. It releases the GIL.
    """
    return _compiled(function, {**OPTIONS, "_nrt": True})


def bare_kernel(function: F) -> F:
    """Compile a `kernel` that neither makes nor returns an array, so that a call of it costs half as much.

    It runs without numba's reference counts. It may take slices, write into its arguments and call other bare kernels.

    Parameters
    ----------
    function : callable
        A function of arrays and numbers, which returns numbers or nothing.

    Returns
    -------
    callable
        The compiled function.
    """
    return _compiled(function, {**OPTIONS, "_nrt": False})


def jitable(function: F) -> F:
    """Let kernels call a function that stays plain Python for every other caller, and so costs it no compilation.

    A rule that is written entry by entry, with `either` for its branches, serves NumPy's arrays and a kernel's numbers.
    """
    return cast(F, register_jitable(error_model="numpy", _nrt=False, pipeline_class=PartCompiler)(function))


def either(condition: Any, chosen: Any, other: Any) -> Any:
    """`numpy.where`, for a `jitable` rule. In a kernel it takes numbers, and makes no array."""
    return np.where(condition, chosen, other)


@overload(either)
def _either(condition, chosen, other):  # type: ignore[no-untyped-def]  # numba compares the two signatures
    return lambda condition, chosen, other: chosen if condition else other


def _compiled(function: F, options: dict[str, Any]) -> F:
    if numba.config.DISABLE_JIT:
        return _interpreted(function)
    compiled = numba.njit(**options)(function)
    compiled._cache = KernelCache(function, options)  # numba has no public way to give one function its own cache
    return cast(F, compiled)


def _interpreted(function: F) -> F:
    """The kernel as plain Python, for a debugger.

    It computes with NumPy's numbers, so dividing by zero gives inf as it does when compiled. Like a compiled kernel, it
    returns Python's to a caller that is no kernel.
    """

    @wraps(function)
    def call(*arguments: Any) -> Any:
        token = _inside.set(True)
        try:
            with np.errstate(all="ignore"):
                answer = function(*(np.float64(value) if type(value) is float else value for value in arguments))
        finally:
            _inside.reset(token)
        return _converted(answer, _inside.get())

    return cast(F, call)


def _converted(value: Any, to_numpy: bool) -> Any:
    if type(value) is tuple:
        return tuple(_converted(part, to_numpy) for part in value)
    if to_numpy:
        return np.float64(value) if type(value) is float else value
    return value.item() if isinstance(value, np.generic) else value
