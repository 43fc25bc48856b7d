"""What SciPy's users write and read, checked against SciPy's own solvers."""

import numpy as np
import pytest
from planted import simplex
from scipy.optimize import LinearConstraint, linprog, minimize, nnls, rosen, rosen_der

import iptr


def bowl(x):
    return (x[0] - 1) ** 2 + (x[1] - 2) ** 2


@pytest.mark.parametrize(
    "arguments",
    [
        {"options": {"eps": 1e-7}},
        {"options": {"eps": np.array([1e-6, 1e-7])}},
        {"options": {"finite_diff_rel_step": 1e-6}},
        {"options": {"maxiter": 1e3}},
        {"options": {"maxiter": np.inf}, "tol": 0},
        {"bounds": [(np.array([0.0]), np.array([5.0])), (None, np.array([9]))]},
        {"constraints": {"type": "eq", "fun": lambda x, a, b: a * x.sum() - b, "args": np.array([2.0, 6.0])}},
    ],
)
@pytest.mark.filterwarnings("error")
def test_an_argument_in_scipys_form_is_accepted(arguments):
    result = minimize(bowl, [0.5, 0.5], method=iptr.minimize, **arguments)
    assert result.success and result.x == pytest.approx([1, 2], abs=1e-5)


@pytest.mark.parametrize(
    ("options", "steps"), [({"eps": [1e-3, 1e-4]}, [1e-3, 1e-4]), ({"finite_diff_rel_step": 1e-3}, [3e-3, 5e-3])]
)
def test_the_first_differences_take_the_step_asked_for(options, steps):
    seen = []
    iptr.minimize(lambda x: seen.append(x) or bowl(x), [3.0, 5.0], maxiter=0, **options)
    moves = abs(np.array(seen) - [3, 5])
    assert all(np.isclose(moves[:, j], step, rtol=1e-6).any() for j, step in enumerate(steps))


def test_a_trust_constr_callback_finds_its_fields():
    seen = []
    result = minimize(
        rosen, [0.2, 0.3, 0.5], method=iptr.minimize, **simplex(3),
        callback=lambda xk, state: seen.append((state.niter, state.constr_violation)),
    )  # fmt: skip
    assert [niter for niter, _ in seen] == list(range(1, result.nit + 1))
    assert max(violation for _, violation in seen) < 1e-12


def test_nfev_counts_every_call_through_scipy():
    calls = []
    result = minimize(
        lambda x: calls.append(0) or (rosen(x), rosen_der(x)), np.zeros(5), jac=True, method=iptr.minimize
    )
    assert result.success and result.nfev == len(calls)


def test_the_advice_at_a_limit_works_through_scipy():
    first = minimize(rosen, np.zeros(3), jac=rosen_der, method=iptr.minimize, options={"maxiter": 5})
    assert not first.success and "result.x" in first.message
    assert minimize(rosen, first.x, jac=rosen_der, method=iptr.minimize).success


def test_multipliers_have_slsqps_order_and_signs():
    constraints = [
        {"type": "ineq", "fun": lambda x: x[0] - x[4] - 1},
        LinearConstraint([[0, 1, 1, 0, 0], [0, 0, 1, 1, 0], [1, 0, 0, 1, 0]], [-9, 3, 9], [-1, 3, 20]),
        {"type": "eq", "fun": lambda x: x[4] + x[1] - 2},
    ]
    problem = {"fun": lambda x: (x @ x, 2 * x), "x0": np.ones(5), "jac": True, "constraints": constraints}
    with pytest.warns(match="same element"):
        peer = minimize(**problem, method="SLSQP", tol=1e-14)
    if "multipliers" not in peer:
        pytest.skip("this SciPy's SLSQP gives none")
    assert iptr.minimize(**problem).multipliers == pytest.approx(peer.multipliers, abs=1e-5)


def market(day):
    rng = np.random.default_rng(5)
    returns = (rng.standard_normal((260, 1)) + rng.standard_normal((260, 30))) * rng.uniform(0.005, 0.02, 30) + 1e-3
    mean, risk = returns[day : day + 250].mean(axis=0), np.cov(returns[day : day + 250].T)
    root = np.linalg.cholesky(risk)
    best = nnls(root.T, np.linalg.solve(root, mean))[0]
    return (lambda w: -(mean @ w) / np.sqrt(w @ risk @ w)), best / best.sum()


def test_without_jac_a_portfolio_takes_few_calls_and_fewer_from_yesterdays():
    (fun, best), region = market(1), simplex(30)
    peer = minimize(fun, np.full(30, 1 / 30), method="SLSQP", tol=1e-8, **region)
    cold, warm = (iptr.minimize(fun, x0, **region) for x0 in (np.full(30, 1 / 30), market(0)[1]))
    assert cold.success and warm.success and max(cold.fun, warm.fun) <= fun(best) + 1e-7
    assert warm.nfev < cold.nfev <= 3 * peer.nfev


def test_an_absolute_error_ends_soon_at_its_least_and_names_the_kink():
    rng = np.random.default_rng(1)
    y = rng.standard_normal(60)
    P = y[:, None] + rng.standard_normal((60, 4))
    split = np.block([[P, np.eye(60), -np.eye(60)], [np.ones(4), np.zeros(120)]])
    least = linprog(np.r_[np.zeros(4), np.full(120, 1 / 60)], A_eq=split, b_eq=np.r_[y, 1]).fun
    result = iptr.minimize(lambda w: np.mean(abs(y - P @ w)), np.full(4, 0.25), **simplex(4))
    assert result.fun <= least + 1e-4 and result.nfev < 1000
    assert not result.success and "kink" in result.message
