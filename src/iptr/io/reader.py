"""The entry point: check the arguments, find the file's layout, report what was assumed."""

import operator
import os
import re
import warnings
from collections.abc import Iterator

from .content import ContentError, opened
from .errors import ReadError, escape, quote
from .fields import split_fixed, split_tabs
from .model import Model
from .records import Records
from .sections import Layout, Scan
from .text import Text

MAX_BYTES = 256 * 2**20  # some seven million entries, which take half a minute and 1 GB to read


def read(path: str | os.PathLike[str], *, encoding: str | None = None, max_bytes: int = MAX_BYTES) -> Model:
    """Read a linear or quadratic program from an MPS or QPS file.

    Free or fixed columns and gzip, bzip2 or xz compression are recognised by content, whatever the extension.

    Parameters
    ----------
    path
        The file.
    encoding
        The code page of the file. By default it is UTF-8, with Windows-1252 for bytes that are not valid
        UTF-8. A byte-order mark, UTF-16 and UTF-32 are always recognised.
    max_bytes
        The largest file to accept, counted after decompression. The default is 256 MiB. The size is checked
        before any parsing.

    Returns
    -------
    Model
        The problem as the file states it.

    Raises
    ------
    ReadError
        If the file is malformed or too large, or holds integer variables or nonlinear rows.
    OSError
        If the file cannot be opened.

    Warns
    -----
    UserWarning
        If the reading rests on a convention that other programs do not share, or a name on a guessed code page.
        A wrong guess garbles names, but no numbers.

    Examples
    --------
    >>> model = iptr.read("plan.mps")  # doctest: +SKIP
    >>> result = iptr.minimize(**model.arguments())  # doctest: +SKIP
    >>> model.objective(result.fun)  # doctest: +SKIP
    """
    if not isinstance(path, str | bytes | os.PathLike):
        raise TypeError(f"path must be the name of a file, not {type(path).__name__}")
    path = os.fsdecode(path)
    _check_encoding(encoding)
    try:
        max_bytes = operator.index(max_bytes)
    except TypeError:
        raise TypeError(f"max_bytes must be an integer, not {max_bytes!r}") from None
    if max_bytes < 1:
        raise ValueError(f"max_bytes must be positive, not {max_bytes}")
    try:
        with opened(path, max_bytes) as content:
            text = Text(content, encoding)
            records = _scan(text)
        model = records.model()
    except ReadError as error:
        raise ReadError(error.cause, error.line, path) from None
    notes = list(records.notes.values())
    names = (model.name, *model.variable_names, *model.row_names) if text.guessed else ()
    if foreign := next((name for name in names if not name.isascii()), None):
        notes.append(f"the file is not UTF-8, so names such as {quote(foreign)} assume Windows-1252; set the encoding")
    if records.maximize is None and re.match(r"\*SENSE: *Max", text.start):
        notes.append("line 1: '*SENSE:Maximize' is only a comment, so the objective is minimised; add OBJSENSE MAX")
    for note in notes:
        warnings.warn(f"{escape(path)}: {note}", UserWarning, stacklevel=2)
    return model


def _check_encoding(encoding: str | None) -> None:
    if encoding is None:
        return
    try:
        b"NAME".decode(encoding, "replace")
    except (LookupError, TypeError, ValueError):
        raise ValueError(f"encoding must name a text encoding, such as 'cp1252', not {encoding!r}") from None


def _layouts(text: Text) -> Iterator[Layout | None]:
    yield None
    yield split_fixed
    text.survey()
    if text.has_tab:
        yield split_tabs


def _scan(text: Text) -> Records:
    """Read in the first layout that fits the whole file. If none does, blame the line where the best one stopped."""
    failures = []
    for layout in _layouts(text):
        scan = Scan(layout)
        try:
            scan.run(text)
        except ContentError:
            raise
        except ReadError as error:
            failures.append((scan.records.line, error.cause, error.line, scan.section))
            if not scan.section:  # layouts differ only inside sections
                break
        else:
            return scan.records
    text.survey()
    reached, cause, line, section = max(failures, key=operator.itemgetter(0))
    at_end = reached >= text.last_filled
    if at_end and section and section != "ENDATA" and "cut short" not in cause:
        cause = f"the file is cut short, without ENDATA: {cause}"
    raise ReadError(cause, line or reached)
