"""One pass over the text: tell comments, section headers and records apart, and hand each record on."""

import re
from collections.abc import Callable
from itertools import pairwise, takewhile

from .errors import ReadError, quote
from .fields import COMMENT_MARKS, MOST_FIELDS, SECTIONS_WITH_TYPE, split_free
from .records import CONTINUOUS_ONLY, Records
from .text import Text

Layout = Callable[[str, str], list[str]]
"""Splits a line of the named section into fields."""

LINEAR_ONLY = "iptr solves problems with linear rows only"
UNSUPPORTED = {
    "QCMATRIX": f"gives a row quadratic terms; {LINEAR_ONLY}",
    "CSECTION": f"declares a cone; {LINEAR_ONLY}",
    "GENCONS": f"declares general constraints; {LINEAR_ONLY}",
    "INDICATORS": f"declares indicator constraints; {CONTINUOUS_ONLY}",
    "SOS": f"declares special ordered sets; {CONTINUOUS_ONLY}",
    "SETS": f"declares special ordered sets; {CONTINUOUS_ONLY}",
    "LAZYCONS": f"belongs to an integer program; {CONTINUOUS_ONLY}",
    "USERCUTS": f"belongs to an integer program; {CONTINUOUS_ONLY}",
    "PWLOBJ": "makes the objective piecewise linear; iptr solves smooth problems only",
}
PREAMBLE = ("", "NAME", "OBJSENSE", "OBJNAME")
QUADRATIC = ("QUADOBJ", "QMATRIX", "QSECTION")
KEYWORDS = {*PREAMBLE, "ROWS", "COLUMNS", "RHS", "RANGES", "BOUNDS", *QUADRATIC, "ENDATA", *UNSUPPORTED}
NOT_MPS = "an MPS file starts with NAME or ROWS, and its comments start with *"


