"""From any solver's point to the minimum that it stands for, with its active face and a guarded f."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
from scipy.optimize import OptimizeResult

from ..certificate.active import STRICT
from ..core.loop import Loop
from ..linalg.box import REACH
from ..linalg.types import EPS, Array
from ..objective.calls import Objective
from ..objective.functions import Functions
from ..objective.noise import UNEVEN, measure_noise, read_line
from ..presolve.placement import starting_from, violation
from ..presolve.reduction import Reduction
from ..problem.forms import Polyhedron
from ..problem.reading import read_feasible_set
from ..solver.composed import Solver
from ..solver.observers import Record
from ..solver.result import Result
from ..solver.run import solve
from ..status import Clock, Status, Stop
from .face import Face
from .guarded import Guarded

LARGEST = {True: 2000, False: 200}  # variables, with derivatives and without: the work grows as their cube, or square
TOL, OUTSIDE = 1e-3, 1e-6  # how far x may be above the minimum, against f's variation; and off the feasible set
STEPS = 100  # from x to the minimum: a point that needs more is not near one, or is creeping onto a bound
ENDED = Status.STALLED, Status.ITERATION_LIMIT
CERTAIN = 1e-7  # of f's scale: a fall that even a certified point may leave
CONSTANT = 1e-4  # of f's scale: the least that counts as its variation
TOUCHING = 1e-5  # of its length: a variable this near a bound is on it, unless f is singular there
SINGULAR = 1e5  # times f's scale: a curvature over a length that shows a trace amount, as of x log x
ZERO = 1e-6  # of f's scale: a multiplier that is worth less over a length is zero
SPACING, WIDEST = 1e-9, 1e8  # of the lengths, between the points that measure noise; and the most growth of that
NOISES = 10  # a smaller second difference shows nothing


@dataclass(frozen=True)
class Minimum:
    """`weak` names the active bounds and rows whose multipliers are zero."""

    fun: Guarded
    face: Face
    f: float
    scale: float
    weak: list[str]

    def holding(self, weak: Array) -> "Minimum":
        """With these of the face's `sides` active, at a zero multiplier."""
        face, n = self.face, len(self.face.x)
        names = [f"the bound of x[{i}]" if i < n else face.region.row_name(i - n) for i in weak.nonzero()[0].tolist()]
        held = np.where(weak & ~face.sides.active, face.sides.nearer, np.r_[face.held, face.row_held])
        face = replace(face, held=held[:n], row_held=held[n:])
        return replace(self, face=face, weak=self.weak + names) if names else self

    @cached_property
    def noise(self) -> float:
        """The standard deviation of f's rounding, or of its other noise, on the face."""
        face, x, measured = self.face, self.face.x, 0.0
        if len(face.directions):
            first = max(SPACING, NOISES * EPS * float((abs(x) / face.size).max()))
            rooms = np.array([face.room(d) for d in face.directions]) / (2 * UNEVEN[-1] * len(face.directions))
            line = (np.minimum(first, rooms) * np.cos(1.0 + np.arange(len(rooms)))) @ face.directions

            def read_at(line: Array, spacing: float) -> tuple[bool, float, float]:
                return read_line(self.fun.values(x + np.outer(UNEVEN, x + spacing * line - x)) - self.f)

            measured = measure_noise(read_at, line, self.f, 1.0, min(WIDEST, face.room(line)))
        return max(measured, self.fun.calls.value_precision * abs(self.f), EPS * self.scale)


def read_point(
    name: str, fun: Any, x: Any, jac: Any, bounds: Any, constraints: Any, args: Any, hess: Any, hessp: Any
) -> tuple[Functions, Polyhedron, Array]:  # fmt: skip
    """The arguments that `certify` takes too. A problem that is too large for the function `name` is refused."""
    functions = Functions.read(fun, jac, hess, hessp, args)
    x = x.get("x") if isinstance(x, OptimizeResult) else x
    if x is None:
        raise TypeError("x must be a point, or a result that has one, not None")
    if np.size(x) > LARGEST[bool(functions.jac)]:
        raise ValueError(
            f"{name} forms a dense Hessian, so it takes at most {LARGEST[True]:,} variables with `jac` and "
            f"{LARGEST[False]} without. x has {np.size(x):,}"
        )
    region, given = read_feasible_set(x, bounds, constraints, "x", functions.args)
    assert given is not None
    return functions, region, given


