"""The Hessian model `gauss-newton`: J'W J + S + damping / size^2, for f = sum(phi_i(r_i)) and W = diag(phi'').

S is the secant estimate of sum(phi_i' Hessian(r_i)) of Dennis, Gay and Welsch, "An Adaptive Nonlinear Least-Squares
Algorithm". The damping keeps the step within a radius, as in Moré, "The Levenberg-Marquardt Algorithm: Implementation
and Theory". A variable's size is the larger of |x| and its length, and a step's norm is the root mean square of
d / size.

A sparse model has no S, and secants are slow to learn one in many variables. Where it is missed, conjugate gradients on
differences of the gradient take over: soon if the model is sparse, and else once a certificate has failed.
"""

from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import scipy.sparse as sp

from iptr import HessianModel, State
from iptr.linalg import EPS, Array

from .arrays import DENSE, diagonal_of, plus_diagonal, times, weighted_gram
from .bfgs import BFGS

FILL = 300  # times the entries of a sparse J: a J'W J that may have more is used by its products alone
SAMPLES = 8  # random products that estimate the diagonal of an operator
FIRST, WIDEST = 1.0, 0.5  # the first radius, and the most after that: longer steps often end where r no longer changes
POOR, GOOD = 0.25, 0.75  # ratios of the real decrease to the predicted one, that halve and double the radius
EXACT, LEAP = 1e-4, 10.0  # a ratio this near 1 shows r to be linear, and the radius grows by this, without limit
CUT, MISS = 0.9, 2.0  # after a step cut to less than this, the radius is where the ratio would be off by this
TRIES, NEARLY = 8, 1.2  # factorisations to fit the damping to the radius, and how near that must be
ROUNDING, LEAST = 10 * EPS, 1e-12  # of the diagonal, and of f: the damping that makes dependent columns definite
LARGE = 0.8  # residuals stay large if a step leaves this share of f (Fletcher and Xu's test)
BETTER = 0.5  # S is used if it would have cut the error in the last step's curvature to this share, and while it helps
MISSED, PATIENCE = 0.3, 5  # of that curvature: an error that, so many times in a row, calls for the true Hessian
FEW = 20  # variables, in which secants learn S soon enough


@dataclass(frozen=True)
class GaussNewton:
    """For `least_squares`: J'J, damped as Levenberg and Marquardt do, with secants where the residuals stay large."""

    def start(self, state: State) -> HessianModel:
        if (residuals := state.residuals()) is None:
            state.note("Only least_squares and curve_fit give 'gauss-newton' its residuals, so 'bfgs' stood in for it.")
            return BFGS().start(state)
        jacobian = residuals.jacobian
        if isinstance(jacobian, np.ndarray) or state.problem.columns <= DENSE:
            return _Damped()
        thin = sp.issparse(jacobian) and np.square(np.diff(jacobian.indptr), dtype=float).sum() <= FILL * jacobian.nnz
        return _Damped() if thin else _Products()


class _Point(NamedTuple):
    x: Array
    f: float
    gradient: Array
    jacobian: Any
    metric: Array  # 1 / (k size^2), for k variables
    gram: Any  # J'W J, with the positive weights only
    concave: Any  # the same with the negative ones, which a robust loss has; or None


