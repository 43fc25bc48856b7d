"""A right model of the Hessian shortens the curvature search, and a wrong one hides nothing."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.linalg import null_space
from scipy.optimize import Bounds, LinearConstraint
from tampering import Broken

import iptr
from iptr.certificate.curvature import way_down
from iptr.objective import second_differences

N = 24


class Claiming(Broken):
    """A sound direction that offers any `hessian_model`."""

    def __init__(self, model):
        super().__init__("direction")
        self._model = model

    def start(self, state):
        worker = super().start(state)
        worker.hessian_model = self._model
        return worker


def quadratic(seed, least, rows):
    """The rows, a Hessian whose least eigenvalue along them is `least`, and its eigenvector."""
    rng = np.random.default_rng(seed)
    A = rng.standard_normal((rows, N))
    basis = null_space(A) @ np.linalg.qr(rng.standard_normal((N - rows, N - rows)))[0]
    return A, basis * np.r_[least, np.geomspace(1, 100, N - rows - 1)] @ basis.T + A.T @ A, basis[:, 0]


def from_the_origin(A, H, model, jac=True):
    def fun(x):
        assert abs(x).max() < 1 and (abs(A @ x) <= 1e-8 * (1 + abs(A) @ abs(x))).all()
        return x @ H @ x / 2

    return iptr.minimize(
        fun,
        np.zeros(N),
        jac=(lambda x: H @ x) if jac else None,
        bounds=Bounds(-1, 1),
        constraints=LinearConstraint(A, 0, 0) if len(A) else (),
        solver=iptr.Solver(direction=Claiming(model), maxiter=3),
    )


WRONG = {
    "the indefinite matrix": lambda H, v: H,
    "right but for the way down": lambda H, v: H + 2 * np.outer(v, v),
    "stiff along the way down": lambda H, v: H + 1e12 * np.outer(v, v),
    "vast": lambda H, v: 1e200 * np.eye(N),
    "zero": lambda H, v: np.zeros((N, N)),
    "lopsided": lambda H, v: np.triu(H) + 200 * np.eye(N),
    "the diagonal": lambda H, v: np.diag(H).copy(),
    "NaN": lambda H, v: np.full((N, N), np.nan),
    "an infinite diagonal": lambda H, v: np.full(N, np.inf),
    "another size": lambda H, v: np.eye(N + 1),
    "text": lambda H, v: "identity",
}


@pytest.mark.parametrize("kind", WRONG)
@settings(max_examples=6, derandomize=True, deadline=None)
@given(st.integers(0, 10**6), st.sampled_from([0, 3]), st.booleans())
def test_no_model_hides_a_saddle(kind, seed, rows, jac):
    A, H, v = quadratic(seed, -0.5, rows)
    result = from_the_origin(A, H, WRONG[kind](H, v), jac)
    assert result.fun < -0.1


@pytest.mark.parametrize("jac", [True, False])
@pytest.mark.parametrize("rows", [0, 3])
def test_a_right_model_spares_most_of_the_search(rows, jac):
    A, H, _ = quadratic(0, 0.5, rows)
    before = H.copy()
    told, untold = from_the_origin(A, H, H, jac), from_the_origin(A, H, None, jac)
    assert told.success and untold.success and np.array_equal(H, before)
    assert untold.certificate.curvature == pytest.approx(0.5, rel=0.05)
    assert 0.5 <= told.certificate.curvature <= 100
    free = N - rows
    assert untold.njev - told.njev >= free / 2 if jac else untold.nfev - told.nfev >= free**2 / 4


@pytest.mark.parametrize("n", [40, 3000])
def test_a_separable_objective_is_certified_in_a_few_gradients(n):
    arguments = {"jac": True, "bounds": Bounds(0, 1), "constraints": LinearConstraint(np.ones(n), 1, 1)}
    c = np.linspace(0, 5, n)
    checked, unchecked = (
        iptr.minimize(lambda p: (p @ (np.log(p) + c), np.log(p) + c + 1), np.full(n, 1 / n), solver=solver, **arguments)
        for solver in (iptr.Solver(), iptr.Solver(order=1, escape="none"))
    )
    assert checked.success and checked.certificate.order == 2
    assert checked.x == pytest.approx(np.exp(-c) / np.exp(-c).sum(), rel=1e-4)
    assert checked.njev - unchecked.njev <= 8


@pytest.mark.parametrize("true", [-1e-4, 1e-4])
def test_a_curvature_that_was_measured_far_too_large_is_judged_by_f(true):
    found = []

    class Asking:
        def start(self, state):
            return self

        def escape(self, state, hint):
            found.append(way_down(state.candidate(), np.array([0.0, 1.0]), -1e-2))

    def fun(x):
        return x[0] ** 2 + true * x[1] ** 2 / 2, np.array([2 * x[0], true * x[1]])

    iptr.minimize(fun, [0, 0], jac=True, bounds=Bounds(-1, 1), solver=iptr.Solver(escape=Asking(), order=1))
    assert (found[0] is not None) == (true < 0)


def test_flat_directions_are_measured_again_with_steps_that_noise_does_not_hide():
    """Noise of 1e-10 over the usual steps is a curvature of about 1e-4, beside a true one of -2e-5."""
    found, H = [], np.diag([1.0, 5e-5, -2e-5])

    class Asking:
        def start(self, state):
            return self

        def escape(self, state, hint):
            product = second_differences.products(state.iterate, np.ones(3, bool))
            found.append(np.linalg.eigvalsh([product(v) for v in np.eye(3)]))

    def fun(x):
        return 1 + x @ H @ x / 2 + 1e-10 * np.sin(1e12 * x @ [1, 2.7, 3.9])

    iptr.minimize(fun, np.zeros(3), bounds=Bounds(-1, 1), solver=iptr.Solver(escape=Asking(), order=1), tol=1e-4)
    assert found[0] == pytest.approx([-2e-5, 5e-5, 1], rel=0.2)
