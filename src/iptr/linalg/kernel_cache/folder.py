"""Where compiled kernels are kept, and how that place stays small."""

import os
import re
from contextlib import suppress
from functools import cache
from importlib import metadata

import numba

MOST_BYTES = 64 * 2**20  # for all versions together: room for some twenty full sets of kernels
CACHE_FILE = re.compile(r".+\.nb[ic](\.tmp\.\w+)?")  # numba's index and data, and what a killed write leaves of them


def cache_folder() -> str | None:
    """This version's folder under NUMBA_CACHE_DIR, or else in the user's cache folder; None if neither can be made.

    A folder that exists need not be writable: an image may bring its kernels on a read-only disk.
    """
    return _first_usable(numba.config.CACHE_DIR)


@cache
def _first_usable(chosen: str) -> str | None:
    if chosen and (folder := _made(os.path.join(os.path.abspath(chosen), "iptr"))):
        return folder
    from platformdirs import user_cache_dir

    try:
        usual = user_cache_dir("iptr", appauthor=False)
    except (OSError, RuntimeError):  # a user with no home
        return None
    return _made(usual) if os.path.isabs(usual) else None


def _made(root: str) -> str | None:
    try:
        version = metadata.version("iptr")
    except metadata.PackageNotFoundError:
        version = "uninstalled"
    folder = os.path.join(root, version)
    with suppress(OSError):
        os.makedirs(folder, exist_ok=True)
    return folder if os.path.isdir(folder) else None


@cache
def prune(folder: str) -> None:
    """Once in a process, delete the least recently used files of all versions until the rest fit in MOST_BYTES."""
    root, files = os.path.dirname(folder), []
    for version in os.listdir(root):
        with suppress(OSError):  # another process may be pruning too
            for entry in list(os.scandir(os.path.join(root, version))):
                if CACHE_FILE.fullmatch(entry.name):
                    files.append((entry.stat().st_mtime, entry.stat().st_size, entry.path))
    total = 0
    for _, size, path in sorted(files, reverse=True):
        total += size
        if total > MOST_BYTES:
            with suppress(OSError):
                os.remove(path)
                os.rmdir(os.path.dirname(path))  # succeeds with the folder's last file
