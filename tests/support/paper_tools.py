"""What the tests of the paper's methods share."""

import numpy as np
from hypothesis import settings
from scipy.optimize import Bounds, LinearConstraint

import iptr


def seeded(examples):
    return settings(max_examples=examples, derandomize=True, deadline=None)


def standard(A, x):
    """A z = A x and z >= 0, from x."""
    return {"x0": x, "bounds": Bounds(0, np.inf), "constraints": LinearConstraint(A, A @ x, A @ x)}


def quadratic(H, c):
    return lambda x: (x @ H @ x / 2 + c @ x, H @ x + c)


class Captured(Exception):
    pass


class Capture:
    """A direction that hands over the state at the start."""

    def start(self, state):
        return self

    def prepare(self, state):
        raise Captured(state)

    def step(self, state, radius):
        raise AssertionError


def first_state(fun, projector="exact", eps=0.01, seed=0, **problem):
    solver = iptr.Solver(Capture(), projector, "potential", "none", eps=eps, seed=seed)
    try:
        iptr.minimize(fun, jac=True, solver=solver, **problem)
    except Captured as captured:
        return captured.args[0]
    raise AssertionError("the loop did not begin")
