"""Progress over many solves, on standard error: a live bar on a screen, and a line now and then in a log file."""

import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from time import monotonic

SILENCE = 10.0  # the least seconds between two lines of a log
LONG = 2.0  # seconds, after which a bar that nobody asked for appears


@contextmanager
def progress(shown: bool | None, total: int, unit: str, standing: Callable[[], str]) -> Iterator[Callable[[int], None]]:
    """A function to call with the number of solves that have just finished. None shows only a long run."""
    stream = sys.stderr
    if shown is False or stream is None or getattr(stream, "closed", False):
        yield lambda count: None
        return
    from tqdm import tqdm

    layout = f"{{n_fmt}}/{{total_fmt}} {unit} [{{elapsed}}<{{remaining}}]{{postfix}}"
    if type(stream).__module__.startswith("ipykernel.") or (hasattr(stream, "isatty") and stream.isatty()):
        delay = 0.0 if shown else LONG
        with tqdm(total=total, file=stream, bar_format="{bar:20} " + layout, dynamic_ncols=True, delay=delay) as bar:

            def advance(count: int) -> None:
                bar.set_postfix_str(standing(), refresh=False)
                bar.update(count)

            yield advance
        return

    done, began = 0, monotonic()
    written = began

    def write() -> None:
        line = tqdm.format_meter(done, total, monotonic() - began, bar_format=layout, postfix=standing())
        with suppress(OSError, ValueError):
            print(line, file=stream, flush=True)

    def tick(count: int) -> None:
        nonlocal done, written
        done += count
        if done < total and monotonic() - written >= SILENCE:
            written = monotonic()
            write()

    try:
        yield tick
    finally:
        if shown or written > began:
            write()
