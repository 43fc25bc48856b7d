"""`fun`, `jac` and `hessp` by JAX."""

import os
import pickle
from collections.abc import Callable
from functools import partial
from threading import Lock, local
from typing import Any

import cloudpickle
import jax
import jax.numpy as jnp
import numpy as np
from numpy import ndarray as Array

from .forks import jax_is_stranded
from .jax_args import Arguments, portable
from .jax_checks import checked
from .meaning import OwnCall, masks_named
from .memo import Memo
from .relay import Relay
from .snapshot import Snapshot
from .stand_in import call

VARIANTS = 32  # compiled versions of one f that are kept, one for each state of the constants in `args`
NO_ARGUMENTS = Arguments(())


class JaxFunction:
    """`fun` computes the gradient too, and `jac` at the same point picks it up. Residuals take a pass for each."""

    def __init__(self, f: Callable[..., Any] | bytes) -> None:
        self._f, self._gradient = f, Memo()
        self._engines: dict[int, Any] = {}  # by process

    def __reduce__(self) -> tuple[Any, ...]:
        """f stays pickled until it is used, since loading its JAX arrays needs a running JAX, in double precision."""
        return JaxFunction, (self._pickled(),)

    def _pickled(self) -> bytes:
        return self._f if isinstance(self._f, bytes) else cloudpickle.dumps(self._f)

    def _engine(self) -> Any:
        process = os.getpid()
        if process not in self._engines:
            engine = partial(_relayed, Relay(_Engine, self._pickled())) if jax_is_stranded() else _Engine(self._f)
            self._engines.setdefault(process, engine)
        return self._engines[process]

    def fun(self, x: Any, *args: Any) -> Any:
        x = np.asarray(x, dtype=float)
        both = self._engine()("value_and_gradient", (x,), args)
        self._gradient.keep(x, args, both)
        return float(both[-1]) if both.ndim == 1 else both[0].copy()

    def jac(self, x: Any, *args: Any) -> Array:
        x = np.asarray(x, dtype=float)
        both = self._gradient.take(x, args)
        if both is None:
            both = self._engine()("value_and_gradient", (x,), args)
        if both.ndim == 2:
            return self._engine()("jacobian", (x,), args).copy()
        return both[:-1].reshape(x.shape).copy()

    def hessp(self, x: Any, p: Any, *args: Any) -> Array:
        return self._engine()("product", (np.asarray(x, dtype=float), np.asarray(p, dtype=float)), args).copy()


def _relayed(relay: Relay, program: str, vectors: tuple[Array, ...], args: tuple[Any, ...]) -> Array:
    return relay(program, vectors, portable(args))


class _Engine:
    """Runs f's compiled programs in this process."""

    def __init__(self, f: Callable[..., Any] | bytes) -> None:
        with jax.enable_x64(True):
            self._f = pickle.loads(f) if isinstance(f, bytes) else f
        self._variants: list[tuple[Any, _Variant]] = []  # with their keys, the last used first
        self._lock = Lock()

    def __call__(self, program: str, vectors: tuple[Array, ...], args: tuple[Any, ...]) -> Array:
        arguments = Arguments(args) if args else NO_ARGUMENTS
        variant = self._find(arguments.key)
        calls = variant.calls
        with jax.enable_x64(True):  # for this thread alone
            answer = variant.run(program, vectors, arguments)
        if variant.calls != calls and arguments.snapshot is not None:
            self._find(Arguments(args).key, variant)  # what f itself changes, such as a count of calls, is no new data
        return answer

    def _find(self, key: Any, new: "_Variant | None" = None) -> "_Variant":
        with self._lock:
            variants = self._variants
            place = next((k for k, entry in enumerate(variants) if entry[0] == key), None)
            variants.insert(0, (key, new or _Variant(self._f)) if place is None else variants.pop(place))
            del variants[VARIANTS:]
            return variants[0][1]


class _Variant:
    """The programs for one state of the constants. `calls` counts those of f in Python."""

    def __init__(self, f: Callable[..., Any]) -> None:
        self._f, self.calls, self._own_call = f, 0, OwnCall("from_jax")
        self._current, self._checked = local(), checked(self._of_arrays)
        self._traced: list[Snapshot] = []
        programs = {
            "value_and_gradient": self._value_and_gradient,
            "product": self._product,
            "jacobian": self._jacobian,
        }
        self._programs = {name: jax.jit(program) for name, program in programs.items()}

    def run(self, program: str, vectors: tuple[Array, ...], arguments: Arguments) -> Array:
        self._current.arguments, x = arguments, vectors[0]  # earlier objects were equal, but may have changed since
        try:
            answer = np.asarray(self._programs[program](*vectors, *arguments.data))
        finally:
            self._current.arguments = None
        if arguments.has_stand_ins and program == "value_and_gradient" and self._own_call.due(x):
            self.calls += 1
            own = partial(self._f, jnp.asarray(x), *arguments.as_given())
            if answer.ndim == 1:
                self._own_call.check(x, float(answer[-1]), answer[:-1], own, arguments.stand_ins())
            else:  # residuals are compared by the sum of their sizes
                slopes, size = abs(self.run("jacobian", vectors, arguments)).sum(axis=0), float(abs(answer).sum())
                self._own_call.check(x, size, slopes, lambda: abs(np.asarray(own())).sum(), arguments.stand_ins())
        return answer

    def _of_arrays(self, x: Any, *data: Any) -> Any:
        arguments = self._current.arguments
        self.calls += 1
        if arguments.snapshot is not None:
            self._traced.append(arguments.snapshot)
        with masks_named("from_jax", arguments.masked):
            return call(self._f, x, arguments.for_tracing(data), partial(arguments.plain, data))

    def _trace(self) -> Callable[..., Any]:
        """The programs share a trace of f, unless the arrays that it refers to have been overwritten."""
        if not all(snapshot.intact() for snapshot in self._traced):
            self._checked, self._traced = checked(self._of_arrays), []
        return self._checked

    def _value_and_gradient(self, x: Any, *data: Any) -> Any:
        """In one vector, since fetching a result costs more than computing a small f. Residuals come as a row."""
        f = self._trace()
        value, pull_back = jax.vjp(lambda x: f(x, *data), x)
        return value[None] if value.ndim else jnp.append(pull_back(jnp.ones_like(value))[0], value)

    def _jacobian(self, x: Any, *data: Any) -> Any:
        """Forward mode takes a pass for each variable, and a fit has fewer of those than residuals."""
        try:
            return jax.jacfwd(self._trace())(x, *data)
        except TypeError:  # a `custom_vjp` has no forward mode
            return jax.jacrev(self._trace())(x, *data)

    def _product(self, x: Any, p: Any, *data: Any) -> Any:
        gradient = jax.grad(self._trace())
        return jax.jvp(lambda x: gradient(x, *data), (x,), (p.reshape(x.shape),))[1]
