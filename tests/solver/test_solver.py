"""Composing solvers: names, objects, options, printing, pickling and refusals."""

import copy
import pickle
from dataclasses import dataclass
from typing import Literal

import numpy as np
import pytest
from scipy.optimize import OptimizeWarning

import iptr
from iptr import Schedule, Solver
from iptr.solver.registry import installed
from iptr.testing import problems
from iptr_strategies.direction.cg import ConjugateGradients
from iptr_strategies.escape.none import NoEscape

CASE = problems()[0]


class Plain:
    """No dataclass, no registration."""

    def __init__(self, patience=3):
        self.patience = patience

    def start(self, state):
        return self

    def escape(self, state, hint):
        return hint


@dataclass(frozen=True)
class Typed(NoEscape):
    mode: Literal["a", "b"] = "a"
    limit: float | None = None
    loud: bool = False


def declaring(hook, **attributes):
    sound = Solver().strategies[hook]
    return type("Mine", (), {"start": lambda self, state: sound.start(state), **attributes})()


def evaluate(code, **names):
    return eval(code, {"Solver": Solver, "Schedule": Schedule, "Plain": Plain, "Typed": Typed, **names})


SOLVERS = [
    *(Solver.preset(entry.name) for entry in installed().of_kind("preset")),
    Solver(("lbfgs", {"memory": np.int64(5)}), tol=np.float64(1e-6), time_limit=np.inf),
    Solver(ConjugateGradients(steps=7), "sparse", schedule=Schedule(fall=0.1), order=1),
    Solver(escape=Plain()),
    Solver(escape=Plain(5)),
    Solver(escape=Typed("b", float("inf"))),
]


@pytest.mark.parametrize("solver", SOLVERS, ids=range(len(SOLVERS)))
def test_a_solver_prints_as_its_code_and_pickles(solver):
    for twin in (evaluate(repr(solver)), pickle.loads(pickle.dumps(solver)), copy.deepcopy(solver), solver.replace()):
        assert twin == solver
        assert hash(twin) == hash(solver)
        assert repr(twin) == repr(solver)
    assert [other for other in SOLVERS if other == solver] == [solver]


def test_names_objects_and_pairs_are_the_same_solver():
    by_object, by_name = Solver(ConjugateGradients(steps=7)), Solver(("cg", {"steps": 7}))
    assert by_object == by_name != Solver("cg") == Solver(("cg", {"steps": 300}))
    code = "Solver(direction=('cg', {'steps': 7}), projector='auto', acceptance='ratio', escape='lanczos')"
    assert repr(by_object) == code
    assert Solver() == Solver.preset("default")


def test_a_plain_object_solves_and_goes_by_its_class():
    result = iptr.minimize(**CASE.arguments(), solver=Solver("cg", escape=Plain()))
    assert result.success
    assert result.strategies["escape"] == "Plain"
    np.testing.assert_allclose(result.x, CASE.x, atol=1e-6)


def test_options_reach_the_strategy():
    case = problems()[2]
    few, many = (iptr.minimize(**case.arguments(), solver=Solver(("cg", {"steps": k}))) for k in (1, 50))
    assert few.nit > many.nit


def test_replace_changes_one_part_of_a_copy():
    paper = Solver.preset("iptr").replace(eps=0.1)
    changed = paper.replace(escape="ncf")
    assert changed.names == paper.names | {"escape": "ncf"}
    assert changed.options == {"eps": 0.1}
    assert (paper.settings.order, changed.settings.order) == (1, 2)
    assert changed.replace(eps=None, escape="none") == Solver.preset("iptr")


def test_a_solver_cannot_be_changed_from_outside():
    options = {"steps": 7}
    solver = Solver(("cg", options), tol=1e-6)
    before = repr(solver)
    options["steps"] = solver.options["tol"] = solver.strategies["direction"] = 9
    with pytest.raises(AttributeError):
        solver.settings = None
    assert repr(solver) == before


def test_needs_choose_the_schedule():
    assert Solver().settings.schedule.fall < 1
    assert Solver(acceptance=declaring("acceptance", needs={"constant-barrier"})).settings.schedule.fall == 1


