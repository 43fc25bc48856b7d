"""The option `hessian`: bad choices, and models that iptr did not write."""

import pickle

import numpy as np
import pytest

import iptr
import iptr.testing

CASE = iptr.testing.problems()[2]


class Given:
    """The case's Hessian, with only the required methods unless others are passed."""

    def __init__(self, **members):
        self.members = members

    def start(self, state):
        H = CASE.hess(state.x)
        required = {"update": lambda state: None, "product": lambda state, v: H @ v, "diagonal": lambda _: H.diagonal()}
        return type("Worker", (), {name: staticmethod(f) for name, f in {**required, **self.members}.items()})()


def solve(model, direction="auto"):
    return iptr.minimize(**CASE.arguments(), solver=iptr.Solver((direction, {"hessian": model})))


@pytest.mark.parametrize("direction", ["auto", "factorised", "cg"])
def test_a_model_needs_only_three_methods(direction):
    result = solve(Given(), direction)
    assert result.success and result.x == pytest.approx(CASE.x, abs=1e-6) and result.strategies["direction"] == "Given"


def test_a_strangers_matrix_gets_the_default_s_steps():
    mine, default = solve(Given(matrix=lambda state: CASE.hess(state.x))), iptr.minimize(**CASE.arguments(True))
    assert [record.fun for record in mine.history] == [record.fun for record in default.history]


@pytest.mark.parametrize(
    ("choice", "error", "words"),
    [
        ("bgfs", ValueError, "no Hessian model 'bgfs'. The names are bfgs"),
        (("lbfgs", {"mem": 3}), TypeError, "has no option 'mem'. Its options are memory"),
        (("lbfgs", {"memory": 0}), ValueError, "memory >= 1"),
        (Given, TypeError, r"Pass an object of it: Given\(\)"),
        (3, TypeError, "must be a name"),
        ("exact", ValueError, "needs `hess`"),
        (Given(product=lambda state, v: v[1:]), ValueError, r"'Given' must give shape \(3,\) for `product`"),
        (Given(matrix=lambda state: np.eye(2)), ValueError, "for `matrix`"),
        (Given(update=None), TypeError, "no method `update`"),
    ],
)
def test_a_bad_model_is_refused_with_the_cause(choice, error, words):
    with pytest.raises(error, match=words):
        solve(choice)


def test_a_model_that_writes_into_the_state_ends_the_run():
    result = solve(Given(update=lambda state: state.gradient.fill(0)))
    assert result.status is iptr.Status.STALLED and "wrote into state.gradient" in result.message


def test_a_solver_with_a_model_pickles_and_prints_as_code():
    solver = iptr.Solver(("factorised", {"hessian": ("lbfgs", {"memory": 3})}))
    assert pickle.loads(pickle.dumps(solver)) == solver == eval(repr(solver), {"Solver": iptr.Solver})
