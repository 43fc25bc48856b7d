"""Nonlinear constraints, against closed forms and SLSQP."""

from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
import scipy.optimize
import scipy.sparse as sp
from scipy.optimize import Bounds, LinearConstraint, NonlinearConstraint

import iptr
from iptr import Solver, Status

INF = np.inf
EITHER = pytest.mark.parametrize("given", [True, False], ids=["jac", "differences"])


def norm_squared(lower, upper, given=True, centre=0.0, factor=1.0):
    jac = (lambda x: 2 * factor * (x - centre)) if given else "2-point"
    return NonlinearConstraint(lambda x: factor * (x - centre) @ (x - centre), factor * lower, factor * upper, jac)


def linear(c, given=True):
    c = np.array(c, float)
    return {"fun": lambda x: c @ x, "jac": (lambda x: c) if given else None}


def quadratic_form(n, given=True):
    Q = np.random.default_rng(0).standard_normal((n, n))
    Q += Q.T
    return {"fun": lambda x: x @ Q @ x, "jac": (lambda x: 2 * Q @ x) if given else None}, *np.linalg.eigh(Q)


def hs71(given=True):
    """Problem 71 of Hock and Schittkowski, whose least value is 17.0140173."""

    def gradient(x):
        total = x[:3].sum()
        return np.array([x[3] * (total + x[0]), x[0] * x[3], x[0] * x[3] + 1, x[0] * total])

    product = NonlinearConstraint(np.prod, 25, INF, (lambda x: x.prod() / x) if given else "2-point")
    return {
        "fun": lambda x: x[0] * x[3] * x[:3].sum() + x[2], "x0": [1, 5, 5, 1], "jac": gradient if given else None,
        "bounds": Bounds(1, 5), "constraints": [product, norm_squared(40, 40, given)],
    }  # fmt: skip


def watched(function, points):
    def call(x):
        points.append(x.copy())
        return function(x)

    return call


@pytest.mark.parametrize(("n", "given"), [(6, True), (6, False), (250, True)])
def test_the_least_eigenvalue_is_found_from_another_eigenvector(n, given):
    problem, values, vectors = quadratic_form(n, given)
    result = iptr.minimize(x0=vectors[:, 2], constraints=norm_squared(1, 1, given), **problem)
    assert result.success and result.certificate.order == 2 and result.escapes > 0
    assert result.fun == pytest.approx(values[0], rel=1e-7)
    assert result.row_multipliers == pytest.approx([-values[0]], rel=1e-5)
    assert result.certificate.curvature > 0 and abs(result.x @ result.x - 1) < 3e-8


def test_a_start_at_which_every_gradient_vanishes_is_left():
    problem, values, _ = quadratic_form(4)
    result = iptr.minimize(x0=np.zeros(4), constraints=norm_squared(1, 1), **problem)
    assert result.success and result.fun == pytest.approx(values[0], rel=1e-7)


@EITHER
def test_a_portfolio_under_a_volatility_cap_has_its_closed_form(given):
    """The weights of least variance, plus as much of the best costless position as the cap allows."""
    rng, n, cap, points = np.random.default_rng(1), 8, 0.15, []
    loadings, returns = 0.1 * rng.standard_normal((n, 3)), rng.normal(0.07, 0.02, n)
    S = loadings @ loadings.T + np.diag(rng.uniform(0.02, 0.06, n))
    safest = np.linalg.solve(S, np.ones(n)) / np.linalg.solve(S, np.ones(n)).sum()
    position = np.linalg.solve(S, returns - returns @ safest)
    share = np.sqrt((cap**2 - safest @ S @ safest) / (position @ S @ position))
    risk = {"type": "ineq", "fun": watched(lambda w: cap - np.sqrt(w @ S @ w), points)}
    risk["jac"] = watched(lambda w: -S @ w / np.sqrt(w @ S @ w), points) if given else None
    budget = {"type": "eq", "fun": lambda w: w.sum() - 1}
    result = iptr.minimize(x0=np.full(n, 0.3), constraints=[budget, risk], **linear(-returns, given))
    assert result.success and result.x == pytest.approx(safest + share * position, abs=1e-5)
    assert result.row_multipliers[1] == pytest.approx(-cap / share, rel=1e-5) and result.row_active_mask[1] == -1
    assert np.isnan(result.row_multipliers[0]) != given
    assert abs(np.sum(points, axis=1) - 1).max() < 1e-8


