"""Propositions 1 and 2 at the points of a run, as the paper's certificate measures them."""

from contextvars import copy_context
from typing import NamedTuple

import numpy as np

from ...certificate.curvature import least_curvature
from ...certificate.gap import fitted_multipliers
from ...certificate.paper import first_order
from ...linalg.stream import stream
from ...linalg.types import Array
from ...objective.calls import Objective
from ...objective.functions import Functions
from ...objective.iterate import Iterate
from ...presolve.reduction import Reduction
from ...problem.reading import read_feasible_set
from ...status import Clock
from ..problems import Case


class Measures(NamedTuple):
    """first: the least e for which conditions 2 and 3 hold. second: the least eigenvalue of X H X on ker(A X)."""

    first: float
    second: float

    def order(self, eps: float) -> int:
        """1 at a 2 eps-KKT point, 2 at a (2 eps, sqrt eps)-KKT2 point, else 0."""
        return 0 if self.first > 2 * eps else 1 + (self.second >= -(eps**0.5))


def measure(case: Case, eps: float, x: Array) -> Measures:
    """The multipliers are those of Proposition 4's proof."""
    given, clock, rng = case.arguments(hessian=True), Clock(None), stream()
    reduction = Reduction(*read_feasible_set(x, given["bounds"], given["constraints"]), clock)
    objective = Objective(Functions.read(case.f, case.gradient, case.hessian), reduction, clock, copy_context())
    iterate = Iterate(objective, objective.evaluate(x))
    y = fitted_multipliers(iterate, np.zeros(len(case.cl)), eps, x)
    pair = least_curvature(iterate, iterate.hessian_product, x, np.ones(len(x), bool), len(x), 0.0, rng)
    return Measures(first_order(iterate, y), pair.value if pair else 0.0)


def violation(case: Case, x: Array) -> float:
    """The largest |A x - b| / |b|."""
    return float(abs((case.A @ x - case.cl) / case.cl).max())
