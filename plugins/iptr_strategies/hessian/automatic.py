"""The models of `auto` on large problems. Each turns to a dearer matrix once the products without it cost as much."""

from math import inf
from typing import Any

from iptr import HessianModel, Preconditioner, State
from iptr.linalg import Array, fits

from .arrays import diagonal_of
from .dense import COPIES, DenseModel
from .lowrank import LowRankModel
from .products import ProductModel
from .sparse import PROBES, SPARE, SparseModel

LONGEST = 300  # products: a given pattern is taken to save this many in each step
PATIENCE, PER_PRODUCT = 40, 50  # factorising `hess` is worth 40 products, and one more for every 50 variables
USUAL = 6  # products that a step takes with any model, probes included: only those beyond could be saved
HORIZON = 10  # steps that are likely still to come, about half of a run
SEARCH_SHARE = 1 / 6  # of the products that a pattern would save is spent on seeking one, since there may be none
FIRST_SEARCH = 27  # probes: fewer find no more than a narrow band
RETRY = 3  # times the saving, before a search that lacked probes or flops is made again

# Work is counted in flops of a matrix product.
CALL, PASSES = 3e6, 1e3  # a product's overhead, and its passes over each variable
STREAMED = 20  # for each entry of a matrix that multiplies one vector
DEAREST = 1e8  # a few milliseconds: a gradient is not presumed dearer, or a cheap one could buy a vast factorisation
REDUCTION = 8  # for each entry and free direction: two matrix products reduce it to ker A, in about two bases


class ExactWhenNeeded(HessianModel):
    """The user's Hessian, whose factor may fill in: by products at first, and as a matrix once a step needs many."""

    name = "cg"

    def __init__(self, state: State) -> None:
        self._products, self._worth = 0, min(PATIENCE + state.problem.columns // PER_PRODUCT, LONGEST - 1)

    def update(self, state: State) -> None:
        self.name, self._products = "newton" if self._products > self._worth else self.name, 0

    def product(self, state: State, v: Array) -> Array:
        self._products += 1
        return state.hessian_product(v)

    def diagonal(self, state: State) -> Array:
        return diagonal_of(state.hessian(), state.problem.n)

    def matrix(self, state: State) -> Any:
        return state.hessian() if self.name == "newton" else None


class Escalating(HessianModel):
    """Starts with `lowrank`, tries `sparse`, and ends with `dense`.

    The `saving` is the products that a better model would have saved, and would save if steps go on like the last.

    If a driver keeps `changing` f, a low-rank or dense part would soon be out of date, so only `sparse` is tried.
    """

    def __init__(self, state: State, changing: bool = False) -> None:
        problem = state.problem
        self._first = ProductModel(state) if changing else LowRankModel(state)
        self._model: ProductModel | SparseModel | DenseModel = self._first
        self._sparse: SparseModel | None = None
        self._products = 0
        self._spent, self._offered = 0, state.hess_sparsity is not None
        self._product = CALL + PASSES * problem.n + problem.systems.best.solve_cost
        # A Hessian that is neither sparse nor of low rank most likely takes a dense product in each gradient too.
        freedom, entries = max(problem.n - problem.m, FIRST_SEARCH), float(problem.columns) ** 2
        flops = HORIZON * problem.systems.nullspace_cost + (REDUCTION * entries * freedom if problem.m else 0.0)
        price = freedom + flops / (self._product + min(STREAMED * entries, DEAREST))
        self._dense_due = price if not changing and fits(COPIES * problem.n * problem.columns) else inf
        self._search_due = FIRST_SEARCH / SEARCH_SHARE
        # Under dense rows even a sparse Hessian is reduced to ker A and factorised densely.
        dense_rows = problem.systems.best.name == "nullspace"
        self._with_rows = problem.systems.nullspace_cost + 2.0 * problem.n * freedom**2 if dense_rows else 0.0

    @property
    def name(self) -> str:
        return self._model.name

    def update(self, state: State) -> None:
        if state.projector.factorise is None:  # it could not solve with a matrix
            return self._model.update(state)
        weights, excess, self._products = state.projector.latest_weights, max(self._products - USUAL, 0), 0
        self._spent += excess
        saving = self._spent + HORIZON * excess
        sparse = self._sparse if self._sparse is self._model else None
        if sparse and not sparse.explains:
            self._search_due = RETRY * max(saving, FIRST_SEARCH / SEARCH_SHARE)
            self._model = self._first
        elif self._offered:
            self._offered = False
            self._try_sparse(state, min(HORIZON * LONGEST, self._dense_due))
        elif saving >= self._dense_due and self._sparse:
            self._dense_due = self._search_due = inf
            self._model = DenseModel(state)
        elif saving >= min(self._search_due, self._dense_due) and self._model is self._first:
            self._try_sparse(state, min(saving, self._dense_due))
        if state.projector.latest_weights is not weights:
            state.projector.update(weights)
        self._model.update(state)

    def _try_sparse(self, state: State, saving: float) -> None:
        sparse = self._sparse = self._sparse or SparseModel(state)
        sparse.probes, sparse.flops = min(SEARCH_SHARE * saving, PROBES), saving * self._product
        if self._price(sparse) <= saving:
            sparse.measure(state)
        if sparse.explains and self._price(sparse) <= saving:
            self._spent, self._search_due, sparse.probes = 0, inf, PROBES
            self._model = sparse
            return
        due = self._price(sparse) if sparse.explains else RETRY * saving
        lacking = sparse.explains or sparse.search.starved or 2 * sparse.probes < PROBES
        self._search_due = due if lacking and due < self._dense_due else inf

    def _price(self, sparse: SparseModel) -> float:
        """In products, of measuring and factorising a pattern for the rest of the run."""
        return HORIZON * (
            sparse.pattern.width + SPARE - USUAL + (sparse.pattern.flops + self._with_rows) / self._product
        )

    def product(self, state: State, v: Array) -> Array:
        self._products += 1
        return self._model.product(state, v)

    def diagonal(self, state: State) -> Array:
        return self._model.diagonal(state)

    def matrix(self, state: State) -> Array | None:
        return self._model.matrix(state)

    def preconditioner(self, state: State) -> Preconditioner | None:
        return self._model.preconditioner(state)