@pytest.mark.parametrize(
    ("arguments", "error", "message"),
    [
        ({"direction": "lbgfs"}, ValueError, "unknown direction 'lbgfs'. Did you mean 'lbfgs'"),
        ({"direction": "CG"}, ValueError, "Did you mean 'cg'"),
        ({"direction": "woodbury"}, ValueError, r"among the projectors: Solver\(projector='woodbury'\)"),
        ({"directon": "cg"}, TypeError, "no hook or option 'directon'. Did you mean 'direction'"),
        ({"direction": "lbfgs", "memory": 3}, TypeError, r"Write direction=\('lbfgs', {'memory': 3}\)"),
        ({"direction": ("lbfgs", {"memry": 3})}, TypeError, "no option 'memry'. Did you mean 'memory'"),
        ({"escape": ("none", {"l": 3})}, TypeError, "It takes none"),
        ({"direction": ("lbfgs", {"memory": 2.5})}, TypeError, "memory of the direction 'lbfgs' must be int, not 2.5"),
        ({"direction": ("lbfgs", {"memory": True})}, TypeError, "must be int"),
        ({"direction": ("cg", {"forcing": "0.1"})}, TypeError, "must be float"),
        ({"direction": ("lbfgs", {"memory": 0})}, ValueError, "memory"),
        ({"direction": ConjugateGradients(steps=2.5)}, TypeError, "steps of the direction 'cg' must be int"),
        ({"escape": Typed(mode="c")}, TypeError, r"Literal\['a', 'b'\]"),
        ({"escape": Typed(limit="1")}, TypeError, r"float \| None"),
        ({"escape": Typed(loud="no")}, TypeError, "must be bool"),
        ({"direction": ("cg", 3)}, TypeError, "must be a pair"),
        ({"direction": None}, TypeError, "direction must be a name"),
        ({"direction": ConjugateGradients}, TypeError, r"Pass an object of it: ConjugateGradients\(\)"),
        ({"direction": NoEscape()}, TypeError, "was given the escape 'none'"),
        ({"escape": declaring("escape", start=None, strat=len)}, TypeError, "no method start.*'strat'"),
        ({"escape": declaring("escape", start=lambda self: 0)}, TypeError, r"start\(self\) must be start\(self, state"),
        ({"escape": declaring("escape", needs="hess")}, TypeError, "must be a set of strings"),
        ({"tol": -1}, ValueError, "tol must be"),
        ({"schedule": 0.5}, TypeError, "schedule must be"),
    ],
)
def test_misuse_is_explained(arguments, error, message):
    with pytest.raises(error, match=message):
        Solver(**arguments)


def test_a_misspelt_preset_lists_the_near_ones():
    with pytest.raises(ValueError, match=r"unknown preset 'aprox-iptr'\. Did you mean 'approx-iptr'"):
        iptr.minimize(**CASE.arguments(), solver="aprox-iptr")


FALLING = declaring("direction", needs={"falling-barrier"})


@pytest.mark.parametrize(
    ("arguments", "reason"),
    [
        ({"acceptance": "potential", "schedule": Schedule()}, "acceptance 'potential' needs a constant barrier, since"),
        ({"direction": FALLING, "acceptance": "potential"}, "the acceptance 'potential' needs a constant one"),
        ({"direction": FALLING, "acceptance": "potential", "escape": "ncf"}, "needs a falling barrier"),
        ({"direction": FALLING, "schedule": Schedule(fall=1)}, "holds it constant"),
        ({"direction": declaring("direction", needs={"curvature"}), "escape": "none"}, "the escape 'none' offers"),
        ({"direction": declaring("direction", needs={"hes"})}, "Did you mean 'hess'"),
    ],
)
def test_a_refusal_gives_the_reason_and_a_solver_that_works(arguments, reason):
    with pytest.raises(ValueError, match=reason) as caught:
        Solver(**arguments, eps=0.1)
    advice = evaluate(str(caught.value).split("This would work: ")[1], Mine=type(arguments.get("direction")))
    assert iptr.minimize(**CASE.arguments(), solver=advice).success


def test_the_advice_keeps_the_strategy_that_asked():
    with pytest.raises(ValueError, match=r"would work: Solver\(direction=Mine\(\).*escape='lanczos'"):
        Solver(declaring("direction", needs={"curvature"}), escape="none")


def test_one_part_may_meet_the_need_of_another():
    solver = Solver(declaring("direction", needs={"bands"}), declaring("projector", offers={"bands"}))
    assert iptr.minimize(**CASE.arguments(), solver=solver).success


@pytest.mark.parametrize("need", ["jac", "hess", "hessp"])
def test_a_missing_derivative_is_refused_before_f_is_called(need):
    solver = Solver(declaring("direction", needs={need}))
    with pytest.raises(ValueError, match=rf"direction 'Mine' needs `{need}`.*would work: Solver\(direction='auto'"):
        iptr.minimize(lambda x: pytest.fail("f was called"), [1.0], solver=solver)


@pytest.mark.parametrize(
    ("hook", "strategy", "message"),
    [
        ("escape", declaring("escape", start=lambda self, state: None), "returned a NoneType from `start`"),
        ("direction", Plain(), "no method prepare.*methods of the hook 'escape'"),
        (
            "escape",
            declaring("escape", start=lambda self, state: self, escape=lambda self, state: None),
            r"escape\(self, state\) must be escape\(self, state, hint\)",
        ),
    ],
)
def test_a_worker_that_breaks_the_protocol_is_named(hook, strategy, message):
    with pytest.raises(TypeError, match=f"{hook} '{type(strategy).__name__}' .*{message}"):
        iptr.minimize(**CASE.arguments(), solver=Solver(**{hook: strategy}))


def test_tol_with_a_constant_barrier_warns_once_and_at_the_caller():
    problem = iptr.testing.problems()[0].arguments()
    with pytest.warns(OptimizeWarning, match="tol=1e-06 has no effect.*`eps`") as caught:
        iptr.minimize(**problem, solver="iptr", tol=1e-6, eps=0.1)
        solver = iptr.Solver("linear", tol=1e-6, eps=0.1)
        iptr.Solver(tol=1e-6).replace(acceptance="potential")
        iptr.minimize(**problem, solver=pickle.loads(pickle.dumps(solver)), maxiter=3)
    assert [warning.filename for warning in caught] == [__file__] * 3
