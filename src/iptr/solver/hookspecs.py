"""The hooks through which packages offer strategies and presets, in the entry-point group `iptr`.

Each returns a mapping from names to factories. A strategy's factory takes its options by keyword, and works with
none. The hooks are asked once; the loop then calls the chosen objects directly.
"""

from __future__ import annotations

from collections.abc import Callable, Mapping
from typing import Protocol

import pluggy

from ..core.hooks import Acceptance, Direction, Escape, Strategy
from ..core.projector import Projector

hookspec = pluggy.HookspecMarker("iptr")
hookimpl = pluggy.HookimplMarker("iptr")

PROTOCOLS: Mapping[str, type] = {
    "direction": Direction,
    "projector": Projector,
    "acceptance": Acceptance,
    "escape": Escape,
}
HOOKS = tuple(PROTOCOLS)
KINDS = {**{hook: f"iptr_{hook}" for hook in HOOKS}, "preset": "iptr_presets"}


class Hooks(Protocol):
    """A plugin is a module with any of these as functions of no arguments, each marked `@iptr.hookimpl`."""

    @hookspec
    def iptr_direction(self) -> Mapping[str, Callable[..., Strategy[Direction]]]:
        """Directions: costly work once at each point, then a cheap step for each radius."""

    @hookspec
    def iptr_projector(self) -> Mapping[str, Callable[..., Strategy[Projector]]]:
        """Projectors: onto ker A in a diagonal metric, with multipliers and the way back to A x = b."""

    @hookspec
    def iptr_acceptance(self) -> Mapping[str, Callable[..., Strategy[Acceptance]]]:
        """Acceptances: take a trial, retry with another radius, or declare the barrier problem stationary."""

    @hookspec
    def iptr_escape(self) -> Mapping[str, Callable[..., Strategy[Escape]]]:
        """Escapes: at a stationary point, a step of negative curvature or none."""

    @hookspec
    def iptr_presets(self) -> Mapping[str, Callable[[], object]]:
        """Presets: each an `iptr.Solver`, made by a function whose docstring describes it."""