@EITHER
@pytest.mark.parametrize("plane", ["row", "disc"])
def test_a_disc_and_a_half_plane_or_another_disc_that_do_not_meet(given, plane):
    other = LinearConstraint([1, 1], 3) if plane == "row" else norm_squared(-INF, 1, given, centre=3.0)
    result = iptr.minimize(x0=[0, 0.3], constraints=[other, norm_squared(-INF, 1, given)], **linear([1, 2], given))
    assert result.status is Status.STALLED and not result.success and not result.certificate.holds
    assert "local minimum above zero" in result.message and "may exist elsewhere" in result.message
    assert "constraints[1] is" in result.message and ("constraints[0] is" in result.message) == (plane == "disc")
    assert result.x[0] == pytest.approx(result.x[1], abs=1e-3) and result.certificate.feasibility > 0.01
    if plane == "row":
        assert result.x == pytest.approx([1.5, 1.5], abs=1e-3) and "is 3.5 above its upper bound, 1" in result.message


@EITHER
@pytest.mark.parametrize("x0", [[0, 0, 0], [9, -4, 1], None])
def test_a_root_is_never_taken_outside_the_bounds_and_rows(given, x0):
    """Least cost for sum(sqrt(x)) >= 3: x is proportional to 1 / cost^2."""
    cost, points = np.array([1.0, 2.0, 4.0]), []
    roots = NonlinearConstraint(watched(lambda x: np.sqrt(x).sum(), points), 3, INF)
    roots.jac = watched(lambda x: 0.5 / np.sqrt(x), points) if given else None
    problem = {name: function and watched(function, points) for name, function in linear(cost, given).items()}
    result = iptr.minimize(x0=x0, bounds=Bounds(0), constraints=[roots, LinearConstraint([1, 1, 1], ub=5)], **problem)
    assert result.success and result.x == pytest.approx((3 / (1 / cost).sum() / cost) ** 2, rel=1e-5)
    assert np.min(points) > 0 and np.sum(points, axis=1).max() < 5 + 1e-7


def test_multipliers_and_masks_are_in_the_users_order():
    A, target = np.array([[1.0, 1, 1, 1], [1, -1, 0, 0]]), np.array([3.0, 2, -1, 1])
    pair = NonlinearConstraint(
        lambda x: [x[0] * x[1], x[3] ** 2], [-5, 0.04], [0.5, 0.04], lambda x: [[x[1], x[0], 0, 0], [0, 0, 0, 2 * x[3]]]
    )
    constraints = [LinearConstraint(A[0], ub=2), pair, LinearConstraint(A[1], -9), norm_squared(1, 50)]
    problem = {"jac": lambda x: 2 * (x - target), "bounds": Bounds(0, 9), "constraints": constraints}
    result = iptr.minimize(lambda x: (x - target) @ (x - target), [1, 0.2, 0.1, 0.3], **problem)
    x, y = result.x, result.row_multipliers
    assert result.success and result.row_active_mask.tolist() == [1, 1, -1, 0, 0]
    assert result.active_mask.tolist() == [0, 0, -1, 0] and result.x_snapped[2] == 0
    rows = np.vstack([A[0], pair.jac(x), A[1], 2 * x])
    assert result.jac + y @ rows + result.bound_multipliers == pytest.approx(np.zeros(4), abs=1e-7)
    with pytest.warns(scipy.optimize.OptimizeWarning, match="separate"):
        peer = scipy.optimize.minimize(lambda x: (x - target) @ (x - target), x, method="SLSQP", tol=1e-13, **problem)
    if "multipliers" in peer:  # from SciPy 1.16 on
        assert result.multipliers == pytest.approx(peer.multipliers, abs=1e-5)
    assert result.fun == pytest.approx(peer.fun, rel=1e-7)


@pytest.mark.parametrize(("f_factor", "c_factor", "radius"), [(1e9, 1e-9, 1), (1e-9, 1e9, 1), (1, 1, 1e6)])
@EITHER
def test_units_do_not_matter(f_factor, c_factor, radius, given):
    disc = norm_squared(-INF, radius**2, given, factor=c_factor)
    result = iptr.minimize(x0=[0.3, 0.1], constraints=disc, **linear([3 * f_factor, 4 * f_factor], given))
    assert result.success and result.x / radius == pytest.approx([-0.6, -0.8], abs=1e-6)


