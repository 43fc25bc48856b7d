"""Never worse than a feasible start, and a success that belongs to the point and not to the run or the units."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from planted import planted, simplex
from scipy.optimize import Bounds, LinearConstraint, basinhopping, differential_evolution, rosen, rosen_der

import iptr

seeds = st.integers(0, 10**6)


def wells(seed):
    """Narrow wells in a box or a simplex, and a feasible start that is often near one, or on a bound."""
    rng = np.random.default_rng(seed)
    n = int(rng.integers(2, 7))
    centres, depth, sharp = rng.dirichlet(np.ones(n), 4), rng.uniform(0.2, 1, 4), 10 ** rng.uniform(1, 3)

    def fg(x):
        each = depth * np.exp(-sharp * ((x - centres) ** 2).sum(axis=1))
        return 0.01 * x @ x - each.sum(), 0.02 * x + 2 * sharp * each @ (x - centres)

    x0 = abs(centres[0] + rng.choice([1e-3, 0.03, 1]) * rng.standard_normal(n))
    x0[1:] *= rng.random(n - 1) < 0.8
    return fg, x0 / x0.sum(), simplex(n) if rng.random() < 0.5 else {"bounds": [(0, 10)] * n}


def solve(fg, x0, jac, **arguments):
    return iptr.minimize(fg if jac else lambda x: fg(x)[0], x0, jac=jac, **arguments)


@settings(max_examples=120)
@given(seeds, st.booleans(), st.sampled_from([0, 1, 3, None]))
def test_never_worse_than_a_feasible_start_whatever_the_ending(seed, jac, maxiter):
    fg, x0, region = wells(seed)
    result = solve(fg, x0, jac, maxiter=maxiter, **region)
    assert result.fun <= fg(x0)[0] + (1e-15 if x0.all() else 1e-8)
    assert result.success or maxiter is not None


def test_a_strong_barrier_does_not_leave_x_above_its_start():
    fg, x0, region = wells(69)  # here it would, if steps could give back all that they have gained
    result = solve(fg, x0, True, schedule=iptr.Schedule(start=100), **region)
    assert result.success and result.fun <= fg(x0)[0] + 1e-8


@settings(max_examples=60)
@given(seeds, st.booleans(), st.booleans())
def test_a_success_is_one_again_from_its_own_x_and_certify_agrees(seed, jac, convex):
    if convex:
        p = planted(seed)
        rows = LinearConstraint(p.A, p.cl, p.cu) if len(p.cl) else ()
        fg, x0, region = p.fg, p.x0, {"bounds": Bounds(p.lb, p.ub), "constraints": rows}
    else:
        fg, x0, region = wells(seed)
    first = solve(fg, x0, jac, **region)
    second = solve(fg, first.x, jac, **region)
    assert first.success and second.success and second.fun <= first.fun + 1e-9
    assert second.certificate.tolerance <= (1e-6 if jac else 4e-5)
    assert iptr.certify(fg if jac else lambda x: fg(x)[0], first.x, jac=jac, **region)


@settings(max_examples=100)
@given(seeds, st.booleans(), st.integers(-15, 15))
def test_units_from_1e_minus_15_to_1e15_change_no_verdict(seed, jac, power):
    rng = np.random.default_rng(seed)
    n = int(rng.integers(1, 6))
    units, factor = 10.0 ** (rng.integers(-15, 16, n) * (rng.random(n) < 0.7)), 10.0**power
    centre, offset = rng.uniform(0.5, 3.5, n), rng.integers(2)

    def fg(x):
        d = x / units - centre
        return factor * (offset + np.sum(np.cosh(d) - 1)), factor * np.sinh(d) / units

    x0, bounds = rng.uniform(1.1, 2.9, n) * units, Bounds(units, 3 * units)
    result = solve(fg, x0, jac, bounds=bounds)
    assert result.success and result.x / units == pytest.approx(centre.clip(1, 3), abs=2e-3)
    assert not iptr.certify(fg, x0, jac=True, bounds=bounds)


def rastrigin(x):
    return np.sum(x * x + 10 * (1 - np.cos(2 * np.pi * x)))


@pytest.mark.parametrize(
    ("fun", "x0", "answer"),
    [
        (rosen, [1.0, 1.0], [1, 1]),
        (rosen, [1 - 1e-9, 1 - 2e-9], [1, 1]),
        (lambda x: np.log(1 + x @ x), [0.3, -0.1], [0, 0]),
        (rastrigin, [0.1, -0.05, 0.0], [0, 0, 0]),
    ],
)
def test_a_minimum_of_zero_is_a_success_without_jac(fun, x0, answer):
    result = iptr.minimize(fun, x0)
    assert result.success and result.x == pytest.approx(answer, abs=1e-6)


def test_a_start_at_the_answer_takes_no_step():
    result = iptr.minimize(rosen, np.ones(4), jac=rosen_der, bounds=[(-2, 2)] * 4)
    assert result.success and result.nit == 0 and (result.x == 1).all()


@pytest.mark.parametrize("jac", [False, True])
def test_a_tiny_start_is_not_taken_for_a_zero(jac):
    result = solve(lambda p: ((p[0] - 3e-15) ** 2, 2 * (p - 3e-15)), [2.5e-15], jac, bounds=[(0, None)])
    assert result.success and result.x[0] == pytest.approx(3e-15, rel=1e-3, abs=0)


@pytest.mark.parametrize("schedule", [None, iptr.Schedule(start=1e-3), iptr.Schedule(start=100)])
def test_the_barrier_does_not_carry_x_out_of_a_narrow_well(schedule):
    result = iptr.minimize(lambda x: -np.exp(-400 * (x[0] - 1) ** 2), [0.95], bounds=[(0, 10)], schedule=schedule)
    assert result.success and result.x[0] == pytest.approx(1, abs=1e-5)


def test_a_start_on_its_bounds_is_not_moved_over_a_ridge():
    def fg(x):  # x[1] is at its best, beside a ridge at 0.08, and x[0] has far to go
        return x[1] - 6.25 * x[1] ** 2 - x[0], np.array([-1, 1 - 12.5 * x[1]])

    result = iptr.minimize(fg, [0, 0], jac=True, bounds=[(0, 0.05), (0, 1)])
    assert result.success and result.x == pytest.approx([0.05, 0], abs=1e-6)


def test_a_start_in_a_narrow_valley_beside_a_bound_stays_there():
    seen = []
    result = iptr.minimize(
        lambda x: seen.append(x) or 9 + 50 * (x[0] - 400) ** 2 - x[1], [400.0001, 1], bounds=[(0, 900), (0, 1)]
    )
    assert result.success and result.fun == pytest.approx(8, abs=1e-7) and min(x[1] for x in seen) > 0.9999


def test_basinhopping_finds_rastrigins_minimum_without_jac():
    found = basinhopping(rastrigin, [3.2, -2.1], 60, stepsize=1.0, minimizer_kwargs={"method": iptr.minimize}, seed=0)
    assert found.fun < 1e-10 and found.minimization_failures == 0


def test_the_end_of_a_differential_evolution_is_polished():
    box = [(-5, 5)] * 2
    rough = differential_evolution(rastrigin, box, seed=0, polish=False)
    result = iptr.minimize(rastrigin, rough.x, bounds=box)
    assert result.success and result.fun <= rough.fun
