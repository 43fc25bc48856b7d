"""Stands between the loop and the strategies that iptr did not write.

The core's kernels do not check lengths, and its certificate reads the state. So an answer of the wrong type or shape
raises here, and a write into the state is undone and ends the run. Bundled strategies are held to the same rules by
the conformance tests, and run without this cost.
"""

from collections.abc import Callable, Mapping
from math import isfinite
from numbers import Real
from typing import Any

import numpy as np

from ..core.moves import Trial, Verdict
from ..core.state import State
from ..linalg.types import Array, Breakdown
from ..problem.forms import Step
from ..status import Status, Stop
from .chosen_strategy import Part

STATE_ARRAYS = (
    "x", "gradient", "multipliers", "reduced", "residual", "below", "above", "scaling", "reach", "lengths",
    "barrier_diagonal", "potential_gradient", "slope",
)  # fmt: skip
PROBLEM_ARRAYS = ("b", "lb", "ub", "unit")
STRAYS, OFF_ROWS = 3, 1e-2  # after so many steps have left the rows, a projection this far off them is to blame


class Snapshot:
    """The contents of the state's and the problem's arrays."""

    def __init__(self, state: State) -> None:
        self._saved = [
            (label, owner, name, array, array.tobytes())
            for label, owner, names in (
                ("state", vars(state), STATE_ARRAYS),
                ("state.problem", vars(state.problem), PROBLEM_ARRAYS),
            )
            for name in names
            if (array := owner.get(name)) is not None
        ]

    def undo(self) -> list[str]:
        """Put back whatever has changed, and return its names."""
        changed = []
        for label, owner, name, array, content in self._saved:
            if owner[name] is not array or array.tobytes() != content:
                changed.append(f"{label}.{name}")
        if changed:
            for _, owner, name, array, content in self._saved:
                owner[name], array[:] = array, np.frombuffer(content, array.dtype)
        return changed


def start(parts: Mapping[str, Part], state: State) -> dict[str, Any]:
    """This solve's working objects, by hook."""
    foreign = [hook for hook, part in parts.items() if part.foreign]
    workers = {
        hook: GUARDS[hook](part, state) if hook in foreign else part.start(state) for hook, part in parts.items()
    }
    if foreign:
        workers["escape"] = _LastLook(workers["escape"], [parts[hook] for hook in foreign])
    return workers


class _Guard:
    def __init__(self, part: Part, state: State) -> None:
        self._title, self._who, self._state, self._problem = part.title, f"The {part.title}", state, state.problem
        self._worker = self._call(part.start, state)

    def __getattr__(self, name: str) -> Any:
        return getattr(self._worker, name)

    def _named(self, method: Callable[..., Any], *arguments: Any) -> Any:
        try:
            return method(*arguments)
        except Breakdown as error:
            raise Breakdown(f"{error}, in a call from the {self._title}") from error

    def _call(self, method: Callable[..., Any], *arguments: Any) -> Any:
        before = Snapshot(self._state)
        try:
            answer = self._named(method, *arguments)
        finally:
            changed = before.undo()
        if changed:
            raise Stop(Status.STALLED, f"{self._who} wrote into {', '.join(changed)}. It must work on a copy.")
        return answer

    def _vector(self, value: Any, size: int, what: str) -> Array:
        shape = value.shape if type(value) is np.ndarray else np.shape(value)
        if shape != (size,):
            has = "None" if value is None else f"shape {shape}"
            raise ValueError(f"{self._who} must give shape ({size},) for {what}, but gave {has}")
        return np.ascontiguousarray(value, dtype=float)

    def _step(self, step: Any) -> Step:
        if not isinstance(step, Step):
            raise TypeError(f"{self._who} must return an iptr.Step, but returned {type(step).__name__}")
        if not isinstance(step.curvature, Real):
            raise TypeError(f"{self._who} must give a number as a step's curvature, not {step.curvature!r}")
        vector, change = self._vector(step.vector, self._problem.n, "a step"), step.multipliers
        if change is not None:
            change = self._vector(change, self._problem.m, "a step's multipliers")
        if not (isfinite(step.curvature) and (change is None or np.isfinite(change).all())):
            raise Stop(Status.STALLED, f"{self._who} gave a step whose curvature or multipliers are not finite.")
        return step if vector is step.vector and change is step.multipliers else Step(vector, step.curvature, change)


