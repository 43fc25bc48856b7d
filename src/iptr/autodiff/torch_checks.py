"""Says what would make the derivatives of an f written in PyTorch wrong or inexact."""

import warnings
from collections.abc import Callable, Iterator
from typing import Any

import torch
from torch import Tensor
from torch.overrides import TorchFunctionMode

from .precision import looks_rounded

OFF_THE_GRAPH = (
    "from_torch: the value of f is off the graph, so autograd cannot differentiate it. Compute it from x by torch "
    "operations alone, without NumPy, math, .item(), .detach(), torch.tensor(...) or torch.no_grad()"
)
USE_DOUBLES = "Make the tensors in f with dtype=x.dtype, and call .double() on the tensors and modules that it uses"
TO_NUMPY = {"numpy", "__array__"}
LEAVING = {"item", "tolist", "__float__", "detach", "tensor", "as_tensor", *TO_NUMPY}  # these can lose the gradient
UNLIKE_NUMPY = {"std", "var", "repeat", "transpose"}  # methods that arrays have too, with another meaning


def one_double(value: Any) -> Tensor:
    """f's value, if it is one double on the graph."""
    if isinstance(value, Tensor) and value.numel() == 1:
        if not value.requires_grad:
            raise TypeError(OFF_THE_GRAPH)
        if value.dtype is not torch.float64:
            raise TypeError(f"from_torch: f returned {value.dtype}, but must return torch.float64. {USE_DOUBLES}")
        return value
    if isinstance(value, float | int):
        raise TypeError(OFF_THE_GRAPH)
    found = f"an array of shape {tuple(value.shape)}" if hasattr(value, "shape") else type(value).__name__
    raise TypeError(f"from_torch: f must return a tensor of one number, but returned {found}")


class Watch(TorchFunctionMode):
    """Follows x through the torch operations of one call of f, in this thread, and raises TypeError at its end.

    Raised any sooner, the error would be lost: a tensor's operators turn a TypeError into NotImplemented.
    """

    def __init__(self, x: Tensor) -> None:
        super().__init__()
        self._varying = {id(x): x}  # the tensors on the graph that depend on x, held so that no id is used again
        self._faults: list[str] = []
        self._warnings: dict[str, str] = {}  # by topic, so that each is told once
        self.unlike_numpy = False

    def __exit__(self, kind: Any, error: BaseException | None, traceback: Any) -> None:
        super().__exit__(kind, error, traceback)
        if self._faults and isinstance(error, Exception | None):
            raise TypeError(self._faults[0]) from error

    def __torch_function__(self, func: Callable[..., Any], types: Any, args: Any = (), kwargs: Any = None) -> Any:
        kwargs, name = kwargs or {}, getattr(func, "__name__", "")
        self.unlike_numpy |= name in UNLIKE_NUMPY and func is getattr(Tensor, name)
        inputs = list(_tensors_in([args, list(kwargs.values())]))
        if not (torch.is_grad_enabled() and any(id(tensor) in self._varying for tensor in inputs)):
            return func(*args, **kwargs)
        coarse = list(filter(_coarse, inputs))
        try:
            result = func(*args, **kwargs)
        except RuntimeError as error:
            if name in TO_NUMPY:
                self._faults.append(f"{OFF_THE_GRAPH}. It gives NumPy a tensor that depends on x")
            elif coarse and "type" in str(error):
                self._faults.append(f"from_torch: f mixes doubles with {coarse[0].dtype} in {name}. {USE_DOUBLES}")
            raise
        outputs = [out for out in _tensors_in(args[0] if name == "__setitem__" else result) if out.requires_grad]
        if name in LEAVING and not any(out.grad_fn is not None or id(out) in self._varying for out in outputs):
            self._warnings["graph"] = (
                f"from_torch: f takes a value that depends on x off the graph, by {name}(). The gradient is wrong if "
                "f varies with that value. If it does not, take the value under `with torch.no_grad():`."
            )
        if any(map(_rounded, coarse)):
            self._warnings["data"] = f"from_torch: f uses float32 data, with 7 digits, in {name}. {USE_DOUBLES}."
        for output in outputs:
            self._varying[id(output)] = output
            if _coarse(output):
                self._faults.append(f"from_torch: f drops to {output.dtype} in {name}. {USE_DOUBLES}")
        return result

    def warn(self) -> None:
        """These are not errors: a value that left the graph may only have been logged, and data may be float32."""
        for warning in self._warnings.values():
            warnings.warn(warning, UserWarning, stacklevel=4)  # at whoever called `fun`, `jac` or `hessp`


def _rounded(tensor: Tensor) -> bool:
    try:
        return tensor.dtype is torch.float32 and looks_rounded(tensor.numpy(force=True))
    except (TypeError, RuntimeError):  # a sparse tensor, or one inside vmap, has no plain array
        return False


def _tensors_in(value: Any) -> Iterator[Tensor]:
    if isinstance(value, Tensor):
        yield value
    elif isinstance(value, tuple | list):
        for part in value:
            yield from _tensors_in(part)


def _coarse(tensor: Tensor) -> bool:
    return (tensor.is_floating_point() or tensor.is_complex()) and tensor.dtype not in (torch.float64, torch.complex128)
