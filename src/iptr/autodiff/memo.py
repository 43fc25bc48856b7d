"""Carries work from one of `fun`, `jac` and `hessp` to the next call at the same point."""

import operator
import threading
from typing import Any

from numpy import ndarray as Array


class Memo(threading.local):
    """One value for each thread, with the x and the `args` that it belongs to."""

    _entry: tuple[bytes, tuple[Any, ...], Any] | None = None

    def keep(self, x: Array, args: tuple[Any, ...], value: Any) -> None:
        self._entry = x.tobytes(), args, value

    def take(self, x: Array, args: tuple[Any, ...]) -> Any:
        """The value if it belongs to these arguments, or None. Either way it is forgotten."""
        entry, self._entry = self._entry, None
        if entry is None or entry[0] != x.tobytes() or len(entry[1]) != len(args):
            return None
        return entry[2] if all(map(operator.is_, entry[1], args)) else None

    def clear(self) -> None:
        self._entry = None
