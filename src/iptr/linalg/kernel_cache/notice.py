"""Tells someone who is watching why the first solve is slow."""

import sys
from contextlib import suppress

COMPILING = "iptr: compiling kernels, which takes some seconds."
KEPT = "Later runs reuse them."
NOT_KEPT = "Set NUMBA_CACHE_DIR to a writable folder to keep them."

told = False


def announce(kept: bool) -> None:
    """Say, once and only in a terminal or a notebook, that compiling starts. Worker processes stay silent."""
    global told
    if told:
        return
    told = True
    from multiprocessing import parent_process

    stream = sys.stderr
    with suppress(AttributeError, OSError, ValueError):  # the stream is missing, broken or closed
        if parent_process() is None and (type(stream).__module__.startswith("ipykernel.") or stream.isatty()):
            from tqdm import tqdm

            tqdm.write(f"{COMPILING} {KEPT if kept else NOT_KEPT}", file=stream)  # above any line of progress
            stream.flush()
