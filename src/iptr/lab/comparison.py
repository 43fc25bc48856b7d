"""Runs several solvers on several problems."""

import os
from collections.abc import Iterable, Mapping
from itertools import islice
from numbers import Integral
from pathlib import Path
from typing import Any

from ..io import read
from ..problem.reading import listed
from ..solver.compatibility import DEFAULT
from ..solver.composed import Solver
from ..solver.registry import suggest
from ..solver.run import INTERRUPTED
from ..testing.cases import Case as TestCase
from .measurement import Entrant, runs
from .peers import HESSIAN, PEERS, require_linear
from .problems import Case, is_name, make
from .row import Row  # released pickles look here for this and for Comparison
from .table import Comparison

Arguments = dict[str, Any]


def compare(
    solvers: Iterable[str | Solver] | Mapping[str, str | Solver],
    problems: Iterable[Any] | Mapping[str, Any],
    *,
    repeat: int = 2,
    **options: Any,
) -> Comparison:
    """Run each solver on each problem. Print the answer for a table of the runs, and a summary for each solver.

    Ctrl-C returns the rows so far. An exception from a strategy of your own reaches the caller, with no table.

    Parameters
    ----------
    solvers : list or dict
        Presets' names, `Solver` objects, or the peers "slsqp", "trust-constr" and "ipopt"; a dict gives them labels.
        Wrap a single strategy, as in ``Solver(direction=mine)``. The suffix "-hessian", on any name but "slsqp", asks
        for the Hessian. Without it a peer gets none, and nor does any solver on a generated or a test problem.
    problems : list or dict
        Each is a dict of the arguments of `minimize`; the path of an MPS or QPS file; an object with an ``arguments()``
        method, such as those from `iptr.read` and `iptr.testing.problems`; or the name of a problem of ``iptr bench``,
        such as "quartic-20x10", where no file has that name. To give a `Solver` a test problem with its Hessian, pass
        ``case.arguments(hessian=True)``.
    repeat : int, default 2
        Runs of each solve, of which the quickest is reported. The first may include loading compiled code.
    **options
        For every solver, such as `tol` and `time_limit`. `eps` affects only those with a constant barrier. Peers take
        `tol`, each in its own sense, and the limits.

    Returns
    -------
    list of named tuples
        One for each problem and solver, as ``pandas.DataFrame`` and the profiles of `iptr.plot` accept them. The fields
        are `problem`, `solver`, `status`, `fun`, `nit`, `nfev`, `njev`, `nhev`, `seconds`, `message` and `result`. A
        solver that needs a derivative which the problem lacks has the status "refused".

    Notes
    -----
    The list has two methods.

    - ``summary()`` returns a named tuple for each solver: `solver`; the numbers of `problems`, of those `solved`, and
      of those solved at the `lowest` f found; and `nit`, `nfev`, `njev` and `seconds` as ratios to the first solver's.
      Those are geometric means over the `shared` problems, which both solved.
    - ``to_csv(path)`` writes a line for each run, with `above_lowest` in place of `result`.
    """
    if not isinstance(repeat, Integral) or repeat < 1:
        raise ValueError(f"repeat must be a whole number, 1 or more, not {repeat!r}")
    chosen = _unique([_solver(label, solver, options) for label, solver in _labelled(solvers, "solvers")])
    tasks = _unique([_problem(k, *item) for k, item in enumerate(_labelled(problems, "problems"))])
    for arguments, _ in tasks.values():
        require_linear(arguments)
    table = Comparison()
    try:
        for title, (arguments, on_request) in tasks.items():
            for label, (solver, hessian) in chosen.items():
                given = arguments | on_request if hessian else arguments
                table.append(_quickest(islice(runs(title, given, Entrant(label, solver, options)), int(repeat))))
                if table[-1].message.startswith(INTERRUPTED):
                    return table
    except KeyboardInterrupt:  # between solves, as while a peer's model is built
        pass
    return table


def _quickest(rows: Iterable[Row]) -> Row:
    """The last run, with the least of the times."""
    least = float("inf")
    for row in rows:
        least = min(least, row.seconds)
    return row if row.result is None else row._replace(seconds=least)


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


def _solver(label: str | None, given: Any, options: dict[str, Any]) -> tuple[str, tuple[Solver | str, bool]]:
    """A solver with no label goes by the parts in which it differs from the default."""
    if isinstance(given, str):
        solver, hessian = _named(given)
        checked = (solver if isinstance(solver, Solver) else Solver()).replace(**options)
        return label or given, (checked if isinstance(solver, Solver) else solver, hessian)
    if not isinstance(given, Solver):
        kinds = "the name of a preset or a peer, or an iptr.Solver"
        raise TypeError(f"each of solvers must be {kinds}, not {type(given).__name__}")
    changed = "+".join(name for hook, name in given.names.items() if name != DEFAULT[hook])
    return label or changed or "default", (given.replace(**options), False)


def _named(name: str) -> tuple[Solver | str, bool]:
    """The preset or else the peer of this name, and whether the name asks for the Hessian."""
    try:
        return Solver.preset(name), False
    except ValueError as error:
        if not str(error).startswith("unknown preset"):
            raise
        if name.lower() in PEERS:
            return name.lower(), name.lower().endswith(HESSIAN)
        if not name.endswith(HESSIAN) or name.lower().removesuffix(HESSIAN) in PEERS:
            raise ValueError(f"{error} The peers are {', '.join(PEERS)}.{suggest(name.lower(), PEERS)}") from None
    return Solver.preset(name.removesuffix(HESSIAN)), True


def _problem(place: int, label: str | None, given: Any) -> tuple[str, tuple[Arguments, Arguments]]:
    """The problem's label, its arguments, and those that it adds for a solver that asks for the Hessian."""
    if isinstance(given, str) and is_name(given) and not os.path.isfile(given):
        label, given = label or given, make(given)
    elif isinstance(given, str | os.PathLike):
        label, given = label or Path(given).name, read(given)
    arguments = given.arguments() if hasattr(given, "arguments") else given
    label = label or str(getattr(given, "name", "") or f"problem {place}")
    if not isinstance(arguments, Mapping) or "fun" not in arguments:
        raise TypeError(
            f"each of problems must be a dict of minimize's arguments with 'fun', a path, or an object with "
            f"arguments(), but {label!r} is none of these"
        )
    if "solver" in arguments:
        raise TypeError(f"{label!r} has the key 'solver'. Give solvers in the first argument")
    hess = given.hessian if isinstance(given, Case) else given.hess if isinstance(given, TestCase) else None
    on_request = {} if hess is None else {"hess": hess}
    return label, ({**arguments, "constraints": listed(arguments.get("constraints"))}, on_request)
