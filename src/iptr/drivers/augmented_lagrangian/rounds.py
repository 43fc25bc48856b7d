"""The rounds: when a subproblem is solved well enough, and what the next one is.

This is the safeguarded method of Birgin and Martínez, with a subproblem's tolerance tied to the constraints' residual.
docs/nonlinear.md has the formulas.
"""

from dataclasses import replace
from enum import Enum, auto
from typing import NamedTuple

import numpy as np

from ...certificate.linearised import FEASIBLE, constraint_noise, sizes, violations
from ...core.convergence import Monitor
from ...core.start import StartingPoint
from ...core.state import State
from ...linalg.box import LENGTH, REACH
from ...linalg.types import Array
from ...objective.constrained.samples import Sample, Samples
from ...objective.iterate import Iterate
from ...presolve.placement import Start
from .penalty import Penalty
from .start import first_multipliers, first_sample
from .subproblem import Subproblem
from .weights import Weights

FIRST, GROWTH, LARGEST = 10.0, 10.0, 1e12  # the penalty parameter rho: at first, its factor, and its limit
FALL = 0.1  # a round that leaves more of the residual raises rho
LAGGING = 0.1  # of the largest residual: the constraints whose rho it raises
STAGNANT, FROZEN = 0.9, 3  # one that leaves this much made no progress; after so many, all weights grow alike
LOOSE = 1.5  # times shift / sqrt(rho): the gap at which a round ends. At the first rho, that is half of the shift.
TIGHT = 100.0  # times shift / rho: with a larger gap, the residual says too little for rho to be raised
SHARE = 0.3  # of the certificate's tolerance: what the constraints' residuals may be worth
FLOOR = 10.0  # times |multiplier| / size: the least weight, so that a multiplier shifts its side by little
RUNAWAY, WALL = 3.0, 10.0  # times its size, or its value as the round began: a violation that ends it; or is refused
SPELL, LOWERINGS = 15, 5  # after so many steps in one round, a rho that keeps them short falls; so often at most
STATIONARY = 1e-3  # of the penalty: a gap below which the violation is stationary
AGAIN = 1e3  # rho for a second try from the start, which then keeps nearer to the constraints
NEAR = 1e-3  # a violation that is small


class Reason(Enum):
    """Why a round ended."""

    ENOUGH = auto()  # the gap is small beside the constraints' residual
    SOLVED = auto()  # the loop has converged
    STALLED = auto()  # the loop can go no further
    RUNAWAY = auto()  # f falls faster than the penalty rises
    UNBOUNDED = auto()  # and has done so without limit
    STIFF = auto()  # the penalty keeps the steps short
    SADDLE = auto()  # x has left a saddle of the original problem
    RESCALE = auto()  # the constraints or the variables have changed their sizes


class Standing(NamedTuple):
    """An iterate, with r for the penalty's residuals beyond their noise, and w for its weights."""

    sample: Sample
    residuals: Array  # |r|
    violation: float  # the largest, as the certificate measures it
    worth: float  # |next multipliers|'|r|: by how much f may change when the constraints are met
    shifts: Array  # w |r| |J| lengths: the gap that updating each multiplier would add


