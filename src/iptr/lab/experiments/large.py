"""The experiments on the quartic family: the paper's Figures 3 to 5 and its table of speed-ups."""

from collections.abc import Sequence
from math import ceil, log2
from pathlib import Path

from .. import problems
from .measures import measure
from .runs import Run, progress, table, watch

EPS = 0.1  # coarse, since the first-order methods take about 1 / eps^2 iterations
PRESETS = ("iptr", "approx-iptr", "second-order-iptr")
PUBLISHED = {(1000, 500): 1.18, (3000, 2000): 1.78, (5000, 4000): 2.48}
QUICK = ((100, 50),)
FLOPS = 6e11  # for one preset's window, or for one preset's measures, counted roughly
FEWEST, PERIODS, SECOND_ORDER = 4, 24, 400  # in a window: least exact steps, most lazy periods, most subproblems
SAMPLES = (8, 64)  # the fewest and most measures of a lazy run: enough to draw a curve


def convergence(quick: bool, folder: Path | None) -> str:
    """Every preset to its end."""
    n, m = (30, 15) if quick else (400, 200)
    case = problems.quartic(n, m, paper=True)
    runs = [watch(case, preset, EPS, None, 10 if preset == PRESETS[2] else 100) for preset in PRESETS]
    _measure(case, runs, folder)
    rows = []
    for run in runs:
        result, last = run.result, run.measures[run.result.nit]
        claim = ("none", "2 eps-KKT", "KKT2")[result.certificate.order if result.success else 0]
        rows.append([f"`{run.preset}`", result.nit, f"{result.fun:.2f}", claim, *(f"{v:.3f}" for v in last)])
    header = ["preset", "iterations", "f", "certificate", "first-order measure", "least eigenvalue"]
    return (
        f"The quartic at ({n}, {m}) with eps = {EPS}; the thresholds are {2 * EPS} and {-(EPS**0.5):.3f}. "
        f"`approx-iptr` takes {runs[1].result.nit / runs[0].result.nit:.3f} times the iterations of `iptr`.\n\n"
        + table(header, rows)
    )


def speed(quick: bool, folder: Path | None, sizes: Sequence[tuple[int, int]] = (), window: int | None = None) -> str:
    """Time an iteration, over a window. `window` caps it, and may so leave out SelectVector's top level."""
    rows = []
    for n, m in sizes or (QUICK if quick else PUBLISHED):
        case, period = problems.quartic(n, m, paper=True), 2 ** ceil(log2(n))
        runs = []
        for preset, (count, samples) in zip(PRESETS, _plan(n, m, period), strict=True):
            count = min(count, window or count)
            runs.append(watch(case, preset, EPS, count, max(1, count // samples)))
        if folder is not None:
            _measure(case, runs, folder)
        times = [run.seconds.mean() for run in runs]
        cells = [
            f"{1e3 * time:,.2f} ({len(run.seconds):,}{', whole run' * run.result.success})"
            for time, run in zip(times, runs, strict=True)
        ]
        published = f"{PUBLISHED[n, m]}x" if (n, m) in PUBLISHED else ""
        top = "yes" if len(runs[1].seconds) >= period else "no"
        rows.append([f"({n}, {m})", *cells, top, f"{times[0] / times[1]:.1f}x", published])
    header = ["(n, m)", *(f"`{preset}`" for preset in PRESETS), "top level included", "speed-up", "the paper's"]
    return (
        f"Mean milliseconds an iteration at eps = {EPS}, with f and all refactorisations. In brackets is the number of "
        "iterations timed: a window from the start, unless marked as the whole run. SelectVector's top level, "
        "which refreshes every weight, comes once in 2^ceil(log2 n) steps.\n\n" + table(header, rows)
    )


def _plan(n: int, m: int, period: int) -> list[tuple[int, int]]:
    """For each preset, the most iterations and how many of them to measure, by rough counts of flops.

    The exact methods cost the same at every iteration, so a few tell their time. The lazy one gets whole periods.
    """
    dense = 3.0 * n * n * (n - m)  # one exact subproblem, or one measurement
    exact = min(period, max(FEWEST, int(FLOPS / (m * m * (n + m / 3)))))
    lazy = period * max(1, min(PERIODS, int(FLOPS / (10.0 * period * n * (n + 3 * m)))))
    second = SECOND_ORDER if SECOND_ORDER * dense <= FLOPS else max(2, int(FLOPS / (10 * dense)))
    samples = max(SAMPLES[0], min(SAMPLES[1], int(FLOPS / dense)))
    return [(exact + 1, samples // 4), (lazy + 1, samples), (second + 1, samples // 2)]


def _measure(case: problems.Case, runs: Sequence[Run], folder: Path | None) -> None:
    """Fill in each run's measures, and draw them."""
    m, n = case.A.shape
    points = [(run, *point) for run in runs for point in run.points.items()]
    for run, iteration, x in progress(f"measures {n}x{m}", points, unit="point"):
        run.measures[iteration] = measure(case, EPS, x)
    if folder is not None:
        from .figures import progress_of

        progress_of(runs, EPS, f"Quartic, n = {n}, m = {m}, eps = {EPS}", folder / f"paper-quartic-{n}x{m}.png")
