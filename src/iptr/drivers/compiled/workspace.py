"""Everything that the compiled loop reads and writes, allocated once for any number of problems.

There are n variables, slacks included, and k directions: the columns of a basis of ker A, as in `stencils`. Slopes, the
Hessian and its model are along those directions.
"""

import sys
from typing import TypeAlias

import numpy as np

from ...core import central_path
from ...linalg.stream import stream
from ...linalg.systems.small import SmallNullSpace
from ...objective import slope_history
from ...objective.noise import UNEVEN
from ...presolve.reduction import Reduction
from ...solver.composed import Solver
from .struct import Struct

Workspace: TypeAlias = Struct

PROBLEM, COUNT, WANTED, HALT, NFEV, NJEV = range(6)  # `request`: what the loop asks of f, and what it has asked so far
VALUE, GRADIENT = 1, 2  # what is wanted
RUNNING, UNCERTIFIED, RAISED, STOPPED = range(4)  # why a solve has halted
ANSWERED = 4  # a callback returns this, or why to halt. One that an exception has escaped from returns 0.
F, RESIDUAL, TOLERANCE, CURVATURE, BARRIER, SCALE = range(6)  # the columns of `figures`
ITERATIONS = 150  # and as many again for every FEW directions: a problem that needs more needs `minimize`
FEW = 10


def workspace(reduction: Reduction, solver: Solver, jac: object) -> Workspace:
    """`jac` is False, True or a function, as in `Functions`."""
    problem, settings, system = reduction.problem, solver.settings, reduction.problem.systems.nullspace
    assert isinstance(system, SmallNullSpace)
    basis, schedule, size = system.basis, settings.barrier_schedule, len(reduction.fixed)
    n, m, k = problem.n, problem.m, len(basis.free)
    indptr, indices, data = problem.rows.compressed().parts
    equalities, inverse, slack_rows, signs = system.moves
    places = np.full(size, -1)
    places[reduction.free] = np.arange(problem.columns)
    sides, most = int(np.isfinite([problem.lb, problem.ub]).sum()), max(2 * k, len(UNEVEN))
    maxiter = min(solver.method.maxiter, ITERATIONS * (1 + k // FEW))

    def vectors(length: int, names: str, kind: type = float) -> dict[str, np.ndarray]:
        return {name: np.zeros(length, kind) for name in names.split()}

    return Struct.packed(
        # The problem, and the first basis. `places` says where each of the user's variables is, or -1 if it is fixed.
        lb=problem.lb, ub=problem.ub, b=problem.b, floor=problem.floor, indptr=indptr, indices=indices, data=data,
        unit=problem.unit, plain_unit=problem.plain_unit, largest_unit=problem.largest_unit,
        first_free=basis.free, first_dependent=basis.dependent, first_tail=basis.tail, equalities=equalities,
        inverse=inverse, slack_rows=slack_rows, signs=signs, places=places, fixed=reduction.fixed,
        columns=problem.columns, sides=sides, count=sides or n,
        # The options.
        tol=settings.tol, order=settings.order or 2, maxiter=maxiter, maxfev=(settings.maxfev or sys.maxsize) - 1,
        start_share=float(schedule.start), fall=float(schedule.fall), damping=float(schedule.damping),
        has_jac=bool(jac), paired=jac is True, draw=stream(settings.seed).standard_normal(k),
        # Calls of f: at `points`, which the user's function gets as `given`.
        callback=0, context=0, request=np.zeros(NJEV + 1, np.int64), admitted=np.zeros(most, bool),
        points=np.zeros((most, n)), given=np.zeros((most, size)), gradients=np.zeros((most, size)),
        **vectors(most, "values taken"), least=0.0, least_at=np.zeros(n),
        # The iterate, and the one before it.
        **vectors(n, "x gradient reduced previous old_gradient"), whole_gradient=np.zeros(size), y=np.zeros(m),
        shape=np.zeros((5, n)), old_shape=np.zeros((5, n)), f=0.0, old_f=0.0, iteration=0,
        # The basis. `arranged` numbers the variables with the free ones first.
        free=basis.free, dependent=basis.dependent, tail=basis.tail, arranged=np.arange(n),
        # The differences. `first_step` and `first_rise` are those of each direction's first point.
        **vectors(k, "slope error curvatures rise step stretch old_slope old_curvatures first_step first_rise"),
        **vectors(k, "both stale was_stale neither", bool), chosen=np.zeros(k, np.int64),
        slope_history=slope_history.blank(k), blank_slope_history=slope_history.blank(k),
        extents=np.zeros((4, k)), intervals=np.zeros((3, k)), spread=np.zeros((3, n)),
        central=False, measured_noise=0.0, noise_f=0.0, noise_reach=np.zeros(n), line=np.cos(1.0 + np.arange(k)),
        # The lengths.
        **vectors(n, "lengths origin tiny"), **vectors(k, "prior size before clear_slope clear_curvature"),
        done=np.zeros(k, bool), free_shape=np.zeros((5, k)), measured=False, variation=0.0, forced=0.0,
        # The Hessian as measured at `hessian_at` among the directions `in_hessian`; its model; and the step.
        hessian_at=np.zeros(n), in_hessian=np.zeros(k, bool),
        hessian=np.zeros((k, k)), model=np.zeros((k, k)), factor=np.zeros((k, k)),
        **vectors(n, "d probe"), radius=0.0,
        # The barrier. The rows of `centred` and `slopes` are those that `centre` and `set_targets` write.
        duals=np.zeros((central_path.ROWS, n)), centred=np.zeros((2, n)), slopes=np.zeros((2, n)), barrier=0.0,
        ceiling=0.0, decrement=0.0, restarted=0.0, gain=0.0, products=0.0, dual_error=0.0,
        # Convergence, as in `Monitor`.
        scale=0.0, gap=0.0, near=0.0, hidden=0.0, target=0.0, tightened=0.0, noise=0.0, negligible=0.0, widest=0.0,
        start_f=0.0, top=0.0, lowest=0.0, largest=0.0, progress_f=0.0, progress_gap=0.0, recent_f=0.0, earlier_f=0.0,
        **vectors(n, "recent earlier side"), idle=0, curvature=0.0,
        # Scratch space.
        **vectors(n, "scratch diagonal"), **vectors(k, "u v forward"), work=np.zeros((3, n)), pair=np.zeros((2, k)),
        empty=np.zeros(0), zeros=np.zeros(n),
        # A row for each problem: where it starts, and its answer. `history` has one for each iterate of the last.
        **{name: np.zeros((0, n)) for name in ("starts", "inners", "guesses", "xs", "reaches")},
        feasible=np.zeros(0, bool), ys=np.zeros((0, m)), jacs=np.zeros((0, size)), figures=np.zeros((0, SCALE + 1)),
        binding=np.zeros((0, n), np.int8), counts=np.zeros((0, 3), np.int64), history=np.zeros((maxiter + 1, 4)),
    )  # fmt: skip
