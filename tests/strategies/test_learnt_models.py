"""The directions that learn the Hessian's structure, `auto`'s moves among them, and `hess_sparsity`."""

import numpy as np
import pytest
import scipy.optimize
import scipy.sparse as sp
from scipy.optimize import Bounds, LinearConstraint

import iptr
from iptr.testing import Case, check_direction
from iptr_strategies.hessian import automatic as ladder
from iptr_strategies.hessian.lowrank import corrected
from iptr_strategies.hessian.pattern import Pattern, Search

N = 270  # too many for `secant` to be cheap


def planted(B, A=None, ridge=0.0, bend=0.1):
    """A convex sum over B x, not quadratic, whose least value is 0 at a point with a tenth of its bounds active."""
    rng, n = np.random.default_rng(0), B.shape[1]
    best = rng.uniform(0.5, 1.5, n) * (np.arange(n) % 10 > 0)
    A = np.ones((1, n)) if A is None else A
    slope = (best == 0) * rng.uniform(0.1, 1, n)

    def fun(x):
        z = B @ (x - best)
        return np.sum(z**2 / 2 + bend * (np.hypot(1, z) - 1)) + ridge * np.sum((x - best) ** 2) / 2 + slope @ x

    def jac(x):
        z = B @ (x - best)
        return B.T @ (z + bend * z / np.hypot(1, z)) + ridge * (x - best) + slope

    def hess(x):
        return (B.T * (1 + bend / np.hypot(1, B @ (x - best)) ** 3)) @ B + ridge * sp.eye_array(n)

    rows = LinearConstraint(A, A @ best, A @ best)
    return Case("planted", best, 0.0, fun, jac, hess, np.ones(n), Bounds(0, np.inf), rows)


def rotation(n, seed=1):
    return np.linalg.qr(np.random.default_rng(seed).standard_normal((n, n)))[0]


def banded(n=N):
    return planted(sp.csr_array(10 * (sp.eye(n - 2, n) - 2 * sp.eye(n - 2, n, 1) + sp.eye(n - 2, n, 2))), ridge=1e-3)


