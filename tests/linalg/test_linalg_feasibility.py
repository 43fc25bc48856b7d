"""The sketch that measures a point's violation, and the linear program that finds the bounds that are always tight."""

import numpy as np
import pytest
from linalg_tools import every_form, near, with_slacks
from scipy.optimize import linprog

from iptr.presolve.interior import Tight
from iptr.presolve.linear_programs import LARGEST, widest_point
from iptr.problem.forms import ON_ROWS, Problem
from iptr.status import Clock

INF = np.inf


def around_a_point(form, seed):
    """60 rows whose lengths span twelve orders, a point on them, and the violation by its definition."""
    rng = np.random.default_rng(seed)
    matrix = rng.standard_normal((60, 90)) * 10 ** rng.uniform(-6, 6, (60, 1))
    rows, A = with_slacks(form, matrix, rng.choice([-1.0, 0, 1], 60))
    unit = np.concatenate([np.ones(90), abs(matrix[rows.slack_rows]).max(axis=1)])
    x = unit * rng.uniform(0.5, 2, rows.n)
    problem = Problem(rows, A @ x, np.zeros(rows.n), np.full(rows.n, INF), unit)

    def size(v):
        return np.minimum(1, abs(A) @ unit) + abs(A) @ abs(v)

    scaled = A * unit / size(x)[:, None]
    return problem, x, unit * np.linalg.pinv(scaled).T, lambda v: np.max(abs(A @ (v - x)) / size(v))


@every_form
@pytest.mark.parametrize("seed", range(3))
def test_a_point_that_is_off_a_single_row_is_never_let_through(form, seed):
    problem, x, moves, violation = around_a_point(form, seed)
    assert problem.contains(x) and problem.violation(x) < 1e-12
    for move in moves:
        for miss in (1e-11, 0.5 * ON_ROWS, -2 * ON_ROWS, 1e-4):
            point = x + miss * move
            assert problem.violation(point) == pytest.approx(violation(point), rel=1e-3, abs=0)
            assert problem.contains(point) == (abs(miss) < ON_ROWS)
        near(problem.balance(point, point, problem.b)[1], problem.b - problem.rows.toarray() @ point, 1e-6)


def test_the_sketch_spares_the_pass_over_the_rows_only_at_a_point_on_them(monkeypatch):
    problem, x, moves, _ = around_a_point("dense", 0)
    monkeypatch.setattr(problem.rows, "violation", lambda *_: 7.0)
    assert problem.violation(x) < 1e-12 and problem.balance(x, x, problem.b)[1] is None
    assert problem.violation(x + 1e-9 * moves[0]) == 7.0
    assert problem.violation(x * np.nan) == 7.0


def flat_set(form, seed, pinned):
    """Rows of which one combination forces the first `pinned` variables to bounds, in odd units."""
    rng = np.random.default_rng(seed)
    x, A, sides = rng.standard_normal(10), rng.standard_normal((4, 10)), rng.permutation([1.0, -1.0] * 5)
    (below, above), held = rng.choice([0.5, 2, INF], (2, 10)), sides * (np.arange(10) < pinned)
    if pinned:
        A[0] = held * rng.uniform(0.5, 2, 10)
    lb, ub = np.where(held > 0, x, x - below), np.where(held < 0, x, x + above)
    A, unit = rng.standard_normal((4, 4)) @ A, 10 ** rng.uniform(-3, 3, 10)
    scaled = 10 ** rng.uniform(-3, 3, (4, 1)) * A / unit
    problem = Problem(with_slacks(form, scaled)[0], scaled @ (x * unit), lb * unit, ub * unit, unit)
    return problem, scaled, held, {"A_eq": A, "b_eq": A @ x, "bounds": np.transpose([lb, ub])}


@every_form
@pytest.mark.parametrize("seed", range(4))
def test_the_widest_point_of_a_set_with_an_interior_is_inside(form, seed):
    problem, A, _, _ = flat_set(form, seed, 0)
    x = widest_point(problem, Clock(None))
    assert (np.minimum(x - problem.lb, problem.ub - x) > 0.99 / LARGEST * problem.unit).all()
    assert (abs(A @ x - problem.b) < 1e-9 * (abs(A) @ abs(x))).all()


@every_form
@pytest.mark.parametrize("pinned", [1, 2, 4])
@pytest.mark.parametrize("seed", range(4))
def test_tight_bounds_come_with_multipliers_that_prove_it(form, seed, pinned):
    problem, A, held, program = flat_set(form, seed, pinned)
    tight, unit = widest_point(problem, Clock(None)), problem.unit
    assert isinstance(tight, Tight)
    assert np.array_equal(tight.lower, held > 0) and np.array_equal(tight.upper, held < 0)
    bound = np.where(held > 0, problem.lb, problem.ub)[:pinned]
    assert linprog(-held, **program).x[:pinned] == pytest.approx(bound / unit[:pinned], abs=1e-7)

    push = tight.y @ A
    assert np.array_equal(np.sign((push * unit).round(6)), held)
    assert push[:pinned] @ bound == pytest.approx(tight.y @ problem.b, abs=1e-7)
    near(tight.x[:pinned] / unit[:pinned], bound / unit[:pinned], 1e-7)
    assert (np.minimum(tight.x - problem.lb, problem.ub - tight.x) > 0.99 / LARGEST * unit)[pinned:].all()


@pytest.mark.parametrize(("side", "expected"), [(-1e-3, type(None)), (0.0, Tight), (1e-6, np.ndarray)])
def test_empty_flat_and_thin_sets_are_told_apart(side, expected):
    rows = with_slacks("sparse", np.ones((1, 2)), np.ones(1))[0]
    problem = Problem(rows, np.array([side]), np.zeros(3), np.full(3, INF), np.ones(3))
    assert isinstance(widest_point(problem, Clock(None)), expected)
