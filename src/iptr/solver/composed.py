"""Composes four strategies and options into a solver."""

from __future__ import annotations

import warnings
from collections.abc import Collection, Mapping
from typing import Any, TypeAlias, TypeVar

from scipy.optimize import OptimizeWarning

from ..core.hooks import Acceptance, Direction, Escape, Strategy
from ..core.loop import Method
from ..core.projector import Projector
from ..core.schedule import Schedule
from ..core.state import State
from ..problem.labels import callers_level
from . import compatibility, guards
from .chosen_strategy import Part
from .compatibility import DEFAULT, DERIVATIVES, Parts
from .hookspecs import HOOKS
from .options import DEFAULTS, Options
from .registry import installed, suggest
from .strategy_options import code, options_of

Worker = TypeVar("Worker")
Choice: TypeAlias = str | tuple[str, Mapping[str, Any]] | Strategy[Worker]


class Solver:
    """A direction, a projector, an acceptance and an escape, with options. Pass it to `minimize` as `solver`.

    A solver never changes, so solves and threads may share one. It compares by value and pickles. Its repr is the code
    that builds it, given ``from iptr import Solver, Schedule`` and the classes of any objects of your own.

    Parameters
    ----------
    direction, projector, acceptance, escape : str, tuple or Strategy, optional
        Each is a name such as "lbfgs", a name with options such as ``("lbfgs", {"memory": 5})``, or any object with a
        ``start(state)`` method. Those left out are the default's. ``iptr plugins`` lists the names and their options.
    **options
        `tol`, `maxiter`, `maxfev`, `time_limit`, `seed`, `disp`, `order` and `schedule`, as for `minimize`, whose own
        override them; and `eps`, which here is only the barrier of the paper's methods, 0.01 by default.

    Raises
    ------
    ValueError
        If the combination cannot work. The message gives the reason, and a solver that would.
    TypeError
        If an option is unknown.

    Warns
    -----
    OptimizeWarning
        If `tol` is given with a constant barrier, whose accuracy is set by `eps`.

    Examples
    --------
    >>> iptr.Solver(direction=("lbfgs", {"memory": 10}), tol=1e-6).names["direction"]
    'lbfgs'
    """

    __module__ = "iptr"
    __slots__ = ("_method", "_options", "_parts", "_settings")

    def __init__(
        self,
        direction: Choice[Direction] = DEFAULT["direction"],
        projector: Choice[Projector] = DEFAULT["projector"],
        acceptance: Choice[Acceptance] = DEFAULT["acceptance"],
        escape: Choice[Escape] = DEFAULT["escape"],
        **options: Any,
    ) -> None:
        self._build(direction, projector, acceptance, escape, **options)
        self._warn_of_tol()

    def _build(self, direction: Any, projector: Any, acceptance: Any, escape: Any, **options: Any) -> None:
        given = zip(HOOKS, (direction, projector, acceptance, escape), strict=True)
        self._parts = parts = {hook: part if type(part) is Part else Part(hook, part) for hook, part in given}
        for name in options:
            if name not in DEFAULTS:
                raise TypeError(_unknown_option(name, options[name], parts))
        options = {name: value for name, value in options.items() if value is not None}
        schedule = options.get("schedule", compatibility.schedule_for(parts))
        falls = isinstance(schedule, Schedule) and schedule.fall < 1
        order = 2 if falls or "curvature" in parts["escape"].offers else 1
        self._settings = Options(**{"schedule": schedule, "order": order, **options})
        self._options = {name: getattr(self._settings, name) for name in options}
        self._method = self._settings.method()
        self.require(DERIVATIVES)

    def _warn_of_tol(self) -> None:
        if "tol" in self._options and not self._method.barrier.falls:
            warnings.warn(
                f"tol={self._settings.tol:g} has no effect, since this solver keeps its barrier constant, as the "
                f"paper's methods do. Its accuracy is set by `eps`, which is {self._settings.eps:g}.",
                OptimizeWarning, callers_level(),
            )  # fmt: skip

    @classmethod
    def preset(cls, name: str) -> Solver:
        """The solver of that name.

        Parameters
        ----------
        name : str
            One of the presets that ``iptr plugins`` lists, such as "default" or "approx-iptr".

        Returns
        -------
        Solver
            The preset.
        """
        if not isinstance(name, str):
            raise TypeError(f"a preset's name must be a string, not {type(name).__name__}")
        entry = installed().find("preset", name)
        if entry.bundled and name in _BUNDLED:
            return _BUNDLED[name]
        try:
            solver = entry.factory()
        except Exception as error:
            error.add_note(f"Raised while making the {entry.title} of {entry.origin}.")
            raise
        if not isinstance(solver, Solver):
            raise TypeError(f"the {entry.title} of {entry.origin} must return an iptr.Solver, not {solver!r}")
        return _BUNDLED.setdefault(name, solver) if entry.bundled else solver

    def replace(self, **changes: Any) -> Solver:
        """A copy with other parts or options.

        Parameters
        ----------
        **changes
            Arguments of `Solver`. A new part has its own default options. None takes an option back to its default.

        Returns
        -------
        Solver
            The copy.
        """
        copy = Solver.__new__(Solver)
        copy._build(**{**self._parts, **self._options, **changes})
        if "tol" in changes or self._method.barrier.falls:
            copy._warn_of_tol()
        return copy

    @property
    def strategies(self) -> dict[str, Any]:
        """The strategy objects, by hook."""
        return {hook: part.strategy for hook, part in self._parts.items()}

    @property
    def names(self) -> dict[str, str]:
        """Their names, by hook. An object that no plugin offers goes by the name of its class."""
        return {hook: part.name for hook, part in self._parts.items()}

    @property
    def options(self) -> dict[str, Any]:
        """The options that were given."""
        return dict(self._options)

    @property
    def settings(self) -> Options:
        """For the core: every option, with `schedule` and `order` filled in from the strategies."""
        return self._settings

    @property
    def method(self) -> Method:
        """For the core: the barrier, the conditions of success and the limits."""
        return self._method

    def require(self, derivatives: Collection[str]) -> None:
        """For the core: refuse if a strategy's need is not met, on a problem that gives these derivatives."""
        parts, schedule = self._parts, self._options.get("schedule")
        reason = compatibility.conflict(parts, schedule, derivatives)
        if reason is None:
            return
        reason += compatibility.misspelt(parts)
        if found := compatibility.nearest(parts, schedule, derivatives):
            reason += f" This would work: {_code(found[0], {**self._options, 'schedule': found[1]})}"
        raise ValueError(reason)

    def start(self, state: State) -> dict[str, Any]:
        """For the core: this solve's working objects, by hook."""
        return guards.start(self._parts, state)

    def __repr__(self) -> str:
        return _code(self._parts, self._options)

    def __eq__(self, other: object) -> bool:
        if not isinstance(other, Solver):
            return NotImplemented
        return self._settings == other._settings and self._parts == other._parts

    def __hash__(self) -> int:
        return hash((*self.names.values(), self._settings))

    def __getstate__(self) -> dict[str, Any]:
        return {hook: part.given for hook, part in self._parts.items()} | self._options

    def __setstate__(self, arguments: dict[str, Any]) -> None:
        self._build(**arguments)


_BUNDLED: dict[str, Solver] = {}  # iptr's own presets, each built once, since a solver never changes


def _rebuild(arguments: dict[str, Any]) -> Solver:
    """The first release's pickles name this."""
    solver = Solver.__new__(Solver)
    solver.__setstate__(arguments)
    return solver


def _code(parts: Parts, options: Mapping[str, Any]) -> str:
    arguments = {**parts, **options}
    return f"Solver({', '.join(f'{name}={code(value)}' for name, value in arguments.items() if value is not None)})"


def _unknown_option(name: str, value: Any, parts: Parts) -> str:
    for hook, part in parts.items():
        if part.entry and name in options_of(part.entry.factory):
            return f"{name} is an option of the {part.title}. Write {hook}=({part.name!r}, {code({name: value})})"
    known = [*HOOKS, *DEFAULTS]
    return f"Solver has no hook or option {name!r}.{suggest(name, known)} It takes {', '.join(known)}."
