"""One problem with its solver, from SciPy's arguments."""

from __future__ import annotations

import warnings
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from scipy.optimize import OptimizeResult, OptimizeWarning

from ..linalg.types import Array
from ..objective.functions import Functions
from ..presolve.centre import analytic_centre
from ..presolve.linearity import LinearityTest
from ..presolve.placement import Start, starting_from
from ..presolve.reduction import Reduction
from ..problem.arrays import pattern, positive
from ..problem.forms import Polyhedron
from ..problem.reading import read_feasible_set
from ..status import Clock, Stop, plain_interrupts
from .composed import Solver
from .options import DEFAULTS
from .result import Result, without_point
from .run import as_stop

STEPS = "eps", "finite_diff_rel_step"  # SciPy's options for the step of a difference


@dataclass(frozen=True)
class Task:
    """`minimize`'s arguments, checked and cleaned."""

    solver: Solver
    functions: Functions
    region: Polyhedron
    x0: Array | None
    restart: bool

    @classmethod
    def read(
        cls, fun: Any, x0: Any, args: Any, jac: Any, hess: Any, hessp: Any, bounds: Any, constraints: Any,
        tol: float | None, hess_sparsity: Any, solver: str | Solver, options: dict[str, Any], nonlinear: bool = False,
    ) -> Task:  # fmt: skip
        """Nonlinear constraints are refused, unless the caller says that it takes them."""
        functions = Functions.read(fun, jac, hess, hessp, args)
        options = {**(options.pop("options", None) or {}), **options}
        hess_sparsity = options.pop("hess_sparsity", hess_sparsity)
        chosen, steps = _configured(solver, options if tol is None else {**options, "tol": tol})
        chosen.require(functions.derivatives)
        restart = isinstance(x0, OptimizeResult)
        region, start = read_feasible_set(
            x0.x if restart else x0, bounds, constraints, "x0", functions.args, LinearityTest if nonlinear else None
        )
        if region.nonlinear and not chosen.method.barrier.falls:
            raise ValueError(
                f"{region.nonlinear.functions[0].name} is not linear, which needs a solver whose barrier falls, as the "
                "default's does. The paper's methods keep theirs constant"
            )
        if steps:
            lengths = {name: positive(value, len(region.lb), f"the option {name}") for name, value in steps.items()}
            functions = replace(functions, step=lengths.get("eps"), relative_step=lengths.get("finite_diff_rel_step"))
        if hess_sparsity is not None:
            functions = replace(functions, hess_sparsity=pattern(hess_sparsity, len(region.lb), "hess_sparsity"))
        return cls(chosen, functions, region, start, restart)

    def presolve(self, clock: Clock) -> tuple[Reduction, Start] | Result:
        """The reduced problem with its start, or the result if no feasible point is reached."""
        try:
            with np.errstate(all="ignore"), plain_interrupts():
                reduction = Reduction(self.region, self.x0, clock)
                if self.x0 is None:
                    reduction.start = analytic_centre(reduction.problem, reduction.start, clock)
                return reduction, starting_from(reduction, self.x0, self.restart)
        except (Stop, KeyboardInterrupt) as stop:
            return without_point(self.region, self.x0, as_stop(stop), self.solver.names)


def _configured(solver: str | Solver, options: dict[str, Any]) -> tuple[Solver, dict[str, Any]]:
    """The solver with these options, and those that are steps for differences. Unknown ones warn, as in SciPy."""
    solver = options.pop("solver", solver)
    if not isinstance(solver, str | Solver):
        raise TypeError(f"solver must be a preset's name or an iptr.Solver, not {type(solver).__name__}")
    chosen = Solver.preset(solver) if isinstance(solver, str) else solver
    if (maxfun := options.pop("maxfun", None)) is not None:
        if options.get("maxfev") not in (None, maxfun):
            raise ValueError(f"maxfun={maxfun!r} and maxfev={options['maxfev']!r} are one option. Give only one.")
        options["maxfev"] = maxfun
    steps = {name: value for name in STEPS if (value := options.pop(name, None)) is not None}
    if unknown := [name for name in options if name not in DEFAULTS]:
        known = ", ".join({**DEFAULTS, **dict.fromkeys(STEPS)})
        warnings.warn(f"Unknown solver options: {', '.join(unknown)}. iptr has {known}.", OptimizeWarning, 4)
    known_options = {name: value for name, value in options.items() if name in DEFAULTS}
    chosen = chosen.replace(**known_options) if known_options else chosen
    if "eps" in steps and not chosen.method.barrier.falls:  # the paper's methods mean their barrier by it
        chosen = chosen.replace(eps=steps.pop("eps"))
    return chosen, steps
