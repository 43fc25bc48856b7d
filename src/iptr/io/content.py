"""A file's bytes, a chunk at a time: decompression and the size limit."""

import gzip
import os
import stat
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from io import BufferedIOBase, BufferedReader
from tempfile import SpooledTemporaryFile
from typing import IO

from .errors import ReadError

CHUNK = 2**18  # bytes handled at a time: the work on a chunk outweighs its overhead, and stays in cache
KEPT = 2**25  # bytes of decompressed content held in memory; a larger file is decompressed again for each pass


class ContentError(ReadError):
    """A fault in the bytes or the encoding, which no other layout can cure."""


class Content:
    """What the file holds after decompression. It can be read more than once, even from a pipe."""

    def __init__(self, file: BufferedReader, spool: IO[bytes], max_bytes: int) -> None:
        """Refuses a file that is too large or damaged, before any time goes into parsing it."""
        self._file, self._max_bytes = file, max_bytes
        self._too_large = f"larger than the limit of {max_bytes:,} bytes; raise max_bytes to read it"
        self._spool: IO[bytes] | None = None
        status = os.fstat(file.fileno())
        regular = stat.S_ISREG(status.st_mode)
        if regular and _decompressed(file)[0] is file:
            if status.st_size > max_bytes:
                raise ContentError(f"the file is {self._too_large}")
            return
        size = 0
        for chunk in self._unpacked():
            size += len(chunk)
            if size <= KEPT or not regular:
                spool.write(chunk)
        self._spool = spool if size <= KEPT or not regular else None

    def chunks(self) -> Iterator[bytes]:
        """One pass from the start. It ends any earlier pass."""
        if (spool := self._spool) is not None:
            spool.seek(0)
            return iter(lambda: spool.read(CHUNK), b"")
        self._file.seek(0)
        return self._unpacked()

    def _unpacked(self) -> Iterator[bytes]:
        stream, damage = _decompressed(self._file)
        room = self._max_bytes
        try:
            while chunk := stream.read(min(CHUNK, room + 1)):
                room -= len(chunk)
                if room < 0:
                    raise ContentError(f"the file's content is {self._too_large}")
                yield chunk
        except damage as error:
            raise ContentError(f"the compressed file is damaged or cut short ({error})") from None


@contextmanager
def opened(path: str, max_bytes: int) -> Iterator[Content]:
    """The file's content. Only a pipe that delivers more than KEPT bytes is copied to a temporary file."""
    with open(path, "rb") as file, SpooledTemporaryFile(KEPT) as spool:
        yield Content(file, spool, max_bytes)


def _decompressed(file: BufferedReader) -> tuple[BufferedIOBase, tuple[type[Exception], ...]]:
    """A stream of the content, chosen by the first bytes, and the exceptions by which it reports damage."""
    start = file.peek(6)
    if start.startswith(b"\x1f\x8b"):
        return gzip.GzipFile(fileobj=file), (OSError, EOFError, zlib.error)
    # Python can be built without the next two modules, so only their files import them.
    if start.startswith(b"BZh"):
        import bz2

        return bz2.BZ2File(file), (OSError, EOFError)
    if start.startswith(b"\xfd7zXZ\0"):
        import lzma

        return lzma.LZMAFile(file), (lzma.LZMAError, EOFError)
    if start.startswith(b"PK\x03\x04"):
        raise ContentError("this is a zip archive; unpack the MPS file from it first")
    return file, ()