@EITHER
@pytest.mark.parametrize("sides", [[(1, 1), (1, 1)], [(-INF, 1), (1, INF)], [(-INF, 1), (-INF, 1)]])
def test_dependent_constraints_share_one_multiplier(given, sides):
    constraints = [norm_squared(*pair, given) for pair in sides]
    result = iptr.minimize(x0=[0.3, 0.1], constraints=constraints, **linear([3, 4], given))
    assert result.success and (result.fun, result.row_multipliers.sum()) == pytest.approx((-5, 2.5), rel=1e-6)


@pytest.mark.parametrize("count", [3, 120])
def test_a_sparse_jacobian(count):
    """Each pair of variables lies on its own unit circle."""
    slopes = np.random.default_rng(0).standard_normal((count, 2))
    circles = NonlinearConstraint(
        lambda x: (x * x).reshape(-1, 2).sum(axis=1), 1, 1,
        lambda x: sp.csr_matrix((2 * x, np.arange(2 * count), 2 * np.arange(count + 1))),
    )  # fmt: skip
    result = iptr.minimize(x0=np.full(2 * count, 0.5), constraints=circles, **linear(slopes.ravel()))
    assert result.success and result.row_multipliers == pytest.approx(0.5 * np.hypot(*slopes.T), rel=1e-6)


def test_float32_states_the_tolerance_that_it_met():
    disc = NonlinearConstraint(lambda x: np.float32(x @ x), -INF, 1, lambda x: np.float32(2 * x))
    result = iptr.minimize(x0=[0.3, 0.1], constraints=disc, **linear([3, 4]))
    assert result.success and abs(result.fun + 5) <= 5 * result.certificate.tolerance < 1e-4


@pytest.mark.parametrize(
    "solver",
    [
        *(Solver(name) for name in ("bfgs", "secant", "lbfgs", "cg", "lowrank", "dense", "sparse")),
        Solver(("cg", {"hessian": "structured"})),
        Solver(projector="sparse", escape="none"),
    ],
    ids=repr,
)
def test_composed_solvers_serve(solver):
    result = iptr.minimize(**hs71(), solver=solver)
    assert result.success and result.fun == pytest.approx(17.0140173, rel=1e-7)
    flat_inside = iptr.minimize(x0=[0.3, 0.1], constraints=norm_squared(-INF, 1), **linear([3, 4]), solver=solver)
    assert flat_inside.success and flat_inside.fun == pytest.approx(-5, rel=1e-7)


@pytest.mark.parametrize(("direction", "own"), [("auto", True), ("auto", False), ("newton", True), ("newton", False)])
@pytest.mark.parametrize("form", [np.array, sp.csr_array, sp.linalg.aslinearoperator])
def test_hessians_with_a_fixed_variable_and_a_row(direction, own, form):
    weights, asked = np.array([5.0, 1, 2, 3]), []
    sphere = norm_squared(1, 1)
    sphere.hess = (lambda x, v: asked.append(v) or form(2 * v[0] * np.eye(4))) if own else sphere.hess
    result = iptr.minimize(
        lambda x: weights @ x**2, [0.6, 0.1, 0.5, 0.4], jac=lambda x: 2 * weights * x,
        hess=lambda x: form(np.diag(2 * weights)), bounds=[(0.6, 0.6), *[(None, None)] * 3],
        constraints=[sphere, LinearConstraint([0, 1, -1, 0], 0, 0)], solver=Solver(direction),
    )  # fmt: skip
    assert result.success and result.fun == pytest.approx(5 * 0.36 + 1.5 * 0.64, rel=1e-7) and bool(asked) == own


def test_an_unbounded_subproblem_raises_the_penalty():
    quintic = iptr.minimize(lambda x: -(x[0] ** 5), [0.9], jac=lambda x: -5 * x**4, constraints=norm_squared(-INF, 100))
    assert quintic.success and quintic.x == pytest.approx([10])
    outside = norm_squared(1, INF)
    pole = iptr.minimize(lambda x: np.log(x[0]), [2], jac=lambda x: 1 / x, bounds=Bounds(0), constraints=outside)
    assert pole.success and pole.x == pytest.approx([1])


