"""Refuses work that cannot fit, before any of it is allocated."""

import os
from contextlib import suppress
from functools import cache
from pathlib import Path

ASSUMED = 16 * 2**30  # where the system does not say


@cache
def memory_limit() -> float:
    """Bytes of physical memory, or the container's limit if that is lower."""
    limit = float(ASSUMED)
    with suppress(AttributeError, ValueError, OSError):
        limit = os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES")
    with suppress(ValueError, OSError):
        limit = min(limit, int(Path("/sys/fs/cgroup/memory.max").read_text()))
    return limit


def fits(numbers: float) -> bool:
    """Whether this many doubles fit in memory."""
    return numbers < 1e7 or 8 * numbers <= memory_limit()


def require_memory(numbers: float, work: str, way_out: str) -> None:
    """Raise MemoryError, with the size and the way out, unless this many doubles fit in memory."""
    if not fits(numbers):
        raise MemoryError(
            f"{work} needs {8 * numbers / 2**30:,.1f} GiB, and this machine has {memory_limit() / 2**30:,.1f} GiB; "
            f"{way_out}"
        )
