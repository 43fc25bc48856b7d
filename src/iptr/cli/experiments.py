"""`iptr experiments`: repeats the paper's experiments, and writes their figures and tables."""

import argparse
import re
import sys
from functools import partial
from importlib.util import find_spec
from pathlib import Path
from typing import Any

from .exits import refuse

NAMES = ("simplex", "concave", "feasibility", "convergence", "speed")


def add_parser(subparsers: Any) -> None:
    parser = subparsers.add_parser(
        "experiments",
        help="repeat the paper's experiments",
        description="Repeat the experiments of Su, Zhang, Huang, Li and Ye. The tables go to standard output and to "
        "results.md, beside the figures. All of them take some minutes.",
    )
    parser.add_argument("names", nargs="*", type=_name, metavar="NAME", help=f"{', '.join(NAMES)}; by default all")
    parser.add_argument("--quick", action="store_true", help="small sizes and one seed: a few seconds")
    parser.add_argument("--out", type=Path, default=Path("iptr-experiments"), metavar="FOLDER", help="%(default)s")
    parser.add_argument("--no-figures", action="store_true", help="tables only, which need no matplotlib")
    parser.add_argument("--size", type=_size, action="append", metavar="NxM", help="for speed; may be repeated")
    parser.add_argument("--window", type=_window, metavar="STEPS", help="for speed: the most iterations of a run")
    parser.set_defaults(run=run)


def _name(text: str) -> str:
    if text not in NAMES:
        raise argparse.ArgumentTypeError(f"{text!r} is not one of {', '.join(NAMES)}")
    return text


def _size(text: str) -> tuple[int, int]:
    match = re.fullmatch(r"(\d+)x(\d+)", text)
    if not match or not 0 < 10 * int(match[2]) <= 9 * int(match[1]) or int(match[1]) < 20:
        raise argparse.ArgumentTypeError(f"{text!r} is not NxM with N >= 20 variables and 1 to 0.9 N rows")
    return int(match[1]), int(match[2])


def _window(text: str) -> int:
    if not text.isdecimal() or int(text) < 2:
        raise argparse.ArgumentTypeError(f"{text!r} is not a whole number, 2 or more")
    return int(text)


def run(args: argparse.Namespace) -> int:
    if not args.no_figures and find_spec("matplotlib") is None:
        return refuse("experiments", "the figures need matplotlib. Install iptr's `plot` extra, or pass --no-figures")
    from ..lab.experiments import large, small

    experiments: dict[str, Any] = {name: getattr(small, name, None) or getattr(large, name) for name in NAMES}
    experiments["speed"] = partial(large.speed, sizes=args.size or (), window=args.window)
    try:
        args.out.mkdir(parents=True, exist_ok=True)
        report = (args.out / "results.md").open("w", encoding="utf-8")
    except OSError as error:
        return refuse("experiments", f"cannot write to --out {str(args.out)!r}: {error.strerror}")
    with report:
        for name in dict.fromkeys(args.names or NAMES):
            try:
                text = experiments[name](args.quick, None if args.no_figures else args.out)
            except MemoryError as error:
                return refuse("experiments", f"{name} does not fit in memory: {error}")
            for stream in (report, sys.stdout):
                print(f"## {name}\n\n{text}\n", file=stream, flush=True)
    return 0