def test_an_unbounded_problem_is_reported():
    strip = NonlinearConstraint(lambda x: x[1] ** 2, -INF, 4, lambda x: [0, 2 * x[1]])
    result = iptr.minimize(x0=[2, 1], constraints=strip, **linear([-1, 0]))
    assert result.status is Status.UNBOUNDED and result.ray.tolist() == [1, 0]


def test_a_wrong_jacobian_is_named():
    wrong = NonlinearConstraint(lambda x: x @ x, -INF, 2, lambda x: 2 * x * [1, 3])
    result = iptr.minimize(x0=[0.3, 0.1], constraints=wrong, **linear([1, 1]))
    assert not result.success and "The `jac` of constraints[0] looks wrong" in result.message


def test_a_constraint_that_is_not_finite_at_the_start_is_named():
    result = iptr.minimize(x0=[0, 0], constraints={"type": "ineq", "fun": lambda x: [1, np.nan]}, **linear([1, 1]))
    assert result.status is Status.STALLED and "constraints[0] (its row 1) is nan at the start" in result.message


@pytest.mark.parametrize("limit", [{}, {"maxiter": 0}, {"maxiter": 4}, {"maxfev": 1}, {"maxfev": 6}, {"tol": 0.1}])
def test_a_feasible_start_is_never_made_worse(limit):
    """The start is in a narrow basin on the circle, and f falls away inside it, toward a higher minimum."""

    def f(x):
        return x[0] - 3 * np.exp(-50 * (x - [1, 0]) @ (x - [1, 0]))

    for angle in (0.0, 0.05, 1.0):
        x0 = np.array([np.cos(angle), np.sin(angle)])
        result = iptr.minimize(f, x0, constraints=norm_squared(1, 1), **limit)
        assert result.fun == f(result.x) <= f(x0) + 1e-8 and abs(result.x @ result.x - 1) < 3e-8
        assert result.nit <= limit.get("maxiter", INF) and result.nfev <= limit.get("maxfev", INF)


def test_an_answer_is_a_warm_start():
    first = iptr.minimize(**hs71())
    again = iptr.minimize(**hs71() | {"x0": first})
    assert again.success and again.nit <= 2 and first.nfev < 60


def test_the_callback_the_history_and_the_counts_span_all_rounds(capsys):
    problem, seen, points = hs71(), [], []
    f = problem.pop("fun")
    result = iptr.minimize(
        watched(f, points), **problem, callback=lambda intermediate_result: seen.append(intermediate_result), disp=True
    )
    assert [step.nit for step in seen] == list(range(1, result.nit + 1)) and result.nfev == len(points)
    assert [step.fun for step in seen] == [f(step.x) for step in seen] == [entry.fun for entry in result.history[1:]]
    violations = [max(25 - step.x.prod(), abs(step.x @ step.x - 40)) for step in seen]
    assert [step.constr_violation for step in seen] == pytest.approx(violations, abs=1e-12)
    assert capsys.readouterr().err.count("optimal:") == 1


@pytest.mark.parametrize("calls", [3, 9, 20])
def test_ctrl_c_in_a_constraint_gives_a_result(calls):
    problem, points = hs71(), []

    def product(x):
        if len(points) == calls:
            raise KeyboardInterrupt
        return x.prod()

    problem["constraints"][0].fun = watched(product, points)
    result = iptr.minimize(**problem)
    assert result.status is Status.INTERRUPTED and len(points) == calls and np.isfinite(result.x).all()


def test_the_time_limit_and_a_users_exception():
    assert iptr.minimize(**hs71(), time_limit=0).status is Status.TIME_LIMIT
    problem = hs71()
    problem["constraints"][0].fun = lambda x: x.prod() if x[1] > 4.8 else {}["missing"]
    with pytest.raises(KeyError):
        iptr.minimize(**problem)


def test_workers_give_the_same_iterates():
    with ThreadPoolExecutor(2) as pool:
        shared = iptr.minimize(**hs71(False), workers=pool.map)
    alone = iptr.minimize(**hs71(False))
    assert shared.success and (shared.x.tolist(), shared.nfev) == (alone.x.tolist(), alone.nfev)


