"""Minimise smooth, possibly nonconvex functions under bounds, linear rows and nonlinear constraints.

Start with `minimize`, or `minimize_batch` for many small problems.
`multistart` looks for better minima, and `certify` checks any solver's answer.
`least_squares` and `curve_fit` fit data, `covariance` gives standard errors, and `sensitivity` an answer's derivatives.

`hookimpl` is pluggy's decorator for the hooks of a plugin: ``iptr_direction``, ``iptr_projector``, ``iptr_acceptance``,
``iptr_escape`` and ``iptr_presets``. Each returns a dict from names to factories.
"""

import sys
from importlib import import_module
from typing import TYPE_CHECKING, Any

from .old_addresses import Forwarder

sys.meta_path.insert(0, Forwarder)

if TYPE_CHECKING:
    from .analysis.certify import certify as certify
    from .analysis.covariance import Covariance as Covariance
    from .analysis.covariance import covariance as covariance
    from .analysis.sensitivity import Sensitivity as Sensitivity
    from .analysis.sensitivity import sensitivity as sensitivity
    from .api import minimize as minimize
    from .autodiff import from_jax as from_jax
    from .autodiff import from_torch as from_torch
    from .certificate.report import Certificate as Certificate
    from .core.defaults import with_defaults as with_defaults
    from .core.hessian import HessianModel as HessianModel
    from .core.hessian import Preconditioner as Preconditioner
    from .core.hooks import Acceptance as Acceptance
    from .core.hooks import Direction as Direction
    from .core.hooks import Escape as Escape
    from .core.hooks import Strategy as Strategy
    from .core.moves import Trial as Trial
    from .core.moves import Verdict as Verdict
    from .core.projector import Projector as Projector
    from .core.schedule import Schedule as Schedule
    from .core.state import State as State
    from .drivers.batch.front import minimize_batch as minimize_batch
    from .drivers.batch.results import BatchResult as BatchResult
    from .drivers.least_squares.curve_fit import curve_fit as curve_fit
    from .drivers.least_squares.front import least_squares as least_squares
    from .drivers.multistart.front import multistart as multistart
    from .io import read as read
    from .lab.comparison import compare as compare
    from .problem.forms import Problem as Problem
    from .problem.forms import Step as Step
    from .solver.composed import Solver as Solver
    from .solver.hookspecs import hookimpl as hookimpl
    from .solver.result import Result as Result
    from .status import Status as Status

_NAMES = {
    "api": ["minimize"],
    "autodiff": ["from_jax", "from_torch"],
    "certificate.report": ["Certificate"],
    "core.defaults": ["with_defaults"],
    "core.hessian": ["HessianModel", "Preconditioner"],
    "core.hooks": ["Acceptance", "Direction", "Escape", "Strategy"],
    "core.moves": ["Trial", "Verdict"],
    "core.projector": ["Projector"],
    "core.schedule": ["Schedule"],
    "core.state": ["State"],
    "io": ["read"],
    "lab.comparison": ["compare"],
    "drivers.least_squares.curve_fit": ["curve_fit"],
    "drivers.least_squares.front": ["least_squares"],
    "drivers.batch.front": ["minimize_batch"],
    "drivers.batch.results": ["BatchResult"],
    "drivers.multistart.front": ["multistart"],
    "analysis.certify": ["certify"],
    "analysis.covariance": ["Covariance", "covariance"],
    "analysis.sensitivity": ["Sensitivity", "sensitivity"],
    "problem.forms": ["Problem", "Step"],
    "solver.composed": ["Solver"],
    "solver.hookspecs": ["hookimpl"],
    "solver.result": ["Result"],
    "status": ["Status"],
}
_HOMES = {name: home for home, names in _NAMES.items() for name in names}


if not TYPE_CHECKING:
    __all__ = sorted(_HOMES)

    def __getattr__(name: str) -> Any:
        """Names load on first use, so that the command starts, and can be interrupted, before numba has loaded."""
        if name in ("linalg", "plot", "testing"):
            return import_module(f".{name}", __name__)
        if name not in __all__:
            raise AttributeError(f"module 'iptr' has no attribute {name!r}")
        globals()[name] = getattr(import_module(f".{_HOMES[name]}", __name__), name)
        return globals()[name]


def __dir__() -> list[str]:
    return sorted(_HOMES)
