"""From a file's bytes to its lines, as a stream: encodings and line ends."""

import codecs
import re
from collections.abc import Iterator
from contextlib import suppress
from io import IncrementalNewlineDecoder
from itertools import chain

from .content import Content, ContentError
from .filler import is_comment, worth_reading

LONGEST_LINE = 2**24  # characters, comments aside: far beyond any record, and little to hold in memory
START = 200  # characters kept of the file's start, and of an overlong comment's
PADDING = "\0\x1a"  # at the end of a file; the second is the end-of-file mark of DOS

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
UNICODE_BLANKS = "\xa0\u202f\u3000" + "".join(map(chr, range(0x2000, 0x200B)))


class Text:
    """The content as text. The attributes describe all of it once a pass has reached the end."""

    def __init__(self, content: Content, encoding: str | None) -> None:
        self._content, self._encoding, self._surveyed = content, encoding, False
        self.start = ""
        self.count = 0  # of lines, so far in this pass
        self.last_filled = 0  # the last line that is not blank
        self.has_tab = False
        self.guessed = False  # whether a code page had to be

    def lines(self) -> Iterator[tuple[int, str]]:
        """One pass over the numbered lines, less most of the blank ones and comments."""
        return chain.from_iterable(self._lines_of(block, first) for first, block in self._blocks())

    def survey(self) -> None:
        """Reach the end if no pass has, which raises any fault in the encoding."""
        if not self._surveyed:
            for _ in self._blocks():
                pass

    def _lines_of(self, block: str, first: int) -> Iterator[tuple[int, str]]:
        lines = worth_reading(block, first)
        if self.guessed and not block.isascii():
            return ((number, line if line.isascii() else line.translate(WINDOWS_1252)) for number, line in lines)
        return lines

    def _blocks(self) -> Iterator[tuple[int, str]]:
        """Runs of whole lines, each ending in a line feed, with the number of the first."""
        self.count, unfinished = 0, ""
        for text in self._decoded():
            if end := text.rfind("\n") + 1:
                yield self._counted(unfinished + text[:end])
                unfinished = ""
            unfinished += text[end:]
            if len(unfinished) > LONGEST_LINE:
                unfinished = self._shortened(unfinished)
        if last := unfinished.rstrip(PADDING):
            yield self._counted(last + "\n")
        self._surveyed = True

    def _counted(self, block: str) -> tuple[int, str]:
        self._refuse_zeros(block)
        first = self.count + 1
        self.count += block.count("\n")
        if first == 1:
            self.start = block[:START]
        if not block.isspace():
            self.last_filled = self.count + 1 - block.count("\n", len(block.rstrip()))
        self.has_tab = self.has_tab or "\t" in block
        return first, block

    def _shortened(self, line: str) -> str:
        """The start of an overlong line, if the rest of it cannot matter."""
        body = line.rstrip(PADDING)
        self._refuse_zeros(body)
        if len(body) > LONGEST_LINE and not is_comment(body):
            raise ContentError(f"the line is longer than {LONGEST_LINE:,} characters", self.count + 1)
        padding = "".join(char for char in PADDING if line.find(char, len(body)) >= 0)
        return (body[:START] if is_comment(body) else body) + padding

    def _refuse_zeros(self, text: str) -> None:
        if (place := text.find("\0")) >= 0:
            raise ContentError("a zero byte: this is not a text file", self.count + 1 + text.count("\n", 0, place))

    def _decoded(self) -> Iterator[str]:
        """Pieces of text, with line feeds for all line ends. An escape stands for each byte that is not UTF-8."""
        chunks = self._content.chunks()
        head = next(chunks, b"")
        marked = next((name for name, start in UNICODE_STARTS.items() if re.match(start, head)), None)
        encoding = marked or self._encoding or "utf-8"
        may_guess = marked == "utf-8" or not (marked or self._encoding)
        decoder, ends = codecs.getincrementaldecoder(encoding)(), IncrementalNewlineDecoder(None, translate=True)
        for chunk in chain([head], chunks, [b""]):
            state = decoder.getstate()
            try:
                text = decoder.decode(chunk, final=not chunk)
            except UnicodeError as error:
                decoder.setstate(state)
                if not may_guess:
                    line = self.count + 1 + ends.decode(_valid_start(decoder, chunk), final=True).count("\n")
                    cause = getattr(error, "reason", error)
                    raise ContentError(f"the text is not valid {encoding} ({cause})", line) from None
                decoder.errors, self.guessed = "surrogateescape", True
                text = decoder.decode(chunk, final=not chunk)
            if not text.isascii():
                # Before the guess is applied: Windows-1252's no-break space is a letter in other code pages.
                text = text.replace("\ufeff", "")
                for blank in UNICODE_BLANKS:
                    text = text.replace(blank, " ")
            yield ends.decode(text, final=not chunk)


def _valid_start(decoder: codecs.IncrementalDecoder, chunk: bytes) -> str:
    """The text before the first fault."""
    pieces = []
    with suppress(UnicodeError):
        for k in range(len(chunk)):
            pieces.append(decoder.decode(chunk[k : k + 1]))
    return "".join(pieces)
