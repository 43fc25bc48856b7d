"""The user's functions as one C function, which answers the compiled loop's `request`.

So the loop is compiled once for all objectives. A numba function gets a small compiled wrapper, and any other a
callback into Python.
"""

import ctypes
import warnings
from collections.abc import Callable, Generator, Iterator, Sequence
from functools import lru_cache
from numbers import Number
from textwrap import indent
from threading import Lock
from typing import Any

import numba
import numpy as np
from numba.core.errors import NumbaError, NumbaExperimentalFeatureWarning
from numba.extending import is_jitted

from ...linalg.types import Array
from ...objective.functions import PAIR, Functions
from ...status import Clock
from .struct import CALLBACK, Struct
from .workspace import ANSWERED, COUNT, PROBLEM, RAISED, STOPPED, UNCERTIFIED, VALUE, WANTED, Workspace

KEPT = 32  # wrappers, for as many different objectives
WRAPPER = f"""
def answer(s):
    k = s.request[{PROBLEM}]
    for i in range(s.request[{COUNT}]):
        if s.stop[0]:
            return {STOPPED}
        {{body}}
    return {ANSWERED}
"""
CALL = f"""
        try:
            {{}}
        except Exception:
            return {RAISED}"""
STORE = f"""
        if len(g) != s.given.shape[1]:
            return {UNCERTIFIED}
        for j in range(len(g)):
            s.gradients[i, j] = g[j]"""
BODIES = {
    "none": CALL.format("s.values[i] = fun(s.given[i], {arguments})"),
    "paired": CALL.format("s.values[i], g = fun(s.given[i], {arguments})") + STORE,
    "apart": f"if s.request[{WANTED}] == {VALUE}:"
    + indent(CALL.format("s.values[i] = fun(s.given[i], {arguments})"), "    ")
    + "\n            continue"
    + CALL.format("g = jac(s.given[i], {arguments})")
    + STORE,
}
_compiling = Lock()


class Unsupported(Exception):
    """The functions cannot be called with no Python in between."""


def is_numba(functions: Functions) -> bool:
    return bool(is_jitted(functions.fun) and (is_jitted(functions.jac) or not callable(functions.jac)))


def _plain_array(value: Any) -> Array:
    if type(value) not in (np.ndarray, np.memmap) or value.dtype.kind not in "biufcV" or value.dtype.hasobject:
        raise Unsupported
    return np.asarray(value)


def _expression(value: Any, arrays: dict[str, Array], constants: dict[str, Any]) -> str:
    """The wrapper's code for one of `args`. Numbers go into arrays, so that other values need no other wrapper."""
    name = f"a{len(arrays) + len(constants)}"
    if isinstance(value, tuple):
        if hasattr(value, "_fields"):
            constants[name] = type(value)
        parts = "".join(f"{_expression(part, arrays, constants)}, " for part in value)
        return f"{name}({parts})" if hasattr(value, "_fields") else f"({parts})"
    if value is None or isinstance(value, str) or is_jitted(value):
        constants[name] = value
        return name
    number = isinstance(value, Number | np.bool_)
    arrays[name] = _plain_array(np.array([value]) if number else value)
    return f"s.{name}[0]" if number else f"s.{name}"


@lru_cache(KEPT)
def _wrapper(fun: Any, jac: Any, arguments: str, constants: tuple[tuple[str, Any], ...], struct: Any) -> Any:
    """The source holds nothing of the user's: only the names that `_expression` made."""
    body = BODIES["apart" if callable(jac) else "paired" if jac else "none"].format(arguments=arguments)
    names: dict[str, Any] = {"fun": fun, "jac": jac, **dict(constants)}
    exec(WRAPPER.format(body=body), names)
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", NumbaExperimentalFeatureWarning)
            return numba.cfunc(numba.int64(struct))(names["answer"])
    except (NumbaError, TypeError):
        return None


