"""One solve, watched: the time of each iteration and a sample of the iterates."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, field
from time import perf_counter
from typing import Any

import numpy as np
from tqdm import tqdm

from ...linalg.types import Array
from ...solver.result import Result
from .measures import Measures
from .problems import Instance


@dataclass
class Run:
    """`seconds` has every iteration but the first, which is not told apart from the setting up."""

    preset: str
    result: Result
    seconds: Array
    points: dict[int, Array]  # by iteration
    measures: dict[int, Measures] = field(default_factory=dict)


def progress(label: str, total: int | None, unit: str = "it") -> Any:
    """A bar on standard error, if that is a terminal."""
    return tqdm(desc=label, total=total, unit=unit, leave=False, disable=None, mininterval=0.5)


def watch(instance: Instance, preset: str, eps: float, window: int | None, every: int) -> Run:
    """Run for `window` iterations, or to the end, keeping every so many iterates and the last."""
    seconds: list[float] = []
    points: dict[int, Array] = {}
    left, last = 0.0, {}
    m, n = instance.A.shape

    def callback(x: Array) -> None:
        nonlocal left, last
        seconds.append(perf_counter() - left)
        last = {len(seconds): x}
        if len(seconds) % every == 0:
            points.update(last)
        bar.update()
        left = perf_counter()

    with progress(f"{preset} {n}x{m}", window) as bar:
        result = instance.solve(preset, eps=eps, maxiter=window, callback=callback)
    return Run(preset, result, np.array(seconds[1:]), points | last)


def table(header: Sequence[str], rows: Sequence[Sequence[object]]) -> str:
    """Markdown."""
    lines = [" | ".join(map(str, row)) for row in (header, ["---"] * len(header), *rows)]
    return "\n".join(f"| {line} |" for line in lines)
