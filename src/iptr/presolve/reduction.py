"""The user's form to A x = b with bounds, and answers back again."""

from contextlib import suppress
from dataclasses import dataclass

import numpy as np

from ..linalg import box
from ..linalg.jit import bare_kernel
from ..linalg.rows import NO_ROWS, Rows, no_rows
from ..linalg.types import EPS, Array, Breakdown
from ..problem.forms import Polyhedron, Problem
from ..status import Clock, Status, Stop
from .conflict import find_conflict
from .interior import TIGHT, Tight, as_given, find_interior, settle
from .linear_programs import widest_point
from .reduce import Events, reduce
from .scale import Units

ROUNDS = 20  # of finding tight bounds; one or two are usual
FEW_DOUBLES = 16 * EPS  # relative: bounds this close leave no room for a step, and fix their variable
OVERFLOW = 1e-100  # so do bounds this close, between which the barrier's Hessian would overflow
MAGNIFICATIONS = (1.0, 1e6, 1e12)  # the linear program does not see a miss below its own tolerance
CLEAR_OF_TIGHT = 0.1 * TIGHT  # below TIGHT, so that a bound which the last round left free does not refuse its point


@dataclass(frozen=True)
class Pins:
    """Bounds and rows found always tight, in the user's numbering. Adding `y` to the multipliers mends their signs."""

    rows: Rows
    y: Array
    variables: Array
    variable_signs: Array  # that g + A'y must have there
    tight_rows: Array
    row_signs: Array  # that y must have there

    def undo(self, y: Array, reduced: Array) -> None:
        combination = self.rows.tdot(self.y)
        have = np.concatenate([reduced[self.variables] * self.variable_signs, y[self.tight_rows] * self.row_signs])
        gain = np.concatenate(
            [combination[self.variables] * self.variable_signs, self.y[self.tight_rows] * self.row_signs]
        )
        usable = np.isfinite(have) & (gain > 0)
        amount = (-have[usable] / gain[usable]).max(initial=0.0)
        y += amount * self.y
        reduced += amount * combination


