"""Progress over the starts, on standard error: a live bar on a screen, and a line now and then in a log file."""

import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from time import monotonic

from .tally import Tally

SILENCE = 10.0  # the least seconds between two lines of a log
LAYOUT = "{n_fmt}/{total_fmt} starts [{elapsed}<{remaining}]{postfix}"


@contextmanager
def progress(shown: bool, starts: int, tally: Tally) -> Iterator[Callable[[], None]]:
    """A function to call after each start."""
    stream = sys.stderr
    if not shown or stream is None or getattr(stream, "closed", False):
        yield lambda: None
        return
    from tqdm import tqdm

    if type(stream).__module__.startswith("ipykernel.") or (hasattr(stream, "isatty") and stream.isatty()):
        with tqdm(total=starts, file=stream, bar_format="{bar:20} " + LAYOUT, dynamic_ncols=True) as bar:

            def advance() -> None:
                bar.set_postfix_str(_standing(tally), refresh=False)
                bar.update()

            yield advance
        return

    done, began = 0, monotonic()
    written = began

    def write() -> None:
        line = tqdm.format_meter(done, starts, monotonic() - began, bar_format=LAYOUT, postfix=_standing(tally))
        with suppress(OSError, ValueError):
            print(line, file=stream, flush=True)

    def tick() -> None:
        nonlocal done, written
        done += 1
        if done < starts and monotonic() - written >= SILENCE:
            written = monotonic()
            write()

    try:
        yield tick
    finally:
        write()


def _standing(tally: Tally) -> str:
    best = f"best {min(minimum.fun for minimum in tally.minima):.8g}, " if tally.minima else ""
    return f"{best}{len(tally.minima)} distinct, {tally.failures.total()} failed"
