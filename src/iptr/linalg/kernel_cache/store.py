"""Loads and saves one kernel's machine code, in numba's files."""

from __future__ import annotations

import os
import pickle
import re
import zlib
from collections.abc import Callable
from contextlib import suppress
from functools import cache
from typing import Any, ClassVar

from numba.core.caching import IndexDataCacheFile, NullCache
from numba.core.compiler import CompileResult
from numba.core.runtime import rtsys
from numba.core.serialize import dumps

from .folder import cache_folder, prune
from .notice import announce
from .stamp import stamp

OWN = "iptr", "iptr_strategies"  # packages whose kernels are plain loops


class KernelCache(NullCache):
    """What a numba dispatcher asks before it compiles, and tells afterwards.

    The stamp is in the files' names, so that different sources of one version never write to the same file.
    """

    failure: ClassVar[Exception | None] = None  # why the last kernel that could not be saved was not

    def __init__(self, function: Callable[..., Any], options: object) -> None:
        self._function, self._options = function, options

    @property
    def cache_path(self) -> str | None:
        return cache_folder()

    def _files(self, folder: str) -> _Files:
        """The stamp is taken now, as numba reads the names in a kernel when it compiles, not when it decorates."""
        name, digest = re.sub(r"\W", "", self._function.__name__), stamp(self._function, self._options)
        return _Files(folder, f"{name}-{digest}", digest)

    def load_overload(self, sig: Any, target_context: Any) -> Any:
        own = (self._function.__module__ or "").partition(".")[0] in OWN
        _prepare(target_context, own)
        folder = cache_folder()
        if folder is not None:
            with suppress(Exception):  # a damaged pickle can raise anything
                payload = self._files(folder).load((sig, target_context.codegen().magic_tuple()))
                if payload is not None:
                    return CompileResult._rebuild(target_context, *payload)
        if (self._function.__module__ or "").startswith("iptr"):
            announce(kept=folder is not None and os.access(folder, os.W_OK))
        return None

    def save_overload(self, sig: Any, cres: Any) -> None:
        folder = cache_folder()
        if folder is None or cres.library.has_dynamic_globals:  # such code holds addresses in this process
            return
        try:
            os.makedirs(folder, exist_ok=True)
            self._files(folder).save((sig, cres.codegen.magic_tuple()), cres._reduce())
            prune(folder)
        except Exception as error:
            KernelCache.failure = error


@cache
def _prepare(target_context: Any, own: bool) -> None:
    """Loaded code needs numba's runtime, and a stranger's may need any of its modules, which take 0.2 s to import.

    Later refreshes matter only to the compiler, which makes its own.
    """
    if own:
        rtsys.initialize(target_context)
    else:
        target_context.refresh()


class _Files(IndexDataCacheFile):
    """numba's index and data files, with data that says what it is.

    numba writes the index first, and without a lock. After a failed write, or two at once, the index can point to the
    code for other types. Running that, or damaged code, would crash the process.
    """

    def save(self, key: object, data: object) -> None:
        content = dumps((key, data))
        super().save(key, (zlib.crc32(content), content))

    def load(self, key: object) -> Any:
        if (entry := super().load(key)) is None:
            return None
        checksum, content = entry
        if zlib.crc32(content) != checksum:
            return None
        saved_key, data = pickle.loads(content)
        return data if saved_key == key else None

    def _load_index(self) -> Any:
        try:
            index = dict(super()._load_index())
        except Exception:  # the next save replaces it
            return {}
        for name in (self._index_name, *index.values()):
            with suppress(OSError):
                os.utime(self._data_path(name))  # `prune` goes by this time
        return index
