"""Derivatives of an f written in JAX or PyTorch. Neither library is imported until it is asked for."""

import sys
from collections.abc import Callable
from importlib.util import find_spec
from typing import Any

__all__ = ["from_jax", "from_torch"]


def from_jax(f: Callable[..., Any]) -> dict[str, Any]:
    """Differentiate a function written in JAX.

    It is computed in doubles whatever ``jax_enable_x64`` is, and that setting stays as it was. JAX compiles it once
    for each shape of x and `args`, and one pass gives the value and the gradient.

    Parameters
    ----------
    f : callable
        ``f(x, *args)``, which ``jax.jit`` can trace. It returns one number, or a vector of residuals for
        `least_squares`; ``jac`` is then their Jacobian. Plain arrays and floats in `args`, also inside lists and dicts,
        are traced. Anything else, such as a dataclass or a pandas object, is a constant: when its contents change, f is
        compiled again. Random draws in f differ from JAX's default ones in float32.

    Returns
    -------
    dict
        The keyword arguments ``fun``, ``jac`` and ``hessp`` for `minimize`, `multistart`, `certify` or SciPy. They take
        and return NumPy arrays. At their first call they raise TypeError if f cannot be traced, computes in less than
        double precision, or does not depend on x, and warn if it holds data rounded to float32. They raise TypeError
        too for data in `args` that would mean something else than in your own call of f.

    Raises
    ------
    ImportError
        If JAX is not installed. It is the extra ``jax``.

    Examples
    --------
    >>> import jax.numpy as jnp  # doctest: +SKIP
    >>> iptr.minimize(bounds=[(0, 1)] * 3, **iptr.from_jax(lambda x: x @ jnp.log(x)))  # doctest: +SKIP
    """
    _require(f, "jax")
    from .with_jax import JaxFunction

    function = JaxFunction(f)
    return {"fun": function.fun, "jac": function.jac, "hessp": function.hessp}


def from_torch(f: Callable[..., Any]) -> dict[str, Any]:
    """Differentiate a function written in PyTorch.

    No setting of PyTorch changes, and no tensor's ``grad``. The value, the gradient and the Hessian's products at one
    point share one forward pass.

    Parameters
    ----------
    f : callable
        ``f(x, *args)``, which returns a tensor of one number. x is a tensor of doubles on the CPU. Arrays in `args`,
        also inside lists and dicts, arrive as tensors, with doubles for floats of any size. The tensor of a pandas
        object keeps pandas' methods, and an array with masked entries arrives as it is.

    Returns
    -------
    dict
        The keyword arguments ``fun``, ``jac`` and ``hessp`` for `minimize`, `multistart`, `certify` or SciPy. They take
        and return NumPy arrays. At their first call they raise TypeError if f computes in less than double precision
        or its value is off the autograd graph, and warn if f takes some other value off the graph or uses data
        rounded to float32. They raise TypeError too for data in `args` that would mean something else than in your
        own call of f.

    Raises
    ------
    ImportError
        If PyTorch is not installed. It is the extra ``torch``.

    Examples
    --------
    >>> iptr.minimize(bounds=[(0, 1)] * 3, **iptr.from_torch(lambda x: x @ x.log()))  # doctest: +SKIP
    """
    _require(f, "torch")
    from .with_torch import TorchFunction

    function = TorchFunction(f)
    return {"fun": function.fun, "jac": function.jac, "hessp": function.hessp}


def portable(fun: Callable[..., Any], args: tuple[Any, ...]) -> tuple[Any, ...]:
    """The `args` of `fun`, in a form that means the same to it in any process."""
    module = sys.modules.get(f"{__name__}.with_jax")
    if module is not None and isinstance(getattr(fun, "__self__", None), module.JaxFunction):
        return tuple(module.portable(args))
    return args


def _require(f: object, library: str) -> None:
    if not callable(f):
        raise TypeError(f"from_{library}: f must be a function, not {type(f).__name__}")
    if find_spec(library) is None:
        raise ImportError(f"from_{library} needs {library}: install it, or iptr's extra [{library}]", name=library)
