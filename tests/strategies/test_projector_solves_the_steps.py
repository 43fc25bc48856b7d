"""The projector that a result names is the one that solved its steps, whatever the direction."""

import numpy as np
import pytest
from planted import simplex

import iptr

CENTRE = np.array([0.4, 0.3, 0.2, 0.1])
H = np.eye(4) + 0.5


class DenseKKT:
    """Solves the whole system by NumPy. It is its own working part, and counts its solves."""

    name, projections = "dense-kkt", 0

    def start(self, state):
        self.A, self.weights, self.solves = state.problem.rows.toarray(), np.ones(4), 0
        return self

    def _solve(self, K, g, r=None):
        self.solves += 1
        whole = np.block([[K, self.A.T], [self.A, np.zeros((1, 1))]])
        return np.split(np.linalg.solve(whole, np.r_[-g, [0.0] if r is None else r]), [4])

    def update(self, weights):
        self.weights = weights

    def refresh(self):
        pass

    def solve(self, g):
        self.projections += 1
        return self._solve(np.diag(1 / self.weights), -g)[0]

    def multipliers(self, g):
        return self._solve(np.diag(1 / self.weights), g)[1]

    def restore(self, r):
        return self._solve(np.diag(1 / self.weights), np.zeros(4), r)[0]


class WithHessian(DenseKKT):
    factors = 0

    def factorise(self, diagonal, hessian):
        self.factors += 1
        K = np.diag(diagonal) + (np.diag(hessian) if hessian.ndim == 1 else hessian)
        return lambda g, r, rough: self._solve(K, g, r)


@pytest.mark.parametrize("kind", [DenseKKT, WithHessian])
@pytest.mark.parametrize("direction", ["newton", "secant", "bfgs", "subproblem"])
def test_a_strangers_projector_is_not_bypassed(direction, kind):
    projector = kind()
    result = iptr.minimize(
        lambda x: (1 + 0.5 * (x - CENTRE) @ H @ (x - CENTRE), H @ (x - CENTRE)),
        jac=True,
        hess=(lambda x: H) if direction in ("newton", "subproblem") else None,
        solver=iptr.Solver(direction, projector),
        **simplex(4),
    )
    assert result.success and result.x == pytest.approx(CENTRE, abs=1e-6)
    assert result.strategies["projector"] == "dense-kkt" and projector.solves >= 2 * result.nit > 0
    if direction == "subproblem":
        assert projector.projections >= result.nit
    else:
        assert kind is DenseKKT or projector.factors >= result.nit
