"""The experiments' figures. This module needs the `plot` extra."""

from collections.abc import Sequence
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure

from ..problems import MINIMA, SADDLE, Case
from .runs import Run

CORNERS = np.array([[0.5, 0.75**0.5], [0.0, 0.0], [1.0, 0.0]])  # of the simplex, in the plane
STYLES = {
    "iptr": ("#56B4E9", "o"),
    "approx-iptr": ("#D55E00", "x"),
    "second-order-iptr": ("#009E73", "s"),
    "iptr-ncf": ("#56B4E9", "o"),
    "approx-iptr-ncf": ("#D55E00", "x"),
}
BINS = 32  # of the time an iteration
GRID = 90  # divisions of the simplex's side, for smooth contours
UNEVEN = 100  # a run this many times longer than another would squash it, so the axis turns logarithmic
DPI = 80  # keeps the manual's figures small


def trajectories(case: Case, weight: int, panels: Sequence[Sequence[Run]], path: Path) -> None:
    """The iterates of each panel's runs, over the contours of f on the simplex."""
    figure = Figure(figsize=(10, 4.8), layout="constrained")
    figure.suptitle(f"$40 (x_0 - 0.5)^2 - 5 (x_1 - x_2)^2 + {weight} (x_1 - x_2)^4$ on the simplex")
    grid = np.array([(i, j, GRID - i - j) for i in range(GRID + 1) for j in range(GRID + 1 - i)]) / GRID
    values = np.array([case.f(x) for x in grid])
    levels = np.unique(np.quantile(values, np.linspace(0, 1, 15) ** 2))
    minima = np.array([MINIMA[weight], np.array(MINIMA[weight])[[0, 2, 1]]])
    for axes, runs in zip(figure.subplots(1, len(panels)), panels, strict=True):
        axes.tricontour(*(grid @ CORNERS).T, values, levels, colors="0.78", linewidths=0.7, linestyles="solid")
        axes.fill(*CORNERS.T, fill=False, edgecolor="0.3")
        for run in runs:
            width = 5.0 if run.preset.startswith("iptr") else 1.5  # the approximate methods run on top of these
            line = np.array([np.full(3, 1 / 3), *run.points.values()]) @ CORNERS
            label = f"{run.preset} ({run.result.nit:,})"
            axes.plot(*line.T, color=STYLES[run.preset][0], lw=width, label=label)
        axes.plot(*CORNERS.mean(axis=0), "k^", ms=7, label="start")
        axes.plot(*(SADDLE @ CORNERS), "kD", ms=8, mfc="none", label="saddle")
        axes.plot(*(minima @ CORNERS).T, "k*", ms=14, mfc="none", label="minima")
        for i, shift in enumerate((6, -14, -14)):
            axes.annotate(f"$x_{i} = 1$", CORNERS[i], (0, shift), textcoords="offset points", ha="center")
        axes.set(aspect="equal", xlim=(-0.12, 1.08), ylim=(-0.06, 0.95))
        axes.set_axis_off()
        axes.legend(loc="upper left", fontsize=9, frameon=False, title="preset (iterations)", alignment="left")
    figure.savefig(path, dpi=DPI)


def progress_of(runs: Sequence[Run], eps: float, title: str, path: Path) -> None:
    """The time an iteration, and the two measures against their thresholds."""
    figure = Figure(figsize=(11, 3.6), layout="constrained")
    figure.suptitle(title)
    time, first, second = figure.subplots(1, 3)
    for run in runs:
        colour, marker = STYLES[run.preset]
        bins = np.array_split(np.arange(len(run.seconds)), max(1, min(BINS, len(run.seconds))))
        middles, means = [part.mean() + 2 for part in bins], [1e3 * run.seconds[part].mean() for part in bins]
        time.plot(middles, means, color=colour, marker=marker, ms=3, mfc="none", label=run.preset)
        for axes, values in zip((first, second), zip(*run.measures.values(), strict=True), strict=True):
            axes.plot(list(run.measures), values, color=colour, marker=marker, ms=3, mfc="none")
    first.axhline(2 * eps, color="k", ls="--", lw=1, label=r"KKT below $2\varepsilon$")
    second.axhline(-(eps**0.5), color="k", ls="--", lw=1, label=r"KKT2 above $-\sqrt{\varepsilon}$")
    time.set(yscale="log", ylabel="ms an iteration")
    first.set(yscale="log", ylabel="first-order measure")
    second.set(ylabel="least eigenvalue of XHX on ker(AX)")
    lengths = [run.result.nit for run in runs]
    for axes in (time, first, second):
        axes.set(xlabel="iteration", xscale="log" if max(lengths) > UNEVEN * min(lengths) else "linear")
        axes.legend(fontsize=9)
    figure.savefig(path, dpi=DPI)
