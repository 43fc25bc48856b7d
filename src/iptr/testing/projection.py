"""The contract of a projector, checked against dense linear algebra and then at each call of a real solve."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from ..core.state import State
from ..linalg.types import Array
from .watch import Watch

ACCURACY = 1e-6  # relative, in the metric of the weights
SPREADS = (0.0, 0.05, 0.05, 0.5, 2.0, 0.05, 3.0)  # of the logarithm of the weights, from each update to the next
FACTORS = 1e-8, 1e8  # on all the weights at once, since they go as one over f's scale
HELD = 1e-12  # on one weight, as at an active bound


class ProjectorWatch(Watch):
    def start(self, state: State) -> Any:
        _Examination(self.part, self.case).start(state).run()
        return super().start(state)

    def update(self, weights: Array) -> None:
        self.call("update", weights)

    def refresh(self) -> None:
        self.call("refresh")

    def solve(self, g: Array) -> Array:
        return self.vector(self.call("solve", g), self.state.problem.n, "the answer of `solve`")

    def multipliers(self, g: Array) -> Array:
        return self.vector(self.call("multipliers", g), self.state.problem.m, "the answer of `multipliers`")

    def restore(self, r: Array) -> Array:
        return self.vector(self.call("restore", r), self.state.problem.n, "the answer of `restore`")

    @property
    def factorise(self) -> Any:
        return self.worker.factorise

    @property
    def restore_with_multipliers(self) -> Any:
        return self.worker.restore_with_multipliers


def _weights(n: int, rng: np.random.Generator) -> Iterator[Array]:
    """Weights that change by a little and by a lot, and then ones as small and as large as a solve meets."""
    weights = np.ones(n)
    for spread in SPREADS:
        yield (weights := weights * np.exp(spread * rng.uniform(-1, 1, n)))
    yield from (factor * weights for factor in FACTORS)
    yield np.where(np.arange(n) == rng.integers(n), HELD, weights)


class _Examination(ProjectorWatch):
    """A worker of its own, given weights and vectors at random."""

    def start(self, state: State) -> Any:
        return Watch.start(self, state)

    def run(self) -> None:
        problem, rng = self.state.problem, np.random.default_rng(0)
        A = problem.rows.toarray()
        for weights in _weights(problem.n, rng):
            g, h, v = rng.standard_normal((3, problem.n))
            self.update(weights.copy())
            self._in_any_metric(A, g, h, A @ v)
            self.refresh()
            self._in_any_metric(A, g, h, A @ v)
            self._in_this_metric(A, weights, g, A @ v)
        if self.factorise:
            self._with_hessian(A, rng.standard_normal((problem.columns,) * 2), g, A @ v)

    def _with_hessian(self, A: Array, root: Array, g: Array, r: Array) -> None:
        ones, hessian, k = np.ones(len(g)), root @ root.T, len(root)
        if self.call("factorise", ones, -hessian - len(g) ** 4 * np.eye(k)) and np.linalg.matrix_rank(A) < len(g):
            self.fail("`factorise` returns None for a model that is not convex", "it returned a function.")
        if not (solve := self.call("factorise", ones, hessian)):
            self.fail("`factorise` returns a function for a convex model", f"it returned {solve!r}.")
        d, y = solve(g, r, False)
        image = d + A.T @ y + np.pad(hessian @ d[:k], (0, len(g) - k))
        rule = "the function from `factorise` meets K d + A'y = -g and A d = r"
        self._close(np.r_[image, A @ d], np.r_[-g, r], np.linalg.norm(np.r_[g, r]), rule)

    def _close(self, have: Any, want: Any, size: Any, rule: str) -> None:
        have, want = np.atleast_1d(have, want)
        if (excess := abs(have - want) - ACCURACY * size).max(initial=0.0) > 0:
            worst = excess.argmax()
            self.fail(rule, f"it gives {have[worst]:.8g} where {want[worst]:.8g} is right.")

    def _in_any_metric(self, A: Array, g: Array, h: Array, r: Array) -> None:
        """What holds whichever weights a lazy projector has kept."""
        d = self.solve(g)
        kept, e = d.copy(), self.solve(h)
        if not np.array_equal(d, kept):
            self.fail("each answer is a new array", "a second call of `solve` overwrote the first's answer.")
        size = abs(A).sum(axis=1) * max(abs(d).max(), abs(e).max())
        self._close(A @ d, np.zeros(len(A)), size, "`solve` returns a vector in ker A, so A times it is 0")
        self._close(h @ d, g @ e, abs(h) @ abs(d) + abs(g) @ abs(e), "`solve` is symmetric: h'solve(g) = g'solve(h)")
        if len(A):
            d = self.restore(r)
            self._close(A @ d, r, abs(A) @ abs(d) + abs(r), "`restore(r)` returns a d with A d = r")

    def _in_this_metric(self, A: Array, weights: Array, g: Array, r: Array) -> None:
        root = np.sqrt(weights)
        inverse = np.linalg.pinv(A * root)
        part = inverse @ (A @ (weights * g))
        size = np.linalg.norm(root * g)
        rule = "after `refresh`, `solve(g)` is W (g + A'y) for the latest weights W"
        self._close(self.solve(g), root * (root * g - part), root * size, rule)
        rule = "`multipliers(g)` is the y of `solve(g)` = W (g + A'y), so A'y is known"
        self._close(A.T @ self.multipliers(g), -part / root, size / root, rule)
        if len(A):
            rule = "after `refresh`, `restore(r)` is the least d in the metric of the latest weights"
            self._close(self.restore(r), root * (inverse @ r), root * np.linalg.norm(inverse @ r), rule)
        if len(A) and self.restore_with_multipliers:
            d, y = self.call("restore_with_multipliers", r)
            rule = "`restore_with_multipliers(r)` is `restore(r)` and the y for which that is W A'y"
            for have in (d, weights * (A.T @ y)):
                self._close(have, root * (inverse @ r), root * np.linalg.norm(inverse @ r), rule)
