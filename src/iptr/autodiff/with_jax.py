"""`fun`, `jac` and `hessp` by JAX."""

import os
import pickle
import sys
from collections.abc import Callable
from functools import lru_cache
from typing import Any

import cloudpickle
import jax
import jax.numpy as jnp
import numpy as np
from numpy import ndarray as Array

from .jax_checks import checked
from .memo import Memo
from .relay import Relay

VARIANTS = 32  # compiled versions of one f that are kept, one for each set of constants in `args`

_forked_while_running = False


class JaxFunction:
    """`fun` computes the gradient too, and `jac` at the same point picks it up."""

    def __init__(self, f: Callable[..., Any] | bytes) -> None:
        self._f, self._gradient = f, Memo()
        self._engines: dict[int, Any] = {}  # by process

    def __reduce__(self) -> tuple[Any, ...]:
        """f stays pickled until it is used, since loading its JAX arrays needs a running JAX, in double precision."""
        return JaxFunction, (self._pickled(),)

    @staticmethod
    def portable(args: tuple[Any, ...]) -> tuple[Any, ...]:
        """`args` with NumPy's arrays for JAX's, which a forked process cannot load and another would round."""
        leaves, tree = jax.tree.flatten(args)
        plain = [isinstance(leaf, jax.Array) and jnp.issubdtype(leaf.dtype, jnp.number) for leaf in leaves]
        return tuple(tree.unflatten(np.asarray(leaf) if k else leaf for leaf, k in zip(leaves, plain, strict=True)))

    def _pickled(self) -> bytes:
        return self._f if isinstance(self._f, bytes) else cloudpickle.dumps(self._f)

    def _engine(self) -> Any:
        process = os.getpid()
        if process not in self._engines:
            engine = Relay(_Engine, self._pickled()) if _forked_while_running else _Engine(self._f)
            self._engines.setdefault(process, engine)
        return self._engines[process]

    def fun(self, x: Any, *args: Any) -> float:
        x = np.asarray(x, dtype=float)
        both = self._engine()("value_and_gradient", (x,), args)
        self._gradient.keep(x, args, both)
        return float(both[-1])

    def jac(self, x: Any, *args: Any) -> Array:
        x = np.asarray(x, dtype=float)
        both = self._gradient.take(x, args)
        if both is None:
            both = self._engine()("value_and_gradient", (x,), args)
        return both[:-1].reshape(x.shape).copy()

    def hessp(self, x: Any, p: Any, *args: Any) -> Array:
        return self._engine()("product", (np.asarray(x, dtype=float), np.asarray(p, dtype=float)), args).copy()


class _Engine:
    """Runs f's compiled programs in this process."""

    def __init__(self, f: Callable[..., Any] | bytes) -> None:
        with jax.enable_x64(True):
            function = pickle.loads(f) if isinstance(f, bytes) else f
        self._programs = lru_cache(VARIANTS)(lambda tree, constants: _compile(function, tree, constants))

    def __call__(self, program: str, vectors: tuple[Array, ...], args: tuple[Any, ...]) -> Array:
        data, tree, constants = _split(args) if args else ((), None, ())
        with jax.enable_x64(True):  # for this thread alone
            return np.asarray(self._programs(tree, constants)[program](*vectors, *data))


class _Constant:
    """A part of `args` that is compiled into f. One that has no hash is known by its identity."""

    def __init__(self, value: Any) -> None:
        self.value = value
        try:
            self._key = type(value), value, hash(value)
        except TypeError:
            self._key = type(value), None, id(value)

    def __hash__(self) -> int:
        return self._key[2]

    def __eq__(self, other: object) -> bool:
        return isinstance(other, _Constant) and self._key == other._key


def _split(args: tuple[Any, ...]) -> tuple[list[Any], Any, tuple[_Constant | None, ...]]:
    """The parts of `args` that are traced, the nesting of all parts, and the constants, with None for a traced part."""
    leaves, tree = jax.tree.flatten(args)
    data, constants = [], list[_Constant | None]()
    for leaf in leaves:
        traced = leaf if isinstance(leaf, float | jax.Array) else _numeric(leaf)
        constants.append(_Constant(leaf) if traced is None else None)
        if traced is not None:
            data.append(traced)
    return data, tree, tuple(constants)


def _numeric(leaf: Any) -> Array | None:
    """An array, a pandas object or the like as an array, with doubles for floats; None for anything else."""
    if not hasattr(leaf, "__array__") or isinstance(leaf, np.integer | np.bool_ | type):
        return None
    array = np.asarray(leaf)
    return array.astype(float, copy=False) if array.dtype.kind == "f" else array if array.dtype.kind in "biuc" else None


def _compile(f: Callable[..., Any], tree: Any, constants: tuple[_Constant | None, ...]) -> dict[str, Any]:
    def of_arrays(x: Any, *data: Any) -> Any:
        traced = (part.astype(float) if jnp.issubdtype(part.dtype, jnp.floating) else part for part in data)
        leaves = [next(traced) if constant is None else constant.value for constant in constants]
        return f(x, *(() if tree is None else jax.tree.unflatten(tree, leaves)))

    scalar = checked(of_arrays)

    def value_and_gradient(x: Any, *data: Any) -> Any:
        value, gradient = jax.value_and_grad(scalar)(x, *data)
        return jnp.append(gradient, value)  # fetching a result costs more than computing a small f

    def product(x: Any, p: Any, *data: Any) -> Any:
        return jax.jvp(lambda x: jax.grad(scalar)(x, *data), (x,), (p.reshape(x.shape),))[1]

    return {"value_and_gradient": jax.jit(value_and_gradient), "product": jax.jit(product)}


def _after_fork() -> None:
    """A running JAX has threads, which a forked process lacks and would wait for forever."""
    global _forked_while_running
    _forked_while_running = bool(getattr(sys.modules.get("jax._src.xla_bridge"), "_backends", True))


if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_after_fork)
