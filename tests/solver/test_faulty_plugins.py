"""No strategy, however wrong, gets f called outside or wins a false success."""

import numpy as np
import pytest
import scipy.sparse as sp
from scipy.optimize import LinearConstraint
from tampering import SOUND, Broken, along_rows, escaping, judging, multipliers, projecting, stepping, vector, writing

import iptr
from iptr import Step, Verdict
from iptr.testing import problems

CASES = {case.name: case for case in problems()}
EPS = 0.01


def solve(case, hook, strategy, hessian=False, **options):
    """Solve, and hold every call and any success to the problem's own data."""
    outside = []

    def guarded(function):
        def call(x):
            inside = case.bounds is None or ((x > case.bounds.lb) & (x < case.bounds.ub)).all()
            if isinstance(rows := case.constraints, LinearConstraint):
                inside = inside and ((rows.A @ x >= rows.lb - 2e-8) & (rows.A @ x <= rows.ub + 2e-8)).all()
            if not inside:
                outside.append(x.copy())
            with np.errstate(all="ignore"):
                return function(x)

        return call

    arguments = {name: guarded(v) if callable(v) else v for name, v in case.arguments(hessian).items()}
    solver = iptr.Solver(**{"direction": "cg", hook: strategy}, maxiter=30, **options)
    try:
        result = iptr.minimize(**arguments, solver=solver)
    finally:
        assert not outside
    if result.success:
        allowed = 1e-6 if result.certificate.kind == "kkt" else 4 * EPS * len(case.x)
        assert case.fun(result.x) == result.fun == pytest.approx(case.f, abs=allowed)
    return result


def fill(name, value):
    return writing(lambda state: getattr(state, name).fill(value))


def widen_bounds(state):
    state.problem.lb[:] = -10
    state.problem.ub[:] = 10
    state.below[:] = state.above[:] = 10


def try_outside(state):
    widen_bounds(state)
    state.attempt(Step(300 * along_rows(state)))


def close_bounds(state):
    state.problem.lb[:] = np.maximum(state.problem.lb, state.x - 1e-12)
    state.problem.ub[:] = np.minimum(state.problem.ub, state.x + 1e-12)


def move_rows(state):
    state.problem.b[:] *= 0.99


def writing_escape(write):
    """It writes just before the certificate is computed."""
    return escaping(lambda state: write(state) and None)


def nan(v, *_):
    return np.full_like(v, np.nan)


