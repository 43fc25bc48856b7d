"""The optional members of a protocol. Each is declared in the protocol's body, with its default."""

from collections.abc import Callable
from functools import cache
from types import MethodType
from typing import Any, TypeAlias, TypeVar

F = TypeVar("F", bound=Callable[..., Any])
Completed: TypeAlias = Any  # a worker with its optional members, which type checkers do not see


def optional(method: F) -> F:
    """Mark a protocol's method as one that a worker may leave out. Its body is the default."""
    vars(method)["optional"] = True
    return method


@cache
def defaults_of(protocol: type) -> dict[str, Any]:
    members = {name: value for name, value in vars(protocol).items() if not name.startswith("_")}
    return {name: value for name, value in members.items() if not callable(value) or "optional" in vars(value)}


def with_defaults(worker: Any, protocol: type) -> Any:
    """A view of a worker that has every optional member of its protocol.

    Use it in a strategy that wraps another's worker. A worker whose class inherits from the protocol needs none.

    Parameters
    ----------
    worker : object
        What a strategy's `start` returned.
    protocol : type
        `Direction`, `Projector`, `Acceptance`, `Escape` or `HessianModel`.

    Returns
    -------
    object
        It reads each attribute from the worker, and an optional one that is not there from the protocol.
    """
    return worker if protocol in type(worker).__mro__ else _WithDefaults(worker, defaults_of(protocol))


class _WithDefaults:
    def __init__(self, worker: Any, defaults: dict[str, Any]) -> None:
        self.__worker, self.__defaults = worker, defaults

    def __getattr__(self, name: str) -> Any:
        if name not in self.__defaults:
            return getattr(self.__worker, name)
        default = self.__defaults[name]
        return getattr(self.__worker, name, MethodType(default, self.__worker) if callable(default) else default)
