"""Moves to a dearer model of the Hessian when the products spent without it would have paid for it."""

from math import inf

from iptr import HessianModel, Preconditioner, State
from iptr.linalg import Array, fits

from .dense import COPIES, DenseModel
from .lowrank import LowRankModel
from .sparse import PROBES, SPARE, SparseModel

STEPS = 300
USUAL = 6  # products that a step takes with any model, probes included: only those beyond could be saved
HORIZON = 10  # steps that are likely still to come, about half of a run
GAMBLE = 1 / 6  # of the products that a pattern would save is spent on seeking one, since there may be none
FIRST_SEARCH = 27  # probes: fewer find no more than a narrow band
RETRY = 3  # times the bill, before a search that lacked probes or flops is made again

# Work is counted in flops of a matrix product.
CALL, PASSES = 3e6, 1e3  # a product's overhead, and its passes over each variable
STREAMED = 20  # for each entry of a matrix that multiplies one vector
DEAREST = 1e8  # a few milliseconds: a gradient is not presumed dearer, or a cheap one could buy a vast factorisation
REDUCTION = 8  # for each entry and free direction: two matrix products reduce it to ker A, in about two bases


class Escalating(HessianModel):
    """Starts with `lowrank`, tries `sparse`, and ends with `dense`.

    The bill is the products that a better model would have saved, and would save if steps go on like the last.
    """

    def __init__(self, state: State) -> None:
        problem = state.problem
        self._lowrank = LowRankModel(state)
        self._model: LowRankModel | SparseModel | DenseModel = self._lowrank
        self._sparse: SparseModel | None = None
        self._products = 0
        self._spent, self._offered = 0, state.hess_sparsity is not None
        self._product = CALL + PASSES * problem.n + problem.systems.best.solve_cost
        # A Hessian that is neither sparse nor of low rank most likely takes a dense product in each gradient too.
        freedom, entries = max(problem.n - problem.m, FIRST_SEARCH), float(problem.columns) ** 2
        flops = HORIZON * problem.systems.nullspace_cost + (REDUCTION * entries * freedom if problem.m else 0.0)
        price = freedom + flops / (self._product + min(STREAMED * entries, DEAREST))
        self._dense_due = price if fits(COPIES * problem.n * problem.columns) else inf
        self._search_due = FIRST_SEARCH / GAMBLE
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
        bill = self._spent + HORIZON * excess
        sparse = self._sparse if self._sparse is self._model else None
        if sparse and not sparse.explains:
            self._search_due = RETRY * max(bill, FIRST_SEARCH / GAMBLE)
            self._model = self._lowrank
        elif self._offered:  # the user's word counts as a run of the longest steps
            self._offered = False
            self._try_sparse(state, min(HORIZON * STEPS, self._dense_due))
        elif bill >= self._dense_due and self._sparse and not (sparse and sparse.coarse):
            self._dense_due = self._search_due = inf
            self._model = DenseModel(state)
        elif bill >= min(self._search_due, self._dense_due) and self._model is self._lowrank:
            self._try_sparse(state, min(bill, self._dense_due))
        # A step that has paid for the next model stops there.
        due = min(self._dense_due, self._search_due if self._model is self._lowrank else inf)
        self.steps = int(min(STEPS, max(FIRST_SEARCH, USUAL + 1 + (due - self._spent) / HORIZON)))
        if state.projector.latest_weights is not weights:
            state.projector.update(weights)
        self._model.update(state)

    def _try_sparse(self, state: State, bill: float) -> None:
        sparse = self._sparse = self._sparse or SparseModel(state)
        sparse.probes, sparse.flops = min(GAMBLE * bill, PROBES), bill * self._product
        if self._price(sparse) <= bill:
            sparse.measure(state)
        if sparse.explains and self._price(sparse) <= bill:
            self._spent, self._search_due, sparse.probes = 0, inf, PROBES
            self._model = sparse
            return
        due = self._price(sparse) if sparse.explains else RETRY * bill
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