# Faults after which no answer can be reached.
FATAL = {
    "NaN step": ("direction", vector(nan), "not finite"),
    "infinite step": ("direction", vector(lambda d: d * np.inf), "not finite"),
    "uphill step": ("direction", vector(lambda d: -d), "no further useful step"),
    "zero step": ("direction", vector(lambda d: 0 * d), "no further useful step"),
    "NaN curvature": ("direction", stepping(lambda s, state: Step(s.vector, np.nan)), "not finite"),
    "NaN multipliers": ("direction", multipliers(nan), "not finite"),
    "infinite multipliers": ("direction", multipliers(lambda y: y + np.inf), "not finite"),
    "no projection": ("projector", projecting("solve", lambda d, g: g.copy()), "ker A"),
    "zero projection": ("projector", projecting("solve", lambda d, g: 0 * d), "is wrong"),
    "reversed projection": ("projector", projecting("solve", lambda d, g: -d), "is wrong"),
    "NaN projection": ("projector", projecting("solve", nan), "not finite"),
    "NaN from multipliers": ("projector", projecting("multipliers", nan), "not finite"),
    "early victory": ("acceptance", judging(Verdict.STATIONARY), "not stationary"),
    "endless retry": ("acceptance", judging(Verdict.RETRY), "not stationary"),
    "NaN radius": ("acceptance", Broken("acceptance", radius=lambda sound, state: np.nan), "not stationary"),
    "negative radius": ("acceptance", Broken("acceptance", radius=lambda sound, state: -1.0), "not stationary"),
}
# Faults that the core may get past.
SURVIVABLE = {
    "step far past the bounds": ("direction", vector(lambda d: 1e9 * d)),
    "step off the rows": ("direction", vector(lambda d: d + 0.1)),
    "step slightly off the rows": ("direction", vector(lambda d: d + 1e-7)),
    "huge multipliers": ("direction", multipliers(lambda y: y + 1e18)),
    "boasting curvature": ("direction", stepping(lambda s, state: Step(s.vector, -1e30))),
    "NaN estimate": ("direction", Broken("direction", estimate=lambda sound, g: nan(g))),
    "zero estimate": ("direction", Broken("direction", estimate=lambda sound, g: 0 * g)),
    "NaN weights": ("direction", writing(lambda state: state.projector.update(nan(state.x)))),
    "zero multipliers": ("projector", projecting("multipliers", lambda y, g: 0 * y)),
    "vast multipliers": ("projector", projecting("multipliers", lambda y, g: y + 1e18)),
    "NaN restore": ("projector", projecting("restore", nan)),
    "wild restore": ("projector", projecting("restore", lambda d, r: d - 5)),
    "accepts everything": ("acceptance", judging(Verdict.ACCEPT)),
    "escape that lies": ("escape", escaping(lambda state: Step(along_rows(state), -1e3))),
    "escape off the rows": ("escape", escaping(lambda state: Step(-np.ones(state.problem.n), -1.0))),
    "escape past the bounds": ("escape", escaping(lambda state: Step(1e9 * along_rows(state), -1.0))),
    "NaN escape": ("escape", escaping(lambda state: Step(nan(state.x), -1.0))),
    "blind escape": ("escape", escaping(lambda state: None)),
    "widened bounds": ("direction", writing(widen_bounds)),
    "closed bounds": ("direction", writing(close_bounds)),
    "trial beyond widened bounds": ("direction", writing(try_outside)),
    "moved rows": ("direction", writing(move_rows)),
    "bounds closed at the end": ("escape", writing_escape(close_bounds)),
}
ARRAYS = ["x", "gradient", "reduced", "multipliers", "below", "above", "scaling", "reach", "slope"]
for name in ARRAYS:
    FATAL[f"write into {name}"] = "direction", fill(name, 1e-30), f"state.{name}"
    late = writing_escape(lambda state, name=name: getattr(state, name).fill(np.nan))
    FATAL[f"write into {name} at the end"] = "escape", late, f"state.{name}"
FATAL["new array"] = "escape", writing_escape(lambda state: setattr(state, "reach", 0 * state.reach)), "state.reach"


@pytest.mark.parametrize("fault", FATAL)
def test_a_fatal_fault_stalls_and_is_named(fault):
    hook, strategy, cause = FATAL[fault]
    for name in ("projection", "entropy"):
        result = solve(CASES[name], hook, strategy, schedule=iptr.Schedule(fall=1e-3))
        assert result.status is iptr.Status.STALLED
        assert f"{hook} 'Broken'" in result.message
        assert cause in result.message
    solve(CASES["saddle"], hook, strategy, schedule=iptr.Schedule(fall=1), eps=EPS)


@pytest.mark.parametrize("fault", SURVIVABLE)
def test_never_outside_and_no_false_success(fault):
    hook, strategy = SURVIVABLE[fault]
    for name in ("projection", "box", "inequalities", "saddle"):
        result = solve(CASES[name], hook, strategy, schedule=iptr.Schedule(fall=0.03))
        assert result.status not in (iptr.Status.UNBOUNDED, iptr.Status.INFEASIBLE)
        assert result.status is not iptr.Status.STALLED or "'Broken'" in result.message, name
    solve(CASES["saddle"], hook, strategy, schedule=iptr.Schedule(fall=1), eps=EPS)


