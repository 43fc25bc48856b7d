"""Traces an f written in JAX, and says what would make its derivatives wrong or inexact."""

import warnings
from collections.abc import Callable, Iterable, Iterator
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax.extend.core import ClosedJaxpr, Jaxpr, Literal

from .precision import looks_rounded

DOUBLE = 64  # bits
UNTRACEABLE = (jax.errors.JAXTypeError, jax.errors.JAXIndexError)


def checked(f: Callable[..., Any]) -> Callable[..., Any]:
    """f for use under `jax.jit`. It is traced once for each shape of its arguments, and checked."""

    def number_or_vector(x: Any, *data: Any) -> Any:
        value = f(x, *data)
        numeric = isinstance(value, jax.Array | np.ndarray | np.generic | float | int)
        if not (numeric and (np.size(value) == 1 or np.ndim(value) == 1)):
            found = f"an array of shape {value.shape}" if hasattr(value, "shape") else type(value).__name__
            raise TypeError(f"from_jax: f must return one number, or a vector of residuals, but returned {found}")
        return jnp.reshape(value, ()) if np.size(value) == 1 else value

    compiled = jax.jit(number_or_vector)

    def check_and_call(x: Any, *data: Any) -> Any:
        try:
            traced = compiled.trace(x, *data).jaxpr
        except UNTRACEABLE as error:
            raise TypeError(
                "from_jax: JAX cannot trace f. Write it with jax.numpy, not NumPy or math, and with jnp.where in place "
                "of an `if` or a mask that depends on x, or on an array or a float in args. "
                f"JAX says: {str(error).splitlines()[0]}"
            ) from error
        if not any(_follow(traced.jaxpr, [True] + [False] * len(data))):
            raise TypeError(
                "from_jax: the value of f is off the graph: JAX finds no differentiable path to it from x. "
                "Look for stop_gradient, or a conversion to integers"
            )
        if any(map(_rounded, _captured(traced))):
            warnings.warn(
                "from_jax: f holds float32 data, with 7 digits. By default JAX rounds the arrays that are made outside "
                "f to that. Keep them as NumPy arrays of doubles.",
                UserWarning,
                stacklevel=1,  # the caller is somewhere above JAX's own frames
            )
        return compiled(x, *data)

    return check_and_call


def _follow(jaxpr: Any, given: Iterable[bool]) -> list[bool]:
    """Which outputs vary smoothly with x, given which inputs do. Raises if such a value is ever less than a double."""
    varying = {variable for variable, varies in zip(jaxpr.invars, given, strict=True) if varies}

    def among(variables: Iterable[Any]) -> list[bool]:
        return [not isinstance(variable, Literal) and variable in varying for variable in variables]

    for step in jaxpr.eqns:
        inputs, outputs = among(step.invars), [True] * len(step.outvars)
        if not any(inputs) or step.primitive.name == "stop_gradient":
            continue
        for called in _called(step):
            inner = getattr(called, "jaxpr", called)
            if step.primitive.name in ("jit", "pjit"):
                outputs = _follow(inner, inputs)
            else:  # a loop, a branch or a custom rule: any double that enters may vary
                _follow(inner, [_bits(variable.aval) >= DOUBLE for variable in inner.invars])
        for variable, varies in zip(step.outvars, outputs, strict=True):
            if varies and (bits := _bits(variable.aval)):
                if bits < DOUBLE:
                    raise TypeError(
                        f"from_jax: f drops to {variable.aval.dtype} in {step.primitive.name}, which is too coarse for "
                        "the solver. Remove the cast or the dtype, so that all that depends on x stays float64"
                    )
                varying.add(variable)
    return among(jaxpr.outvars)


def _called(step: Any) -> Iterator[Any]:
    """The traced functions inside one operation: the body of a call or a loop, or the branches of a condition."""
    for parameter in step.params.values():
        for part in parameter if isinstance(parameter, tuple) else (parameter,):
            if isinstance(part, Jaxpr | ClosedJaxpr):
                yield part


def _bits(array: Any) -> int:
    """The size of a real or complex array's floats, and 0 for any other."""
    dtype = getattr(array, "dtype", bool)
    return int(jnp.finfo(dtype).bits) if jnp.issubdtype(dtype, jnp.inexact) else 0


def _captured(traced: Any) -> Iterator[Any]:
    """The arrays that a traced function, and those it calls, hold as constants."""
    yield from getattr(traced, "consts", ())
    for step in getattr(traced, "jaxpr", traced).eqns:
        yield from (variable.val for variable in step.invars if isinstance(variable, Literal))
        for called in _called(step):
            yield from _captured(called)


def _rounded(array: Any) -> bool:
    single = getattr(array, "dtype", None) == np.float32 and not isinstance(array, jax.core.Tracer)
    return single and looks_rounded(np.asarray(array))
