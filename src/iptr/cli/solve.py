"""`iptr solve`: a linear or quadratic program from an MPS or QPS file."""

from __future__ import annotations

import argparse
import json
import os
import sys
import warnings
from collections.abc import Callable
from contextlib import AbstractContextManager, nullcontext
from time import monotonic
from typing import TYPE_CHECKING, Any

from .exits import INTERRUPTED

if TYPE_CHECKING:
    from .. import Result, Solver
    from ..display import Display
    from ..io import Model

SOLVED, NOT_SOLVED, BAD_INPUT = 0, 1, 2
STRATEGIES = ("direction", "projector", "acceptance", "escape")
OPTIONS = ("tol", "eps", "maxiter", "time_limit", "seed")
NOT_SNAPPED = "--snap found no point exactly on the binding bounds that meets the rows, so the solution is not snapped"


def add_parser(subparsers: Any) -> None:
    parser = subparsers.add_parser(
        "solve",
        help="solve an MPS or QPS file",
        description="Solve a linear or quadratic program with continuous variables, to a local optimum.",
        epilog="Exit codes: 0 solved; 1 not solved (infeasible, unbounded, a limit, stalled); 2 bad input; 130 Ctrl-C.",
    )
    parser.set_defaults(run=run)
    parser.add_argument("file", metavar="FILE", help="an MPS or QPS file, plain or compressed")

    add = parser.add_argument_group("output").add_argument
    add("-o", "--output", metavar="CSV", help="write each variable's name, value and reduced cost to this file")
    add("--json", action="store_true", help="print the whole result as one JSON object, and no summary")
    add("--snap", action="store_true", help="put the variables whose bounds bind exactly on them, keeping the rows")
    add(
        "--progress", action=argparse.BooleanOptionalAction,
        help="always or never show progress on standard error (default: only on long work)",
    )  # fmt: skip

    add = parser.add_argument_group("method", "`iptr plugins` lists the presets and strategies.").add_argument
    add("--solver", default="default", metavar="PRESET", help="(default: %(default)s)")
    for hook in STRATEGIES:
        add(f"--{hook}", metavar="NAME", help=f"replace the preset's {hook}")
    add("--starts", type=_positive, metavar="N", help="keep the best of N starts, for an objective that is not convex")
    add("--seed", type=int, metavar="N", help="for the starts and the curvature search (default: 0)")

    add = parser.add_argument_group("limits").add_argument
    add("--tol", type=float, metavar="GAP", help="the first-order gap to reach, relative to f (default: 1e-8)")
    add("--eps", type=float, help="the barrier of the paper's presets (default: 0.01)")
    add("--maxiter", type=int, metavar="N", help="the most iterations")
    add("--time-limit", type=float, metavar="SECONDS", help="the most time, not counting reading the file")

    add = parser.add_argument_group("reading").add_argument
    add("--encoding", metavar="NAME", help="the file's code page, such as cp1251 (default: UTF-8, else Windows-1252)")
    add("--max-bytes", type=_positive, metavar="N", help="the size limit, after decompression (default: 256 MiB)")


def _positive(text: str) -> int:
    try:
        if int(text) > 0:
            return int(text)
    except ValueError:
        pass
    raise argparse.ArgumentTypeError(f"must be a whole number, 1 or more, not {text!r}")


def run(args: argparse.Namespace) -> int:
    from ..io.errors import escape
    from . import report as reports

    began = monotonic()
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", UserWarning)
        try:
            solver = _solver(args)
            _check_output(args)
            model = _read(args)
        except (OSError, ValueError, MemoryError) as error:
            return _give_up(args, BAD_INPUT, _cause(error))
        notes = _warn(caught)
        try:
            result = reports.crossed_sides(model) or _solve(model, solver, args)
        except (ArithmeticError, ValueError, MemoryError) as error:
            return _give_up(args, NOT_SOLVED, f"the solver failed with {type(error).__name__}: {_cause(error)}")
        notes += _warn(caught)
        if args.snap and reports.has_point(result) and result.x_snapped is None:
            warnings.warn(NOT_SNAPPED, stacklevel=1)
            notes += _warn(caught)
    report = reports.report(model, result, monotonic() - began, notes, args.snap)
    code = {"optimal": SOLVED, "interrupted": INTERRUPTED}.get(report["status"], NOT_SOLVED)
    if args.output is not None and report["variables"] is None:
        print(f"iptr: there is no solution, so {escape(args.output)} was not written", file=sys.stderr)
    elif args.output is not None:
        try:
            reports.write_csv(report, args.output)
        except OSError as error:
            print(f"iptr: error: {escape(args.output)} was not written: {error.strerror}", file=sys.stderr)
            code = BAD_INPUT
    print(json.dumps(report, allow_nan=False) if args.json else reports.summary(report))
    return code


