"""Compiles a function that only kernels call as a part of them, and not also by itself.

numba optimises each function together with all that it calls, and makes machine code for it. In a deep tree of calls
that is done to the leaves once for every function above them, which trebles the time that the batch's loop takes.
"""

from typing import Any

from llvmlite.binding import Linkage
from numba.core.codegen import JITCodeLibrary
from numba.core.compiler import Compiler


class _Part(JITCodeLibrary):
    """Keeps its code as it is for the kernels that link to it. numba has no public way to ask for that."""

    def _optimize_final_module(self) -> None:
        if not hasattr(self, "_shared_module"):  # a numba that links in another way gets its usual treatment
            super()._optimize_final_module()
            return
        self._shared_module = self._final_module.clone()
        for module, linkage in (
            (self._shared_module, Linkage.linkonce_odr),
            (self._final_module, Linkage.available_externally),  # LLVM makes no machine code for these
        ):
            for function in module.functions:
                if not function.is_declaration and function.linkage in (Linkage.external, Linkage.linkonce_odr):
                    function.linkage = linkage


class PartCompiler(Compiler):
    """numba's `pipeline_class` for such a function."""

    def __init__(self, typing: Any, target: Any, library: Any, *rest: Any) -> None:
        super().__init__(typing, target, library or _Part(target.codegen(), "part"), *rest)
