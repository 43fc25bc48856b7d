"""Every combination of bundled strategies solves a small problem, or is refused when built."""

from itertools import product

import pytest

import iptr
from iptr.solver.hookspecs import HOOKS
from iptr.solver.registry import installed
from iptr.testing import problems

NAMES = {hook: [entry.name for entry in installed().of_kind(hook) if entry.bundled] for hook in HOOKS}
CASES = {case.name: case for case in problems()}
EPS = 0.05


def needs(solver):
    return {need for strategy in solver.strategies.values() for need in getattr(strategy, "needs", ())}


def failure(solver, case):
    """What is wrong with the answer, by the problem's known minimum; or None."""
    held = solver.settings.barrier_schedule.fall == 1
    solver = solver.replace(eps=EPS if held else None, maxiter=5000)
    result = iptr.minimize(**case.arguments("hess" in needs(solver)), solver=solver)
    allowed = 2 * EPS * len(case.x) if held else 1e-7
    assert case.fun(case.x0) > case.f + (allowed if not case.saddle else 0), "the start must not pass"
    if result.success and case.fun(result.x) <= case.f + min(allowed, 0.5 * (case.fun(case.x0) - case.f)):
        return None
    return f"{solver} on {case.name}: f = {result.fun}. {result.message}"


@pytest.mark.parametrize("direction", NAMES["direction"])
def test_every_combination_solves_or_is_refused_with_a_reason(direction):
    failures = []
    for rest in product(*(NAMES[hook] for hook in HOOKS[1:])):
        try:
            solver = iptr.Solver(direction, *rest)
        except ValueError as refusal:
            assert " needs " in str(refusal)
            assert "This would work: Solver(" in str(refusal)
            continue
        leaves = "curvature" in getattr(solver.strategies["escape"], "offers", ())
        failures.append(failure(solver, CASES["saddle" if leaves else "concave"]))
    assert len(failures) >= 0.8 * len(list(product(*(NAMES[hook] for hook in HOOKS[1:])))), "refusals must be few"
    assert [text for text in failures if text] == []


@pytest.mark.parametrize("name", [entry.name for entry in installed().of_kind("preset") if entry.bundled])
def test_every_preset_solves(name):
    assert failure(iptr.Solver.preset(name), CASES["concave"]) is None
