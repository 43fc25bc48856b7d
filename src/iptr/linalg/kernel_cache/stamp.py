"""A digest of all that goes into a kernel's machine code. numba's own covers only the file that holds the kernel."""

import os
import pickle
import sys
from collections.abc import Callable, Iterator
from enum import Enum
from functools import cache
from hashlib import sha256
from numbers import Number
from types import CodeType, FunctionType, ModuleType
from typing import Any

import llvmlite
import numba
import numpy as np

TOOLS = (sys.implementation.cache_tag, numba.__version__, llvmlite.__version__, np.__version__)
BUILT_IN = {"numpy", "numba", *sys.stdlib_module_names}  # packages that `TOOLS` stands for
DIGITS = 16  # of the digest: 64 bits do not collide, and Windows limits the length of a path


def stamp(function: Callable[..., Any], options: object) -> str:
    """Changes with the tools, the options, and every function and constant that `function` can reach."""
    parts = [TOOLS, options, *map(_description, reached(function))]
    return sha256(repr(parts).encode()).hexdigest()[:DIGITS]


def reached(function: Callable[..., Any]) -> list[Any]:
    """`function`, and the values that numba compiles into it: what it names, what those name, and so on."""
    found: list[Any] = []
    seen: set[int] = set()
    waiting: list[Any] = [function]
    while waiting:
        value = waiting.pop()
        if isinstance(value, numba.core.dispatcher.Dispatcher):
            value = value.py_func
        if isinstance(value, FunctionType):
            if id(value) in seen or (value.__module__ or "").partition(".")[0] in BUILT_IN:
                continue
            seen.add(id(value))
            names = sorted({name for code in _codes(value.__code__) for name in code.co_names})
            cells = [cell.cell_contents for cell in value.__closure__ or ()]
            named = [value.__globals__[name] for name in names if name in value.__globals__]
            waiting += _through_modules([*named, *cells, *(value.__defaults__ or ())], names, set())
        elif isinstance(value, tuple):
            waiting += value
        found.append(value)
    return found


def _through_modules(values: list[Any], names: list[str], opened: set[str]) -> Iterator[Any]:
    """The values, with each module replaced by its attributes of these names."""
    for value in values:
        if not isinstance(value, ModuleType):
            yield value
        elif value.__name__ not in opened and value.__name__.partition(".")[0] not in BUILT_IN:
            opened.add(value.__name__)
            yield from _through_modules([vars(value)[name] for name in names if name in vars(value)], names, opened)


def _codes(code: CodeType) -> Iterator[CodeType]:
    yield code
    for constant in code.co_consts:
        if isinstance(constant, CodeType):
            yield from _codes(constant)


def _description(value: Any) -> object:
    """Something whose repr is the same in every process."""
    if isinstance(value, FunctionType):
        # The code as well as its file, which may have been edited since it was imported.
        codes = [
            (code.co_code, code.co_names, [each for each in code.co_consts if not isinstance(each, CodeType)])
            for code in _codes(value.__code__)
        ]
        return value.__module__, value.__qualname__, _source(value.__code__.co_filename), codes
    if isinstance(value, np.ndarray):
        return value.dtype, value.shape, sha256(value.tobytes()).digest()
    if isinstance(value, Number | str | bytes | np.generic | np.dtype | Enum):
        return pickle.dumps(value)
    if isinstance(value, tuple):
        return len(value), getattr(value, "_fields", None)
    if isinstance(value, type):
        file = getattr(sys.modules.get(value.__module__), "__file__", None)
        built_in = value.__module__.partition(".")[0] in BUILT_IN
        return value.__module__, value.__qualname__, None if built_in or file is None else _source(file)
    return type(value).__name__, getattr(value, "__name__", None)


def _source(path: str) -> bytes:
    try:
        status = os.stat(path)
        return _digest(path, status.st_mtime_ns, status.st_size)
    except OSError:  # typed at a prompt, or in an archive
        return b""


@cache
def _digest(path: str, modified: int, size: int) -> bytes:
    with open(path, "rb") as file:
        return sha256(file.read()).digest()