def test_multistart_keeps_opposite_points_of_a_sphere_apart():
    problem, values, _ = quadratic_form(3)
    result = iptr.multistart(bounds=[(-2, 2)] * 3, constraints=norm_squared(1, 1), starts=8, **problem)
    assert [minimum.fun for minimum in result.minima] == pytest.approx([values[0]] * 2) and not result.failed


def test_multistart_ranks_failures_by_their_violation():
    """x^4 - 2 x^2 + 0.5 x + 2 <= 0 never holds. It comes nearest at x = -1.06, and f is lower in the other well."""
    wells = {"type": "ineq", "fun": lambda x: -(x**4 - 2 * x**2 + 0.5 * x + 2)}
    result = iptr.multistart(x0=[1], bounds=[(-2, 2)], constraints=wells, starts=6, **linear([-0.01]))
    assert result.failures == {"stalled": 6} and result.x == pytest.approx([-1.057], abs=1e-3)


@EITHER
def test_certify_tells_a_minimum_from_a_saddle_and_from_other_points(given):
    problem, values, vectors = quadratic_form(4, given)
    problem["constraints"] = norm_squared(1, 1, given)
    least, saddle = (iptr.certify(x=vectors[:, k], **problem) for k in (0, 1))
    assert least and least.row_multipliers == pytest.approx([-values[0]])
    assert saddle.first_order and not saddle and 2 * (values[0] - values[1]) < saddle.curvature < 0
    other = iptr.certify(x=np.full(4, 0.5), **problem)
    assert other.feasible and not other.first_order
    for audit, x in ((saddle, vectors[:, 1]), (other, np.full(4, 0.5))):
        moved = x + audit.direction
        assert abs(moved @ moved - 1) < 3e-8 and audit.fun - problem["fun"](moved) == pytest.approx(audit.decrease)
        assert audit.decrease > 0.01
    outside = iptr.certify(x=1.1 * vectors[:, 0], **problem)
    assert not outside.feasible and "constraints[0] is 0.21 above its upper bound, 1" in outside.message


def test_certify_takes_slsqps_answer_and_refuses_a_multiplier_of_the_wrong_sign():
    problem = hs71()
    answer = scipy.optimize.minimize(**problem, method="SLSQP", tol=1e-12)
    assert iptr.certify(x=answer, **{name: value for name, value in problem.items() if name != "x0"})
    assert not iptr.certify(x=[0.6, 0.8], constraints=norm_squared(-INF, 1), **linear([3, 4])).first_order


def test_a_linear_function_beside_them_is_kept_exactly():
    points, row = [], np.array([1.0, 1, 1, 1])
    problem = hs71()
    problem["fun"], constraints = watched(problem["fun"], points), problem.pop("constraints")
    as_function = iptr.minimize(
        **problem, constraints=[*constraints, NonlinearConstraint(row.dot, -INF, 11, keep_feasible=True)]
    )
    as_row = iptr.minimize(**problem, constraints=[*constraints, LinearConstraint(row, ub=11)])
    assert as_row.success and as_function.x.tolist() == as_row.x.tolist() and np.sum(points, axis=1).max() < 11 + 1e-7


@pytest.mark.parametrize(
    "call",
    [
        lambda given: iptr.minimize_batch(lambda x, c: c * x[0], [0.1, 0.1], batch=(np.ones(2),), **given),
        lambda given: iptr.least_squares(lambda x: x - 1, [0.1, 0.1], **given),
        lambda given: iptr.curve_fit(lambda t, a, b: a + b * t, [0, 1, 2], [0, 1, 3], [0.1, 0.1], **given),
        lambda given: iptr.covariance(lambda x: x @ x, [0, 0], **given),
        lambda given: iptr.sensitivity(lambda x: x @ x, [0, 0], **given),
        lambda given: iptr.compare(["default"], {"disc": {"fun": np.sum, "x0": [0, 0], **given}}),
        lambda given: iptr.plot.path(np.sum, [[0, 0], [0.1, 0.1]], bounds=[(-1, 1)] * 2, **given),
    ],
)
def test_the_other_front_ends_refuse_them(call):
    with pytest.raises(ValueError, match=r"constraints\[0\] is not linear.* Only minimize, multistart and certify"):
        call({"constraints": norm_squared(-INF, 1)})
