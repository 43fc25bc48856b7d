"""f and its derivatives beside a minimum, in the user's variables."""

import contextvars
from copy import copy
from dataclasses import replace
from typing import Any

import numpy as np

from ..linalg.rows import no_rows
from ..linalg.types import Array
from ..objective.calls import Objective
from ..objective.functions import Functions
from ..presolve.reduction import Reduction
from ..problem.forms import Polyhedron
from ..status import Clock


class Guarded:
    """Answers NaN, without a call, where a point has moved from x to one that is not strictly inside the bounds.

    The callers keep the rows, since they move along the face, within its `room`. Make it before any `np.errstate`.
    """

    def __init__(self, functions: Functions, region: Polyhedron, x: Array) -> None:
        n, nowhere = len(x), np.full(len(x), np.inf)
        self._space = Reduction(Polyhedron(no_rows(n), np.empty(0), np.empty(0), -nowhere, nowhere), x, Clock(None))
        self._region, self._x, self._context = region, x, contextvars.copy_context()
        self.functions, self.calls = functions, Objective(functions, self._space, Clock(None), self._context)

    def with_args(self, args: tuple[Any, ...]) -> "Guarded":
        other = copy(self)
        other.functions = replace(self.functions, args=args)
        other.calls = Objective(other.functions, self._space, Clock(None), self._context)
        return other

    def _inside(self, points: Array) -> Array:
        inside = ((points > self._region.lb) & (points < self._region.ub)) | (points == self._x)
        return np.where(inside.all(axis=1, keepdims=True), points, np.nan)

    def values(self, points: Array) -> Array:
        return self.calls.values(self._inside(points))

    def gradients(self, points: Array) -> Array:
        return self.calls.given_gradients(self._inside(points))
