"""The installed strategies and presets, by name. They are read once in a process, and never change after that."""

import warnings
from collections.abc import Iterable, Iterator, Mapping
from difflib import get_close_matches
from functools import cache
from importlib.metadata import EntryPoint, entry_points
from types import MappingProxyType

from .hookspecs import HOOKS, KINDS
from .loading import Entry, Faulty, Unfinished, is_bundled, load


class Registry:
    """What some entry points offer. iptr's own come first, and keep their names whatever else is installed.

    `faults` has one sentence for each plugin that was left out, and for each name that was claimed twice.
    """

    def __init__(self, points: Iterable[EntryPoint]) -> None:
        claims: dict[tuple[str, str], list[Entry]] = {}
        faults = []
        for point in sorted(points, key=lambda point: (not is_bundled(point), point.name, point.value)):
            try:
                for entry in load(point):
                    claims.setdefault((entry.kind, entry.name), []).append(entry)
            except Faulty as fault:
                if is_bundled(point):
                    raise
                faults.append(str(fault))
        entries, self._contested = {}, {}
        for key, (first, *rivals) in claims.items():
            rivals = [rival for rival in rivals if rival.factory is not first.factory]
            if first.bundled or not rivals:
                entries[key] = first
                faults += [
                    f"{rival.origin} claims the {first.title}, which comes with iptr. iptr's own is used; "
                    "the package should choose another name."
                    for rival in rivals
                ]
            else:
                self._contested[key] = (
                    f"The {first.title} is claimed by {' and '.join(e.origin for e in (first, *rivals))}, so the "
                    "name cannot be used. Uninstall one of them, or import the one that you want and pass the object."
                )
                faults.append(self._contested[key])
        self.faults = tuple(faults)
        self.entries: Mapping[tuple[str, str], Entry] = MappingProxyType(entries)
        self._made_by = {(entry.kind, id(entry.factory)): entry for entry in reversed(entries.values())}

    def of_kind(self, kind: str) -> list[Entry]:
        return [entry for entry in self.entries.values() if entry.kind == kind]

    def find(self, kind: str, name: str) -> Entry:
        entry = self.entries.get((kind, name))
        if entry is None:
            raise ValueError(self._contested.get((kind, name)) or self._unknown(kind, name))
        return entry

    def entry_of(self, hook: str, strategy: object) -> Entry | None:
        """The entry whose factory is this object's class."""
        return self._made_by.get((hook, id(type(strategy))))

    def _unknown(self, kind: str, name: str) -> str:
        names = [entry.name for entry in self.of_kind(kind)]
        message = f"unknown {kind} {name!r}.{suggest(name, names)}"
        for other in KINDS:
            if (other, name) in self.entries:
                use = f"Solver({other}={name!r})" if other in HOOKS else f"Solver.preset({name!r})"
                message += f" There is one among the {other}s: {use}."
        message += f" The {kind}s are {', '.join(names)}." if names else " None is installed: reinstall iptr."
        return " ".join([message, *self.faults])


def suggest(word: str, known: Iterable[str]) -> str:
    """A sentence, with a space before it, that offers the known words nearest to this one; or nothing."""
    near = get_close_matches(word.lower(), list(known))
    return f" Did you mean {' or '.join(map(repr, near))}?" if near else ""


@cache
def _discover() -> tuple[Registry, Iterator[str]]:
    registry = Registry(entry_points(group="iptr"))
    return registry, iter(registry.faults)


@cache
def _bundled() -> Registry:
    return Registry(filter(is_bundled, entry_points(group="iptr")))


def installed() -> Registry:
    """This process's registry. Each of its faults is given as a warning, once."""
    try:
        registry, unreported = _discover()
    except Unfinished:  # a plugin is building a solver while it is being imported
        return _bundled()
    for fault in unreported:
        warnings.warn(fault, stacklevel=2)
    return registry
