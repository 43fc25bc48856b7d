"""One conformance check for each hook: the strategy solves problems with known answers while it is watched."""

from collections.abc import Callable, Iterable
from typing import Any

import numpy as np

from ..api import minimize
from ..solver.chosen_strategy import Part
from ..solver.composed import Solver
from ..solver.result import Result
from . import cases
from .cases import Case
from .contracts import AcceptanceWatch, DirectionWatch, EscapeWatch
from .hessian import HessianWatch, ModelPart
from .projection import ProjectorWatch
from .watch import Watch

TOL, EPS = 1e-6, 0.05  # modest, so that a first-order method passes
MAXITER = 20_000  # with a constant barrier


def check_direction(strategy: Any, problems: Iterable[Case] | None = None, **others: Any) -> None:
    """Check that a direction's steps are finite, stay on the rows and go downhill, and that they solve `problems`.

    The steps' `curvature` and `multipliers` must have the right sign on most steps.

    Every check watches each call while the strategy solves each problem twice. Each solve must succeed at the known
    value of f, and repeat to the bit. The strategy must leave the state alone, and read only what is documented.

    Parameters
    ----------
    strategy : str, tuple or Strategy
        Whatever `Solver` takes for this hook.
    problems : iterable of Case, optional
        By default, `iptr.testing.problems`. Those have 2 to 6 variables, so add a larger one for a strategy that
        iterates or keeps a history. Pass a part of them for a strategy that suits only some.
    **others
        Arguments of `Solver`, for the other hooks and the options. By default the parts are the default's, `tol` is
        1e-6 and `eps` is 0.05.

    Raises
    ------
    AssertionError
        With the rule that broke, the problem and the iteration.
    """
    _check("direction", DirectionWatch, strategy, problems, others)


def check_projector(strategy: Any, problems: Iterable[Case] | None = None, **others: Any) -> None:
    """Check a projector against dense linear algebra, and then in solves.

    It asks for a relative accuracy of 1e-6, which bounds how early an iterative projector may stop. The direction is
    "cg" unless another is given, since that one projects at every step. The weights go from 1e-12 to beyond 1e8, and
    the default problems gain one with 30 rows.

    Parameters
    ----------
    strategy, problems, **others
        As for `check_direction`.

    Raises
    ------
    AssertionError
        With the rule that broke, the problem and the iteration.
    """
    problems = [*cases.problems(), cases.many_rows()] if problems is None else problems
    _check("projector", ProjectorWatch, strategy, problems, {"direction": "cg", **others})


def check_acceptance(strategy: Any, problems: Iterable[Case] | None = None, **others: Any) -> None:
    """Check that an acceptance refuses bad trials, shrinks its radius when it retries, and does not stop early.

    Parameters
    ----------
    strategy, problems, **others
        As for `check_direction`.

    Raises
    ------
    AssertionError
        With the rule that broke, the problem and the iteration.
    """
    _check("acceptance", AcceptanceWatch, strategy, problems, others)


def check_escape(strategy: Any, problems: Iterable[Case] | None = None, **others: Any) -> None:
    """Check that an escape's steps are sound, and that it leaves a saddle if it offers "curvature".

    A step's `curvature` must be d'Hd to a tenth. Returning `hint` is enough to leave a saddle. To test the escape's own
    search, check a subclass that passes None for the hint.

    Parameters
    ----------
    strategy, problems, **others
        As for `check_direction`.

    Raises
    ------
    AssertionError
        With the rule that broke, the problem and the iteration.
    """
    _check("escape", EscapeWatch, strategy, problems, others)


def check_hessian(model: Any, problems: Iterable[Case] | None = None, **others: Any) -> None:
    """Check that a Hessian model is one symmetric matrix in all its methods, and that its steps solve `problems`.

    Parameters
    ----------
    model : str, tuple or Strategy
        Whatever the direction "auto" takes as its option `hessian`.
    problems, **others
        As for `check_direction`.

    Raises
    ------
    AssertionError
        With the rule that broke, the problem and the iteration.
    """

    def direction(hessian: Any) -> dict[str, Any]:
        return {"direction": ("auto", {"hessian": hessian})}

    part = ModelPart(Solver(**direction(model)).strategies["direction"].model)
    _run("hessian", HessianWatch, part, direction, part.strategy, problems, others)