class Scan:
    """Reads the text in one layout; None is the free layout. After an error, ``records.line`` says how far it got."""

    def __init__(self, layout: Layout | None) -> None:
        self.layout = layout
        self.records = Records()
        self.section = ""
        self.section_line = 0
        self.awaits_value = False
        self.refusal: ReadError | None = None
        self.take: Callable[[list[str]], None] | None = None

    def run(self, text: Text) -> None:
        records = self.records
        for records.line, line in text.lines():
            words = line.split(None, MOST_FIELDS) if line.isascii() else split_free(line)
            if not words or (words[0][0] in "*$#" and self._is_comment(line, words)):
                continue
            if words[0].upper() in KEYWORDS and self._is_header(line, words):
                self._begin(line, words)
            elif self.take is None or len(words) == 1:
                self._other(line, words)
            else:
                fields = words if self.layout is None else self.layout(line, self.section)
                if "$" in line or "*" in line:
                    fields = self._without_comment(fields)
                if fields:
                    self.take(fields)
        records.line = text.count
        if not self.section:
            raise ReadError("the file is empty, or holds only comments", max(records.line, 1))
        if self.section != "ENDATA":
            raise ReadError(f"the file is cut short: it ends in the {self.section} section, without ENDATA")

    def _is_comment(self, line: str, words: list[str]) -> bool:
        """Whether a line whose first word starts with a mark is a comment: a name can start with one too."""
        indented, only_marks = line[0].isspace(), not words[0].strip("*$#")
        if line[0] == "*" or (only_marks and not indented):
            return True
        if self.take is None or self.section in SECTIONS_WITH_TYPE:
            return not (self.section == "OBJNAME" and self.awaits_value and len(words) == 1)
        names = self.records.columns if self.section in QUADRATIC else self.records.rows
        is_record = any(name in names and value[0] in "+-.0123456789" for name, value in pairwise(words[:3]))
        if is_record and not indented:
            raise ReadError(f"{quote(words[0])} may be a name or a comment; indent a name, and start a comment with *")
        return not is_record and (only_marks or not indented)

    def _is_header(self, line: str, words: list[str]) -> bool:
        """Records need no indent and their names may be keywords, as in ``RHS limit 4``."""
        keyword = words[0].upper()
        if self.section in PREAMBLE:
            return not (self.section == "OBJNAME" and self.awaits_value and line[0].isspace())
        count = len(self._before_comment(words))
        if count == 1 or keyword == "OBJSENSE":
            return count <= 2
        if keyword == self.section == "RHS":
            return False
        if count == 2 and keyword in ("QSECTION", "QCMATRIX"):
            return True
        if line[0].isspace() or words[0] in self.records.rows:
            return False
        return count == 2 or keyword in ("CSECTION", "QSECTION", "QCMATRIX")

    def _begin(self, line: str, words: list[str]) -> None:
        records, keyword = self.records, words[0].upper()
        argument = re.split(r"\s\s|\t", line.strip()[len(words[0]) :].strip(), maxsplit=1)[0]
        if len(self._before_comment(words)) == 1:
            argument = ""
        if self.awaits_value and self.section == "OBJNAME":
            raise ReadError("OBJNAME names no row", self.section_line)
        if self.awaits_value:
            raise ReadError("OBJSENSE must be followed by MIN or MAX", self.section_line)
        if self.section == "ENDATA":
            # Some programs append the quadratic part as a second block, from NAME to ENDATA.
            if keyword == "NAME":
                return
            if keyword not in (*QUADRATIC, *UNSUPPORTED, "ENDATA"):
                raise ReadError(f"{keyword} comes after ENDATA; a file holds one problem")
        self.section, self.section_line, self.refusal = keyword, records.line, None
        self.take = {
            "ROWS": records.row,
            "COLUMNS": records.column,
            "RHS": records.right_hand_side,
            "RANGES": records.range,
            "BOUNDS": records.bound,
        }.get(keyword)
        if keyword == "NAME":
            records.name = argument
        elif keyword in ("OBJSENSE", "OBJNAME"):
            self.awaits_value = True
            if argument:
                self._other(argument, words[1:])
        elif keyword in UNSUPPORTED:
            self.refusal = ReadError(f"{keyword} {UNSUPPORTED[keyword]}", records.line)
        elif keyword == "QSECTION" and argument and argument != records.objective:
            records.row_index(argument)
            self.refusal = ReadError(f"row {quote(argument)} has quadratic terms; {LINEAR_ONLY}", records.line)
        elif keyword in QUADRATIC:
            if records.quadratic_entries.values:
                raise ReadError(f"the objective already has quadratic terms, from {records.quadratic_section}")
            records.quadratic_section, self.take = keyword, records.product

    def _other(self, line: str, words: list[str]) -> None:
        """A line that is neither a header nor a record of a table."""
        if self.refusal is not None:
            raise self.refusal
        if self.awaits_value:
            self.awaits_value = False
            take = self.records.sense if self.section == "OBJSENSE" else self.records.objective_name
            take(self._before_comment(words))
        elif self.section == "ENDATA":
            return
        elif not self.section:
            raise ReadError(f"unexpected {quote(line.strip())}: {NOT_MPS}")
        elif not line[0].isspace():
            raise ReadError(f"{quote(words[0])} is not a known section")
        elif self.take is None:
            raise ReadError(f"expected a section such as ROWS, but found {quote(line.strip())}")
        else:
            raise ReadError(f"the {self.section} line {quote(words[0])} is incomplete")

    def _without_comment(self, fields: list[str]) -> list[str]:
        """From the third field on, a comment starts at a mark that does not start a declared name."""
        for k, field in enumerate(fields[2:], 2):
            if field.startswith(tuple(COMMENT_MARKS)):
                names = self.records.rows if self.section in ("COLUMNS", "RHS", "RANGES") else self.records.columns
                if field not in names:
                    return fields[:k]
        return fields

    def _before_comment(self, words: list[str]) -> list[str]:
        """The words of what may be a header, where a comment can start at the second."""
        rows, columns = self.records.rows, self.records.columns
        rest = takewhile(lambda word: word[0] not in COMMENT_MARKS or word in rows or word in columns, words[1:])
        return [words[0], *rest]
