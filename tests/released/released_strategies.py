"""A strategy of each hook, as the manual of the release 918b27b gives them. They are frozen: never adapt them."""

from dataclasses import dataclass

import numpy as np

import iptr


class Spectral:
    def start(self, state):
        return SpectralWorker(state)


class SpectralWorker:
    def __init__(self, state):
        self.x, self.gradient, self.bend = state.x, state.gradient, 1.0

    def prepare(self, state):
        move, change = state.x - self.x, state.gradient - self.gradient
        if move @ change > 0:
            self.bend = (move @ change) / (move @ move)
        self.x, self.gradient = state.x, state.gradient
        state.projector.update(1 / (self.bend + state.barrier_diagonal))

    def step(self, state, radius):
        d = state.projector.solve(-state.slope)
        return iptr.Step(d, curvature=self.bend * (d @ d))


class Pseudoinverse:
    def start(self, state):
        return PseudoinverseWorker(state.problem.rows.toarray())


class PseudoinverseWorker:
    def __init__(self, A):
        self.A = A

    def update(self, weights):
        self.weights, self.root = weights, np.sqrt(weights)
        self.inverse = np.linalg.pinv(self.A * self.root)

    def refresh(self):
        pass

    def multipliers(self, g):
        return -self.inverse.T @ (self.root * g)

    def solve(self, g):
        d = self.weights * (g + self.A.T @ self.multipliers(g))
        return d - self.restore(self.A @ d)  # removes the rounding

    def restore(self, r):
        return self.root * (self.inverse @ r)


@dataclass(frozen=True)
class Backtracking:
    share: float = 1e-4

    needs = {"falling-barrier"}  # noqa: RUF012

    def start(self, state):
        return BacktrackingWorker(self.share)


class BacktrackingWorker:
    def __init__(self, share):
        self.share, self.limit = share, np.inf

    def radius(self, state):
        return self.limit

    def judge(self, state, trial):
        self.limit = np.inf
        if not trial.predicted > 0:
            return iptr.Verdict.STATIONARY
        if trial.decrease >= self.share * trial.predicted:
            return iptr.Verdict.ACCEPT
        self.limit = trial.norm / 2
        return iptr.Verdict.RETRY


class Eigenvector:
    offers = {"curvature"}  # noqa: RUF012

    def start(self, state):
        return self

    def escape(self, state, hint):
        from scipy.linalg import null_space

        X = state.scaling
        basis = null_space(state.problem.rows.toarray() * X).T * X  # rows in ker A, of scaled norm 1
        if hint is not None or not len(basis):
            return hint
        values, vectors = np.linalg.eigh(basis @ np.array([state.hessian_product(v) for v in basis]).T)
        for length in (0.5, -0.5, 0.1, -0.1, 0.01, -0.01) if values[0] < -1e-6 else ():
            step = iptr.Step(length * vectors[:, 0] @ basis, curvature=values[0] * length**2)
            if state.attempt(step).decrease > 0:
                return step
        return None
