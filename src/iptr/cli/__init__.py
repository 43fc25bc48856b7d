"""The `iptr` command. Each subcommand is a module here with `add_parser(subparsers)`, which sets `run`."""

import _thread
import argparse
import io
import os
import sys
import threading
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from importlib import metadata

from ..status import plain_interrupts
from .exits import CLOSED_PIPE, INTERRUPTED, MISUSE


def main(argv: Sequence[str] | None = None) -> int:
    """Run a subcommand and return its exit code."""
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors="backslashreplace")
    try:
        try:
            with _insistent_interrupts(), plain_interrupts():
                return _dispatch(argv)
        finally:
            if sys.stdout is not None:
                sys.stdout.flush()
    except KeyboardInterrupt:
        print("iptr: interrupted", file=sys.stderr)
        return INTERRUPTED
    except BrokenPipeError:
        # Python flushes both streams again as it exits, and would report the same error.
        for descriptor in (1, 2):
            os.dup2(os.open(os.devnull, os.O_WRONLY), descriptor)
        return CLOSED_PIPE


@contextmanager
def _insistent_interrupts() -> Iterator[None]:
    """Ctrl-C inside numba's native code is printed and dropped. Make it count."""
    usual, repeats = sys.unraisablehook, list[threading.Timer]()

    def hook(dropped: "sys.UnraisableHookArgs") -> None:
        if not issubclass(dropped.exc_type, KeyboardInterrupt):
            return usual(dropped)
        repeats.append(threading.Timer(0.01, _thread.interrupt_main))  # by when the native call has returned
        repeats[-1].start()

    sys.unraisablehook = hook
    try:
        yield
    except Exception:
        if repeats:
            raise KeyboardInterrupt from None
        raise
    finally:
        sys.unraisablehook = usual
        for repeat in repeats:
            repeat.cancel()


def _dispatch(argv: Sequence[str] | None) -> int:
    from . import bench, demo, experiments, plugins, solve, warmup  # here, where Ctrl-C is caught, as they load numba

    parser = argparse.ArgumentParser(
        prog="iptr", description="Minimise smooth, possibly nonconvex functions under linear constraints and bounds."
    )
    parser.add_argument("--version", action="version", version=f"iptr {metadata.version('iptr')}")
    subparsers = parser.add_subparsers(title="commands", metavar="COMMAND")
    for command in (demo, solve, plugins, warmup, experiments, bench):
        command.add_parser(subparsers)
    args = parser.parse_args(argv)
    if "run" not in args:
        parser.print_help(sys.stderr)
        return MISUSE
    return int(args.run(args))
