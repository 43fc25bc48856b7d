"""The systems of one constraint matrix, each built once, and the choice among them by counted flops."""

from functools import cached_property

from ..factors.loops import FLOPS
from ..memory import fits
from ..rows import DenseRows, Rows
from ..types import Array
from .normal import NormalEquations
from .nullspace import Basis, NullSpace
from .small import SmallNullSpace
from .small_normal import SmallNormal
from .sparse import SparseSystem
from .system import System

SOLVES = 10  # solves to a factorisation, roughly
FACTORISATIONS = 30  # factorisations to a run, roughly
SMALL = 3e6  # flops an iteration, below which a dense method wins on overhead alone
WORTH_MEASURING = 3e7  # dense flops an iteration, above which a trial sparse factorisation costs little beside them
FEW = 100  # variables, up to which a problem without rows is not worth a sparse system's set-up
FILLS_IN = 0.3  # the density above which a sparse factor is taken to be all but full


def _iteration(factor: float, solve: float) -> float:
    return factor + SOLVES * solve


class Systems:
    """The factorisers of A, as ``state.problem.systems`` holds them.

    Each is built on first use. The core and the strategies share them, and so one symbolic analysis or one basis.

    Attributes
    ----------
    normal, nullspace, sparse : System
        By a dense factor of A W A', by a dense factor on a basis of ker A, and by a sparse factor.
    best : System
        The one of those that takes the fewest flops for a positive diagonal.
    basis : Basis
        A basis of ker A.
    nullspace_cost : float
        The flops of an iteration with `nullspace`, known without building it.
    """

    def __init__(self, rows: Rows, unit: Array) -> None:
        self._rows, self._unit = rows, unit

    @cached_property
    def normal(self) -> System:
        rows = self._rows
        small = not isinstance(rows, DenseRows) and rows.m**3 / 3 <= FLOPS
        return (SmallNormal if small else NormalEquations)(rows)

    @cached_property
    def nullspace(self) -> NullSpace:
        rows = self._rows
        small = NullSpace.costs(rows)[0] + (rows.m - len(rows.slack_rows)) * rows.columns * rows.n <= FLOPS
        return (SmallNullSpace if small else NullSpace)(rows, self._unit)

    @property
    def basis(self) -> Basis:
        return self.nullspace.basis

    @cached_property
    def sparse(self) -> SparseSystem:
        return SparseSystem(self._rows)

    @cached_property
    def nullspace_cost(self) -> float:
        """Flops an iteration on the variables' side, with a share of the work of finding the basis."""
        rows = self._rows
        factor, solve = NullSpace.costs(rows)
        setup = 2.0 * rows.columns * (rows.m - len(rows.slack_rows)) ** 2
        return factor + SOLVES * solve + setup / FACTORISATIONS

    @cached_property
    def best(self) -> System:
        """The cheapest system for a positive diagonal K."""
        rows = self._rows
        if rows.m == 0:
            return self.sparse if rows.n > FEW else self.normal
        normal = _iteration(*NormalEquations.costs(rows))
        dense = min(normal, self.nullspace_cost)
        if not isinstance(rows, DenseRows) and dense > SMALL:
            if self._sparse_wins(dense, normal < self.nullspace_cost):
                return self.sparse
            del self.sparse
        return self.normal if normal < self.nullspace_cost else self.nullspace

    def _sparse_wins(self, dense: float, on_rows: bool) -> bool:
        """Whether the sparse system costs less than `dense` flops. Its fill is counted only where that is in doubt."""
        sparse = self.sparse
        spare = dense - _iteration(sparse.factor_cost, sparse.solve_cost)
        if on_rows and not fits(3.0 * self._rows.m**2):
            return True
        if spare <= 0 or (dense < WORTH_MEASURING and sparse.density < FILLS_IN):
            return spare > 0
        if _iteration(*sparse.fill_costs()) < spare:
            return True
        return sparse.density < FILLS_IN and _iteration(*sparse.fill_costs(self._unit**-2)) < spare
