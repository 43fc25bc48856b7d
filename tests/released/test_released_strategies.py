"""Strategies written for the release 918b27b still run."""

import pytest
from released_strategies import Backtracking, Eigenvector, Pseudoinverse, Spectral

import iptr
import iptr.testing

PARTS = {"direction": Spectral(), "projector": Pseudoinverse(), "acceptance": Backtracking(), "escape": Eigenvector()}
SOLVERS = {
    **{hook: {hook: part} for hook, part in PARTS.items()},
    **{f"projector-{name}": {"direction": name, "projector": Pseudoinverse()} for name in ("newton", "secant", "cg")},
    "all": PARTS,
}


@pytest.mark.parametrize("hook", PARTS)
def test_it_conforms(hook):
    getattr(iptr.testing, f"check_{hook}")(PARTS[hook])


@pytest.mark.parametrize("hessian", [False, True])
@pytest.mark.parametrize("name", SOLVERS)
def test_it_solves(name, hessian):
    solver = iptr.Solver(**SOLVERS[name], tol=1e-6)
    for case in iptr.testing.problems():
        result = iptr.minimize(**case.arguments(hessian or name == "projector-newton"), solver=solver)
        assert result.success, f"{case.name}: {result.message}"
        assert result.fun == pytest.approx(case.f, abs=1e-4), case.name
