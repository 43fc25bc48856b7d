"""The Hessian model `sparse`."""

from dataclasses import dataclass
from math import sqrt
from typing import Any

import numpy as np
import scipy.sparse as sp

from iptr import HessianModel, State
from iptr.linalg import Array, fits

from .diagonal import feasible_probes
from .differenced import HELD
from .measured import MeasuredModel
from .pattern import Pattern, Search, sizes

FIRST, GROWTH = 12, 1.5  # probes of a search's first round, enough for five diagonals; and of each over the last
SPARE = 2  # probes beyond a pattern's width: they check it, and keep the worst row's fit from amplifying noise
EXPLAINED, NOISY = 1e-3, 0.99  # the share of a row that a search may leave: this, or this quantile of the noise
MARGIN = 30  # times the share that a search may leave: a row with more left lacks an entry
STRAYS = 5e-3  # of the rows may lack one, at a few products each step
PROBES = 100  # for a search: enough for about twenty entries in a row
COPIES = 6.0  # arrays of the probes' size that a search holds at once
FLOPS = 1e11  # for a search, a few seconds: enough for an irregular pattern of several thousand variables


@dataclass(frozen=True)
class Sparse:
    """True products, preconditioned by a sparse Hessian. A few probes find its pattern, or `hess_sparsity` gives it.

    probes: the most spent on finding the pattern, which takes about five for each entry of a row.
    """

    probes: int = PROBES

    def __post_init__(self) -> None:
        if self.probes < FIRST:
            raise ValueError(f"sparse needs probes >= {FIRST}, not {self}")

    def start(self, state: State) -> HessianModel:
        return SparseModel(state, self.probes)


class _Sample:
    """Feasible probes P at one point and their products Y, a column each, in units of `scale`."""

    def __init__(self, state: State, scale: Array) -> None:
        state.projector.update(scale**2)
        self._state, self.scale, self._k = state, scale, state.problem.columns
        self.P = self.Y = np.zeros((self._k, 0))

    def __len__(self) -> int:
        return self.P.shape[1]

    def _image(self, p: Array) -> Array:
        return np.nan_to_num((self._state.hessian_product(p) * self.scale)[: self._k], posinf=0.0, neginf=0.0)

    def extend(self, count: int) -> None:
        if probes := list(feasible_probes(self._state, self.scale, max(count - len(self), 0))):
            self.P = np.ascontiguousarray(np.column_stack([self.P, *((p / self.scale)[: self._k] for p in probes)]))
            self.Y = np.ascontiguousarray(np.column_stack([self.Y, *map(self._image, probes)]))
            self._last = probes[-1]

    def noise(self) -> float:
        """The share of most rows that is truncation or rounding: without it, -p would have minus the product of p."""
        errors = abs(self._image(-self._last) + self.Y[:, -1]) * sqrt(len(self))
        return float(np.quantile(errors / sizes(self.P, self.Y), NOISY))

    def strays(self, left: Array, tolerance: float) -> int:
        """How many rows lack an entry, given what a fit has left of each."""
        return int(np.count_nonzero(left > MARGIN * min(tolerance, EXPLAINED) * sizes(self.P, self.Y)))


class SparseModel(MeasuredModel):
    """`probes` and `flops` are what a search may spend. `explains` says whether the pattern met the last probes.

    Where it did not, no further search is made until the products wasted since have paid for one.
    """

    name = "sparse"

    def __init__(self, state: State, probes: float = PROBES) -> None:
        super().__init__(state)
        given, self._k = state.hess_sparsity, state.problem.columns
        self.pattern = self._proven = Pattern(sp.eye_array(self._k, dtype=bool) if given is None else given)
        self.probes, self.flops, self.explains = probes, FLOPS, True
        self.search, self._most = Search(state.rng), probes
        self._rows = state.problem.rows
        self._tolerance, self._strays = EXPLAINED, 0

    def update(self, state: State) -> None:
        if self.due(self.pattern.width + SPARE if self.explains else int(self.probes)):
            self.measure(state)

    def measure(self, state: State) -> None:
        """Fit the entries to fresh probes. If they show that the pattern has lost rows, search for the rest."""
        k, natural = self._k, self._scale(state)
        sample = _Sample(state, np.minimum(natural, HELD * state.scaling * (natural / state.reach).max()))
        sample.extend(self.pattern.width + SPARE)
        matrix, left = self.pattern.fit(sample.P, sample.Y)
        if not self.explains or sample.strays(left, self._tolerance) > 2 * self._strays:
            matrix, left = self._searched(sample, sample.strays(left, self._tolerance))
        self.explains, scale = sample.strays(left, EXPLAINED) <= STRAYS * k, sample.scale[:k]
        self._proven = self.pattern if self.explains else self._proven
        beyond_noise = np.maximum(left - self._tolerance * sizes(sample.P, sample.Y), 0.0)
        error_bound = sp.diags_array(beyond_noise / sqrt(len(sample)))  # a row's entries may be wrong by as much
        half, length = sp.coo_array(matrix), (scale / natural[:k]) ** 2
        half.data *= length[half.col] / (length[half.row] + length[half.col])  # trust the variable that moved further
        matrix = sp.csr_array((half + half.T + error_bound) * (1 / scale[:, None]) * (1 / scale))
        self.store(state, matrix, matrix.diagonal())

    def _searched(self, sample: _Sample, before: int) -> tuple[Any, Array]:
        """Grow the pattern with ever more probes, until it explains a fresh one too. Return its fit."""
        search, count = self.search, max(FIRST, min(2 * (self.pattern.width + SPARE), int(self.probes)))
        search.flops, search.starved, self._strays = self.flops, False, before
        sample.extend(count)
        self._tolerance = min(max(EXPLAINED, sample.noise()), MARGIN * EXPLAINED)
        while True:
            seen = sample.P, sample.Y, self._tolerance
            self.pattern = search.grow(self.pattern, *seen).pruned(self._proven, *seen).completed(self._rows)
            sample.extend(max(len(sample) + 1, self.pattern.width + SPARE))
            matrix, left = self.pattern.fit(sample.P, sample.Y)
            last, self._strays, count = self._strays, sample.strays(left, self._tolerance), int(GROWTH * count)
            limit = self._most if 2 * self._strays < before else self.probes  # it is no gamble any more
            done = self._strays == 0 or last // 2 < self._strays <= STRAYS * self._k
            if done or count > limit or search.starved or not fits(COPIES * count * self._k):
                return matrix, left
            sample.extend(count)

    def _scale(self, state: State) -> Array:
        """Lengths in which the model's diagonal is near 1. A flat variable gets a typical one, lest it dwarf all."""
        diagonal = abs(self._diagonal)
        typical = (diagonal * state.reach**2)[diagonal > 0]
        least = max(float(np.median(typical)) if len(typical) else 0.0, state.barrier)
        return np.asarray((state.barrier_diagonal + diagonal + least / state.reach**2) ** -0.5)