class Reduction:
    """The problem that the loop solves, a strictly feasible `start` for it, and the way back to the user's terms."""

    problem: Problem
    start: Array

    def __init__(self, region: Polyhedron, x0: Array | None, clock: Clock) -> None:
        """Raises Stop if there is no strictly feasible point."""
        self.region, self._history = region, list[Events | Pins]()
        self._cl, self._cu, self.lb, self.ub = region.cl.copy(), region.cu.copy(), region.lb.copy(), region.ub.copy()
        self._unit = np.ones(len(self.lb))
        if np.count_nonzero(thin := self.ub - self.lb < FEW_DOUBLES * abs(self.lb) + OVERFLOW):
            self.lb[thin] = self.ub[thin] = 0.5 * (self.lb[thin] + self.ub[thin])
        guess = np.zeros(len(self.lb)) if x0 is None else x0
        if self._find_start(guess, False, clock):
            return
        for magnified in MAGNIFICATIONS:
            conflict = find_conflict(region, self._unit / magnified, clock)
            if conflict is not None:
                raise Stop(Status.INFEASIBLE, conflict.describe(region), conflict=conflict)
        # A size that was guessed far too small makes its variable vanish from the rows, so try the user's own units.
        if np.count_nonzero(self._unit < 1):
            np.maximum(self._unit, 1.0, out=self._unit)
            if self._find_start(guess, True, clock):
                return
        raise Stop(
            Status.STALLED,
            "No strictly feasible point was found, and no conflict either: the rows are within rounding of being "
            "infeasible or dependent. Loosen the tightest of them, or drop those that nearly repeat others.",
        )

    def _find_start(self, guess: Array, known_units: bool, clock: Clock) -> bool:
        """Set `problem` and `start`, fixing the bounds that prove always tight. Return whether there is a start."""
        rows, reached = self.region.rows, None
        for _ in range(ROUNDS):
            clock.check()
            if rows.m:
                events = reduce(rows, self._cl, self._cu, self.lb, self.ub)
                if events is None:
                    break
                self._history.append(events)
            found = self._search(self._standardise(guess, known_units or reached is not None), reached, clock)
            if isinstance(found, np.ndarray) and self.problem.contains(found):
                self.start = found
                return True
            if not isinstance(found, Tight):
                break
            self._pin(found)
            reached = self.expand(found.x)
        return False

    def _search(self, x: Array, reached: Array | None, clock: Clock) -> Array | Tight | None:
        """Try the start itself, then the point that the last round `reached`, then Newton, then a linear program."""
        problem = self.problem
        found: Array | Tight | None = None
        with suppress(Breakdown):
            found = as_given(problem, x)
            if found is None and reached is not None:
                found = as_given(problem, self.with_slacks(reached[self.free], problem.rows, problem.b), CLEAR_OF_TIGHT)
            if found is None:
                found = find_interior(problem, x, clock)
        if found is None:
            found = widest_point(problem, clock)
            if isinstance(found, np.ndarray):
                with suppress(Breakdown):
                    return settle(problem, found) if box.inside(found, problem.lb, problem.ub) else None
                return None
        return found

    @staticmethod
    def with_slacks(x: Array, rows: Rows, b: Array) -> Array:
        if rows.n > rows.columns:
            x = np.concatenate([x, np.zeros(rows.n - rows.columns)])
            x[rows.columns :] = rows.slack_signs * (b - rows.dot(x))[rows.slack_rows]
        return x

    def _standardise(self, guess: Array, known_units: bool) -> Array:
        """Set `problem` from the sides as they now stand, and return the guess in its terms."""
        lb, ub = self.lb, self.ub
        self.free = free = (lb != ub).nonzero()[0]
        self.fixed, x = np.zeros(len(lb)), np.minimum(np.maximum(guess, lb), ub)
        if len(free) < len(lb):
            self.fixed, x, lb, ub = np.where(lb == ub, lb, 0.0), x[free], lb[free], ub[free]
        rows, b, widths = self._equations()
        x, origin = self.with_slacks(x, rows, b), np.minimum(np.maximum(0.0, lb), ub)
        lb, ub = np.concatenate([lb, np.zeros(len(widths))]), np.concatenate([ub, widths])
        units = Units(rows, b, lb, ub)
        plain = unit = units.completed(self._unit[free]) if known_units else units.guessed(x)
        self._unit[free] = unit[: len(free)]
        if known_units or np.count_nonzero(guess):
            plain = units.guessed(self.with_slacks(origin, rows, b))
        self.problem = Problem(rows, b, lb, ub, unit, unit if plain.tobytes() == unit.tobytes() else plain)
        return x

    def _equations(self) -> tuple[Rows, Array, Array]:
        """Set the rows that are `kept`. Return them as A x = b in the free variables, and the slacks' upper bounds."""
        whole, cl, cu = self.region.rows, self._cl, self._cu
        if not whole.m:
            self.kept = NO_ROWS
            return no_rows(len(self.free)), cl, cu
        self.kept = kept = ((cl > -np.inf) | (cu < np.inf)).nonzero()[0]
        cl, cu = cl[kept], cu[kept]
        from_lower = abs(cl) <= abs(cu)  # a slack counts from its row's smaller side, where doubles are finest
        b = np.where(from_lower, cl, cu)
        if len(self.free) < len(self.fixed):
            b -= whole.dot(self.fixed)[kept]
        rows = whole.select(kept, self.free, np.where(from_lower, -1.0, 1.0) * (cl != cu))
        return rows, b, (cu - cl)[rows.slack_rows]

    def _pin(self, tight: Tight) -> None:
        rows, k = self.problem.rows, self.problem.columns
        signs = tight.lower.astype(float) - tight.upper
        variables, slacks = signs[:k].nonzero()[0], signs[k:].nonzero()[0]
        pinned, tight_rows = self.free[variables], self.kept[rows.slack_rows[slacks]]
        row_signs = signs[k:][slacks] * rows.slack_signs[slacks]
        self.lb[pinned] = self.ub[pinned] = np.where(signs[variables] > 0, self.lb[pinned], self.ub[pinned])
        self._cl[tight_rows] = self._cu[tight_rows] = np.where(
            row_signs > 0, self._cu[tight_rows], self._cl[tight_rows]
        )
        y = np.zeros(len(self._cl))
        y[self.kept] = tight.y
        self._history.append(Pins(self.region.rows, y, pinned, signs[variables], tight_rows, row_signs))

    def sides(self, slacks: Array) -> tuple[Array, Array]:
        """Whether each kept row is on the user's lower and upper side, given -1, 0 or 1 for the bound of each slack."""
        rows, cl, cu = self.problem.rows, self._cl[self.kept], self._cu[self.kept]
        lower, upper = (cl == cu) & (cl == self.region.cl[self.kept]), (cl == cu) & (cu == self.region.cu[self.kept])
        lower[rows.slack_rows], upper[rows.slack_rows] = slacks * rows.slack_signs > 0, slacks * rows.slack_signs < 0
        return lower, upper

    def contract(self, x: Array) -> Array:
        """The user's variables as the problem's, slacks included. They may be out of bounds."""
        return self.with_slacks(x[self.free], self.problem.rows, self.problem.b)

    def expand(self, x: Array) -> Array:
        """A fresh array of the user's variables."""
        if len(self.free) == len(self.fixed):
            return x[: len(self.free)].copy()
        whole = self.fixed.copy()
        whole[self.free] = x[: len(self.free)]
        return whole

    def expand_direction(self, d: Array) -> Array:
        whole = np.zeros(len(self.fixed))
        whole[self.free] = d[: len(self.free)]
        return whole

    def multipliers(self, gradient: Array, internal: Array) -> tuple[Array, Array]:
        """(y, z) with gradient + A'y + z = 0 in the user's terms: negative on a lower side, positive on an upper."""
        region, y = self.region, np.zeros(len(self._cl))
        reduced = gradient.copy()
        if len(y):
            y[self.kept] = internal
            reduced += region.rows.tdot(y)
        for step in reversed(self._history):
            step.undo(y, reduced)
        z = 0.0 - reduced
        drop_unfounded(y, region.cl, region.cu)
        drop_unfounded(z, region.lb, region.ub)
        return y, z


@bare_kernel
def drop_unfounded(multipliers: Array, lower: Array, upper: Array) -> None:
    """Zero each multiplier whose sign points to a side that is not there."""
    for i in range(len(multipliers)):
        if (multipliers[i] > 0 and upper[i] == np.inf) or (multipliers[i] <= 0 and lower[i] == -np.inf):
            multipliers[i] = 0.0
