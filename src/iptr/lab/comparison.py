"""Runs several solvers on several problems, and tabulates the results."""

from __future__ import annotations

import os
from collections.abc import Iterable, Mapping
from math import inf, nan
from numbers import Integral
from pathlib import Path
from time import perf_counter
from typing import Any, NamedTuple

from ..api import minimize
from ..objective.calls import Functions
from ..solver.compatibility import DEFAULT
from ..solver.composed import Solver
from ..solver.result import Result
from ..solver.run import INTERRUPTED

HEADINGS = ("problem", "solver", "status", "f", "iterations", "f calls", "gradients", "Hessians", "seconds")
TEXT_COLUMNS = 3


class Row(NamedTuple):
    """One solver on one problem. `status` is in lower case; it is "refused" where the problem lacks a need."""

    problem: str
    solver: str
    status: str
    fun: float
    nit: int
    nfev: int
    njev: int
    nhev: int
    seconds: float
    message: str
    result: Result | None


class Comparison(list[Row]):
    """A list of rows that prints as a table. `pandas.DataFrame` takes it as it is."""

    def __repr__(self) -> str:
        table = [HEADINGS, *map(_cells, self)]
        widths = [max(map(len, column)) for column in zip(*table, strict=True)]
        lines = [
            "  ".join(c.ljust(widths[k]) if k < TEXT_COLUMNS else c.rjust(widths[k]) for k, c in enumerate(cells))
            for cells in table
        ]
        return "\n".join(line.rstrip() for line in lines)

    def _repr_pretty_(self, printer: Any, cycle: bool) -> None:
        printer.text(repr(self))


def _cells(row: Row) -> tuple[str, ...]:
    names = ["".join(c if c.isprintable() else repr(c)[1:-1] for c in str(text)) for text in row[:TEXT_COLUMNS]]
    if row.result is None:
        return (*names, *[""] * (len(HEADINGS) - TEXT_COLUMNS))
    return (*names, f"{row.fun:.8g}", *map(str, (row.nit, row.nfev, row.njev, row.nhev)), f"{row.seconds:.4f}")


def compare(
    solvers: Iterable[str | Solver] | Mapping[str, str | Solver],
    problems: Iterable[Any] | Mapping[str, Any],
    *,
    repeat: int = 2,
    **options: Any,
) -> Comparison:
    """Run each solver on each problem. Print the answer for a table of status, f, iterations, calls and time.

    solvers: presets' names or `Solver`s, in a list, or in a dict by label.
    problems: in a list, or in a dict by label. Each is a dict of `minimize`'s arguments, the path of an MPS or QPS
        file, or an object with an `arguments()` method, such as those from `iptr.read` and `iptr.testing.problems`.
    repeat: runs of each solve, of which the quickest is reported. The first may include loading compiled code.
    options: for every solver, such as `tol`, `eps` and `time_limit`.

    A solver that needs a derivative which a problem lacks gets the status "refused". Ctrl-C returns the rows so far.
    """
    if not isinstance(repeat, Integral) or repeat < 1:
        raise ValueError(f"repeat must be a whole number, 1 or more, not {repeat!r}")
    chosen = _unique([_solver(label, solver, options) for label, solver in _labelled(solvers, "solvers")])
    tasks = _unique([_problem(k, *item) for k, item in enumerate(_labelled(problems, "problems"))])
    table = Comparison()
    for title, arguments in tasks.items():
        for label, solver in chosen.items():
            table.append(_measure(title, arguments, label, solver, repeat))
            if table[-1].message.startswith(INTERRUPTED):
                return table
    return table


def _labelled(items: Any, argument: str) -> list[tuple[str | None, Any]]:
    if isinstance(items, Mapping) and not callable(items.get("fun")):
        pairs: list[tuple[str | None, Any]] = [(str(label), item) for label, item in items.items()]
    elif isinstance(items, Iterable) and not isinstance(items, str | Mapping):
        pairs = [(None, item) for item in items]
    else:
        pairs = [(None, items)]
    if not pairs:
        raise ValueError(f"{argument} is empty")
    return pairs


def _unique(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    found: dict[str, Any] = {}
    for label, item in pairs:
        name, count = label, 1
        while name in found:
            count += 1
            name = f"{label} ({count})"
        found[name] = item
    return found


def _solver(label: str | None, given: Any, options: dict[str, Any]) -> tuple[str, Solver]:
    """A solver with no label goes by the parts in which it differs from the default."""
    if isinstance(given, str):
        return label or given, Solver.preset(given).replace(**options)
    if not isinstance(given, Solver):
        raise TypeError(f"each of solvers must be a preset's name or an iptr.Solver, not {type(given).__name__}")
    changed = "+".join(name for hook, name in given.names.items() if name != DEFAULT[hook])
    return label or changed or "default", given.replace(**options)


def _problem(place: int, label: str | None, given: Any) -> tuple[str, dict[str, Any]]:
    if isinstance(given, str | os.PathLike):
        from ..io import read

        return label or Path(given).name, read(given).arguments()
    arguments = given.arguments() if hasattr(given, "arguments") else given
    label = label or str(getattr(given, "name", "") or f"problem {place}")
    if not isinstance(arguments, Mapping) or "fun" not in arguments:
        raise TypeError(
            f"each of problems must be a dict of minimize's arguments with 'fun', a path, or an object with "
            f"arguments(), but {label!r} is none of these"
        )
    if "solver" in arguments:
        raise TypeError(f"{label!r} has the key 'solver'. Give solvers in the first argument")
    return label, dict(arguments)


def _measure(title: str, arguments: dict[str, Any], label: str, solver: Solver, repeat: int) -> Row:
    derivatives = {name: arguments.get(name) for name in ("jac", "hess", "hessp")}
    functions = Functions.read(arguments["fun"], **derivatives)
    try:
        solver.require({name for name in derivatives if getattr(functions, name)})
    except ValueError as refusal:
        return Row(title, label, "refused", nan, 0, 0, 0, 0, nan, str(refusal), None)
    least = inf
    for _ in range(repeat):
        began = perf_counter()
        result = minimize(**arguments, solver=solver)
        least = min(least, perf_counter() - began)
        if result.status.name in ("INTERRUPTED", "TIME_LIMIT"):
            break
    counts = result.nit, result.nfev, result.njev, result.nhev
    return Row(title, label, result.status.name.lower(), float(result.fun), *counts, least, result.message, result)
