"""`fun`, `jac` and `hessp` by PyTorch."""

from collections.abc import Callable
from typing import Any

import numpy as np
import torch
from numpy import ndarray as Array
from torch import Tensor

from .memo import Memo
from .torch_checks import OFF_THE_GRAPH, Watch, one_double


class TorchFunction:
    """`fun` keeps its graph, and `jac` at the same point only runs it backwards. `hessp` keeps the gradient's graph."""

    def __init__(self, f: Callable[..., Any]) -> None:
        self._f, self._checked = f, False
        self._value, self._gradient = Memo(), Memo()

    def __reduce__(self) -> tuple[Any, ...]:
        return TorchFunction, (self._f,)

    def fun(self, x: Any, *args: Any) -> float:
        x = np.asarray(x, dtype=float)
        self._gradient.clear()
        graph = self._forward(x, args)
        self._value.keep(x, args, graph)
        return float(graph[1].item())

    def jac(self, x: Any, *args: Any) -> Array:
        x = np.asarray(x, dtype=float)
        point, value = self._value.take(x, args) or self._forward(x, args)
        return _array(_found(torch.autograd.grad(value, point, allow_unused=True)[0]))

    def hessp(self, x: Any, p: Any, *args: Any) -> Array:
        x = np.asarray(x, dtype=float)
        graph = self._gradient.take(x, args)
        if graph is None:
            point, value = self._value.take(x, args) or self._forward(x, args)
            with torch.inference_mode(False):
                graph = point, _found(torch.autograd.grad(value, point, create_graph=True, allow_unused=True)[0])
        self._gradient.keep(x, args, graph)
        point, gradient = graph
        if not gradient.requires_grad:  # f is linear
            return np.zeros(x.shape)
        direction = torch.from_numpy(np.array(p, dtype=float).reshape(x.shape))
        return _array(torch.autograd.grad(gradient, point, direction, retain_graph=True, materialize_grads=True)[0])

    def _forward(self, x: Array, args: tuple[Any, ...]) -> tuple[Tensor, Tensor]:
        """x as a tensor, and f there."""
        if not torch.is_grad_enabled() or torch.is_inference_mode_enabled():
            with torch.inference_mode(False), torch.enable_grad():  # for this thread alone
                return self._forward(x, args)
        point, tensors = torch.from_numpy(x.copy()).requires_grad_(), map(_tensors, args)
        if self._checked:
            return point, one_double(self._f(point, *tensors))
        with Watch(point) as watch:
            value = self._f(point, *tensors)
        value = one_double(value)
        watch.warn()
        self._checked = True
        return point, value


def _found(gradient: Tensor | None) -> Tensor:
    if gradient is None:
        raise TypeError(OFF_THE_GRAPH)
    return gradient


def _array(tensor: Tensor) -> Array:
    """A gradient may be sparse, one number repeated by its strides, or a zero that has no memory at all."""
    try:
        return np.array(tensor.numpy())
    except (TypeError, RuntimeError):
        return np.array(tensor.to_dense().clone().numpy(force=True))


def _tensors(value: Any) -> Any:
    """One of `args`, with tensors for its arrays and pandas objects, and doubles for their floats."""
    if isinstance(value, Tensor):
        return value.double() if value.is_floating_point() else value
    if type(value) in (tuple, list):
        return type(value)(map(_tensors, value))
    if type(value) is dict:
        return {key: _tensors(part) for key, part in value.items()}
    if not hasattr(value, "__array__") or isinstance(value, np.generic | type):
        return value
    array = np.asarray(value)
    if array.dtype.kind not in "biufc":
        return value
    array = array.astype(float if array.dtype.kind == "f" else array.dtype.newbyteorder("="), copy=False)
    shareable = array.flags.writeable and min(array.strides, default=0) >= 0
    return torch.from_numpy(array if shareable else array.copy())