def _given(args: argparse.Namespace, *names: str) -> dict[str, Any]:
    return {name: getattr(args, name) for name in names if getattr(args, name) is not None}


def _solver(args: argparse.Namespace) -> Solver:
    """Built before the file is read, so that a mistyped name is reported at once."""
    from .. import Solver

    try:
        return Solver.preset(args.solver).replace(**_given(args, *STRATEGIES, *OPTIONS))
    except ValueError as error:
        raise ValueError(str(error).replace("the option ", "--").replace("--time_limit", "--time-limit")) from None


def _check_output(args: argparse.Namespace) -> None:
    """Refuse now what could otherwise be found only after a long solve."""
    path = args.output
    if path is None:
        return
    folder, exists = os.path.dirname(path) or ".", os.path.exists(path)
    if exists and os.path.exists(args.file) and os.path.samefile(path, args.file):
        raise ValueError(f"--output {path} is the input file; choose another name")
    if not path or os.path.isdir(path):
        raise ValueError(f"--output must name a file, but '{path}' is a folder")
    if not os.path.isdir(folder):
        raise ValueError(f"--output {path}: there is no folder {folder}")
    if not os.access(path if exists else folder, os.W_OK):
        raise ValueError(f"--output {path}: no permission to write there")


def _progress(args: argparse.Namespace, stage: str) -> AbstractContextManager[Display | None]:
    from ..display import Display

    return nullcontext() if args.progress is False else Display(stage, wait=not args.progress)


def _read(args: argparse.Namespace) -> Model:
    from ..io import ReadError, read

    with _progress(args, "reading the file"):
        model = read(args.file, **_given(args, "encoding", "max_bytes"))
    if not model.variable_names:
        raise ReadError("the file declares no variables", path=args.file)
    return model


def _solve(model: Model, solver: Solver, args: argparse.Namespace) -> Result:
    import iptr

    if args.eps is not None and solver.method.barrier.falls:
        warnings.warn("--eps is the barrier of the paper's presets; this solver ignores it. Set --tol.", stacklevel=1)
    arguments = {**model.arguments(), "solver": solver}
    with _progress(args, "finding a feasible start") as display:
        if args.starts is None:
            return iptr.minimize(**arguments, callback=_show_iterates(display, model) if display else None)
        watch = _show_starts(display, model, args.starts) if display else None
        return iptr.multistart(**arguments, starts=args.starts, callback=watch)


def _show_iterates(display: Display, model: Model) -> Callable[[Any], None]:
    """A callback that shows the objective in the file's sense, where `disp` would show its negative for a maximum."""
    from ..solver.observers import Record

    def show(intermediate_result: Any) -> None:
        latest = Record(*(intermediate_result[field] for field in Record._fields))
        display.update(latest._replace(fun=model.objective(latest.fun)))

    return show


def _show_starts(display: Display, model: Model, starts: int) -> Callable[[Any], None]:
    begun, best = 0, float("inf")

    def show(intermediate_result: Any) -> None:
        nonlocal begun, best
        begun, best = begun + (intermediate_result.nit == 1), min(best, intermediate_result.fun)
        display.stage = f"start {begun} of {starts}  best objective {model.objective(best):.8g}"

    return show


def _warn(caught: list[warnings.WarningMessage]) -> list[str]:
    """Print the warnings raised so far, without Python's source lines, and return their texts."""
    from ..io.errors import escape

    notes = list(dict.fromkeys(escape(str(warning.message)) for warning in caught))
    caught.clear()
    for note in notes:
        print(f"iptr: warning: {note}", file=sys.stderr)
    return notes


def _cause(error: Exception) -> str:
    if isinstance(error, MemoryError):
        return "there is not enough memory for this problem"
    if isinstance(error, OSError) and error.filename is not None:
        return f"{error.filename}: {error.strerror}"
    return str(error).replace("raise max_bytes", "raise --max-bytes")


def _give_up(args: argparse.Namespace, code: int, cause: str) -> int:
    from ..io.errors import escape

    print(f"iptr: error: {escape(cause)}", file=sys.stderr)
    if args.json:
        status = "bad_input" if code == BAD_INPUT else "error"
        print(json.dumps({"status": status, "objective": None, "message": escape(cause)}))
    return code
