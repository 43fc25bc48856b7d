"""One solve, watched: the time of each iteration and a sample of the iterates."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from time import perf_counter
from typing import Any

import numpy as np
from tqdm import tqdm

from ...api import minimize
from ...solver.result import Result
from ..problems import Array, Case
from .measures import Measures

REDRAW = 0.5  # seconds; seldom, since the solves are being timed


@dataclass
class Run:
    """`seconds` has every iteration but the first, which is not told apart from the setting up."""

    preset: str
    result: Result
    seconds: Array
    points: dict[int, Array]  # by iteration
    measures: dict[int, Measures] = field(default_factory=dict)


def solve(case: Case, solver: Any, **options: Any) -> Result:
    """f and its gradient come from one call. Only the second-order baseline is given the Hessian."""
    given = {"fun": case.both, "jac": True, "x0": None if case.centred else case.x0}
    return minimize(**case.arguments(solver == "second-order-iptr") | given, solver=solver, **options)


def progress(label: str, items: Iterable[Any] | None = None, total: int | None = None, unit: str = "it") -> Any:
    """A bar on standard error, if that is a terminal."""
    return tqdm(items, desc=label, total=total, unit=unit, leave=False, disable=None, mininterval=REDRAW)


def watch(case: Case, preset: str, eps: float, window: int | None, every: int) -> Run:
    """Run for `window` iterations, or to the end, keeping every so many iterates and the last."""
    seconds: list[float] = []
    points: dict[int, Array] = {}
    left, (m, n) = 0.0, case.A.shape

    def callback(x: Array) -> None:
        nonlocal left
        seconds.append(perf_counter() - left)
        if len(seconds) % every == 0:
            points[len(seconds)] = x
        bar.update()
        left = perf_counter()

    with progress(f"{preset} {n}x{m}", total=window) as bar:
        result = solve(case, preset, eps=eps, maxiter=window, callback=callback)
    return Run(preset, result, np.array(seconds[1:]), points | {result.nit: result.x})


def table(header: Sequence[str], rows: Sequence[Sequence[object]]) -> str:
    """Markdown."""
    lines = [" | ".join(map(str, row)) for row in (header, ["---"] * len(header), *rows)]
    return "\n".join(f"| {line} |" for line in lines)
