"""`iptr demo`: the paper's three-variable example, with and without an escape from its saddle."""

from __future__ import annotations

import argparse
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from .. import Result
    from ..lab.problems import Case

INTRODUCTION = """\
The three-variable example from "Scalable First-Order Interior Point Trust
Region Algorithms for Linearly Constrained Optimization", by Su, Zhang, Huang,
Li and Ye:

    minimise    40 (x0 - 0.5)^2 - 5 (x1 - x2)^2 + 4 (x1 - x2)^4
    subject to  x0 + x1 + x2 = 1,  x >= 0

It has a saddle at (0.5, 0.25, 0.25), where f = 0. Both solvers see only f and
its gradient."""
SOLVERS = {
    "iptr": "The paper's first-order method, from the centre",
    "default": "The default solver, from where that one stopped",
}


def add_parser(subparsers: Any) -> None:
    parser = subparsers.add_parser(
        "demo",
        help="show a first-order method stop at a saddle, and the default solver leave it",
        description="Solve the paper's three-variable example with its first-order method and with the default solver.",
    )
    parser.set_defaults(run=run)


def run(args: argparse.Namespace) -> int:
    from .. import Status, minimize
    from ..display import Display
    from ..lab.problems import simplex

    case = simplex(4)
    arguments = case.arguments()
    print(INTRODUCTION, flush=True)
    for solver, title in SOLVERS.items():
        print(f'\n{title} (solver="{solver}")', flush=True)
        with Display("solving", wait=True):
            result = minimize(**arguments, solver=solver)
        if result.status is Status.INTERRUPTED:
            raise KeyboardInterrupt
        print(_describe(case, result), flush=True)
        if not result.success:
            return 1
        arguments["x0"] = result.x
    return 0


def _describe(case: Case, result: Result) -> str:
    point = ", ".join(f"{value:.5f}" for value in result.x)
    lines = [
        f"x = ({point}), f = {result.fun:.7f}",
        f"iterations: {result.nit}, escapes from saddles: {result.escapes}",
        f"{result.status.name.lower()}: {result.message}",
    ]
    curvature = 2 * case.hessian(result.x)[1, 1]  # along (0, 1, -1) / sqrt(2), which keeps the sum of x
    if curvature < 0:
        lines.append(f"It stopped at the saddle: along (0, 1, -1) the curvature is {curvature:.1f}.")
    elif result.success:
        lines.append("It left the saddle and reached a minimum.")
    return "\n".join(f"    {line}" for line in lines)
