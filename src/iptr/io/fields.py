"""From a line to its fields, in each of the layouts, and from a field to a number."""

import math
import re
from itertools import islice

from .errors import ReadError, quote

INFINITY = 1e20
"""Bounds, right-hand sides and ranges of this size or more are infinite."""

COMMENT_MARKS = "$*"
MOST_FIELDS = 8  # more than any record has; splitting stops here, however long the line is
MOST_CELLS = 4 * MOST_FIELDS  # the same between tabs, where empty cells count too
SECTIONS_WITH_TYPE = ("ROWS", "BOUNDS")

WORD = re.compile(r"[^ \t\f\v]+")
FORTRAN_NUMBER = re.compile(r"([+-]?\d+(?=[dD])|[+-]?(?:\d+\.\d*|\.\d+))(?:[dD]|(?=[+-]))([+-]?\d+)", re.ASCII)

# Columns 2-3, 5-12, 15-22, 25-36, 40-47 and 50-61 of a card. Numbers may spill into the gaps around them,
# and columns 73-80 are for sequence numbers.
CARD = re.compile(r" (..) (.{8})  (.{8}) (.{15}) (.{8}) (.{23}) ")
CARD_WIDTH = 72
COMMENT_IN_NUMBER = re.compile(r"(?:.{23,37}?|.{48,}?) (?=[$*])")
COMMENT_IN_NAME = re.compile(r"(?:.{13}|.{38}) (?=[$*])")


def split_free(line: str) -> list[str]:
    """Fields between blanks. Unlike `str.split`, it takes no character outside ASCII for one."""
    return [word[0] for word in islice(WORD.finditer(line), MOST_FIELDS + 1)]


def split_fixed(line: str, section: str) -> list[str]:
    """Fields in fixed columns. Names may hold spaces, and a name left blank is an empty field."""
    card = line[:CARD_WIDTH].expandtabs()[:CARD_WIDTH]
    if comment := COMMENT_IN_NUMBER.match(card):
        card = comment[0]
    match = CARD.fullmatch(card.ljust(CARD_WIDTH))
    if match is None and (comment := COMMENT_IN_NAME.match(card)):
        match = CARD.fullmatch(comment[0].ljust(CARD_WIDTH))
    if match is None or (section not in SECTIONS_WITH_TYPE and match[1].strip()):
        raise ReadError(f"{quote(line)} is out of line with the fixed columns that the lines before it need")
    fields = [field.strip(" ") for field in match.groups()[section not in SECTIONS_WITH_TYPE :]]
    while fields and not fields[-1]:
        fields.pop()
    return fields


def split_tabs(line: str, section: str) -> list[str]:
    """Fields between tabs, as a spreadsheet saves them. Names may hold spaces."""
    return [name for field in line.strip(" \t").split("\t", MOST_CELLS) if (name := field.strip(" "))]


def _number(field: str) -> float:
    try:
        value = float(field)
    except ValueError:
        if "\N{MINUS SIGN}" in field:
            return _number(field.replace("\N{MINUS SIGN}", "-"))
        fortran = FORTRAN_NUMBER.fullmatch(field)
        value = float(f"{fortran[1]}e{fortran[2]}") if fortran else math.nan
    if value != value or "_" in field or not field.isascii():
        advice = "; write a decimal point and no thousands separator" if "," in field else ""
        raise ReadError(f"{quote(field)} is not a number{advice}" if field else "a number is missing")
    return value


def coefficient(field: str) -> float:
    """A finite number."""
    try:  # most of a file is plain coefficients, so they take a short way
        value = float(field)
        if value - value == 0 and field.isascii() and "_" not in field:
            return value
    except ValueError:
        pass
    value = _number(field)
    if math.isinf(value):
        raise ReadError(f"the coefficient {quote(field)} is not finite")
    return value


def limit(field: str) -> float:
    """A number that may stand for infinity."""
    value = _number(field)
    return value if abs(value) < INFINITY else math.copysign(math.inf, value)
