"""Drops blank lines and comments a block at a time, so that they cost nanoseconds each and not a microsecond."""

from collections.abc import Iterator
from itertools import compress, count

import numpy as np

BLANKS = b" \t\v\f"
NEWLINE, SPACE, TAB, STAR, DOLLAR, HASH = b"\n \t*$#"
FEW = 0.2  # the share of a block's lines below which cutting them out one by one beats splitting the whole block


def is_comment(line: str) -> bool:
    """Whether a line that starts so is a comment in every section. The scan decides about the other marked lines."""
    return line.startswith(("*", "$ ", "$\t", "$\n", "# ", "#\t", "#\n"))


def worth_reading(block: str, first: int) -> Iterator[tuple[int, str]]:
    """The lines that are neither blank nor `is_comment`, numbered from `first`. The block ends in a line feed."""
    narrow = b"\n" + block.encode("ascii", "replace")  # a byte for each character
    solid = np.frombuffer(narrow.translate(None, BLANKS), np.uint8)
    filled = (solid[:-1] == NEWLINE) & (solid[1:] != NEWLINE)
    if not filled.any():
        return iter(())
    codes = np.frombuffer(narrow + b"\n", np.uint8)
    starts = np.flatnonzero(codes[:-1] == NEWLINE)  # of each line in the block, and of the line after it
    one, two = codes[1:][starts[:-1]], codes[2:][starts[:-1]]
    alone = (two == SPACE) | (two == TAB) | (two == NEWLINE)
    comment = (one == STAR) | (((one == DOLLAR) | (one == HASH)) & alone)
    wanted = filled[starts[:-1] if len(solid) == len(narrow) else np.flatnonzero(solid[:-1] == NEWLINE)] & ~comment
    if np.count_nonzero(wanted) > FEW * len(wanted):
        return compress(zip(count(first), block.split("\n")), wanted.tolist())
    kept = np.flatnonzero(wanted)
    places = zip(kept.tolist(), starts[kept].tolist(), starts[kept + 1].tolist(), strict=True)
    return ((first + k, block[start : end - 1]) for k, start, end in places)
