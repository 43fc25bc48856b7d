"""Every bundled strategy passes the checks, and each check fails on a strategy with one fault."""

import copy
import itertools

import numpy as np
import pytest
from scipy.optimize import minimize
from scipy.sparse.linalg import cg
from tampering import Broken, Worker, along_rows, escaping, judging, multipliers, projecting, stepping, vector, writing

import iptr
import iptr.testing
from iptr import Step, Verdict
from iptr.solver.registry import installed
from iptr_strategies.hessian.names import MODELS

BUNDLED = [(e.kind, e.name) for e in installed().entries.values() if e.bundled and e.kind != "preset"]


def check(hook, *arguments, **others):
    getattr(iptr.testing, f"check_{hook}")(*arguments, **others)


@pytest.mark.parametrize(("hook", "name"), BUNDLED)
def test_bundled_strategies_conform(hook, name):
    check(hook, name)


@pytest.mark.parametrize("case", iptr.testing.problems(), ids=lambda case: case.name)
@pytest.mark.filterwarnings("ignore:Values in x were outside bounds")  # SLSQP, in SciPy 1.14
def test_the_known_answers_and_derivatives_are_right(case):
    steps = 1e-6 * np.eye(len(case.x0))
    for function, derivative in ((case.fun, case.jac), (case.jac, case.hess)):
        measured = [(function(case.x0 + h) - function(case.x0 - h)) / 2e-6 for h in steps]
        np.testing.assert_allclose(measured, derivative(case.x0), atol=1e-6)
    arguments = case.arguments() | {"x0": 0.5 * (case.x0 + case.x)}
    if case.name in ("entropy", "transport"):
        arguments["bounds"] = [(1e-9, None)] * len(case.x)
    if case.name == "transport":  # SLSQP needs dense, independent rows
        rows = case.constraints
        arguments["constraints"] = type(rows)(rows.A.toarray()[:-1], rows.lb[:-1], rows.ub[:-1])
    peer = minimize(**arguments, method="SLSQP", tol=1e-13)
    assert peer.fun == pytest.approx(case.f, abs=1e-8)
    assert case.fun(case.x) == pytest.approx(case.f, abs=1e-14)


@pytest.mark.parametrize("name", [name for name in MODELS if name != "gauss-newton"])  # that one needs residuals
def test_bundled_models_conform(name):
    check("hessian", name)


class Forgetful(Broken):
    """Counts its solves on itself."""

    def start(self, state):
        self.solves = getattr(self, "solves", 0) + 1
        return super().start(state)


class Unfinished:
    def start(self, state):
        return self

    def prepair(self, state): ...

    def step(self, state, radius): ...


def unseeded():
    count = itertools.count()
    return vector(lambda d: d * (0.95 + 0.05 * np.cos(next(count))))


def costly_estimate():
    states = []
    return Broken(
        "direction",
        prepare=lambda sound, state: (states.append(state), sound(state)),
        estimate=lambda sound, g: (states[-1].gradient_difference(sound(g)), sound(g))[1],
    )


def one_buffer():
    buffer = np.zeros(4)
    return projecting("solve", lambda d, g: (np.copyto(buffer, d), buffer)[1])


def skewed(d, g):
    """In ker A on the simplex, but not symmetric."""
    return d + 0.1 * np.roll(d, 1)


def stubborn(sound, state, trial):
    return Verdict.RETRY if trial.decrease < 0 else sound(state, trial)


def flattering(sound, state, trial):
    trial.decrease = abs(trial.decrease) + 1
    return sound(state, trial)


class Iterative:
    """Conjugate gradients on A W A', for at most so many iterations."""

    def __init__(self, iterations):
        self.iterations = iterations

    def start(self, state):
        worker = copy.copy(self)
        worker.A = state.problem.rows.toarray()
        return worker

    def update(self, weights):
        self.weights = weights

    def refresh(self):
        pass

    def _dual(self, r):
        return cg((self.A * self.weights) @ self.A.T, r, rtol=1e-13, maxiter=self.iterations)[0]

    def multipliers(self, g):
        return -self._dual(self.A @ (self.weights * g))

    def solve(self, g):
        return self.weights * (g + self.A.T @ self.multipliers(g))

    def restore(self, r):
        return self.weights * (self.A.T @ self._dual(r))


def rescaled_escape(factor):
    def escape(sound, state, hint):
        step = sound(state, hint)
        return step and Step(step.vector, factor * step.curvature)

    return Broken("escape", escape=escape)


class Model:
    """The exact Hessian, with faults as in `Broken`."""

    needs = frozenset({"hess"})

    def __init__(self, positive=False, **faults):
        self.positive, self.faults = positive, faults

    def start(self, state):
        worker = Worker(MODELS["exact"]().start(state), self.faults)
        worker.positive = self.positive
        return worker


def negated(sound, *arguments):
    return -sound(*arguments)


MODEL_FAULTS = {
    "no method product": type("Model", (), {"start": lambda self, state: self, "update": lambda self, state: None})(),
    r"`product` is a float64 array of shape \(4,\)": Model(product=lambda sound, state, v: v[:-1]),
    "zero at the slacks": Model(diagonal=lambda sound, state: sound(state) + (sound(state) == 0)),
    "`product` is linear": Model(product=lambda sound, state, v: sound(state, v * abs(v))),
    "`product` is symmetric": Model(product=lambda sound, state, v: sound(state, v + np.roll(v, 1))),
    "`matrix` returns None, or an array": Model(matrix=lambda sound, state: sound(state)[1:]),
    "`matrix` and `product` are one model": Model(matrix=lambda sound, state: 2 * sound(state)),
    "`diagonal` is that of `matrix`": Model(diagonal=lambda sound, state: 2 * sound(state)),
    "that is `positive`": Model(positive=True),
    "concave at most points": Model(matrix=negated, product=negated, diagonal=negated),
    "`update` changed state.gradient": Model(update=lambda sound, state: (sound(state), state.gradient.fill(0))),
}