def blocks(n=N):
    """Each block lies on a simplex of its own, so no feasible probe can tell its entries apart."""
    B = sp.block_diag([np.logspace(1, -1, 6)[:, None] * rotation(6, seed) for seed in range(n // 6)])
    return planted(sp.csr_array(B), sp.csr_array(sp.kron(sp.eye(n // 6), np.ones((1, 6)))))


def low_rank(n=N):
    return planted(np.logspace(2, 0, 15)[:, None] * rotation(n)[:15], ridge=1e-3)


def full(n=N):
    return planted(np.logspace(1, -2, n)[:, None] * rotation(n))


def solved(case, **more):
    result = iptr.minimize(**case.arguments(), **more)
    assert result.success, result.message
    assert case.fun(result.x) < 1e-6
    return result


@pytest.mark.parametrize(("name", "case"), [("lowrank", low_rank), ("sparse", banded), ("dense", full)])
def test_each_model_conforms(name, case):
    check_direction(name, [*iptr.testing.problems(), case(42)])


@pytest.mark.parametrize(
    ("case", "name", "calls"),
    [(low_rank, "lowrank", 300), (banded, "sparse", 300), (blocks, "sparse", 300), (full, "dense", 3 * N)],
)
@pytest.mark.parametrize("exact", [False, True])
def test_auto_finds_the_structure_from_gradients_or_products(case, name, calls, exact):
    case, seen = case(), {}

    def hessp(x, v):
        if x.tobytes() not in seen:
            seen[x.tobytes()] = case.hess(x)
        return seen[x.tobytes()] @ v

    result = solved(case, hessp=hessp if exact else None)
    assert result.strategies["direction"] == name
    assert result.njev + result.nhev <= calls
    assert not exact or result.njev < 2 * result.nit + 10


def test_a_dense_model_that_does_not_fit_is_not_tried(monkeypatch):
    monkeypatch.setattr(ladder, "fits", lambda numbers: False)
    assert iptr.minimize(**full().arguments(), maxiter=12).strategies["direction"] == "lowrank"


def test_a_separable_f_takes_about_one_probe_a_step():
    c = np.linspace(-3, 3, 1000)
    entropy, solver = lambda x: (x @ (np.log(x) + c), np.log(x) + c + 1), iptr.Solver(escape="none", order=1)
    result = iptr.minimize(entropy, np.ones(1000), jac=True, bounds=Bounds(0, np.inf), solver=solver)
    assert result.success and result.njev <= 2.5 * result.nit + 12
    np.testing.assert_allclose(result.x, np.exp(-1 - c), rtol=1e-5)


def test_one_coupled_pair_among_many_separate_variables_is_not_overlooked():
    def fun(x):
        valley = scipy.optimize.rosen(x[:2]), scipy.optimize.rosen_der(x[:2])
        return valley[0] + np.sum((x[2:] - 1) ** 2), np.r_[valley[1], 2 * (x[2:] - 1)]

    result = iptr.minimize(fun, np.zeros(3000), jac=True)
    assert result.success and result.nit < 60


@pytest.mark.parametrize("name", ["lowrank", "sparse", "dense"])
@pytest.mark.parametrize("rows", [0, 1, 2])
def test_a_model_needs_no_room_to_move(name, rows):
    where = {"constraints": LinearConstraint([[1, 1], [1, -1]][:rows], 1, 1)} if rows else {"bounds": [(1, 1), (0, 0)]}
    assert iptr.minimize(lambda x: (x @ x, 2 * x), [1.0, 0.0], jac=True, solver=iptr.Solver(name), **where).success


def test_sparse_still_solves_a_problem_that_is_not():
    solved(planted(np.logspace(1, 0, 80)[:, None] * rotation(80)), solver=iptr.Solver(("sparse", {"probes": 20})))


def test_the_low_rank_part_gathers_a_matrix_from_separate_products():
    rng = np.random.default_rng(0)
    F, U = 30 * rng.standard_normal((6, 50)), np.zeros((0, 50))
    for S in rng.standard_normal((3, 2, 50)):
        U = corrected(U, S, S @ F.T @ F, np.ones(50))
        np.testing.assert_allclose(S @ U.T @ U, S @ F.T @ F, atol=1e-6)
    assert len(U) == 6 and np.linalg.matrix_rank(np.vstack([F, U]), 1e-6) == 6


def shapes(n=400):
    rng = np.random.default_rng(0)
    band, order = sp.csr_array(sp.eye(n) + sp.eye(n, k=1)), rng.permutation(n)
    yield pytest.param(band, 12, 3, id="band")
    yield pytest.param(band + sp.eye(n, k=20), 27, 5, id="stencil")
    yield pytest.param(band[order][:, order], 18, 3, id="shuffled")
    yield pytest.param(band + sp.csr_array(np.eye(n)[[7] * n]), 27, 4, id="arrow")


@pytest.mark.parametrize(("marks", "probes", "width"), list(shapes()))
def test_a_search_finds_the_pattern_and_a_few_fresh_probes_give_its_entries(marks, probes, width):
    rng, n = np.random.default_rng(1), marks.shape[0]
    H = sp.csr_array(marks, copy=True)
    H.data = rng.uniform(0.5, 1, H.nnz)
    H, P, search = H + H.T, rng.standard_normal((n, probes)), Search(rng)
    search.flops = np.inf
    pattern = search.grow(Pattern(sp.eye_array(n, dtype=bool)), P, H @ P, 1e-3)
    assert (pattern.marks != (H != 0)).nnz == 0 and pattern.width == width
    P = rng.standard_normal((n, width + 2))
    assert abs(pattern.fit(P, H @ P)[0] - H).max() < 1e-4


def test_a_given_pattern_spares_the_search_and_a_wrong_one_is_mended():
    case = banded()
    pattern = case.hess(case.x0)
    given, wrong = solved(case, hess_sparsity=sp.triu(pattern)), solved(case, hess_sparsity=np.eye(N))
    assert given.strategies["direction"] == wrong.strategies["direction"] == "sparse"
    assert given.njev < solved(case).njev
    through_scipy = scipy.optimize.minimize(
        **case.arguments(), method=iptr.minimize, options={"hess_sparsity": pattern.toarray() != 0}
    )
    assert through_scipy.njev == given.njev == solved(case, options={"hess_sparsity": pattern}).njev


@pytest.mark.parametrize("front", [iptr.minimize, lambda *a, **k: iptr.multistart(*a, starts=2, **k)])
def test_strategies_see_the_pattern_without_the_fixed_variables(front):
    seen = []

    class Spy:
        def start(self, state):
            seen.append(state.hess_sparsity.toarray().tolist())
            return self

        def escape(self, state, hint):
            return None

    pattern, bounds = [[1, 1, 1], [0, 1, 0], [0, 0, 0]], [(0, 1), (2, 2), (0, 1)]
    front(lambda x: x @ x, [0.5, 2, 0.5], bounds=bounds, hess_sparsity=pattern, solver=iptr.Solver(escape=Spy()))
    assert seen and all(marks == [[True, True], [True, False]] for marks in seen)


@pytest.mark.parametrize(
    ("pattern", "words"),
    [
        (np.eye(3), r"hess_sparsity must be 2 by 2.*\(3, 3\)"),
        (sp.eye(2, 3), "hess_sparsity must be 2 by 2"),
        ([1, 1], "hess_sparsity must be 2 by 2"),
        ("banded", "hess_sparsity must hold real numbers"),
        (np.eye, "hess_sparsity must hold real numbers"),
        ([[1, np.nan], [0, 1]], r"hess_sparsity\[0, 1\] is nan"),
    ],
)
def test_a_bad_pattern_is_refused_before_f_is_called(pattern, words):
    with pytest.raises(ValueError, match=words):
        iptr.minimize(lambda x: pytest.fail("f was called"), [1.0, 1.0], hess_sparsity=pattern)


@pytest.mark.parametrize("direction", [("lowrank", {"rank": 0}), ("sparse", {"probes": 3})])
def test_options_out_of_range_are_refused(direction):
    with pytest.raises(ValueError, match="needs"):
        iptr.Solver(direction)
