"""Stands between the core and a strategy during a solve, and holds every call to the rules that all hooks share."""

from numbers import Real
from typing import Any, NoReturn

import numpy as np
import scipy.sparse as sp

from ..core.state import State
from ..linalg.types import Array
from ..problem.forms import Step
from ..solver.chosen_strategy import Part
from ..solver.guards import PROBLEM_ARRAYS, STATE_ARRAYS
from .cases import Case

PROMISED = frozenset({
    "problem", "projector", "x", "f", "gradient", "reduced", "residual", "below", "above", "scaling", "reach",
    "barrier", "barrier_falls", "barrier_diagonal", "potential_gradient", "slope", "dual_error", "derivatives",
    "gradient_precision", "rng", "iteration", "last", "escapes", "resumes", "hessian", "hessian_product",
    "gradient_difference", "gradient_differences", "row_error", "lengths", "residuals",
    "hessian_products", "hessian_on", "multipliers", "differences", "curvature", "attempt", "note", "hess_sparsity",
})  # fmt: skip
ON_ROWS = 1e-6  # of the step's terms in a row
ROUNDING = 1e-9  # of x's terms in a row: a step that misses by less is rounding


class Watch:
    """The strategy for one solve of `case`. A subclass has its hook's methods, and is also the working object."""

    def __init__(self, part: Part, case: Case) -> None:
        self.part, self.case, self.needs, self.offers = part, case, part.needs, part.offers

    def start(self, state: State) -> Any:
        self.state, self.view = state, _View(state, self)
        before = self._snapshot(())
        try:
            self.worker = self.part.start(self.view)  # type: ignore[arg-type]
        except TypeError as error:
            if self.part.title not in str(error):
                raise
            self.fail("`start` returns an object with the hook's methods", str(error))
        self._untouched("start", before)
        return self

    def fail(self, rule: str, seen: str) -> NoReturn:
        iteration = f", at iteration {self.state.iteration}" if hasattr(self, "state") else ""
        raise AssertionError(
            f"The {self.part.title} breaks its contract: {rule}. On the problem {self.case.name!r}{iteration}: {seen}"
        ) from None

    def call(self, method: str, *arguments: Any) -> Any:
        before = self._snapshot(arguments)
        answer = getattr(self.worker, method)(*arguments)
        self._untouched(method, before)
        return answer

    def _snapshot(self, arguments: tuple[Any, ...]) -> list[tuple[str, Array, bytes]]:
        state = self.state
        hessian = state.hessian()
        arrays = [(f"state.{name}", getattr(state, name, None)) for name in STATE_ARRAYS]
        arrays += [(f"state.problem.{name}", getattr(state.problem, name)) for name in PROBLEM_ARRAYS]
        arrays += [("state.hessian()", hessian.data if sp.issparse(hessian) else hessian)]
        arrays += [("its argument", argument) for argument in arguments]
        return [(name, array, array.tobytes()) for name, array in arrays if isinstance(array, np.ndarray)]

    def _untouched(self, method: str, before: list[tuple[str, Array, bytes]]) -> None:
        for name, array, content in before:
            if array.tobytes() != content:
                self.fail("a strategy writes into no array that it is given", f"`{method}` changed {name}.")

    def true_product(self, d: Array) -> Array:
        """H d for the case's own Hessian, in the problem's variables."""
        reduction, image = self.state.iterate.objective.reduction, np.zeros(len(d))
        whole = self.case.hess(reduction.expand(self.state.x)) @ reduction.expand_direction(d)
        image[: len(reduction.free)] = whole[reduction.free]
        return image

    def vector(self, value: Any, size: int, what: str) -> Array:
        if not isinstance(value, np.ndarray) or value.shape != (size,) or value.dtype != float:
            has = f"{value.dtype} array of shape {value.shape}" if hasattr(value, "dtype") else type(value).__name__
            self.fail(f"{what} is a float64 array of shape ({size},)", f"it is a {has}.")
        if not np.isfinite(value).all():
            self.fail(f"{what} is finite", f"it is {value}.")
        return value

    def along_rows(self, value: Any, what: str) -> Array:
        state, rows = self.state, self.state.problem.rows
        d = self.vector(value, state.problem.n, what)
        image, size = rows.dot_and_size(d)
        allowed = ON_ROWS * size + ROUNDING * rows.dot_and_size(state.x)[1]
        if (abs(image) > allowed + (0 if state.residual is None else abs(state.residual))).any():
            self.fail(f"{what} stays on the rows, with A d = 0 or state.residual", f"A d = {image}, for d = {d}.")
        return d

    def sound(self, step: Any, method: str) -> Step:
        if not isinstance(step, Step):
            self.fail(f"`{method}` returns an iptr.Step", f"it returned a {type(step).__name__}.")
        self.along_rows(step.vector, "the step's vector")
        if not (isinstance(step.curvature, Real) and np.isfinite(step.curvature)):
            self.fail("the step's curvature is a finite number", f"it is {step.curvature!r}.")
        if step.multipliers is not None:
            self.vector(step.multipliers, self.state.problem.m, "the step's change of multipliers")
        return step


class _View:
    """The state with only its documented attributes, to be read."""

    def __init__(self, state: State, watch: Watch) -> None:
        self.__dict__.update(_state=state, _watch=watch)

    def __getattr__(self, name: str) -> Any:
        if name not in PROMISED and not name.startswith("__") and hasattr(self._state, name):
            self._watch.fail("a strategy uses only the documented attributes of the state", f"it read state.{name}.")
        return getattr(self._state, name)

    def __setattr__(self, name: str, value: Any) -> None:
        self._watch.fail("only the core changes the state", f"it assigned to state.{name}.")