class Rounds:
    """Owns the multipliers and rho. `now` is the latest iterate, and `best` the best one that was feasible.

    `stagnant` counts the last rounds that have not lowered the residual, and `at_minimum` says that one of them found
    the violation stationary. No round starts above the `anchor`, which is the user's start if that is nearly feasible.
    """

    def __init__(
        self, samples: Samples, start: Start, tol: float, rng: np.random.Generator, measured_hess: bool
    ) -> None:
        self.samples, self._tol, rows = samples, tol, samples.rows
        self.first, self.start = first, start = first_sample(samples, start)
        multipliers = first_multipliers(samples, first)
        self.rho, self.weights = np.full(len(multipliers), FIRST), Weights(samples, first, multipliers, rng)
        penalty = Penalty(rows.lower, rows.upper, multipliers, self.rho * self.weights.units)
        self.objective = Subproblem(samples, penalty, self.weights.lengths, measured_hess)
        self.best: Sample | None = None
        self._last: Array | None = None  # the residuals when the multipliers were last updated
        self._safe, self.stagnant, self._lowerings = first, 0, 0
        self.at_minimum = self._restarted = False
        self._begin(first)
        self.anchor = first if start.near is not None and self.now.violation <= NEAR else None

    def _enter(self, sample: Sample) -> None:
        samples, terms, shape = self.samples, self.objective.terms(sample), self.weights.lengths.shape(sample.x)
        residuals = np.maximum(abs(terms.residuals) - constraint_noise(samples, sample, shape[REACH]), 0.0)
        shifts = self.objective.penalty.weights * residuals * sizes(samples, sample, shape[LENGTH])
        violation = float(violations(samples, sample, shape[REACH]).max())
        self.now = Standing(sample, residuals, violation, float(abs(terms.slopes) @ residuals), shifts)
        if violation <= FEASIBLE and (self.best is None or sample.f <= self.best.f):
            self.best = sample

    def _begin(self, sample: Sample) -> None:
        self._enter(sample)
        self._steps, self._first_f, self._first_excess = 0, sample.f, max(1.0, self._excess(sample))

    def _excess(self, sample: Sample) -> float:
        return self.weights.norm(self.samples.rows.excess(sample.values))

    def beyond_wall(self, sample: Sample) -> bool:
        """Whether a trial violates the constraints so much that no fall in f can pay for it."""
        return self._excess(sample) > WALL * self._first_excess

    def look(self, state: State, monitor: Monitor) -> bool:
        """Enter the loop's iterate. Return whether the constraints hold there as well as the certificate asks."""
        self._enter(self.objective.sample(state.x))
        allowed = SHARE * max(self._tol * monitor.scale, monitor.rounding)
        return self.now.violation <= FEASIBLE and self.now.worth <= allowed

    def after_step(self, monitor: Monitor, met: bool) -> Reason | None:
        """Whether to end the round before its subproblem is solved."""
        now, self._steps = self.now, self._steps + 1
        if now.sample.f < self._first_f and self._excess(now.sample) > RUNAWAY * self._first_excess:
            return Reason.RUNAWAY
        if not met and monitor.gap <= self._enough():
            return Reason.ENOUGH
        slow = self._steps >= SPELL and now.violation < NEAR and not self._tight(monitor)
        if slow and self.rho.max() > FIRST and self._lowerings < LOWERINGS:
            return Reason.STIFF
        if not met and self.stagnant < FROZEN and self.weights.too_large(now.sample):
            return Reason.RESCALE
        return None

    def _enough(self) -> float:
        """The gap at which the round ends. At the largest rho, the subproblem is solved to the end."""
        return LOOSE * float(self.now.shifts @ self.rho**-0.5) if self.rho.max() < LARGEST else 0.0

    def least_gap(self) -> float:
        """A barrier that is worth much less than the residuals would hold x to bounds that it has yet to leave."""
        return min(self.now.worth, self._enough())

    def _tight(self, monitor: Monitor) -> bool:
        return bool(monitor.gap <= TIGHT * (self.now.shifts / self.rho).sum())

    def next(self, reason: Reason, monitor: Monitor) -> StartingPoint | None:
        """Change the objective, and return where the next round starts. None if rho has reached its limit."""
        objective, now, gain, before = self.objective, self.now, None, self.rho
        sample, multipliers = now.sample, objective.penalty.multipliers
        if updated := reason in (Reason.ENOUGH, Reason.SOLVED, Reason.STALLED):
            multipliers = objective.terms(sample).slopes
            self._judge_residual(reason is Reason.SOLVED or self._tight(monitor))
            self.at_minimum = self.stagnant >= FROZEN and (self.at_minimum or monitor.gap <= STATIONARY * now.worth)
        elif reason is Reason.RUNAWAY:
            self.rho = GROWTH * self.rho
        elif reason is Reason.UNBOUNDED:
            self.rho, sample, gain = GROWTH * self.rho, self._safe, self.weights.scale
        elif reason is Reason.STIFF:
            self.rho, self._lowerings = np.maximum(self.rho / GROWTH, FIRST), self._lowerings + 1
        elif reason is Reason.SADDLE:
            self.rho, self._last = np.full(len(self.rho), FIRST), None
        if self.rho.max() > LARGEST:
            return None
        large, small = self.weights.sizes(sample)
        multipliers = multipliers.clip(-(most := LARGEST * self.weights.scale / large), most)  # the safeguard
        if self.stagnant >= FROZEN:  # x then tends to a minimum of one fixed measure of the violation
            weights = objective.penalty.weights * (self.rho / before)
        else:
            self.weights.update(sample, multipliers)
            weights = np.maximum(self.rho * self.weights.units, FLOOR * abs(multipliers) / large)
        objective.penalty = replace(objective.penalty, multipliers=multipliers, weights=weights)
        self.weights.lengths.terms = self.weights.scale + float(abs(objective.terms(sample).slopes) @ small)
        return self._starting_point(sample, gain, monitor.noise if updated else np.inf)

    def _judge_residual(self, solved: bool) -> None:
        """Raise rho if a subproblem that was solved has left too much of the residual."""
        size = self.weights.norm(self.now.residuals)
        last = np.inf if self._last is None else self.weights.norm(self._last)
        self.stagnant = self.stagnant + 1 if size >= STAGNANT * last else 0
        if self.stagnant >= FROZEN:
            self.rho = GROWTH * self.rho
        elif solved and size > FALL * last:
            shares = self.weights.shares(self.now.residuals)
            self.rho = np.where(shares >= LAGGING * shares.max(), GROWTH * self.rho, self.rho)
        if not self.stagnant:
            self._safe = self.now.sample
        self._last = self.now.residuals

    def _starting_point(self, sample: Sample, gain: float | None, margin: float) -> StartingPoint:
        """The penalty is at most 0 at a feasible anchor, so rounds that stay below it end with f below f there."""
        objective = self.objective
        point = objective.evaluate(sample.x, True)
        anchor = objective.evaluate(self.anchor.x, True) if self.anchor else None
        if self.anchor and anchor and point.f > anchor.f + margin:
            sample, point, gain = self.anchor, anchor, self.now.worth if gain is None else gain
        self._begin(sample)
        return StartingPoint(Iterate(objective, point), anchor, None, gain)

    def restart(self) -> StartingPoint | None:
        """After the constraints could not be met: once, go back to the best feasible iterate, or else to the start."""
        if self._restarted or self.anchor is not None or self.now.violation <= NEAR:
            return None
        self._restarted, self.anchor, self._safe = True, self.best, self.best or self.first
        self.rho, zeros = np.full(len(self.rho), AGAIN), np.zeros(len(self.rho))
        self._last, self.stagnant, self.at_minimum = None, 0, False
        self.weights.update(self._safe, zeros)
        weights, self.weights.lengths.terms = self.rho * self.weights.units, 0.0
        self.objective.penalty = replace(self.objective.penalty, multipliers=zeros, weights=weights)
        return self._starting_point(self._safe, self.weights.scale, np.inf)
