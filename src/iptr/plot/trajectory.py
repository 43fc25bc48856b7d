"""The iterates on a two-dimensional feasible set, over the contours of f."""

from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import BoundaryNorm
from matplotlib.tri import Triangulation, UniformTriRefiner

from ..linalg.types import Array
from ..problem.arrays import numbers, require_finite
from ..problem.reading import read_feasible_set
from .axes import axes, literal
from .plane import Plane

TRIANGLES = 8000  # the most in the mesh; f is called about half as often
LEVELS, CROWDING = 16, 1.5  # contours, and the power that crowds them towards the least value, where the paths end
FAR = 1e3  # a set that reaches further than this many times the paths' size is cut off near them
UNMOVED = 1e-10  # of that reach: a side that moves less when the window doubles is closed
CLOSED, OPEN, BLEED = 0.04, 0.3, 0.02  # margins: at a closed side, at an open one, and to hide a cut edge off the axes
HAIR = 1e-4  # of the way to the centre: the mesh stays this far inside, where f may be called
DOTS = 30  # about this many on a path, so that they do not merge
COLOURS = ("tab:red", "black", "tab:orange", "tab:purple", "tab:green", "tab:brown")


def path(
    fun: Callable[..., Any], points: Any, *, args: Any = (), bounds: Any = None, constraints: Any = (),
    variables: tuple[int, int] | None = None, ax: Axes | None = None,
) -> Axes:  # fmt: skip
    """Plot iterates over the contours of f, on a feasible set of two dimensions.

    An unbounded set is cut off near the paths. The contour levels crowd towards the least value.

    Parameters
    ----------
    fun : callable
        f, which is called a few thousand times, and only strictly inside. It may return a pair, as for ``jac=True``.
    points : list or dict
        The iterates, as ``callback=points.append`` collects them; or a dict of such lists by label.
    args, bounds, constraints : optional
        As for `minimize`. There may be any number of variables, if equalities leave two free.
    variables : pair of int, optional
        The variables on the axes; by default the first two that fix the rest.
    ax : Axes, optional
        Where to draw; by default a new figure.

    Returns
    -------
    Axes
        The plot.
    """
    if not callable(fun):
        raise TypeError(f"fun must be a function, not {type(fun).__name__}")
    paths = _paths(points)
    plane = Plane(read_feasible_set(next(iter(paths.values()))[0], bounds, constraints, "points")[0], variables)
    paths = {label: iterates[:, plane.variables] for label, iterates in paths.items()}
    corners, low, high = _view(plane, np.vstack(list(paths.values())))
    mesh = _mesh(corners)
    extra = args if isinstance(args, tuple) else (args,)
    values = np.array([_value(fun, plane.feasible(point), extra) for point in np.column_stack([mesh.x, mesh.y])])

    ax = axes(ax, (6.4, 5.0))
    _contours(ax, mesh, values)
    ax.fill(*corners.T, fill=False, edgecolor="0.2", linewidth=1.2, zorder=2)
    handles = []
    for k, (label, iterates) in enumerate(paths.items()):
        colour, dots = COLOURS[k % len(COLOURS)], max(1, len(iterates) // DOTS)
        handles += ax.plot(*iterates.T, ".-", color=colour, markevery=dots, label=literal(label))
        first = ax.plot(*iterates[0], "o", color="white", markeredgecolor=colour, label="first", zorder=3)
        last = ax.plot(*iterates[-1], "X", color=colour, markeredgecolor="white", markersize=11, label="last", zorder=4)
        if k == 0:
            ends = first + last
    ax.legend(handles=handles + ends)
    i, j = plane.variables
    ax.set(xlim=(low[0], high[0]), ylim=(low[1], high[1]), xlabel=f"x[{i}]", ylabel=f"x[{j}]")
    return ax


def _paths(points: Any) -> dict[Any, Array]:
    advice = "collect them with callback=points.append"
    if isinstance(points, Mapping) and "history" in points and "x" in points:
        raise TypeError(f"points must be iterates, which a result does not keep: {advice}")
    paths = {}
    for label, given in points.items() if isinstance(points, Mapping) else [("iterates", points)]:
        name = f"points[{label!r}]" if isinstance(points, Mapping) else "points"
        paths[label] = iterates = numbers(given, name)
        if iterates.ndim != 2 or not iterates.size:
            raise ValueError(f"{name} must be a list of one or more iterates, but has shape {iterates.shape}: {advice}")
        require_finite(iterates, name)
    if len({iterates.shape[1] for iterates in paths.values()}) != 1:
        raise ValueError("points must hold one or more paths, all with the same number of variables")
    return paths


def _view(plane: Plane, points: Array) -> tuple[Array, Array, Array]:
    """The polygon and the axes' limits: the whole set, but on a side where it is open, only as far as the paths."""
    low, high = points.min(axis=0), points.max(axis=0)
    size = np.where(high > low, high - low, np.maximum(1.0, abs(low)))
    if not len(plane.polygon(low - OPEN * size, high + OPEN * size)):
        return _view(plane, np.vstack([points, plane.inside]))
    reach = FAR * np.maximum(size, np.maximum(abs(low), abs(high)))
    whole, wider = (plane.polygon(low - k * reach, high + k * reach) for k in (1, 2))
    closed_low = whole.min(axis=0) - wider.min(axis=0) < UNMOVED * reach
    closed_high = wider.max(axis=0) - whole.max(axis=0) < UNMOVED * reach
    low = np.where(closed_low, np.minimum(low, whole.min(axis=0)), low)
    high = np.where(closed_high, np.maximum(high, whole.max(axis=0)), high)
    size = np.where(high > low, high - low, size)
    low, high = low - np.where(closed_low, CLOSED, OPEN) * size, high + np.where(closed_high, CLOSED, OPEN) * size
    return plane.polygon(low - BLEED * size, high + BLEED * size), low, high


def _mesh(corners: Array) -> Triangulation:
    """Triangles that fill the polygon but for a hair's breadth at its edge."""
    centre, count = corners.mean(axis=0), len(corners)
    nodes = np.vstack([centre + (1 - HAIR) * (corners - centre), centre])
    fan = Triangulation(nodes[:, 0], nodes[:, 1], [[k, (k + 1) % count, count] for k in range(count)])
    return UniformTriRefiner(fan).refine_triangulation(subdiv=max(2, int(np.log2(TRIANGLES / count) / 2)))


def _value(fun: Callable[..., Any], x: Array | None, args: tuple[Any, ...]) -> float:
    if x is None:
        return np.nan
    value = fun(x, *args)
    return float(np.asarray(value[0] if isinstance(value, tuple) else value).item())  # a pair is for jac=True


def _contours(ax: Axes, mesh: Triangulation, values: Array) -> None:
    known = np.isfinite(values)
    mesh.set_mask(~known[mesh.triangles].all(axis=1))
    if not len(mesh.get_masked_triangles()):
        return
    levels = np.unique(np.quantile(values[known], np.linspace(0, 1, LEVELS + 1) ** CROWDING))
    if len(levels) > 2:
        values, norm = np.where(known, values, levels[0]), BoundaryNorm(levels, 256)
        filled = ax.tricontourf(mesh, values, levels=levels, norm=norm, cmap="Blues_r", alpha=0.6)
        ax.tricontour(mesh, values, levels=levels[1:-1], colors="0.4", linewidths=0.4, linestyles="solid")
        span = levels[-1] - levels[0]
        digits = 3 + int(np.log10(max(1.0, abs(levels).max() / span)))
        ax.figure.colorbar(filled, ax=ax, label="f", format=f"%.{min(digits, 12)}g")
