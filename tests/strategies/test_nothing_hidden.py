"""The bundled strategies reach their speed through documented members alone, on both sides of each hook."""

import inspect
import re
import sys
from pathlib import Path

import numpy as np
import pytest
from test_docstrings import entries
from test_hook_docs import listed

import iptr
import iptr.linalg
from iptr.lab.problems import make
from iptr.solver.hookspecs import PROTOCOLS
from iptr.solver.registry import installed
from iptr_strategies.hessian.names import MODELS

PAGE = (Path(__file__).parents[2] / "docs/hooks.md").read_text(encoding="utf-8")
BUNDLED = [(e.kind, e.name) for e in installed().entries.values() if e.bundled and e.kind != "preset"]
PROBLEMS = "quartic-20x10", "chain-20", "boxqp-20", "transport-4x4"
STEPS = 25


def documented(title):
    """The methods in the first block of a section of docs/hooks.md, and the members in its table."""
    section = PAGE.split(f"\n## {title}\n")[1].split("\n## ")[0]
    return {*re.findall(r"(?m)^(\w+)\(self", section.split("```")[1]), *re.findall(r"(?m)^\| `(\w+)", section)}


class Forwarding:
    """A strategy whose worker shows these members of another's worker, and no others."""

    def __init__(self, inner, names):
        self.inner, self.names = inner, names
        self.needs, self.offers = getattr(inner, "needs", ()), getattr(inner, "offers", ())

    def start(self, state):
        worker = self.inner.start(state)
        return type("Worker", (), {name: property(lambda _, n=name: getattr(worker, n)) for name in self.names})()


def iterates(name, solver):
    seen, needs = [], solver.strategies["direction"]
    arguments = make(name).arguments("hess" in getattr(needs, "needs", ()))
    result = iptr.minimize(**arguments, solver=solver, maxiter=STEPS, callback=lambda x: seen.append(x.tobytes()))
    assert seen
    return seen, result.nfev, result.status


@pytest.mark.parametrize("protocol", [*PROTOCOLS.values(), iptr.HessianModel])
def test_the_page_has_exactly_the_members_of_the_protocol(protocol):
    title = "Hessian model" if protocol is iptr.HessianModel else protocol.__name__
    assert documented(title) | {"name"} == {name for name in vars(protocol) if not name.startswith("_")}


@pytest.mark.parametrize(("hook", "name"), BUNDLED)
def test_a_wrapper_of_a_strategy_gives_the_same_iterates(hook, name):
    others = {"direction": "linear"} if (hook, name) == ("projector", "woodbury") else {}
    solver = iptr.Solver(**{**others, hook: name})
    wrapped = solver.replace(**{hook: Forwarding(solver.strategies[hook], documented(hook.title()))})
    for problem in PROBLEMS:
        assert iterates(problem, wrapped) == iterates(problem, solver)


@pytest.mark.parametrize("direction", ["factorised", "cg"])
@pytest.mark.parametrize("name", [name for name in MODELS if name != "gauss-newton"])
def test_a_wrapper_of_a_model_gives_the_same_iterates(direction, name):
    solver = iptr.Solver((direction, {"hessian": name}))
    wrapper = Forwarding(solver.strategies["direction"].model, documented("Hessian model"))
    for problem in PROBLEMS[:2]:
        assert iterates(problem, iptr.Solver((direction, {"hessian": wrapper}))) == iterates(problem, solver)


def test_a_wrapper_of_gauss_newton_gives_the_same_fit():
    solver = iptr.Solver(("auto", {"hessian": "gauss-newton"}))
    wrapper = Forwarding(solver.strategies["direction"].model, documented("Hessian model"))
    one, other = (
        iptr.least_squares(lambda x: [10 * (x[1] - x[0] ** 2), 1 - x[0]], [-1.2, 1], bounds=(-2, 1.5), solver=chosen)
        for chosen in (solver, iptr.Solver(("auto", {"hessian": wrapper})))
    )
    assert one.success and (one.nfev, one.x.tolist()) == (other.nfev, other.x.tolist())


def test_a_wrapper_that_drops_a_member_is_noticed():
    solver = iptr.Solver()
    wrapper = Forwarding(solver.strategies["direction"], documented("Direction") - {"estimate"})
    assert iterates("chain-20", solver.replace(direction=wrapper)) != iterates("chain-20", solver)


def public_members(kind):
    """What the reference shows of a class of `iptr.linalg`."""
    if kind is iptr.linalg.Rows:
        return entries(kind) | set(re.findall(r"`(\w+)`", inspect.getdoc(kind).split("Notes")[1]))
    return entries(kind) | {name for name, f in vars(kind).items() if name[0] != "_" and callable(f) and f.__doc__}


def watch_reads(monkeypatch, package):
    """From now on, collect the undocumented attributes that code in `package` reads from the core's objects."""
    linalg, unlisted = iptr.linalg, set()
    allowed = {kind: listed(kind.__name__.lower()) for kind in (iptr.State, iptr.Problem, iptr.Trial)}
    allowed |= {k: public_members(k) for k in (linalg.Rows, linalg.Systems, linalg.System, linalg.Basis)}
    for kind, names in allowed.items():

        def read(self, name, kind=kind, names=names):
            if name not in names and sys._getframe(1).f_globals["__name__"].startswith(package):
                unlisted.add(f"{kind.__name__}.{name}")
            return object.__getattribute__(self, name)

        monkeypatch.setattr(kind, "__getattribute__", read, raising=False)
    return unlisted


def test_strategies_read_only_documented_members_at_any_depth(monkeypatch):
    unlisted = watch_reads(monkeypatch, "iptr_strategies")
    for hook, name in BUNDLED:
        for problem in ("quartic-20x10", "polytope-5x20"):
            iterates(problem, iptr.Solver(**{hook: name}))
    iptr.minimize(**make("chain-400").arguments(), maxiter=3)
    iptr.minimize(**make("polytope-5x20").arguments() | {"jac": None})
    assert unlisted == set()


def test_an_undocumented_read_is_noticed(monkeypatch):
    class Prying:
        def start(self, state):
            assert np.ndim(state.problem.systems.nullspace.basis.free) == 1
            return iptr.Solver().strategies["escape"].start(state)

    unlisted = watch_reads(monkeypatch, __name__)
    iterates("chain-20", iptr.Solver(escape=Prying()))
    assert unlisted == {"System.basis"}