@pytest.mark.parametrize("rule", MODEL_FAULTS)
def test_each_fault_of_a_model_is_caught_and_its_rule_is_named(rule):
    with pytest.raises(AssertionError, match=f"^The Hessian model 'Model' breaks its contract.*{rule}"):
        check("hessian", MODEL_FAULTS[rule])


def test_a_sound_model_and_an_iterative_projector_that_converges_pass():
    check("hessian", Model())
    check("projector", Iterative(1000))


FAULTS = {
    "direction": {
        "returns an iptr.Step": stepping(lambda step, state: step.vector),
        r"shape \(4,\)": vector(lambda d: d[:-1]),
        "float64": vector(lambda d: d.astype(np.float32)),
        "vector is finite": vector(lambda d: d * np.nan),
        "stays on the rows": vector(lambda d: d + 1e-3),
        "goes against state.slope": vector(lambda d: -d),
        "curvature is a finite number": stepping(lambda step, state: Step(step.vector, np.inf)),
        "change of multipliers": multipliers(lambda y: np.zeros(5)),
        "negative on most steps": stepping(lambda step, state: Step(step.vector, -step.curvature, step.multipliers)),
        "-y meets that far better": multipliers(lambda y: -y),
        "lead to the minimum": vector(lambda d: 0 * d),
        "`prepare` changed state.gradient": writing(lambda state: state.gradient.fill(0)),
        "read state.iterate": writing(lambda state: state.iterate),
        "assigned to state.f": writing(lambda state: setattr(state, "f", 0.0)),
        "goes against g": Broken("direction", estimate=lambda sound, g: -sound(g)),
        "calls neither f": costly_estimate(),
        "same result": unseeded(),
        "the strategy itself changed": Forgetful("direction"),
        "no method prepare.*prepair": Unfinished(),
    },
    "projector": {
        "in ker A": projecting("solve", lambda d, g: d + 1e-3),
        "symmetric": projecting("solve", skewed),
        r"is W \(g \+ A'y\)": projecting("solve", lambda d, g: 2 * d),
        "for the latest weights": Broken("projector", update=lambda sound, weights: sound(np.ones(len(weights)))),
        "is the y of": projecting("multipliers", lambda y, g: -y),
        "A d = r": projecting("restore", lambda d, r: 0.5 * d),
        "the least d": projecting("restore", lambda d, r: d + np.array([1.0, -1, 0, 0])),
        "`solve` is finite": projecting("solve", lambda d, g: d * np.nan),
        r"shape \(1,\)": projecting("multipliers", lambda y, g: float(y[0])),
        "changed its argument": projecting("solve", lambda d, g: (g.fill(0), d)[1]),
        "new array": one_buffer(),
        "latest weights W": Broken("projector", update=lambda sound, weights: sound(weights.clip(1e-6))),
        "the latest weights W": Broken("projector", update=lambda sound, w: sound(w.clip(1e-6 * w.max()))),
        "'many rows'": Iterative(8),
    },
    "acceptance": {
        "positive number": Broken("acceptance", radius=lambda sound, state: 0.0),
        "returns an iptr.Verdict": judging(True),
        "far worse": judging(Verdict.ACCEPT),
        "stationary only when it is": judging(Verdict.STATIONARY),
        "retries shrink the radius": Broken("acceptance", judge=stubborn),
        "leaves the trial as it is": Broken("acceptance", judge=flattering),
    },
    "escape": {
        "returns an iptr.Step": escaping(along_rows),
        "stays on the rows": escaping(lambda state: Step(np.ones(state.problem.n), -1.0)),
        "is finite": escaping(lambda state: Step(state.x * np.nan, -1.0)),
        "claims negative curvature": escaping(lambda state: Step(along_rows(state), -1.0)),
        "for the whole step d": rescaled_escape(2.0),
        "curvature is d'Hd": rescaled_escape(0.0),
        "leaves saddles.*'saddle'": escaping(lambda state: None),
        "`escape` changed state.x": escaping(lambda state: state.x.fill(0)),
    },
}


@pytest.mark.parametrize(("hook", "rule"), [(hook, rule) for hook in FAULTS for rule in FAULTS[hook]])
def test_each_fault_is_caught_and_its_rule_is_named(hook, rule):
    strategy = FAULTS[hook][rule]
    with pytest.raises(AssertionError, match=f"^The {hook} '{type(strategy).__name__}' breaks its contract.*{rule}"):
        check(hook, strategy)


@pytest.mark.parametrize("hook", FAULTS)
def test_the_same_wrapper_with_no_fault_passes(hook):
    check(hook, Broken(hook), iptr.testing.problems()[-3:])


def test_a_wrong_known_answer_is_caught():
    case = iptr.testing.problems()[0]
    wrong = iptr.testing.Case("mine", case.x, 1.0, case.fun, case.jac, case.hess, case.x0, case.bounds)
    with pytest.raises(AssertionError, match="but the minimum is 1"):
        check("direction", "cg", [wrong])


def test_a_crash_says_where_it_happened():
    with pytest.raises(ZeroDivisionError) as caught:
        check("direction", writing(lambda state: 1 / state.problem.m))
    assert "'box'" in caught.value.__notes__[0]


def test_no_problems_is_no_pass():
    with pytest.raises(TypeError, match="one or more"):
        check("direction", "cg", [])