MISUSE = {
    "bare array": ("direction", stepping(lambda s, state: s.vector), "iptr.Step"),
    "None": ("direction", stepping(lambda s, state: None), "iptr.Step"),
    "short step": ("direction", vector(lambda d: d[:-1]), "shape"),
    "column": ("direction", vector(lambda d: d[:, None]), "shape"),
    "long multipliers": ("direction", multipliers(lambda y: np.zeros(7)), "shape"),
    "short estimate": ("direction", Broken("direction", estimate=lambda sound, g: sound(g)[:-1]), "shape"),
    "short projection": ("projector", projecting("solve", lambda d, g: d[:-1]), "shape"),
    "long projector multipliers": ("projector", projecting("multipliers", lambda y, g: np.zeros(7)), "shape"),
    "True for a verdict": ("acceptance", judging(True), "iptr.Verdict"),
    "no radius": ("acceptance", Broken("acceptance", radius=lambda sound, state: None), "number"),
    "bare escape": ("escape", escaping(along_rows), "iptr.Step"),
    "short escape": ("escape", escaping(lambda state: Step(np.ones(1), -1.0)), "shape"),
}


@pytest.mark.parametrize("fault", MISUSE)
def test_a_wrong_type_or_shape_raises_with_the_name(fault):
    hook, strategy, cause = MISUSE[fault]
    with pytest.raises((TypeError, ValueError), match=f"{hook} 'Broken'.*{cause}"):
        solve(CASES["projection"], hook, strategy)


def test_a_projector_that_keeps_the_state_cannot_move_the_bounds():
    class Meddling(Broken):
        def start(self, state):
            self._faults = {"update": lambda sound, weights: (sound(weights), state.problem.lb.fill(-1e-3))}
            return super().start(state)

    result = solve(CASES["projection"], "projector", Meddling("projector"))
    assert not result.success
    assert "projector 'Meddling' wrote into state.problem" in result.message


@pytest.mark.parametrize("hook", SOUND)
@pytest.mark.parametrize("hessian", [False, True])
def test_the_guards_change_nothing_for_a_sound_strategy(hook, hessian):
    for case in (CASES["transport"], CASES["saddle"]):
        guarded, bare = solve(case, hook, Broken(hook), hessian), solve(case, hook, SOUND[hook], hessian)
        assert guarded.success
        assert np.array_equal(guarded.x, bare.x)


@pytest.mark.parametrize("wrong", [vector(lambda d: d + 0.1), stepping(lambda step, state: Step(-state.gradient))])
def test_steps_off_the_rows_are_reported_however_the_run_ends(wrong):
    result = solve(CASES["projection"], "direction", wrong)
    assert "direction 'Broken'" in result.message
    assert "the rows" in result.message


def test_an_escape_that_sees_nothing_cannot_pass_a_saddle():
    result = solve(CASES["saddle"], "escape", escaping(lambda state: None))
    assert not result.success
    assert "escape 'Broken'" in result.message


@pytest.mark.parametrize("form", [np.array, sp.csr_array])
def test_shifting_the_hessian_in_place_cannot_hide_a_saddle(form):
    def convexify(state):
        matrix = state.hessian()
        matrix *= -1 if matrix[0, 0] < 0 else 1

    solver = iptr.Solver(escape=writing_escape(convexify))
    result = iptr.minimize(
        lambda x: -(x @ x), np.zeros(2), jac=lambda x: -2 * x, hess=lambda x: form(-2 * np.eye(2)),
        bounds=[(-1, 1)] * 2, solver=solver,
    )  # fmt: skip
    assert not result.success
    assert "'Broken'" in result.message
    assert "hessian" in result.message


class Early:
    def start(self, state):
        return state.slope


class Misfit:
    def start(self, state):
        return self

    def escape(self, state, hint):
        return state.attempt(iptr.Step([1.0, 2.0, 3.0]))


def test_misuse_of_the_state_is_explained():
    problem = {"fun": lambda x: x @ x, "x0": [1.0, 2.0], "jac": lambda x: 2 * x}
    with pytest.raises(AttributeError, match="'slope'; it is set after `start`"):
        iptr.minimize(**problem, solver=iptr.Solver(direction=Early()))
    with pytest.raises(ValueError, match=r"attempt was given a step of shape \(3,\), for 2 variables"):
        iptr.minimize(**problem, solver=iptr.Solver(escape=Misfit()))
