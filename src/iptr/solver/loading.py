"""Loads one plugin, and checks what it offers."""

import inspect
import sys
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass
from difflib import get_close_matches
from functools import partial
from importlib.metadata import EntryPoint
from typing import Any

import pluggy

from ..problem.signatures import signature
from .hookspecs import KINDS, Hooks


class Faulty(ImportError):
    """A plugin cannot be used. The message names its package."""


class Unfinished(Exception):
    """A plugin's module is still being imported, so its hooks may not all be there yet."""


@dataclass(frozen=True)
class Entry:
    """One strategy or preset. `kind` is a hook's name or "preset"."""

    kind: str
    name: str
    factory: Callable[..., Any]
    package: str
    version: str

    @property
    def bundled(self) -> bool:
        return self.package == "iptr"

    @property
    def title(self) -> str:
        return f"{self.kind} {self.name!r}"

    @property
    def origin(self) -> str:
        return f"{self.package} {self.version}".strip()

    @property
    def description(self) -> str:
        """The first paragraph of the factory's docstring, on one line."""
        factory = self.factory.func if isinstance(self.factory, partial) else self.factory
        text = inspect.cleandoc(factory.__doc__ or "")
        made_up = text.startswith(f"{getattr(factory, '__name__', '')}(")  # by @dataclass
        return "" if made_up else " ".join(text.split("\n\n")[0].split())


def _package(point: EntryPoint) -> tuple[str, str]:
    metadata: Any = point.dist.metadata if point.dist else None
    return (metadata.get("Name", point.name), metadata.get("Version", "")) if metadata else (point.name, "")


def is_bundled(point: EntryPoint) -> bool:
    return _package(point)[0] == "iptr"


def load(point: EntryPoint) -> list[Entry]:
    """Everything that an entry point offers. Raises Faulty if any of it is unsound."""
    package, version = _package(point)
    left_out = f"The iptr plugin {point.value!r} of {f'{package} {version}'.strip()} is left out"
    try:
        plugin = point.load()
    except (Exception, SystemExit) as error:
        raise Faulty(f"{left_out}: importing it raised {type(error).__name__}: {error}") from error
    if getattr(getattr(sys.modules.get(point.module), "__spec__", None), "_initializing", False):
        raise Unfinished(point.module)
    try:
        return [Entry(kind, name, factory, package, version) for kind, name, factory in _offers(plugin)]
    except Faulty as fault:
        raise Faulty(f"{left_out}: {fault}") from None
    except (Exception, SystemExit) as error:
        raise Faulty(f"{left_out}: reading its hooks raised {type(error).__name__}: {error}") from error


def _offers(plugin: object) -> Iterator[tuple[str, str, Callable[..., Any]]]:
    """Each plugin has a manager to itself, so none can wrap or reorder what another offers."""
    manager = pluggy.PluginManager("iptr")
    manager.add_hookspecs(Hooks)
    _check_hooks(manager, plugin)
    manager.register(plugin)
    for kind, hook in KINDS.items():
        for offer in getattr(manager.hook, hook)():
            if not isinstance(offer, Mapping):
                raise Faulty(f"{hook}() must return a dict from names to factories, not {type(offer).__name__}.")
            for name, factory in offer.items():
                _check_factory(kind, name, factory)
                yield kind, name, factory


def _check_hooks(manager: pluggy.PluginManager, plugin: object) -> None:
    hooks, found = list(KINDS.values()), False
    for name in dir(plugin):
        options = manager.parse_hookimpl_opts(plugin, name)
        if options is None:
            if name in hooks:
                raise Faulty(f"{name} lacks the decorator @iptr.hookimpl.")
            continue
        hook, found = options.get("specname") or name, True
        if hook not in hooks:
            if options.get("optionalhook"):
                continue
            near = get_close_matches(hook, hooks, 1)
            advice = f"Did you mean {near[0]}?" if near else f"The hooks are {', '.join(hooks)}."
            raise Faulty(f"there is no hook {hook}. {advice}")
        if parameters := signature(getattr(plugin, name)).parameters:
            raise Faulty(f"{hook}({', '.join(parameters)}) has the wrong signature. It must be {hook}().")
    if not found:
        raise Faulty(f"it has no function marked @iptr.hookimpl. The hooks are {', '.join(hooks)}.")


def _check_factory(kind: str, name: object, factory: Any) -> None:
    if not (isinstance(name, str) and name.isprintable() and name and not set(name) & set(" ,")):
        raise Faulty(f"the name of a {kind} must be a string with no spaces or commas, not {name!r}.")
    if not callable(factory):
        wanted = "a function that returns the Solver" if kind == "preset" else "the class, or a function that makes one"
        raise Faulty(f"the {kind} {name!r} is a {type(factory).__name__} object. Give {wanted}.")
    try:
        signature(factory).bind()
    except TypeError as error:
        raise Faulty(f"the {kind} {name!r} has the wrong signature: every option needs a default ({error}).") from None
    except ValueError:  # a compiled factory may have no signature
        pass
