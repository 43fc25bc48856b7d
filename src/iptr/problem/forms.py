"""The feasible set in the user's form, and in the form that the loop and the strategies see."""

from collections.abc import Callable
from dataclasses import dataclass, field

import numpy as np
from numpy import uint32 as index

from ..linalg import box, csr
from ..linalg.jit import bare_kernel
from ..linalg.rows import DenseRows, Rows
from ..linalg.systems.choice import Systems
from ..linalg.types import EPS, Array
from .nonlinear import NonlinearRows

ON_ROWS = 3e-9  # a slack can treble a row's terms, so this keeps the user's rows to 1e-8
RUNAWAY = 1e6  # times its size: the most of a variable that counts toward what a success may miss by
SKETCH = 8  # random combinations of the rows, which spare a pass over a large dense A
SKETCHED = 4 * SKETCH  # rows, below which they would save little
UNLUCKY = 1e3  # a row is off by this many times the largest of eight Gaussian combinations with a chance below 1e-24
ROUNDING = 1e-13  # a violation that a step need not correct
ROUNDINGS = 2  # of its terms, within which a row is met
TINY = 1e-300  # added to a divisor that may be 0
SIDES = np.array([0.0, -1.0, 1.0])  # for an equality, a lower side and an upper one


@dataclass(frozen=True)
class Polyhedron:
    """cl <= A x <= cu and lb <= x <= ub, as the user gave them, with the rows of all constraints stacked."""

    rows: Rows
    cl: Array
    cu: Array
    lb: Array
    ub: Array
    counts: tuple[int, ...] = ()  # rows in each constraint
    rechecks: tuple[Callable[[Array], str | None], ...] = field(default=())  # of the constraints given as functions
    nonlinear: NonlinearRows | None = None  # each has an empty row with no sides in A

    def _slsqp_order(self) -> tuple[Array, Array]:
        """SLSQP's constraints as rows, each with -1 for a lower side, 1 for an upper one, and 0 for an equality.

        The equalities come first, then the inequalities, and last those that share a constraint with an equality.
        """
        equal, count = self.cl == self.cu, len(self.counts)
        kind, rows = np.array([equal, ~equal & (self.cl > -np.inf), ~equal & (self.cu < np.inf)]).nonzero()
        if count > 1:
            owner = np.arange(count).repeat(self.counts)
            mixed = np.bincount(owner, equal, count) > 0
            order = np.argsort((kind > 0) * (1 + owner[rows] + count * mixed[owner[rows]]), kind="stable")
            kind, rows = kind[order], rows[order]
        return rows, SIDES[kind]

    def slsqp_multipliers(self, y: Array) -> Array:
        """The rows' multipliers as SLSQP reports them: the gradient is their sum with those of its constraints."""
        if not np.count_nonzero(self.cl != self.cu):
            return -y
        rows, sides = self._slsqp_order()
        return np.where(sides == 0, -y[rows], np.maximum(sides * y[rows], 0.0))

    def row_name(self, row: int) -> str:
        """Where the user will find a row of the stack."""
        ends = np.cumsum(self.counts)
        which = int(np.searchsorted(ends, row, side="right"))
        if len(self.counts) <= 1:
            return f"row {row}"
        within = row - int(ends[which]) + self.counts[which]
        return f"row {row} (constraints[{which}]" + (f", its row {within})" if self.counts[which] > 1 else ")")


