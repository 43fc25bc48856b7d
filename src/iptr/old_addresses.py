"""Where pickles written by earlier releases look for things. A module's address resolves when it is first imported."""

from importlib import import_module
from importlib.machinery import ModuleSpec, PathFinder, SourceFileLoader
from types import ModuleType
from typing import Any

MOVED = {  # for each old module, its names and the module that has them now
    "iptr.audit.front": {"certify": "iptr"},
    "iptr.audit.report": {"Audit": "iptr.analysis.report"},
    "iptr.certificate": {"Certificate": "iptr"},
    "iptr.comparison": dict.fromkeys(("Comparison", "Row", "compare"), "iptr.lab.comparison"),
    "iptr.io._errors": {"ReadError": "iptr.io"},
    "iptr.io._model": {"Model": "iptr.io"},
    "iptr.io._read": {"read": "iptr.io"},
    "iptr.many_starts.front": {"multistart": "iptr"},
    "iptr.many_starts.tally": {"Minimum": "iptr.drivers.multistart.tally"},
    "iptr.observers": {"Record": "iptr.solver.observers"},
    "iptr.options": {"Options": "iptr.solver.options"},
    "iptr.path": {"Schedule": "iptr"},
    "iptr.point_check.front": {"certify": "iptr"},
    "iptr.point_check.report": {"Audit": "iptr.analysis.report"},
    "iptr.problem": {"Problem": "iptr"},
    "iptr.protocols": dict.fromkeys(("Step", "Verdict", "Direction", "Projector", "Acceptance", "Escape"), "iptr"),
    "iptr.result": {"Result": "iptr"},
    "iptr.solver": {"Solver": "iptr", "_rebuild": "iptr.solver.composed"},
    "iptr.starts.front": {"multistart": "iptr"},
    "iptr.starts.tally": {"Minimum": "iptr.drivers.multistart.tally"},
    "iptr.state": {"State": "iptr"},
    "iptr.trial": {"Trial": "iptr"},
    **{
        f"iptr_strategies.direction.{module}": {name: "iptr_strategies.direction.named"}
        for module, name in (
            ("bfgs", "BFGS"), ("dense", "Dense"), ("lbfgs", "LimitedMemory"), ("lowrank", "LowRank"),
            ("newton", "Newton"), ("secant", "Secant"), ("sparse", "SparseHessian"),
        )
    },
}  # fmt: skip


class Forwarder(SourceFileLoader):
    """Finds and loads those modules. One that is gone is empty but for its old names; one that remains gains them."""

    @classmethod
    def find_spec(cls, name: str, path: Any, target: Any = None) -> ModuleSpec | None:
        if name not in MOVED and name not in ("iptr.audit", "iptr.many_starts", "iptr.point_check", "iptr.starts"):
            return None
        spec = PathFinder.find_spec(name, path)
        if spec is None or spec.origin is None:  # without an origin, it is a folder that an upgrade left behind
            return ModuleSpec(name, cls(name, ""), is_package=True)
        if type(spec.loader) is SourceFileLoader:
            spec.loader = cls(name, spec.origin)
        return spec

    def exec_module(self, module: ModuleType) -> None:
        vars(module)["__getattr__"] = self._forward
        if self.path:
            super().exec_module(module)

    def _forward(self, name: str) -> Any:
        if name not in MOVED.get(self.name, ()):
            raise AttributeError(f"module {self.name!r} has no attribute {name!r}")
        return getattr(import_module(MOVED[self.name][name]), name)