class _Damped(HessianModel):
    name = "gauss-newton"

    def __init__(self) -> None:
        self._at: _Point | None = None
        self._second: Any = None  # S
        self._radius, self._damping = FIRST, 0.0
        self._corrected = self._trusted = False  # whether to add S; whether the step needs no check of its norm
        self._lacking, self._newton = 0, False  # steps in a row that J'W J predicted badly; whether H replaces it

    def update(self, state: State) -> None:
        before, k = self._at, state.problem.columns
        if before is not None and state.x is before.x and state.gradient is before.gradient:
            return
        jacobian, slopes, weights = state.residuals()  # type: ignore[misc]
        if before is not None and state.last is not None and state.x is not before.x:
            self._adapt(state, before)
            self._learn(state, before, slopes)
        metric = np.maximum(state.reach[:k], abs(state.x[:k])) ** -2 / k
        concave = weighted_gram(jacobian, np.minimum(weights, 0.0)) if weights.min() < 0 else None
        gram = weighted_gram(jacobian, weights if concave is None else np.maximum(weights, 0.0))
        self._at = _Point(state.x, state.f, state.gradient, jacobian, metric, gram, concave)
        least = ROUNDING * gram.diagonal() + LEAST * abs(state.f) * metric
        tries = [(gram, 0.0)]
        if self._corrected:  # S may make the model indefinite, and is then left out
            whole = gram + self._second if concave is None else gram + concave + self._second
            tries[:0] = [(whole, 0.0), (whole, 0.5 * self._damping)][: 1 + (self._damping > 0)]
        undamped = self._newton or (self._trusted and not self._corrected)
        model, self._damping = (gram, 0.0) if undamped else self._fit(state, tries, least)
        added = least + self._damping * metric
        self._matrix = (
            model + sp.diags_array(added, format="csr") if sp.issparse(model) else plus_diagonal(model, added)
        )

    def _fit(self, state: State, tries: list[tuple[Any, float]], least: Array) -> tuple[Any, float]:
        """The first model that is definite, and the damping that keeps its step within the radius.

        That is found by Newton's method on 1 / norm(step), with the barrier and the rows.
        """
        assert self._at is not None
        k, factorise = state.problem.columns, state.projector.factorise
        metric, base = np.zeros(len(state.x)), state.barrier_diagonal.copy()
        metric[:k], base[:k] = self._at.metric, base[:k] + least
        if factorise is None:
            return self._at.gram, 0.0
        for model, damping in tries:
            if solve := factorise(base + damping * metric, model):
                break
        else:
            return self._at.gram, self._damping
        for _ in range(TRIES):
            d = solve(state.potential_gradient, None, True)[0]
            if not (square := d.dot(weighted := metric * d)) > (NEARLY * self._radius) ** 2:
                break
            more = (1 - square**0.5 / self._radius) * square / weighted.dot(solve(weighted, None, True)[0])
            if not (0 < more < np.inf and (solve := factorise(base + (damping + more) * metric, model))):
                break
            damping += more
        return model, damping

    def _adapt(self, state: State, before: _Point) -> None:
        """Set the radius by how well the undamped model predicted the last step."""
        last, move = state.last, (state.x - before.x)[: len(before.metric)]
        assert last is not None
        square = (move * move).dot(before.metric)
        norm, ratio = square**0.5, last.decrease / (last.predicted + 0.5 * self._damping * square)
        error, cut = max(abs(1 - ratio), EPS), last.length < CUT
        if cut:
            radius = min(self._radius, norm * max(1.0, MISS / error))
        else:
            radius = 0.5 * norm if ratio < POOR else max(self._radius, 2 * norm) if ratio > GOOD else self._radius
        self._radius = max(self._radius, LEAP * norm) if error < EXACT and not cut else min(radius, WIDEST) or WIDEST
        self._trusted = not self._damping and ratio > GOOD and not cut

    def _learn(self, state: State, before: _Point, slopes: Array) -> None:
        """Make S s = (J+ - J)'phi'+ for the move s, and decide what the model needs besides J'W J."""
        k, gram, large = len(before.metric), before.gram, state.f > LARGE * before.f
        move, change = (state.x - before.x)[:k], (state.gradient - before.gradient)[:k]
        curvature, modelled = move.dot(change), move.dot(gram @ move)
        missed = self._lacking >= PATIENCE or abs(curvature - modelled) > MISSED * modelled
        self._lacking = self._lacking + 1 if large and missed else 0
        self._newton = self._lacking >= PATIENCE and k > FEW and (sp.issparse(gram) or state.resumes > 0)
        if sp.issparse(gram):
            return
        second = np.zeros((k, k)) if self._second is None else self._second
        wanted, image = state.gradient[:k] - before.jacobian.T @ slopes, second @ move
        second_order, concave = move.dot(image), 0.0 if before.concave is None else move.dot(before.concave @ move)
        allowed = (1.0 if self._corrected else BETTER) * abs(curvature - modelled)
        self._corrected = large and abs(curvature - modelled - second_order - concave) < allowed
        sizing = (
            min(1.0, abs(move.dot(wanted) / second_order)) if second_order else 1.0
        )  # S must shrink as the residuals do
        self._second = sizing * second
        if curvature > 0:
            lack, change = wanted - sizing * image, change / curvature
            half = (lack - 0.5 * lack.dot(move) * change)[:, None] * change
            self._second += half + half.T

    @property
    def positive(self) -> bool:
        return not self._newton

    def matrix(self, state: State) -> Any:
        return None if self._newton else self._matrix

    def product(self, state: State, v: Array) -> Array:
        return state.hessian_product(v) if self._newton else times(self._matrix, v)

    def diagonal(self, state: State) -> Array:
        return diagonal_of(self._matrix, state.problem.n)


class _Products(HessianModel):
    """J'W J by products, where it is too full to form. The direction's shift and its early stop damp the step."""

    name, _f, _slow = "gauss-newton", np.inf, 0

    def update(self, state: State) -> None:
        self._f, self._slow = state.f, self._slow + 1 if state.f > LARGE * self._f else 0
        self._jacobian, _, weights = state.residuals()  # type: ignore[misc]
        self._weights = np.maximum(weights, 0.0)

    def product(self, state: State, v: Array) -> Array:
        if self._slow >= PATIENCE:
            return state.hessian_product(v)
        k, image = state.problem.columns, np.zeros(len(v))
        image[:k] = self._jacobian.T @ (self._weights * (self._jacobian @ v[:k]))
        return image

    def diagonal(self, state: State) -> Array:
        jacobian, weights = self._jacobian, self._weights
        if sp.issparse(jacobian):
            return diagonal_of(weights @ jacobian.multiply(jacobian), state.problem.n)
        draws = (weights**0.5 * state.rng.standard_normal(len(weights)) for _ in range(SAMPLES))
        return diagonal_of(sum((jacobian.T @ draw) ** 2 for draw in draws) / SAMPLES, state.problem.n)
