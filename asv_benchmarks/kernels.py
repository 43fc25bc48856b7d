"""The time of one call of each numba kernel, on arguments recorded from real solves.

The kernels are found in this checkout's source, so a new one is timed as soon as a solve in `workloads` calls it.
"""

import ast
import copy
import importlib
import pickle
import sys
from contextlib import ExitStack
from pathlib import Path
from time import perf_counter
from unittest.mock import patch

import numpy as np
from numba.extending import is_jitted

from . import workloads
from .common import ROOT

SAMPLE = 1e-3  # seconds of calls in one sample
COPIES = 2e7  # bytes of arguments that a sample may copy


def declared():
    """Each kernel in the checkout, by its dotted name, with the kernels that call it."""
    found = {}
    for top in (ROOT / "src", ROOT / "plugins"):
        for path in sorted(top.glob("iptr*/**/*.py")):
            if "kernel\n" not in (source := path.read_text(encoding="utf-8")):
                continue
            module = ".".join(path.relative_to(top).with_suffix("").parts).removesuffix(".__init__")
            uses = {
                node.name: {name.id for name in ast.walk(node) if isinstance(name, ast.Name)}
                for node in ast.parse(source).body
                if any(ast.unparse(mark).endswith("kernel") for mark in getattr(node, "decorator_list", ()))
            }
            for name in uses:
                found[f"{module}.{name}"] = [f"{module}.{other}" for other in uses if name in uses[other] - {other}]
    return found


def _is_part(name, callers):
    """Whether only other kernels call it, so that it is timed as part of them; or it is the loop that `batch` times."""
    return bool(callers and "._" in name) or name.startswith(("iptr.linalg.factors.loops.", "iptr.drivers.compiled."))


def _bytes(arguments):
    return sum(np.asarray(a).nbytes if not isinstance(a, tuple) else _bytes(a) for a in arguments)


def record(size):
    """For each kernel that the workloads call from Python, the arguments of the first of its largest calls."""
    workloads.run(size)  # numba cannot compile a call to a spy
    calls = {}

    def spy(kernel):
        name = f"{kernel.py_func.__module__}.{kernel.py_func.__name__}"

        def call(*arguments, **keywords):
            if name not in calls or _bytes(arguments) > _bytes(calls[name][0]):
                calls[name] = copy.deepcopy((arguments, keywords))
            return kernel(*arguments, **keywords)

        return call

    with ExitStack() as stack:
        for title, module in list(sys.modules.items()):
            if title.startswith("iptr"):
                for name, value in list(vars(module).items()):
                    if is_jitted(value):
                        stack.enter_context(patch.object(module, name, spy(value)))
        workloads.run(size)
    return calls


class Kernels:
    params = ([name for name, callers in declared().items() if not _is_part(name, callers)], workloads.SIZES)
    param_names = ("kernel", "size")
    repeat, rounds, number, warmup_time = 12, 1, 1, 0.0
    _calls = None

    def setup_cache(self):
        for size in workloads.SIZES:
            for name, call in record(size).items():
                Path(f"{name}-{size}.pickle").write_bytes(pickle.dumps(call))
        return str(Path.cwd())

    def setup(self, folder, name, size):
        if self._calls is None:
            self._load(Path(folder, f"{name}-{size}.pickle"), name)
        self._calls = [self._fresh() for _ in range(self._count)]

    def _load(self, path, name):
        if not path.exists():
            raise NotImplementedError(f"this commit does not call {name}")
        module, _, function = name.rpartition(".")
        self._kernel = getattr(importlib.import_module(module), function)
        self._arguments, self._keywords = pickle.loads(path.read_bytes())
        used = copy.deepcopy(self._arguments)
        self._kernel(*used, **self._keywords)
        self._written = [pickle.dumps(a) != pickle.dumps(b) for a, b in zip(used, self._arguments, strict=True)]
        seconds = min(self._once() for _ in range(3))
        copied = _bytes([a for a, written in zip(used, self._written, strict=True) if written])
        self._count = count = max(1, int(min(SAMPLE / seconds, COPIES / (1 + copied))))
        self.timer = lambda: perf_counter() / count  # asv times one call after each setup; this makes it a mean

    def _fresh(self):
        """The arguments, with new copies of those that the kernel writes to."""
        return [copy.deepcopy(a) if written else a for a, written in zip(self._arguments, self._written, strict=True)]

    def _once(self):
        arguments, start = self._fresh(), perf_counter()
        self._kernel(*arguments, **self._keywords)
        return max(perf_counter() - start, 1e-7)

    def time_call(self, folder, name, size):
        kernel, keywords = self._kernel, self._keywords
        for arguments in self._calls:
            kernel(*arguments, **keywords)