GOALS = {
    "hessian": "the steps that it gives lead to the minimum",
    "direction": "its steps lead to the minimum",
    "projector": "it stays accurate through a whole solve",
    "acceptance": "it accepts useful steps, and declares a point stationary only when it is",
    "escape": "an escape that offers 'curvature' leaves saddles, and none keeps a solve from ending at a minimum",
}


def _check(hook: str, kind: type[Watch], given: Any, problems: Iterable[Case] | None, others: dict[str, Any]) -> None:
    __tracebackhide__ = True  # pytest then shows the author's own line
    part = Part(hook, given)
    _run(hook, kind, part, lambda strategy: {hook: strategy}, part, problems, others)


def _run(
    hook: str, kind: type[Watch], part: Any, placed: Callable[[Any], dict[str, Any]], given: Any,
    problems: Iterable[Case] | None, others: dict[str, Any],
) -> None:  # fmt: skip
    """`placed` gives the arguments of `Solver` that put a strategy where `part` belongs."""
    __tracebackhide__ = True
    chosen = cases.problems() if problems is None else list(problems)
    if not chosen or not all(isinstance(case, Case) for case in chosen):
        raise TypeError("problems must be a list of one or more iptr.testing.Case")
    solver = Solver(**{"eps": EPS, **others, **placed(given)})
    defaults = {"tol": TOL} if solver.method.barrier.falls else {"maxiter": MAXITER}
    solver = solver.replace(**{name: value for name, value in defaults.items() if name not in others})
    if "curvature" not in getattr(solver.strategies["escape"], "offers", ()) and "order" not in others:
        solver = solver.replace(order=1)
    settings = repr(getattr(part.strategy, "__dict__", None))
    for case in chosen:
        watch = kind(part, case)
        first = _solve(solver, watch, placed)
        if repr(getattr(part.strategy, "__dict__", None)) != settings:
            watch.fail("what changes in a solve lives in the object from `start`", "the strategy itself changed.")
        if not first.success:
            watch.fail(GOALS[hook], f"the solve ended {first.status.name.lower()}. {first.message}")
        if not _near_answer(solver, watch, first):
            watch.fail(GOALS[hook], f"the solve ended at f = {first.fun:.8g}, but the minimum is {case.f:.8g}.")
        second = _solve(solver, kind(part, case), placed)
        if not (np.array_equal(first.x, second.x) and first.nfev == second.nfev):
            watch.fail(
                "the same solve gives the same result",
                "a second run differed. Draw random numbers from state.rng, and keep nothing between solves.",
            )


def _solve(solver: Solver, watch: Watch, placed: Callable[[Any], dict[str, Any]]) -> Result:
    part, case = watch.part, watch.case
    needs = {need for strategy in solver.strategies.values() for need in getattr(strategy, "needs", ())}
    arguments = case.arguments("hess" in needs)
    if "hessp" in needs:
        arguments["hessp"] = lambda x, v: case.hess(x) @ v
    watched = type(part.name, (_Named,), {})(watch)
    try:
        return minimize(**arguments, solver=solver.replace(**placed(watched)))
    except Exception as error:
        if not isinstance(error, AssertionError):
            error.add_note(f"Raised while checking the {part.title} on the problem {case.name!r}.")
        raise


class _Named:
    """Subclassed under the strategy's name, which the core's messages then use."""

    def __init__(self, watch: Watch) -> None:
        self.start, self.needs, self.offers = watch.start, watch.needs, watch.offers


def _near_answer(solver: Solver, watch: Watch, result: Result) -> bool:
    """A constant barrier leaves a gap of up to 2 eps for each variable."""
    case, settings = watch.case, solver.settings
    if case.saddle and settings.order == 1:
        return True
    held = settings.barrier_schedule.fall == 1
    allowed = 2 * settings.eps * watch.state.problem.n if held else 100 * settings.tol * max(1.0, abs(case.f))
    return bool(abs(result.fun - case.f) <= allowed)