class Native:
    """numba functions. Setting `stop[0]` ends the run after the present call."""

    def __init__(self, w: Workspace, functions: Functions, batch: Sequence[Array]) -> None:
        arrays, constants = {f"b{i}": _rows(part[:0]) for i, part in enumerate(batch)}, dict[str, Any]()
        arguments = [f"s.{name}[k]" for name in arrays]
        arguments += [_expression(value, arrays, constants) for value in functions.args]
        self.stop = np.zeros(1, np.int64)
        shared = {name: getattr(w, name) for name in ("request", "given", "values", "gradients")}
        try:
            self._struct = Struct(stop=self.stop, **shared, **arrays)
        except (NumbaError, ValueError) as error:  # an array that numba has no type for
            raise Unsupported from error
        with _compiling:
            key = ", ".join(arguments), tuple(constants.items()), self._struct._numba_type_
            self._compiled = _wrapper(functions.fun, functions.jac, *key)
        if self._compiled is None:
            raise Unsupported
        self._w = w

    def attach(self, batch: Sequence[Array]) -> None:
        for i, part in enumerate(batch):
            setattr(self._struct, f"b{i}", _rows(part))
        self.stop[0], self._w.callback, self._w.context = 0, self._compiled.address, self._struct.address


def _rows(part: Array) -> Array:
    """In the one layout that the wrapper is compiled for. That is seldom a copy."""
    part = _plain_array(part)
    return np.require(part, part.dtype.newbyteorder("="), ["C", "A", "W"])


class Interpreted:
    """Any functions, called from the thread that runs the loop. `error` is what they last raised."""

    def __init__(self, w: Workspace, functions: Functions, batch: Sequence[Any], clock: Clock) -> None:
        self._w, self._functions, self._batch, self._clock = w, functions, batch, clock
        self._problem, self._args = -1, functions.args
        self._timed = clock.remaining() < np.inf
        self.error: BaseException | None = None

    def run(self, loop: Callable[[], int]) -> int:
        server = self._serve()
        next(server)
        pointer = CALLBACK(server.send)
        self._w.callback = ctypes.cast(pointer, ctypes.c_void_p).value
        try:
            return loop()
        finally:
            server.close()

    def _serve(self) -> Generator[int, Any, None]:
        """A generator resumes inside its `try`. A function would be entered outside one, and lose a Ctrl-C there."""
        reply = ANSWERED
        while True:
            try:
                while True:
                    yield reply
                    reply = self.answer()
            except GeneratorExit:
                raise
            except BaseException as error:
                self.error, reply = error, RAISED

    def answer(self) -> int:
        """An answer of another type or shape than usual is left to `minimize`, which converts it or says why not."""
        w, fun, jac = self._w, self._functions.fun, self._functions.jac
        problem, count, wanted = w.request.tolist()[: WANTED + 1]
        if problem != self._problem:
            self._problem, self._args = problem, (*(part[problem] for part in self._batch), *self._functions.args)
        args, block = self._args, w.given[:count].copy()
        self._clock.check()
        points = self._while_allowed(block) if self._timed else block
        if jac is not True and wanted == VALUE:
            return ANSWERED if _stored([fun(x, *args) for x in points], w.values[:count]) else UNCERTIFIED
        for i, x in enumerate(points):  # one by one, since a function may fill the same array every time
            answer = jac(x, *args) if callable(jac) else fun(x, *args)
            if jac is True:
                if not (isinstance(answer, PAIR) and len(answer) == 2 and _stored(answer[0], w.values[i : i + 1])):
                    return UNCERTIFIED
                answer = answer[1]
            if not _stored(answer, w.gradients[i]):
                return UNCERTIFIED
        return ANSWERED

    def _while_allowed(self, points: Array) -> Iterator[Array]:
        for x in points:
            self._clock.check()
            yield x


def _stored(answer: Any, target: Array) -> bool:
    """Write the answer if it is as many doubles, or whole numbers, as the target has."""
    try:
        array = np.asarray(answer)
    except (TypeError, ValueError, RuntimeError):
        return False
    if array.dtype.char not in "dlq" or array.size != target.size or array.size not in (*array.shape, 1):
        return False
    target[:] = array if array.ndim == 1 else array.ravel()
    return True
