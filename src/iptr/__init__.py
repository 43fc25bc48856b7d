"""Minimise smooth, possibly nonconvex functions under linear constraints and bounds."""

import sys
from importlib import import_module
from typing import TYPE_CHECKING, Any

from .old_addresses import Forwarder

sys.meta_path.insert(0, Forwarder)

if TYPE_CHECKING:
    from .api import minimize
    from .certificate.report import Certificate
    from .core.hooks import Acceptance, Direction, Escape, Strategy
    from .core.moves import Step, Trial, Verdict
    from .core.projector import Projector
    from .core.schedule import Schedule
    from .core.state import State
    from .io import read
    from .lab.comparison import compare
    from .many_starts import multistart
    from .point_check import certify
    from .problem.forms import Problem
    from .solver.composed import Solver
    from .solver.hookspecs import hookimpl
    from .solver.result import Result
    from .status import Status

__all__ = [
    "Acceptance",
    "Certificate",
    "Direction",
    "Escape",
    "Problem",
    "Projector",
    "Result",
    "Schedule",
    "Solver",
    "State",
    "Status",
    "Step",
    "Strategy",
    "Trial",
    "Verdict",
    "certify",
    "compare",
    "hookimpl",
    "minimize",
    "multistart",
    "read",
]

_HOMES = {
    "Certificate": "certificate.report",
    "Problem": "problem.forms",
    "Projector": "core.projector",
    "Result": "solver.result",
    "Schedule": "core.schedule",
    "Solver": "solver.composed",
    "State": "core.state",
    "Status": "status",
    "Step": "core.moves",
    "Trial": "core.moves",
    "Verdict": "core.moves",
    "certify": "point_check",
    "compare": "lab.comparison",
    "hookimpl": "solver.hookspecs",
    "minimize": "api",
    "multistart": "many_starts",
    "read": "io",
}


if not TYPE_CHECKING:

    def __getattr__(name: str) -> Any:
        """Names load on first use, so that the command starts, and can be interrupted, before numba has loaded."""
        if name in ("linalg", "plot", "testing"):
            return import_module(f".{name}", __name__)
        if name not in __all__:
            raise AttributeError(f"module 'iptr' has no attribute {name!r}")
        globals()[name] = getattr(import_module(f".{_HOMES.get(name, 'core.hooks')}", __name__), name)
        return globals()[name]


def __dir__() -> list[str]:
    return list(__all__)
