"""The direction `secant`."""

from dataclasses import dataclass

import numpy as np

from iptr import Direction, State
from iptr.linalg import Array, require_memory

from .model import NewtonModel
from .probes import feasible_probe

AGREE = 1e-4  # a model that gives a gradient's change to this share is left alone
SEPARABLE, NEARLY = 1e-3, 2e-2  # what a diagonal may leave unexplained: of the Hessian, and of a dense model's error
POOR_DECREASE, POOR_GRADIENT = 0.5, 0.3  # the errors, as shares, of a step that the model misled
PATIENCE, MOST_PATIENCE = 0.3, 4  # misled steps for each probe that a fresh model would cost, and in all


@dataclass(frozen=True)
class Secant:
    """Learns a dense Hessian from gradient differences, and keeps it current from the steps: few calls of f."""

    def start(self, state: State) -> Direction:
        k = state.problem.columns
        require_memory(4.0 * k * k, f"a dense Hessian of {k:,} variables", "use the direction 'cg' or 'lbfgs'")
        return _Secant(state)


class _Secant(NewtonModel):
    """Two probes show whether f is separable, and then give its Hessian; otherwise it takes one for each feasible
    direction. A quadratic f needs no more. While the Hessian changes only on its diagonal, probes follow that too.
    Otherwise each step corrects the model by Powell's symmetric update, and the model is measured afresh when it
    has misled for long enough to pay for that.
    """

    name = "secant"

    def __init__(self, state: State) -> None:
        super().__init__(state.problem)
        self._model: Array | None = None
        self._x, self._gradient, self._k = state.x, state.gradient, state.problem.columns
        self._freedom = state.problem.n - state.problem.m
        self._diagonal_changes = self._freedom > 2
        self._resumes = self._probed = self.misled = 0

    def hessian(self, state: State) -> Array:
        move, change = (state.x - self._x)[: self._k], (state.gradient - self._gradient)[: self._k]
        self._x, self._gradient = state.x, state.gradient
        model = self._model
        if model is None or state.resumes > self._resumes:
            model, self._resumes = self._with_diagonal(state, np.zeros(self._k)), state.resumes
        elif move.any():
            model = self._updated(state, model, move, change)
        if model is None:
            model, self.misled = self._dense_model(state), 0
        self._model = model
        return model

    def _updated(self, state: State, model: Array, move: Array, change: Array) -> Array | None:
        """The model corrected after the last step, or None if it should be measured afresh."""
        scale = np.minimum(state.scaling, state.reach)[: self._k]
        error = change - _times(model, move)
        missed, size = abs(error) @ scale, abs(change) @ scale
        if missed <= AGREE * size or missed <= 10 * state.gradient_precision * (abs(state.gradient[: self._k]) @ scale):
            return model
        if self._diagonal_changes:
            probed = self._with_diagonal(state, model)
            if probed is not None:
                return probed
            self._diagonal_changes = False
        last = state.last
        self.misled += (
            last is None
            or abs(last.decrease - last.predicted) > POOR_DECREASE * last.predicted
            or missed > POOR_GRADIENT * (size + state.barrier * len(state.x))
        )
        if model.ndim == 1 or self.misled >= max(1, min(MOST_PATIENCE, PATIENCE * self._freedom)):
            return None
        weighted = move / state.reach[: self._k] ** 2
        weighted /= weighted @ move
        half = np.outer(error - 0.5 * (error @ move) * weighted, weighted)
        return np.asarray(model + half + half.T)

    def _with_diagonal(self, state: State, model: Array) -> Array | None:
        """The model plus the diagonal that makes it right, if one does. A second probe checks that, now and then."""
        if self._freedom <= 2:
            return None
        scale, k = np.minimum(state.scaling, state.reach), self._k
        state.projector.update(scale**2)
        probes = np.array([feasible_probe(state, scale) for _ in range(2 if self._probed % 4 < 2 else 1)])
        self._probed += 1
        moves, changes = probes[:, :k], state.gradient_differences(probes)[:, :k]
        errors = changes - _times(model, moves)
        diagonal = (moves * errors).sum(axis=0) / ((moves * moves).sum(axis=0) + 1e-300)
        unexplained, error, whole = ((abs(v) @ scale[:k]).sum() for v in (errors - diagonal * moves, errors, changes))
        if unexplained > max(SEPARABLE * whole, NEARLY * error if model.ndim == 2 else 0.0):
            return None
        return model + (diagonal if model.ndim == 1 else np.diag(diagonal))

    def _dense_model(self, state: State) -> Array:
        """The symmetric H with H Z = Y, for a basis Z of ker A and the probes' answers Y, and zero elsewhere."""
        problem, k = state.problem, self._k
        scale = np.minimum(state.scaling, state.reach)
        if problem.m == 0:
            # Of each pair of entries, trust the one from the longer probe.
            half = state.gradient_differences(np.eye(k)) * (scale[:, None] ** 2 / np.add.outer(scale**2, scale**2))
        else:
            basis = problem.systems.nullspace.basis.pivoted(1 / scale)
            Z, P = basis.toarray(), _left_inverse(state, basis.free)
            Y = state.gradient_differences(np.ascontiguousarray(Z.T))[:, :k].T
            half = (Y - 0.5 * P.T @ (Z[:k].T @ Y)) @ P
        return np.asarray(half + half.T)


def _times(model: Array, moves: Array) -> Array:
    return moves * model if model.ndim == 1 else moves @ model


def _left_inverse(state: State, free: Array) -> Array:
    """The free variables of a basis, as linear functions of the variables that are not slacks."""
    rows = state.problem.rows
    P, slack = np.zeros((len(free), rows.columns)), free >= rows.columns
    P[~slack, free[~slack]] = 1.0
    which = free[slack] - rows.columns
    P[slack] = -rows.slack_signs[which, None] * rows.block(rows.slack_rows[which])
    return P
