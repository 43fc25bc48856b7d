"""The Hessian model `lowrank`."""

from dataclasses import dataclass

import numpy as np

from iptr import HessianModel, Preconditioner, State
from iptr.linalg import Array

from .outer_products import Woodbury
from .products import ProductModel

RANK = 60  # beyond this, a solve for each vector and the products among them cost more than the products saved
ROOM = 2**23  # numbers in the low-rank part, 64 MB: a very large problem keeps fewer vectors
OUTLIER = 1.0  # times the diagonal's curvature: less than this along a direction costs conjugate gradients little
LINGERING = 0.5  # a vector stays down to this much, lest it be learnt again at once
STRONG = 3.0  # without an outlier this large, the solves for the vectors cost more than they save
LONG = 4  # products in a step, below which there is nothing to save
INDEPENDENT = 1e-8  # a squared sine: nearer to the others' span, a direction adds only the error of its product
CLAIMED = 0.7  # where the old part has this share of a measured curvature, squared, that part is out of date


@dataclass(frozen=True)
class LowRank:
    """True products, which are kept as a low-rank part of the preconditioner beside its diagonal.

    rank: the most vectors kept.
    """

    rank: int = RANK

    def __post_init__(self) -> None:
        if self.rank < 1:
            raise ValueError(f"lowrank needs rank >= 1, not {self}")

    def start(self, state: State) -> HessianModel:
        return LowRankModel(state, self.rank)


def corrected(U: Array, S: Array, R: Array, stiffness: Array) -> Array:
    """The factor of a semidefinite part L = U'U, changed so that L s = r for the rows of S and R that are outliers.

    The pairs are made conjugate first. Where L already claims their curvature, a BFGS update replaces it; elsewhere
    a DFP update adds to the rank, which from nothing is the Nystrom approximation. Along the other directions L is
    only lowered. `stiffness` is the diagonal that L stands beside.
    """
    gram = (S * stiffness) @ S.T
    unit, curvatures = gram.diagonal() ** -0.5, S @ R.T
    if not np.isfinite((gram + curvatures) * unit * unit[:, None]).all():
        return U
    values, vectors = np.linalg.eigh(gram * unit * unit[:, None])
    basis = (vectors[:, values > INDEPENDENT] / np.sqrt(values[values > INDEPENDENT])).T * unit
    curvatures = basis @ curvatures @ basis.T
    values, vectors = np.linalg.eigh(0.5 * (curvatures + curvatures.T))
    least = OUTLIER + np.linalg.norm(curvatures - curvatures.T)  # exact products would be symmetric
    outlier, basis = values > least, (vectors / np.sqrt(np.maximum(values, least))).T @ basis
    R = basis[outlier] @ R
    if not len(U):
        return np.asarray(R)
    along, mix = (U @ S.T) @ basis.T, np.eye(len(U))
    left, claims, _ = np.linalg.svd(along[:, ~outlier], full_matrices=False)
    mix -= (left * (1 - 1 / np.maximum(claims, 1))) @ left.T
    left, claims, _ = np.linalg.svd(mix @ along[:, outlier], full_matrices=False)
    mix -= left[:, claims > CLAIMED] @ (left[:, claims > CLAIMED].T @ mix)
    return np.vstack([mix @ U - (mix @ along[:, outlier]) @ R, R])


class LowRankModel(ProductModel):
    """H is modelled as a learnt diagonal plus U'U, and solved with by Woodbury's formula on the projector.

    After Morales and Nocedal, "Automatic Preconditioning by Limited Memory Quasi-Newton Updating", and Frangella,
    Tropp and Udell, "Randomized Nystrom Preconditioning". While no product shows an outlier, this is `products`.
    """

    name = "lowrank"

    def __init__(self, state: State, rank: int = RANK) -> None:
        super().__init__(state)
        n = state.problem.n
        self._rank = max(1, min(rank, ROOM // max(n, 1)))
        self._U = np.zeros((0, n))
        self._woodbury: Woodbury | None = None
        self._pairs: list[tuple[Array, Array]] = []

    def update(self, state: State) -> None:
        parts = (self._woodbury.coupling, self._woodbury.deflated) if self._woodbury else ()
        self._diagonal, self.products = self.learnt.at(state, self.products, *parts), 0
        pairs, self._pairs = self._pairs, []
        if len(pairs) > (1 if len(self._U) else LONG):
            S, Y = np.array(pairs).swapaxes(0, 1)
            self._U = corrected(self._U, S, Y - S * self._diagonal, 1 / state.projector.latest_weights)

    def product(self, state: State, v: Array) -> Array:
        image = super().product(state, v)
        if len(self._pairs) < self._rank and not self.learnt.alone:
            self._pairs.append((v, image))
        return image

    def preconditioner(self, state: State) -> Preconditioner | None:
        """Drops the part of U that is no outlier under the present weights."""
        if len(self._U):
            woodbury = Woodbury(None, state.projector, self._U, self._outliers)
            self._U, self._woodbury = woodbury.U, woodbury if len(woodbury.U) else None
        else:
            self._woodbury = None
        return self._woodbury

    def _outliers(self, values: Array) -> Array:
        return ((values > LINGERING) & (values[-1] > STRONG)).nonzero()[0][-self._rank :]