class _Direction(_Guard):
    def prepare(self, state: State) -> None:
        if state.strays["direction"] > STRAYS:
            state.note(f"Steps of the {self._title} had to be moved back onto the rows.")
        self._call(self._worker.prepare, state)

    def step(self, state: State, radius: float) -> Step:
        return self._step(self._call(self._worker.step, state, radius))

    @property
    def estimate(self) -> Callable[[Array], Array] | None:
        return None if self._worker.estimate is None else self._estimate

    def _estimate(self, g: Array) -> Array:
        return self._vector(self._named(self._worker.estimate, g.copy()), self._problem.n, "`estimate`")


class _Projector(_Guard):
    """It is called too often for snapshots, so it gets copies."""

    def update(self, weights: Array) -> None:
        self._worker.update(weights.copy())

    def solve(self, g: Array) -> Array:
        d = self._answer("solve", g, self._problem.n)
        if self._state.strays["direction"] > STRAYS:
            image, size = self._problem.rows.dot_and_size(d)
            if abs(image).max() > OFF_ROWS * size.max():
                raise Stop(Status.STALLED, f"{self._who} is wrong: `solve` does not return a vector in ker A.")
        return d

    def multipliers(self, g: Array) -> Array:
        return self._answer("multipliers", g, self._problem.m)

    def restore(self, r: Array) -> Array:
        return self._answer("restore", r, self._problem.n)

    @property
    def factorise(self) -> Callable[[Array, Any], Any] | None:
        return self._factorise if self._worker.factorise else None

    @property
    def restore_with_multipliers(self) -> Callable[[Array], tuple[Array, Array]] | None:
        return self._restore_with_multipliers if self._worker.restore_with_multipliers else None

    def _restore_with_multipliers(self, r: Array) -> tuple[Array, Array]:
        (d, y), what = self._worker.restore_with_multipliers(r.copy()), "`restore_with_multipliers`"
        return self._vector(d, self._problem.n, what), self._vector(y, self._problem.m, what)

    def _factorise(self, diagonal: Array, hessian: Any) -> Callable[[Array, Array | None, bool], Any] | None:
        solve, problem = self._named(self._worker.factorise, diagonal.copy(), hessian.copy()), self._problem

        def checked(g: Array, r: Array | None, rough: bool) -> tuple[Array, Array | None]:
            d, y = solve(g.copy(), None if r is None else r.copy(), rough)
            what = "the solve from `factorise`"
            return self._vector(d, problem.n, what), None if rough else self._vector(y, problem.m, what)

        return None if solve is None else checked

    def _answer(self, method: str, given: Array, size: int) -> Array:
        answer = self._vector(getattr(self._worker, method)(given.copy()), size, f"`{method}`")
        if not np.isfinite(answer).all() and np.isfinite(given).all():
            raise Stop(Status.STALLED, f"{self._who} gave an answer from `{method}` that is not finite.")
        return answer


class _Acceptance(_Guard):
    def radius(self, state: State) -> float:
        radius = self._call(self._worker.radius, state)
        if not isinstance(radius, Real):
            raise TypeError(f"{self._who} must return a number from `radius`, but returned {radius!r}")
        return float(radius)

    def judge(self, state: State, trial: Trial) -> Verdict:
        verdict = self._call(self._worker.judge, state, trial)
        if not isinstance(verdict, Verdict):
            raise TypeError(f"{self._who} must return an iptr.Verdict from `judge`, but returned {verdict!r}")
        return verdict


class _Escape(_Guard):
    def escape(self, state: State, hint: Step | None) -> Step | None:
        step = self._call(self._worker.escape, state, hint)
        return None if step is None else self._step(step)


class _LastLook:
    """The certificate follows the escape. What is too costly to check at every call is checked here."""

    def __init__(self, worker: Any, suspects: list[Part]) -> None:
        self._worker, self._suspects = worker, suspects

    def __getattr__(self, name: str) -> Any:
        return getattr(self._worker, name)

    def escape(self, state: State, hint: Step | None) -> Step | None:
        step: Step | None = self._worker.escape(state, hint)
        for what, intact in (
            ("hessian()", state.iterate.objective.hessian_intact()),
            ("problem", state.problem.intact()),
        ):
            if not intact:
                who = " or the ".join(part.title for part in self._suspects)
                raise Stop(Status.STALLED, f"The {who} wrote into state.{what}. It must work on a copy.")
        return step


GUARDS = {"direction": _Direction, "projector": _Projector, "acceptance": _Acceptance, "escape": _Escape}
