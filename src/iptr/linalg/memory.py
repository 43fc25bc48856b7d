"""Refuses work that cannot fit, before any of it is allocated."""

import math
import os
import re
from collections.abc import Iterator
from contextlib import suppress
from functools import cache
from pathlib import Path, PurePosixPath

VARIABLE = "IPTR_MEMORY_LIMIT"
DOUBLE = 8  # bytes
ALWAYS_FITS = 80e6  # bytes: less than the libraries take to load, so small solves need not ask the system
PROCESS = Path("/proc/self")
LIMIT_FILES = {"cgroup2": "memory.max", "cgroup": "memory.limit_in_bytes"}  # by the type of file system


def memory_limit() -> float:
    """Bytes: IPTR_MEMORY_LIMIT if it is set, and else the least of physical memory and the control groups' limits."""
    text = os.environ.get(VARIABLE)
    if not text:
        return _system_limit()
    try:
        limit = float(text)
    except ValueError:
        limit = math.nan
    if not limit > 0:
        raise ValueError(f"{VARIABLE} must be a positive number of bytes, such as 8000000000 or 8e9, not {text!r}")
    return limit


@cache
def _system_limit() -> float:
    import psutil

    limits = [psutil.virtual_memory().total]
    with suppress(OSError, ValueError):  # only Linux has control groups, and psutil does not read them
        for path in _limit_files():
            with suppress(OSError, ValueError):  # a group with no limit has no file, or "max" in it
                limits.append(int(path.read_text()))
    return float(min(limits))


def _limit_files() -> Iterator[Path]:
    """The memory limit's file for this process's control group, and for each visible group above it."""
    groups = {}
    for line in os.fsdecode((PROCESS / "cgroup").read_bytes()).splitlines():
        _, controllers, group = line.split(":", 2)
        if not controllers or "memory" in controllers.split(","):
            groups["cgroup" if controllers else "cgroup2"] = PurePosixPath(group)
    for line in os.fsdecode((PROCESS / "mountinfo").read_bytes()).splitlines():
        mount, _, system = line.partition(" - ")
        if (kind := system.partition(" ")[0]) in groups:
            root, point = (re.sub(r"\\([0-7]{3})", lambda code: chr(int(code[1], 8)), f) for f in mount.split()[3:5])
            # A container often has its own group mounted as the top.
            inner = groups[kind].relative_to(root) if groups[kind].is_relative_to(root) else PurePosixPath()
            yield from (Path(point, level, LIMIT_FILES[kind]) for level in (inner, *inner.parents))


def fits(numbers: float) -> bool:
    """Say whether work would fit in memory.

    Parameters
    ----------
    numbers : float
        How many doubles the work needs.

    Returns
    -------
    bool
        False where `require_memory` would raise.
    """
    size = DOUBLE * numbers
    return (size < ALWAYS_FITS and VARIABLE not in os.environ) or size <= memory_limit()


def require_memory(numbers: float, work: str, way_out: str) -> None:
    """Refuse work that would not fit in memory.

    Parameters
    ----------
    numbers : float
        How many doubles the work needs.
    work : str
        What needs them, as the subject of the message.
    way_out : str
        What the user can do instead.

    Raises
    ------
    MemoryError
        If they exceed IPTR_MEMORY_LIMIT or, where that is not set, the machine's or the container's memory.
    """
    if not fits(numbers):
        source = f"{VARIABLE} allows" if os.environ.get(VARIABLE) else "this machine has"
        raise MemoryError(f"{work} needs {_size(DOUBLE * numbers)}, and {source} {_size(memory_limit())}; {way_out}")


def _size(size: float) -> str:
    return f"{size / 2**30:,.1f} GiB" if size >= ALWAYS_FITS else f"{size:,.0f} bytes"