class Problem:
    """The problem that strategies see: A x = b with lb < x < ub. The set has an interior, and rows may be dependent.

    Attributes
    ----------
    m, n, columns : int
        The numbers of rows, of variables, and of variables that are not slacks. Those come first, in the user's units.
    b, lb, ub : ndarray
        The right side and the bounds, which may be infinite.
    rows : iptr.linalg.Rows
        A.
    systems : iptr.linalg.Systems
        The factorisers of A that the core shares.

    Notes
    -----
    The other members belong to the core. `unit` is presolve's guess at each variable's size, and `plain_unit` the guess
    that the rows and bounds make without the start.
    """

    def __init__(
        self, rows: Rows, b: Array, lb: Array, ub: Array, unit: Array, plain_unit: Array | None = None
    ) -> None:
        self.plain_unit = unit if plain_unit is None else plain_unit
        self.largest_unit = np.maximum(1.0, np.maximum(unit, self.plain_unit))
        self.rows, self.b, self.lb, self.ub, self.unit = rows, b, lb, ub, unit
        self.m, self.n, self.columns = rows.m, rows.n, rows.columns
        self.systems = Systems(rows, unit)
        self._b, self._lb, self._ub, self._unit = b.copy(), lb.copy(), ub.copy(), unit.copy()  # no strategy sees these
        self.floor = np.minimum(1.0, rows.dot_and_size(unit)[1]) + TINY if rows.m else b
        self._parts = None if isinstance(rows, DenseRows) else rows.compressed().parts
        self._sketch: tuple[Array, Array] | None = None
        if isinstance(rows, DenseRows) and rows.m > SKETCHED:
            mix = np.random.default_rng(0).standard_normal((SKETCH, rows.m)) / (self.floor + abs(b))
            slacks = mix[:, rows.slack_rows] * rows.slack_signs
            self._sketch = np.hstack([mix @ rows.array, slacks]), mix @ b

    def _shown(self) -> Array:
        """The most that a variable can be and still be of the size that its start, its box or the rows show."""
        width = self.ub - self.lb
        return RUNAWAY * np.maximum(self.largest_unit, np.where(width < np.inf, width, 0.0))

    def outgrown(self, x: Array) -> bool:
        return bool(np.count_nonzero(abs(x) > RUNAWAY * self.largest_unit) and (abs(x) > self._shown()).any())

    def runaway(self, x: Array) -> bool:
        """Whether x meets the rows only because it has outgrown its size, and their terms with it."""
        if not (self.m and self.outgrown(x)):
            return False
        terms = self.rows.dot_and_size(np.minimum(abs(x), self._shown()))[1] + abs(self.b)
        return bool((abs(self.rows.dot(x) - self.b) > ON_ROWS * (terms + self.floor)).any())

    def violation(self, x: Array) -> float:
        """How far x is off the rows, relative to the size of their terms."""
        if self._parts is not None:
            return csr.violation(*self._parts, x, self._b, self.floor) if self.m else 0.0
        if self._sketch is not None:
            bound = UNLUCKY * float(abs(self._sketch[0] @ x - self._sketch[1]).max())
            if bound <= ON_ROWS:
                return bound / UNLUCKY
        return self.rows.violation(x, self._b, self.floor)

    def miss(self, x: Array) -> float:
        """`violation`, or infinity unless x is strictly inside the bounds."""
        if not box.inside(x, self._lb, self._ub):
            return np.inf
        return self.violation(x) if self.m else 0.0

    def contains(self, x: Array) -> bool:
        """Whether f may be called at x."""
        return self.miss(x) <= ON_ROWS

    def contains_each(self, points: Array) -> list[bool]:
        """`contains` of each row."""
        if self._parts is None:
            return [self.contains(x) for x in points]
        admit(points, self._lb, self._ub, *self._parts, self._b, self.floor, out := np.empty(len(points), bool))
        return out.tolist()

    def intact(self) -> bool:
        """Whether the arrays that strategies see still hold the problem."""
        seen, own = (self.b, self.lb, self.ub, self.unit), (self._b, self._lb, self._ub, self._unit)
        return all(map(np.array_equal, seen, own))

    def balance(self, x: Array, gradient: Array, y: Array) -> tuple[Array, Array | None, float]:
        """gradient + A'y; b - A x without the entries that are mere rounding, or None if all are; and |y|'|that|."""
        if not self.m:
            return gradient, None, 0.0
        if self._parts is not None:
            reduced, residual = np.zeros(self.n), np.empty(self.m)
            found, unmet = balance(*self._parts, self.b, x, gradient, y, reduced, residual)
            return reduced, residual if found else None, unmet
        reduced = gradient + self.rows.tdot(y)
        if self._sketch is not None and self.violation(x) < ROUNDING:
            return reduced, None, 0.0
        product, size = self.rows.dot_and_size(x)
        residual = np.where(abs(self.b - product) > ROUNDINGS * EPS * size, self.b - product, 0.0)
        return reduced, residual if residual.any() else None, float(abs(y) @ abs(residual))


@bare_kernel
def balance(
    indptr: Array, indices: Array, data: Array, b: Array, x: Array, gradient: Array, y: Array, reduced: Array,
    residual: Array,
) -> tuple[bool, float]:  # fmt: skip
    """`Problem.balance` in one pass over A, into `reduced`, which starts as zeros, and `residual`."""
    found, unmet = False, 0.0
    for i in range(len(b)):
        product = size = 0.0
        for p in range(index(indptr[i]), index(indptr[i + 1])):
            j = index(indices[p])
            product, size = product + data[p] * x[j], size + abs(data[p] * x[j])
            reduced[j] += data[p] * y[i]
        residual[i] = b[i] - product if abs(b[i] - product) > ROUNDINGS * EPS * size else 0.0
        found, unmet = found or residual[i] != 0, unmet + abs(y[i] * residual[i])
    for k in range(len(x)):
        reduced[k] += gradient[k]
    return found, unmet


@bare_kernel
def admit(
    points: Array, lb: Array, ub: Array, indptr: Array, indices: Array, data: Array, b: Array, floor: Array, out: Array
) -> None:
    """Write whether each row is strictly inside the bounds, and on the rows."""
    for j in range(len(points)):
        out[j] = box.inside(points[j], lb, ub) and csr.violation(indptr, indices, data, points[j], b, floor) <= ON_ROWS


@dataclass(frozen=True, slots=True)
class Step:
    """A proposed move. The core shortens it as needed.

    Parameters
    ----------
    vector : ndarray
        The move d, with A d = 0, or with A d = ``state.residual``.
    curvature : float, default 0
        d'Hd in your model of f, without the barrier. The core predicts the decrease with it.
    multipliers : ndarray, optional
        The change in the rows' multipliers. None means ``projector.multipliers(state.slope)``, which is right when d is
        ``projector.solve(-state.slope)``. For a fuller model, give ``projector.multipliers(slope + (H +
        diag(barrier_diagonal)) d)``.
    """

    __module__ = "iptr"
    vector: Array
    curvature: float = 0.0  # d'Hd in the direction's model of f, without the barrier
    multipliers: Array | None = None  # the change in the rows' multipliers; None leaves that to the projector
