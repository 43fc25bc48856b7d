"""Whether four strategies can work together, and on a given problem; and if not, what would."""

from collections.abc import Collection, Iterator, Mapping
from contextlib import suppress
from itertools import chain, product

from ..core.schedule import CONSTANT, Schedule
from .chosen_strategy import Part
from .hookspecs import HOOKS
from .registry import installed, suggest

Parts = Mapping[str, Part]

DERIVATIVES = frozenset({"jac", "hess", "hessp"})  # needs that the problem meets
HELD, FALLING = "constant-barrier", "falling-barrier"  # needs that the schedule meets
FROM_CORE = DERIVATIVES | {HELD, FALLING}
USUAL = Schedule()
DEFAULT = {"direction": "auto", "projector": "auto", "acceptance": "ratio", "escape": "lanczos"}


def schedule_for(parts: Parts) -> Schedule:
    """The schedule when the user gives none."""
    return CONSTANT if any(HELD in part.needs for part in parts.values()) else USUAL


def conflict(parts: Parts, schedule: Schedule | None, derivatives: Collection[str] = DERIVATIVES) -> str | None:
    """Why these parts cannot work, or None. `schedule` is the user's."""
    for part in parts.values():
        for need in sorted(part.needs):
            reason = _unmet(need, part, parts, schedule, derivatives)
            if reason:
                return f"the {part.title} needs {reason}"
    return None


def misspelt(parts: Parts) -> str:
    """A suggestion for each need that nothing knows of."""
    everything = [*parts.values(), *(other for hook in HOOKS for other in _installed_parts(hook))]
    known = FROM_CORE.union(*(part.offers for part in everything))
    return "".join(suggest(need, known) for part in parts.values() for need in sorted(part.needs - known))


def _unmet(need: str, part: Part, parts: Parts, schedule: Schedule | None, derivatives: Collection[str]) -> str | None:
    if need in DERIVATIVES:
        return None if need in derivatives else f"`{need}`, which was not given."
    if need == HELD:
        if schedule is None or schedule.fall == 1:
            return None
        return f"a constant barrier, since its rules hold for one fixed potential, but {schedule} lowers the barrier."
    if need == FALLING:
        holder = next((other for other in parts.values() if HELD in other.needs), None)
        if holder is not None:
            return f"a falling barrier, but the {holder.title} needs a constant one."
        return f"a falling barrier, but {schedule} holds it constant." if schedule and schedule.fall == 1 else None
    if any(need in other.offers for other in parts.values()):
        return None
    others = ", ".join(f"the {other.title}" for other in parts.values() if other is not part)
    return f"{need!r}, and none of {others} offers that."


def nearest(
    parts: Parts, schedule: Schedule | None, derivatives: Collection[str] = DERIVATIVES
) -> tuple[Parts, Schedule | None] | None:
    """Parts and a schedule that can work, with few changes: first the schedule, then parts that ask for nothing."""
    hooks = sorted(parts, key=lambda hook: bool(parts[hook].needs))
    changes = [{hook: other} for hook in hooks for other in _installed_parts(hook)]
    pairs = ({**one, **two} for one, two in product(changes, changes))
    for change in chain([{}], changes, pairs):
        for timing in dict.fromkeys((schedule, None)):
            if conflict({**parts, **change}, timing, derivatives) is None:
                return {**parts, **change}, timing
    return None


def _installed_parts(hook: str) -> Iterator[Part]:
    """The default's part first."""
    for entry in sorted(installed().of_kind(hook), key=lambda entry: entry.name != DEFAULT[hook]):
        with suppress(Exception):  # a broken strategy is no way out, and is reported when someone asks for it
            yield Part(hook, entry.name)
