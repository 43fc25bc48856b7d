"""The experiments on small problems. Each returns its part of the report."""

from pathlib import Path

import numpy as np

from .. import problems
from .measures import measure, violation
from .runs import progress, solve, table, watch

FIRST_ORDER = ("iptr", "approx-iptr")
SECOND_ORDER = ("second-order-iptr", "iptr-ncf", "approx-iptr-ncf")
NEAR = 0.01  # in each coordinate; the barrier keeps a run about this far from a stationary point of f


def simplex(quick: bool, folder: Path | None) -> str:
    """The paper's Figures 1 and 2, and where each preset ends for many seeds."""
    eps, seeds, rows = 0.01, 1 if quick else 20, []
    for weight, minimum in problems.MINIMA.items():
        case = problems.simplex(weight)
        runs = {preset: watch(case, preset, eps, None, 1) for preset in FIRST_ORDER + SECOND_ORDER}
        for preset, run in runs.items():
            others = progress(f"{preset}, weight {weight}", range(1, seeds), unit="seed")
            ends = [run.result, *(solve(case, preset, eps=eps, seed=seed) for seed in others)]
            folded = np.array([[end.x[0], *sorted(end.x[1:], reverse=True)] for end in ends])
            counts = [int((abs(folded - point).max(axis=1) < NEAR).sum()) for point in (problems.SADDLE, minimum)]
            checked = sum(end.success and measure(case, eps, end.x).order(eps) >= end.certificate.order for end in ends)
            worst, longest = max(end.fun for end in ends), max(end.nit for end in ends)
            rows.append([weight, f"`{preset}`", *counts, f"{worst:.5f}", longest, checked])
        if folder is not None:
            from .figures import trajectories

            panels = [[runs[preset] for preset in group] for group in (FIRST_ORDER, SECOND_ORDER)]
            trajectories(case, weight, panels, folder / f"paper-simplex-{weight}.png")
    header = ["weight", "preset", "at the saddle", "at a minimum", "highest f", "most iterations", "certified"]
    return (
        f"eps = {eps}, from the analytic centre; counts are out of {seeds} seed{'s' * (seeds > 1)}. A run is at a "
        f"point if it ends within {NEAR} of it, and certified if a fresh measure confirms its certificate.\n\n"
        + table(header, rows)
    )


def concave(quick: bool, folder: Path | None) -> str:
    """Theorems 2 and 3: iterations times eps must not grow as eps falls."""
    n, m = (30, 10) if quick else (200, 100)
    case, rows = problems.concave(n, m), []
    for eps in (0.1, 0.03, 0.01, 0.003):
        row = [f"{eps:g}"]
        for preset in ("concave", "approx-concave"):
            result = watch(case, preset, eps, None, 1000).result
            checked = result.success and measure(case, eps, result.x).order(eps) >= 1
            row += [str(result.nit), f"{result.nit * eps:.3g}", "yes" if checked else "no"]
        rows.append(row)
    header = ["eps", "`concave`", "times eps", "certified", "`approx-concave`", "times eps", "certified"]
    return f"Iterations on a concave quadratic at ({n}, {m}).\n\n" + table(header, rows)


def feasibility(quick: bool, folder: Path | None) -> str:
    """How far the lazy projector lets x drift from A x = b."""
    (n, m), steps, eps = (60, 30) if quick else (400, 200), 1000 if quick else 20_000, 0.01
    case = problems.quartic(n, m, paper=True)
    misses = [violation(case, x) for x in watch(case, "approx-iptr", eps, steps, 1).points.values()]
    return (
        f"Over {len(misses):,} steps of `approx-iptr` on the quartic at ({n}, {m}) with eps = {eps}, no row of "
        f"A x = b was ever off by more than {max(misses):.1e}, relative to b."
    )
