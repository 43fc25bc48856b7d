"""The history of a solve, and the minima of a multistart."""

from collections.abc import Mapping, Sequence
from numbers import Integral
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator

from ..solver.result import Result
from .axes import axes, literal

MARKED = 60  # a history of up to this many records has a dot at each
UNEVEN = 10  # a run this many times longer than another would squash it, so the axis turns logarithmic


def history(result: Result | Mapping[str, Result], *, ax: Sequence[Axes] | None = None) -> tuple[Axes, Axes]:
    """Plot f above, and the residual and the barrier below, by iteration, with a star at each escape from a saddle.

    Parameters
    ----------
    result : Result or dict
        One result, or a dict of them by label.
    ax : pair of Axes, optional
        Where to draw; by default a new figure.

    Returns
    -------
    pair of Axes
        The upper and the lower.
    """
    named = isinstance(result, Mapping) and not isinstance(result, Result) and "history" not in result
    runs = dict(result) if named else {"": result}
    if not runs:
        raise ValueError("result is an empty dict: there is nothing to plot")
    records = {label: _records(run, f"result[{label!r}]" if named else "result") for label, run in runs.items()}
    top, bottom = _pair(ax)
    stars = []
    for label, columns in records.items():
        steps, style = columns["iteration"], ".-" if len(columns["iteration"]) <= MARKED else "-"
        (line,) = top.plot(steps, columns["fun"], style, label=literal(label))
        residual, barrier = (np.where(columns[key] > 0, columns[key], np.nan) for key in ("residual", "barrier"))
        colour = line.get_color()
        bottom.plot(steps, residual, style, color=colour, label="residual")
        bottom.plot(steps, barrier, "--", color=colour, linewidth=1, label="barrier")
        if (escapes := np.flatnonzero(np.diff(columns["escapes"]) > 0) + 1).size:
            star: dict[str, Any] = {"color": colour, "markeredgecolor": "black", "markersize": 13, "zorder": 3}
            stars += top.plot(steps[escapes], columns["fun"][escapes], "*", label="escape", **star)
            bottom.plot(steps[escapes], residual[escapes], "*", **star)
    if handles := [line for line in top.lines if line not in stars and named] + stars[:1]:
        top.legend(handles=handles)
    bottom.legend(handles=[line for line in bottom.lines if line.get_label() in ("residual", "barrier")][:2])
    lengths = [max(1.0, columns["iteration"][-1]) for columns in records.values()]
    for panel in (top, bottom):
        panel.grid(alpha=0.3)
        if max(lengths) > UNEVEN * min(lengths):
            panel.set_xscale("symlog", linthresh=10)
            panel.set_xlim(-0.5, 1.2 * max(lengths))
        else:
            panel.xaxis.set_major_locator(MaxNLocator(integer=True, min_n_ticks=1))
    top.set_ylabel("f")
    bottom.set(xlabel="iteration", ylabel="residual, barrier")
    if any(np.isfinite(line.get_ydata()).any() for line in bottom.lines):
        bottom.set_yscale("log")
    return top, bottom


def _records(result: Any, name: str) -> dict[str, Any]:
    if not (isinstance(result, Mapping) and "history" in result):
        raise TypeError(f"{name} must be a result of iptr, not {type(result).__name__}")
    records = result["history"]
    if not records:
        raise ValueError(f"{name} has no history, because the run ended before its first iterate: {result['message']}")
    return dict(zip(records[0]._fields, np.array(records, dtype=float).T, strict=True))


def _pair(ax: Any) -> tuple[Axes, Axes]:
    if ax is None:
        import matplotlib.pyplot as plt

        ax = plt.subplots(2, sharex=True, figsize=(6.4, 5.0), layout="constrained")[1]
    if np.shape(ax) != (2,):
        raise TypeError("ax must be two matplotlib Axes: one for f, and one for the residual")
    return axes(ax[0]), axes(ax[1])


def minima(result: Result, *, most: int = 15, ax: Axes | None = None) -> Axes:
    """Plot how many starts reached each minimum, the best at the top.

    Parameters
    ----------
    result : Result
        From `iptr.multistart`.
    most : int, default 15
        How many minima get a bar of their own; the rest share one.
    ax : Axes, optional
        Where to draw; by default a new figure.

    Returns
    -------
    Axes
        The plot.
    """
    if not (isinstance(result, Mapping) and "minima" in result):
        raise TypeError("result must be a result of iptr.multistart: this one has no `minima`")
    if not isinstance(most, Integral) or most < 1:
        raise ValueError(f"most must be a whole number, 1 or more, not {most!r}")
    found = result["minima"]
    if not found:
        raise ValueError(f"result holds no minima, because no start reached one: {result['message']}")
    own, rest = found[:most], found[most:]
    labels, counts = _distinct([minimum.fun for minimum in own]), [minimum.count for minimum in own]
    colours = ["C1"] + ["C0"] * (len(own) - 1)
    if rest:
        labels.append(f"{len(rest)} more")
        counts.append(sum(minimum.count for minimum in rest))
        colours.append("0.7")
    ax = axes(ax, (6.4, 1.5 + 0.25 * len(counts)))
    ax.bar_label(ax.barh(range(len(counts)), counts, color=colours, tick_label=labels), padding=3)
    ax.xaxis.set_major_locator(MaxNLocator(integer=True))
    title = f"{len(found)} {'minimum' if len(found) == 1 else 'minima'}, reached by {sum(counts)} of the starts"
    ax.set(xlim=(0, 1.1 * max(counts)), ylim=(len(counts) - 0.4, -0.6), xlabel="starts", ylabel="f", title=title)
    return ax


def _distinct(values: list[float]) -> list[str]:
    """The values, with as many digits, from five to eight, as it takes to tell them apart."""
    forms = [[f"{value:.{digits}g}" for value in values] for digits in range(5, 9)]
    return max(forms, key=lambda labels: len(set(labels)))
