"""Linear algebra shared by the core and by strategies.

`Array` is the type of a NumPy array, for annotations, and `EPS` the machine precision of doubles.
"""

from .factors.cholesky import Cholesky, cholesky, gram
from .jit import bare_kernel, kernel
from .memory import fits, require_memory
from .rows import Rows
from .rules import bfgs_update
from .systems.choice import Systems
from .systems.nullspace import Basis, independent_rows
from .systems.sparse import SparseSystem
from .systems.system import System
from .types import EPS, Array, Breakdown

__all__ = [
    "EPS",
    "Array",
    "Basis",
    "Breakdown",
    "Cholesky",
    "Rows",
    "SparseSystem",
    "System",
    "Systems",
    "bare_kernel",
    "bfgs_update",
    "cholesky",
    "fits",
    "gram",
    "independent_rows",
    "kernel",
    "require_memory",
]
