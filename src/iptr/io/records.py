"""What the records of each section mean, and the model that they add up to."""

import math
from collections.abc import Iterator

import numpy as np

from .errors import ReadError, quote
from .fields import coefficient, limit
from .matrices import Entries, linear, quadratic
from .model import Model

SENSES = {"MIN": False, "MINIMIZE": False, "MINIMISE": False, "MAX": True, "MAXIMIZE": True, "MAXIMISE": True}
BOUNDS_WITH_VALUE = ("LO", "UP", "FX")
BOUNDS_WITHOUT_VALUE = ("FR", "MI", "PL")
DISCRETE_BOUNDS = {"BV": "binary", "LI": "integer", "UI": "integer", "SC": "semi-continuous", "SI": "semi-integer"}
CONTINUOUS_ONLY = "iptr solves problems with continuous variables only"


class Records:
    """Takes the fields of one record at a time. Errors carry no line: the caller knows it."""

    def __init__(self) -> None:
        self.line = 0
        self.name = ""
        self.maximize: bool | None = None
        self.objective: str | None = None
        self.objective_line = 0
        self.rows: dict[str, int] = {}
        self.row_types: list[str] = []
        self.columns: dict[str, int] = {}
        self.last_column = ""
        self.integers = False
        self.entries = Entries()
        self.quadratic_entries = Entries()
        self.quadratic_section = ""
        self.rhs: dict[int, float] = {}
        self.ranges: dict[int, float] = {}
        self.lower: dict[int, float] = {}
        self.upper: dict[int, float] = {}
        self.stated_bounds: dict[str, dict[int, float]] = {kind: {} for kind in BOUNDS_WITH_VALUE}
        self.negative_upper_lines: dict[int, int] = {}
        self.first_set: dict[str, str] = {}
        self.last_set: dict[str, str] = {}
        self.sets_named: dict[str, bool] = {}
        self.notes: dict[str, str] = {}  # by topic, so that each is told once

    def sense(self, fields: list[str]) -> None:
        maximize = SENSES.get(" ".join(fields).upper())
        if maximize is None:
            raise ReadError(f"OBJSENSE must be MIN or MAX, not {quote(' '.join(fields))}")
        if self.maximize not in (None, maximize):
            raise ReadError("OBJSENSE is given as both MIN and MAX")
        self.maximize = maximize

    def objective_name(self, fields: list[str]) -> None:
        if self.objective_line or self.columns:
            raise ReadError("OBJNAME must name one row, before the COLUMNS section")
        self.objective, self.objective_line = " ".join(fields), self.line

    def row(self, fields: list[str]) -> None:
        if len(fields) != 2:
            raise _wrong_fields("a row type and a row name", fields)
        kind, name = fields[0].upper(), fields[1]
        if kind not in ("N", "E", "L", "G"):
            raise ReadError(f"the row type must be N, E, L or G, not {quote(fields[0])}")
        if name in self.rows:
            raise ReadError(f"row {quote(name)} is declared twice")
        self.rows[name] = len(self.rows)
        self.row_types.append(kind)
        if kind == "N" and self.objective is None:
            self.objective = name

    def column(self, fields: list[str]) -> None:
        if len(fields) > 2 and fields[1] not in self.rows and self._marker(fields):
            return
        if len(fields) not in (3, 5):
            raise _wrong_fields("a variable name, then one or two pairs of row name and number", fields)
        name = self.last_column = fields[0] or self.last_column
        if not name:
            raise ReadError("the variable name is missing")
        if self.integers:
            raise ReadError(f"variable {quote(name)} is integer (it follows an INTORG marker); {CONTINUOUS_ONLY}")
        column = self.columns.setdefault(name, len(self.columns))
        self.entries.add(self.row_index(fields[1]), column, coefficient(fields[2]), self.line)
        if len(fields) == 5:
            self.entries.add(self.row_index(fields[3]), column, coefficient(fields[4]), self.line)

    def _marker(self, fields: list[str]) -> bool:
        *before, kind = (field.strip("'\"").upper() for field in fields)
        if "MARKER" not in before:
            return False
        if kind not in ("INTORG", "INTEND"):
            raise ReadError(f"the marker {quote(kind)} is not supported; {CONTINUOUS_ONLY}")
        self.integers = kind == "INTORG"
        return True

    def right_hand_side(self, fields: list[str]) -> None:
        for name, row, field in self._row_values("RHS", fields):
            kind = self.row_types[row]
            value = coefficient(field) if name == self.objective else limit(field)
            if (value == math.inf and kind in "EG") or (value == -math.inf and kind in "EL"):
                raise ReadError(f"no point can meet the infinite right-hand side {quote(field)} of row {quote(name)}")
            if self.rhs.setdefault(row, value) != value:
                raise ReadError(f"row {quote(name)} already has the right-hand side {self.rhs[row]}")

    def range(self, fields: list[str]) -> None:
        for name, row, field in self._row_values("RANGES", fields):
            value = limit(field)
            if self.ranges.setdefault(row, value) != value:
                raise ReadError(f"row {quote(name)} already has the range {self.ranges[row]}")

    def _row_values(self, section: str, fields: list[str]) -> Iterator[tuple[str, int, str]]:
        named = len(fields) % 2 == 1
        if not 2 <= len(fields) <= 5 or (not named and fields[0] not in self.rows):
            raise _wrong_fields("a set name, then one or two pairs of row name and number", fields)
        pairs = [(fields[k], self.row_index(fields[k]), fields[k + 1]) for k in range(named, len(fields), 2)]
        if self._in_first_set(section, fields[0] if named else None):
            yield from pairs

    def _in_first_set(self, section: str, name: str | None) -> bool:
        """Only a section's first set counts. `name` is None if left out, and empty if blank in fixed columns."""
        if self.sets_named.setdefault(section, name is not None) != (name is not None):
            raise ReadError(f"a field is missing or extra: either every {section} line names its set, or none does")
        name = self.last_set[section] = name or self.last_set.get(section, "")
        first = self.first_set.setdefault(section, name)
        if name != first and section not in self.notes:
            self.notes[section] = (
                f"line {self.line}: only the first {section} set, {quote(first)}, is used; "
                f"{quote(name)} and any others are left out"
            )
        return name == first

    def bound(self, fields: list[str]) -> None:
        kind, rest = fields[0].upper(), fields[1:]
        if kind not in BOUNDS_WITH_VALUE and kind not in BOUNDS_WITHOUT_VALUE and kind not in DISCRETE_BOUNDS:
            raise ReadError(f"the bound type must be LO, UP, FX, FR, MI or PL, not {quote(fields[0])}")
        needs_value = kind in BOUNDS_WITH_VALUE
        if not needs_value and len(rest) in (1, 2):
            # Such a bound may carry a number, which means nothing. Add one where it is absent.
            has_value = len(rest) == 2 and rest[1] not in self.columns and rest[0] in self.columns
            rest = rest if has_value else [*rest, "0"]
        if len(rest) not in (2, 3) or (len(rest) == 2 and rest[0] not in self.columns and rest[1] in self.columns):
            raise _wrong_fields(f"a bound type, a set name, a variable name{' and a number' * needs_value}", fields)
        name, column, value = rest[-2], self.column_index(rest[-2]), limit(rest[-1])
        if kind in DISCRETE_BOUNDS:
            raise ReadError(f"variable {quote(name)} is {DISCRETE_BOUNDS[kind]} (bound type {kind}); {CONTINUOUS_ONLY}")
        if not self._in_first_set("BOUNDS", rest[0] if len(rest) == 3 else None):
            return
        if needs_value:
            if (value == math.inf and kind != "UP") or (value == -math.inf and kind != "LO"):
                raise ReadError(f"no point can meet the infinite {kind} bound {quote(rest[-1])} of {quote(name)}")
            if (earlier := self.stated_bounds[kind].setdefault(column, value)) != value:
                raise ReadError(f"variable {quote(name)} already has the {kind} bound {earlier}")
        if kind in ("LO", "FX", "FR", "MI"):
            self.lower[column] = value if needs_value else -math.inf
        if kind in ("UP", "FX", "FR", "PL"):
            self.upper[column] = value if needs_value else math.inf
        if kind == "UP" and value < 0:
            self.negative_upper_lines[column] = self.line

    def product(self, fields: list[str]) -> None:
        if len(fields) not in (3, 5):
            raise _wrong_fields("two variable names and a number", fields)
        first = self.column_index(fields[0])
        for k in range(1, len(fields), 2):
            self.quadratic_entries.add(first, self.column_index(fields[k]), coefficient(fields[k + 1]), self.line)

    def row_index(self, name: str) -> int:
        try:
            return self.rows[name]
        except KeyError:
            raise _undeclared("row", name, "ROWS", self.rows) from None

    def column_index(self, name: str) -> int:
        try:
            return self.columns[name]
        except KeyError:
            raise _undeclared("variable", name, "COLUMNS", self.columns) from None

    def model(self) -> Model:
        """Put the records together."""
        rows, columns = tuple(self.rows), tuple(self.columns)
        if not columns:
            raise ReadError("the file has no variables: COLUMNS is missing or empty", self.line)
        matrix = linear(self.entries, rows, columns)
        c, constant = np.zeros(len(columns)), 0.0
        if self.objective is not None:
            row = self.rows.get(self.objective)
            if row is None or self.row_types[row] != "N":
                raise ReadError(f"OBJNAME {quote(self.objective)} is not a row of type N", self.objective_line)
            c, constant = matrix[[row]].toarray().ravel(), 0.0 - self.rhs.get(row, 0.0)
        kept = [row for row, kind in enumerate(self.row_types) if kind != "N"]
        sides = np.array([self._sides(row, rows[row]) for row in kept]).reshape(-1, 2)
        lower, upper = np.zeros(len(columns)), np.full(len(columns), np.inf)
        lower[list(self.lower)] = list(self.lower.values())
        upper[list(self.upper)] = list(self.upper.values())
        for column, line in self.negative_upper_lines.items():
            if column not in self.lower:
                lower[column] = -np.inf
                self.notes.setdefault(
                    "UP",
                    f"line {line}: {quote(columns[column])} has a negative upper bound and no lower bound, "
                    "so its lower bound is minus infinity instead of 0, as for any other such variable",
                )
        return Model(
            name=self.name,
            variable_names=columns,
            row_names=tuple(rows[row] for row in kept),
            A=matrix[np.array(kept, dtype=np.intp)],
            row_lower=sides[:, 0].copy(),
            row_upper=sides[:, 1].copy(),
            lower=lower,
            upper=upper,
            c=c,
            Q=quadratic(self.quadratic_entries, self.quadratic_section, columns),
            constant=constant,
            maximize=bool(self.maximize),
        )

    def _sides(self, row: int, name: str) -> tuple[float, float]:
        kind, side = self.row_types[row], self.rhs.get(row, 0.0)
        if math.isinf(side):
            if math.isfinite(self.ranges.get(row, math.inf)):
                raise ReadError(f"row {quote(name)} has a finite range around an infinite right-hand side")
            return -math.inf, math.inf
        width = self.ranges.get(row, 0.0 if kind == "E" else math.inf)
        if kind == "L" or (kind == "E" and width < 0):
            return side - abs(width), side
        return side, side + abs(width)


def _wrong_fields(expected: str, fields: list[str]) -> ReadError:
    return ReadError(f"expected {expected}, but found {quote(' '.join(fields))}")


def _undeclared(noun: str, name: str, section: str, declared: dict[str, int]) -> ReadError:
    folded = name.casefold()
    similar = next((other for other in declared if other.casefold() == folded), None)
    hint = f" (names are case-sensitive, and there is {quote(similar)})" if similar else ""
    return ReadError(f"{noun} {quote(name)} is not declared in {section}{hint}")
