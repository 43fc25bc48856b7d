"""Notices pandas objects that are lined up by position, though their labels are in different orders."""

import sys
import warnings
from collections.abc import Iterator
from types import FrameType
from typing import Any

from scipy.optimize import NonlinearConstraint, OptimizeWarning

ENTRIES = 64  # a container with more holds data, and not arguments; searching it would slow every solve
DEPTH = 2  # of containers that are searched: `args`, and a dict or a list in it
Axis = tuple[str, Any]  # where the user will find it, and its pandas Index


def warn_of_orders(n: int, start: tuple[str, Any], bounds: Any, constraints: list[Any], args: Any) -> None:
    """Warn once if two axes with a label for each of the n variables disagree, or the two sides of a constraint.

    SciPy's Bounds and LinearConstraint turn what they are given into arrays, so their labels never arrive here.
    """
    pandas: Any = sys.modules.get("pandas")
    if not hasattr(pandas, "DataFrame") or not hasattr(pandas, "Series"):  # absent, or another thread is importing it
        return
    kinds = pandas.Series, pandas.DataFrame
    found, groups = [start, ("bounds", bounds)], []
    if args:
        found += _within("args", args, kinds, DEPTH)
    for k, constraint in enumerate(constraints):
        if isinstance(constraint, dict) and "args" in constraint:
            found += _within(f"constraints[{k}]['args']", constraint["args"], kinds, DEPTH)
        elif isinstance(constraint, NonlinearConstraint):
            sides = [(f"constraints[{k}].lb", constraint.lb), (f"constraints[{k}].ub", constraint.ub)]
            groups.append(_axes(sides, kinds))
    if axes := _axes(found, kinds):
        groups.insert(0, [axis for axis in axes if len(axis[1]) == n])
    for group in groups:
        if message := _disagreement(group):
            warnings.warn(message, OptimizeWarning, callers_level())
            return


def _within(name: str, value: Any, kinds: tuple[type, ...], depth: int) -> Iterator[tuple[str, Any]]:
    if isinstance(value, kinds):
        yield name, value
    elif depth and isinstance(value, (tuple, list, dict)) and len(value) <= ENTRIES:
        for key, item in value.items() if isinstance(value, dict) else enumerate(value):
            if isinstance(item, (*kinds, tuple, list, dict)):
                yield from _within(f"{name}[{key!r}]", item, kinds, depth - 1)


def _axes(named: list[tuple[str, Any]], kinds: tuple[type, ...]) -> list[Axis]:
    labelled: list[tuple[str, Any]] = [(name, value) for name, value in named if isinstance(value, kinds)]
    return [
        (f"{name}.{title}", labels)
        for name, value in labelled
        for title, labels in zip(("index", "columns"), value.axes, strict=False)
    ]


def _disagreement(axes: list[Axis]) -> str | None:
    """The warning for the first pair with the same labels in different orders. Other labels mean other things."""
    distinct: list[Axis] = []
    for name, labels in axes:
        if any(labels.equals(other) for _, other in distinct):
            continue
        for first, other in distinct:
            if set(labels) != set(other):
                continue
            for place, (one, another) in enumerate(zip(other, labels, strict=False)):
                if len({one, another}) > 1:  # as `!=`, which pandas' NA does not answer
                    return (
                        f"{first} and {name} have the same labels in different orders: position {place} is {one!r} in "
                        f"one and {another!r} in the other. iptr lines up values by position and not by label, so put "
                        "them in one order, as with `reindex`."
                    )
        distinct.append((name, labels))
    return None


def callers_level() -> int:
    """The `stacklevel` of the first frame outside iptr, which each front end reaches by another path."""
    frame: FrameType | None = sys._getframe(1)
    level = 1
    while frame is not None and frame.f_globals.get("__name__", "").partition(".")[0] == "iptr":
        frame, level = frame.f_back, level + 1
    return level
