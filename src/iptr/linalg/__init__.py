"""Linear algebra shared by the core and by strategies.

`Array` is the type of a NumPy array, for annotations, and `EPS` the machine precision of doubles. `ACCEPT` and
`EXPAND` are the default thresholds of the ratio test.
"""

import sys

from .factors.cholesky import Cholesky, cholesky, gram
from .jit import bare_kernel, kernel
from .memory import fits, require_memory
from .rows import Rows
from .rules import ACCEPT, EXPAND, bfgs_update, first_curvature, next_radius, shifted_diagonal
from .systems.choice import Systems
from .systems.nullspace import Basis, independent_rows
from .systems.sparse import SparseSystem
from .systems.system import System
from .types import EPS, Array, Breakdown

__all__ = [
    "ACCEPT",
    "EPS",
    "EXPAND",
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
    "first_curvature",
    "fits",
    "gram",
    "independent_rows",
    "kernel",
    "next_radius",
    "require_memory",
    "shifted_diagonal",
]

# Pickles of the release 17be82a name these modules. To import `cholesky` as one later would hide the function.
for _home in (Cholesky, Basis, SparseSystem, System):
    sys.modules[f"{__name__}.{_home.__module__.rpartition('.')[2]}"] = sys.modules[_home.__module__]
