"""From a file on disk to lines of text: decompression, the size limit and encodings."""

import codecs
import gzip
import os
import re
import zlib
from collections.abc import Iterator
from io import BufferedIOBase, BufferedReader

from .errors import ReadError

CHUNK = 2**20

# UTF-32 comes first because its little-endian mark starts with UTF-16's. A file without a mark starts with
# an ASCII character, so its zero bytes give the width and the byte order away.
UNICODE_STARTS = {
    "utf-8": rb"\xef\xbb\xbf",
    "utf-32-le": rb"\xff\xfe\0\0|[^\0]\0\0\0",
    "utf-32-be": rb"\0\0\xfe\xff|\0\0\0[^\0]",
    "utf-16-le": rb"\xff\xfe|[^\0]\0[^\0]\0",
    "utf-16-be": rb"\xfe\xff|\0[^\0]\0[^\0]",
}

# Python's "surrogateescape" stands U+DC00 + b in for an undecodable byte b. Each gets a character of its own.
WINDOWS_1252 = {0xDC00 + byte: bytes([byte]).decode("cp1252", "ignore") or chr(byte) for byte in range(128, 256)}
UNICODE_BLANKS = re.compile("[\xa0\u2000-\u200a\u202f\u3000]")


def load(path: str, max_bytes: int) -> bytearray:
    """The file's content after decompression, giving up as soon as it passes `max_bytes`."""
    too_large = f"larger than the limit of {max_bytes:,} bytes; raise max_bytes to read it"
    with open(path, "rb") as file:
        stream, damage = _decompressed(file)
        if stream is file and os.fstat(file.fileno()).st_size > max_bytes:
            raise ReadError(f"the file is {too_large}")
        content = bytearray()
        try:
            while chunk := stream.read(min(CHUNK, max_bytes + 1 - len(content))):
                content += chunk
        except damage as error:
            raise ReadError(f"the compressed file is damaged or cut short ({error})") from None
        finally:
            stream.close()
    if len(content) > max_bytes:
        raise ReadError(f"the file's content is {too_large}")
    return content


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
        raise ReadError("this is a zip archive; unpack the MPS file from it first")
    return file, ()


def decode(content: bytearray, encoding: str | None) -> tuple[str, bool]:
    """The text, with every line ending in a line feed, and whether a code page had to be guessed."""
    marked = next((name for name, start in UNICODE_STARTS.items() if re.match(start, content)), None)
    encoding = marked or encoding
    guessed = False
    try:
        text = content.decode(encoding or "utf-8")
    except UnicodeDecodeError as error:
        if encoding is not None and not content.startswith(codecs.BOM_UTF8):
            line = _line_feeds(content[: error.start].decode(encoding, "replace")).count("\n") + 1
            raise ReadError(f"the text is not valid {encoding} ({error.reason})", line) from None
        text, guessed = content.decode("utf-8", "surrogateescape"), True
    if not text.isascii():
        # Before the guess is applied: Windows-1252's no-break space is a letter in other code pages.
        text = UNICODE_BLANKS.sub(" ", text.replace("\ufeff", ""))
    if guessed:
        text = text.translate(WINDOWS_1252)
    text = _line_feeds(text.rstrip("\0\x1a"))  # padding, and the end-of-file mark of DOS
    if "\0" in text:
        raise ReadError("a zero byte: this is not a text file", text.count("\n", 0, text.index("\0")) + 1)
    return text, guessed


def _line_feeds(text: str) -> str:
    return text.replace("\r\n", "\n").replace("\r", "\n")


def lines(text: str) -> Iterator[str]:
    """The lines of `text`, without holding them all at once."""
    start = 0
    while start < len(text):
        end = text.find("\n", start + CHUNK)
        if end < 0:
            yield from text[start:].removesuffix("\n").split("\n")
            return
        yield from text[start:end].split("\n")
        start = end + 1
