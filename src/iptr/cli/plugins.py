"""`iptr plugins`: every installed strategy and preset."""

import argparse
import json
import shutil
import sys
import textwrap
import warnings
from math import isfinite
from typing import Any

from ..io.errors import escape
from ..solver.chosen_strategy import Part
from ..solver.composed import Solver
from ..solver.hookspecs import KINDS
from ..solver.loading import Entry
from ..solver.registry import installed
from ..solver.strategy_options import MISSING, code, options_of, type_name


def add_parser(subparsers: Any) -> None:
    parser = subparsers.add_parser(
        "plugins",
        help="list the installed strategies and presets",
        description="List every strategy and preset with its hook, package, version, options and description. "
        "Faulty plugins are reported on stderr, and make the exit code 1 only with --strict.",
    )
    parser.add_argument("--json", action="store_true", help="print a JSON list, with one object for each")
    parser.add_argument("--strict", action="store_true", help="exit with 1 if any plugin is faulty")
    parser.set_defaults(run=run)


def run(args: argparse.Namespace) -> int:
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # the faults are printed below
        registry = installed()
    faults, records = list(registry.faults), []
    for entry in (entry for kind in KINDS for entry in registry.of_kind(kind)):
        try:
            records.append(_record(entry))
        except Exception as error:
            faults.append(f"The {entry.title} of {entry.origin} cannot be made: {type(error).__name__}: {error}")
    print(json.dumps(records, indent=2) if args.json else _table(records))
    for fault in faults:
        print(f"iptr plugins: warning: {escape(fault)}", file=sys.stderr)
    return int(args.strict and bool(faults))


def _record(entry: Entry) -> dict[str, Any]:
    record: dict[str, Any] = {
        "hook": entry.kind, "name": entry.name, "package": entry.package, "version": entry.version,
        "description": entry.description,
    }  # fmt: skip
    if entry.kind == "preset":
        solver = Solver.preset(entry.name)
        options = {name: {"type": type(v).__name__, "default": _data(v)} for name, v in solver.options.items()}
        return record | {"options": options, "strategies": solver.names, "code": repr(solver)}
    part = Part(entry.kind, entry.name)
    options = {
        name: {"type": type_name(parameter.annotation), "default": _data(parameter.default)}
        for name, parameter in options_of(entry.factory).items()
        if parameter.default is not MISSING
    }
    return record | {"options": options, "needs": sorted(part.needs), "offers": sorted(part.offers)}


def _data(value: Any) -> Any:
    """The value if JSON has one like it, and otherwise its code."""
    simple = value is None or isinstance(value, str | int) or (isinstance(value, float) and isfinite(value))
    return value if simple else code(value)


def _table(records: list[dict[str, Any]]) -> str:
    """One line for each, with its details indented below."""
    columns = ("hook", "name", "package", "version")
    heading = {column: column for column in (*columns, "description")}
    widths = [max(len(escape(record[column])) for record in (heading, *records)) for column in columns]
    width, lines, hook = shutil.get_terminal_size((120, 24)).columns, [], None
    for record in (heading, *records):
        if hook not in (None, "hook", record["hook"]):
            lines.append("")
        hook = record["hook"]
        start = "".join(escape(record[column]).ljust(size + 2) for column, size in zip(columns, widths, strict=True))
        room = max(width - len(start), 40) if sys.stdout.isatty() else sys.maxsize
        texts = [line for text in _details(record) for line in textwrap.wrap(escape(text), room)] or [""]
        lines += [(start + texts[0]).rstrip(), *(" " * len(start) + text for text in texts[1:])]
    return "\n".join(lines)


def _details(record: dict[str, Any]) -> list[str]:
    if "code" in record:
        return [record["description"], record["code"]]
    options = [f"{name}: {it['type']} = {it['default']!r}" for name, it in record.get("options", {}).items()]
    lists = {"options": options, "needs": record.get("needs"), "offers": record.get("offers")}
    return [record["description"], *(f"{label}  {', '.join(items)}" for label, items in lists.items() if items)]
