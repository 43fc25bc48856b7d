"""The reader's one exception, and the escaping that makes its messages safe to print."""

LONGEST_QUOTE = 60  # characters: a whole record in fixed columns, and a message still fits two lines


def escape(text: str) -> str:
    """Spell out every character that a terminal would obey or hide."""
    return "".join(char if char.isprintable() else char.encode("unicode_escape").decode() for char in text)


def quote(text: str) -> str:
    """A piece of the file as it appears in a message: escaped, shortened and in quotes."""
    return f"'{escape(text[:LONGEST_QUOTE])}{'...' if len(text) > LONGEST_QUOTE else ''}'"


class ReadError(ValueError):
    """A file that does not hold a continuous linear or quadratic program in MPS format.

    Attributes
    ----------
    cause : str
        What is wrong, on one line and safe to print: the file's text is shortened, and control characters escaped.
    line : int or None
        Where, counting from 1; None when the fault belongs to the whole file, as when it is too large.
    path : str or None
        The file.
    """

    def __init__(self, cause: str, line: int | None = None, path: str | None = None) -> None:
        self.cause = escape(cause)
        self.line = line
        self.path = path
        super().__init__(self.cause, line, path)

    def __str__(self) -> str:
        place = [escape(self.path)] if self.path else []
        if self.line is not None:
            place.append(f"line {self.line}")
        return f"{', '.join(place)}: {self.cause}" if place else self.cause
