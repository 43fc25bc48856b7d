"""Corrects any direction's step for what its quadratic model of the penalty leaves out."""

from dataclasses import replace
from typing import Any

import numpy as np
from scipy.linalg import solve_triangular
from scipy.optimize import nnls

from ...core.defaults import Completed
from ...core.moves import Trial, Verdict
from ...core.state import State
from ...linalg.types import Array
from ...problem.forms import Step
from .rounds import Rounds

PASSES, MOST = 4, 25  # of adding the inequalities that a step would make active, and the most that one pass adds
POOR = 0.6  # of the predicted decrease: a trial that wins less is corrected, if
MENDS = 0.25  # it would have won this share but for the curvature of c
REGULARISED = 1e-10  # of its diagonal, so that dependent constraints still give a definite matrix


class CorrectedSteps:
    """Stands for a direction's worker and an acceptance's. Both corrections need only the direction's `estimate`.

    The model has a term for each constraint that is active at x. A step that would make others active is changed to
    minimise the model with their terms too. And a trial that fails because c curves gets one second-order correction,
    before the acceptance sees it.
    """

    def __init__(self, direction: Completed, acceptance: Completed, rounds: Rounds) -> None:
        self._direction, self._acceptance, self._rounds, self._objective = (
            direction,
            acceptance,
            rounds,
            rounds.objective,
        )
        self._given: Step | None = None
        self._second_order: Step | None = None
        self._corrected = False

    def __getattr__(self, name: str) -> Any:
        return getattr(self._direction, name)

    def radius(self, state: State) -> float:
        return float(self._acceptance.radius(state))

    def step(self, state: State, radius: float) -> Step:
        if self._second_order is not None:
            return self._second_order
        given = self._direction.step(state, radius)
        if given is not self._given:
            self._given, self._step, self._corrected = given, given, False
            if self._direction.estimate is not None and np.isfinite(given.vector).all():
                self._here = self._objective.sample(state.x)
                self._terms = self._objective.terms(self._here)
                self._step = self._with_new_constraints(state, given)
        return self._step

    def judge(self, state: State, trial: Trial) -> Verdict:
        self._second_order, point = None, trial._point
        if point is not None and self._rounds.beyond_wall(self._objective.sample(point.x)):
            trial = replace(trial, decrease=min(trial.decrease, -abs(trial.predicted)))
        elif point and trial.decrease < POOR * trial.predicted and not self._corrected and self._direction.estimate:
            self._second_order = self._with_curvature(state, trial)
            if self._second_order is not None:
                self._corrected = True
                return Verdict.RETRY
        verdict: Verdict = self._acceptance.judge(state, trial)
        return verdict

    def _image(self, d: Array) -> Array:
        """J d."""
        return np.asarray(self._here.slopes.jacobian @ self._objective.reduction.expand_direction(d))

    def _gradient(self, weights: Array) -> Array:
        """J'weights, in the problem's variables."""
        out, free = np.zeros(len(self._here.x)), self._objective.reduction.free
        out[: len(free)] = (weights @ self._here.slopes.jacobian)[free]
        return out

    def _new_constraints(self, d: Array, offset: Array | float) -> tuple[Array, Array]:
        """The move from d that takes in the inequalities which are not active at x, and their slopes there.

        With K for the model's matrix and G for their gradients, the slopes u >= 0 solve the dual problem: minimise
        u'(G K^-1 G' + 1 / w) u / 2 - u'(their residuals at d).
        """
        penalty, idle = self._objective.penalty, self._terms.curvatures == 0
        values, move, slopes = self._here.values + offset + self._image(d), np.zeros(len(d)), np.zeros(len(idle))
        chosen, moves, images, signs = [], [], [], []
        for _ in range(PASSES):
            idle_slopes = penalty.at(values + self._image(move)).slopes * idle
            worst = np.argsort(-idle_slopes * idle_slopes / penalty.weights)[:MOST]
            if not len(new := worst[idle_slopes[worst] != 0]):
                break
            for i in new:
                unit = np.zeros(len(idle))
                unit[i], idle[i] = np.sign(idle_slopes[i]), False
                chosen.append(i)
                signs.append(unit[i])
                moves.append(self._direction.estimate(self._gradient(unit)))
                images.append(self._image(moves[-1]))
            sign, weights = np.array(signs), penalty.weights[chosen]
            matrix = -np.array(images)[:, chosen] * sign
            matrix = 0.5 * (matrix + matrix.T) + np.diag(1 / weights + REGULARISED * matrix.diagonal())
            sides = np.where(sign > 0, penalty.upper[chosen], penalty.lower[chosen])
            beyond = sign * (values[chosen] - sides + penalty.multipliers[chosen] / weights)
            try:
                root = np.sqrt(matrix.diagonal())
                factor = np.linalg.cholesky(matrix / np.outer(root, root))
                amounts = nnls(factor.T, solve_triangular(factor, beyond / root, lower=True))[0] / root
            except (np.linalg.LinAlgError, ValueError, RuntimeError):
                break
            move, slopes[chosen] = amounts @ np.array(moves), amounts * sign
        return move, slopes

    def _with_new_constraints(self, state: State, step: Step) -> Step:
        if self._terms.curvatures.all():
            return step
        move, slopes = self._new_constraints(step.vector, 0.0)
        d = step.vector + move
        if not (slopes.any() and state.potential_gradient @ d < 0):
            return step
        # At the model's least point, d'K d = -(slope + J'slopes)'d. The new terms are counted as curvature.
        curvature = -(state.slope @ d) - slopes @ self._image(d) - d @ (state.barrier_diagonal * d)
        curvature += slopes @ (slopes / self._objective.penalty.weights)
        return Step(d, float(curvature), self._multipliers(state, step, slopes))

    def _multipliers(self, state: State, step: Step, slopes: Array) -> Array | None:
        if step.multipliers is None or not state.problem.m:
            return step.multipliers
        return np.asarray(step.multipliers + state.projector.multipliers(self._gradient(slopes)))

    def _with_curvature(self, state: State, trial: Trial) -> Step | None:
        """The step whose model knows the part e of the trial's change in c that J missed. It promises the same."""
        assert trial._point is not None and self._given is not None
        penalty, step, move = self._objective.penalty, trial.step, trial._point.x - state.x
        linear, values = self._here.values + self._image(move), self._objective.sample(trial._point.x).values
        expected, missed = penalty.at(linear), values - linear
        excess = penalty.at(values).value - expected.value - self._terms.slopes @ missed
        if not trial.decrease + excess > MENDS * trial.predicted:
            return None
        slopes = self._terms.curvatures * missed
        change = self._direction.estimate(self._gradient(slopes))
        if not self._terms.curvatures.all():
            base = trial.length * self._given.vector
            change += base - move + self._new_constraints(base + change, missed)[0]
        if not abs(change / state.reach).max() < abs(move / state.reach).max():
            return None
        change /= trial.length
        return Step(
            step.vector + change, step.curvature - 2 * float(state.reduced @ change) / trial.length, step.multipliers
        )
