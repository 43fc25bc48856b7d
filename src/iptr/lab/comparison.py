"""Runs several solvers on several problems, and tabulates the results. `iptr bench` times and prints the same way."""

import os
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from math import inf, nan
from numbers import Integral
from pathlib import Path
from time import perf_counter
from typing import Any, NamedTuple

from ..api import minimize
from ..io import read
from ..io.errors import escape
from ..objective.functions import Functions
from ..solver.compatibility import DEFAULT
from ..solver.composed import Solver
from ..solver.result import Result
from ..solver.run import INTERRUPTED
from .problems import is_name, make

HEADINGS = ("problem", "solver", "status", "f", "iterations", "f calls", "gradients", "Hessians", "seconds")
TEXT_COLUMNS = 3  # the problem, the solver and how it ended; figures follow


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
        return "\n".join(table_line(cells, widths) for cells in table)

    def _repr_pretty_(self, printer: Any, cycle: bool) -> None:
        printer.text(repr(self))


def table_line(cells: Sequence[str], widths: Sequence[int]) -> str:
    """Text to the left of its column, and figures to the right."""
    padded = (cell.ljust(widths[k]) if k < TEXT_COLUMNS else cell.rjust(widths[k]) for k, cell in enumerate(cells))
    return "  ".join(padded).rstrip()


def timed(solve: Callable[[], Any], runs: int) -> Iterator[tuple[Any, float]]:
    """The answer and the seconds of each run."""
    for _ in range(runs):
        began = perf_counter()
        yield solve(), perf_counter() - began


def _cells(row: Row) -> tuple[str, ...]:
    names = map(escape, (row.problem, row.solver, row.status))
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

    Ctrl-C returns the rows so far. An exception from a strategy of your own reaches the caller, with no table.

    Parameters
    ----------
    solvers : list or dict
        Presets' names or `Solver` objects; a dict gives them labels. Wrap a single strategy, as in
        ``Solver(direction=mine)``.
    problems : list or dict
        Each is a dict of the arguments of `minimize`; the path of an MPS or QPS file; an object with an ``arguments()``
        method, such as those from `iptr.read` and `iptr.testing.problems`; or the name of a problem of ``iptr bench``,
        such as "quartic-20x10", where no file has that name. For a test problem with its Hessian, pass
        ``case.arguments(hessian=True)``.
    repeat : int, default 2
        Runs of each solve, of which the quickest is reported. The first may include loading compiled code.
    **options
        For every solver, such as `tol` and `time_limit`. `eps` affects only those with a constant barrier.

    Returns
    -------
    list of named tuples
        One for each problem and solver, as ``pandas.DataFrame`` accepts them. The fields are `problem`, `solver`,
        `status`, `fun`, `nit`, `nfev`, `njev`, `nhev`, `seconds`, `message` and `result`. A solver that needs a
        derivative which the problem lacks has the status "refused".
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
    if isinstance(given, str) and is_name(given) and not os.path.isfile(given):
        return label or given, make(given).arguments()
    if isinstance(given, str | os.PathLike):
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
    for result, seconds in timed(lambda: minimize(**arguments, solver=solver), repeat):
        least = min(least, seconds)
        if result.status.name in ("INTERRUPTED", "TIME_LIMIT"):
            break
    counts = result.nit, result.nfev, result.njev, result.nhev
    return Row(title, label, result.status.name.lower(), float(result.fun), *counts, least, result.message, result)