def locate(
    functions: Functions, region: Polyhedron, x: Array, tol: float | None, seed: int | None, most: float = np.inf
) -> Minimum:
    """Solve on from x as far as arithmetic allows, so that it is clear which bounds are active.

    Raises ValueError unless that ends at a minimum that is lower by no more than `most`, or `tol` of f's variation.
    """
    tol = TOL if tol is None else Solver(tol=tol).settings.tol
    feasibility, worst = violation(region, x)
    if feasibility > max(OUTSIDE, 0.0 if tol == TOL else tol):
        raise ValueError(f"x is no minimum, since it is not feasible: {worst}")
    result, objective = _polished(functions, region, x, Solver(tol=0, seed=seed, maxiter=STEPS), tol, most)
    reduction, size = objective.reduction, np.maximum(abs(result.x), 1.0)
    size[reduction.free] = objective.lengths.shape(reduction.contract(result.x))[REACH, : len(reduction.free)]
    fun, scale = Guarded(functions, region, result.x), objective.lengths.scale(result.fun, objective.noise(0.0))
    found = Minimum(
        fun, Face(region, result.x, size, result.active_mask, result.row_active_mask), result.fun, scale, []
    )
    with np.errstate(all="ignore"):
        return _with_weak_sides(found, result)


def _polished(
    functions: Functions, region: Polyhedron, x: Array, solver: Solver, tol: float, most: float
) -> tuple[Result, Objective]:
    objectives: list[Objective] = []

    def watch(loop: Loop, latest: Record) -> None:
        if latest.escapes:
            raise ValueError("x is no minimum, but a saddle or a maximum: f bends down along a feasible direction")
        lengths, first = objectives[0].lengths, loop.monitor.first.f
        scale, fall = lengths.scale(first, objectives[0].noise(0.0)), first - latest.fun
        allowed = min(most, tol * min(scale, max(lengths.variation, CONSTANT * scale)))
        if fall > max(allowed, CERTAIN * scale, objectives[0].noise_level(first)):
            raise ValueError(
                f"x is no minimum, since it is not stationary: f is {fall:.3g} lower at a feasible point nearby. "
                "Solve further, as with minimize(fun, x, ...)"
            )

    try:
        with np.errstate(all="ignore"):
            reduction = Reduction(region, x, clock := Clock(None))
            start = starting_from(reduction, x, True)
    except Stop as stop:
        raise ValueError(f"x meets the constraints to the tolerance, but f cannot be called. {stop.message}") from None
    watched = replace(functions, attach=objectives.append)
    result = solve(solver, watched, reduction, start, clock, [watch])
    if result.status is Status.INTERRUPTED:
        raise KeyboardInterrupt
    found = result.certificate  # where noise or ill conditioning stalls the run, the Hessian will show any saddle
    if not (result.success or (result.status in ENDED and found and found.order != 1 and found.residual <= tol)):
        raise ValueError(f"x could not be shown to be a minimum. {result.message}")
    return result, objectives[0]


def _with_weak_sides(found: Minimum, result: Result) -> Minimum:
    """Add to the face the bounds and rows that x touches with no multiplier, which a result does not call active."""
    face, region, n = found.face, found.face.region, len(found.face.x)
    sides, multipliers = face.sides, np.r_[result.bound_multipliers, result.row_multipliers]
    least = np.maximum(ZERO, STRICT * sides.distances / sides.lengths) * found.scale
    weak = sides.active & sides.inequality & (abs(multipliers) * sides.lengths < least)
    for i in (~sides.active & (sides.distances < TOUCHING * sides.lengths)).nonzero()[0].tolist():
        normal = np.eye(1, n, i)[0] if i < n else region.rows.tdot(np.eye(1, region.rows.m, i - n)[0])
        weak[i] = not _singular(found, normal, sides.lengths[i])
    return found.holding(weak)


def _singular(found: Minimum, normal: Array, length: float) -> bool:
    """Whether f curves so sharply beside a side, as x log x does, that x is a trace amount and not on it."""
    face = found.face
    d = (face.directions @ normal) @ face.directions
    if not 0 < (room := face.room(d)) < np.inf:
        return False
    curvature = found.fun.values(face.x + np.outer([0.5, -0.5], room * d)).sum() - 2 * found.f
    return bool(
        curvature > max(NOISES * found.noise, SINGULAR * found.scale * (0.5 * room * d.dot(normal) / length) ** 2)
    )
