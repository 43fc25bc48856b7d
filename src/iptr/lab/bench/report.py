"""The comparison as text."""

from __future__ import annotations

import os
import platform
from collections.abc import Sequence
from importlib.metadata import PackageNotFoundError, version
from statistics import geometric_mean

from .runner import Row

HEADINGS = ("problem", "solver", "outcome", "seconds", "objective", "iterations", "calls", "outside")
NO_ANSWER = ("not installed", "too large", "error")


def machine() -> str:
    """What the figures depend on."""
    parts = [f"{platform.system()} {platform.machine()}, {os.cpu_count()} cores", f"Python {platform.python_version()}"]
    for package in ("iptr", "numpy", "scipy", "numba", "casadi"):
        try:
            parts.append(f"{package} {version(package)}")
        except PackageNotFoundError:
            parts.append(f"no {package}")
    parts += [
        f"{name}={os.environ[name]}" for name in ("OPENBLAS_NUM_THREADS", "OMP_NUM_THREADS") if name in os.environ
    ]
    return ", ".join(parts)


class Table:
    """Lines of fixed width, so that each can be printed as soon as its solve ends."""

    def __init__(self, problems: Sequence[str], solvers: Sequence[str]) -> None:
        self._solvers = solvers
        self._problem, self._solver = max(map(len, [*problems, "problem"])), max(map(len, [*solvers, "solver"]))

    def _line(self, cells: Sequence[str]) -> str:
        layout = f"{{:<{self._problem}}}  {{:<{self._solver}}}  {{:<15}}  {{:>8}}  {{:>14}}  {{:>10}}  {{:>7}}  {{:>7}}"
        return layout.format(*cells)

    def heading(self) -> str:
        return self._line(HEADINGS)

    def line(self, row: Row) -> str:
        figures = (
            (row.seconds, ".4f"), (row.objective, ".8g"), (row.iterations, "d"), (row.calls, "d"),
            (row.calls_outside, "d"),
        )  # fmt: skip
        cells = ["-" if value is None else format(value, style) for value, style in figures]
        return self._line([row.problem, row.solver, row.outcome + "*" * _false_success(row), *cells])

    def summary(self, rows: Sequence[Row]) -> str:
        """Each solver's totals, with its time against the first solver's on the problems that both solved."""
        first = self._solvers[0]
        times = {(row.solver, row.problem): row.seconds for row in rows if row.outcome == "solved" and row.seconds}
        lines = [f"{'solver':<{self._solver}}   solved  false successes  went outside  time against {first}"]
        for solver in self._solvers:
            own = [row for row in rows if row.solver == solver]
            solved = [row.problem for row in own if (solver, row.problem) in times]
            ratios = [times[solver, name] / times[first, name] for name in solved if (first, name) in times]
            ratio = f"{geometric_mean(ratios):.2f} times, over {len(ratios)}" if ratios else "-"
            lines.append(
                f"{solver:<{self._solver}}  {f'{len(solved)}/{len(own)}':>7}  {sum(map(_false_success, own)):>15}"
                f"  {sum(bool(row.calls_outside) for row in own):>12}  {ratio}"
            )
        notes = ["* The solver claimed success."] if any(map(_false_success, rows)) else []
        notes += dict.fromkeys(f"{row.solver}: {_plain(row.message)}" for row in rows if row.outcome in NO_ANSWER)
        return "\n".join(lines + [""] * bool(notes) + notes)


def _false_success(row: Row) -> bool:
    return bool(row.claimed_success) and row.outcome != "solved"


def _plain(text: str) -> str:
    return "".join(character if character.isprintable() else " " for character in text)
