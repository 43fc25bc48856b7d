"""Second derivatives from values of f alone: u'H v is f(x + u + v) - f(x + u) - f(x + v) + f(x), for short u and v."""

from collections.abc import Callable

import numpy as np

from ..linalg.jit import jitable
from ..linalg.types import EPS, Array
from .differences import BATCH
from .iterate import Iterate
from .lengths import SPAN

WHOLE = 60  # directions, up to which every pair costs fewer calls than the products of a typical search
SHARE = 0.45  # of the way to a bound: the sum of two such steps stays inside
UNCERTAIN = 2.0  # times the error of the second differences: a smaller eigenvalue may have the wrong sign
STRETCH = 10.0  # of the usual steps, along directions in which f is nearly flat: noise then counts a hundredth
POWER = 0.3  # of f's relative noise: the steps' share of their lengths. Truncation asks for 1/3, rounding for less.


@jitable
def step_share(noise: float, digits: float, scale: float, variation: float, rounding: float) -> float:
    """The share of the lengths that a step takes, which is also the relative error of these second derivatives.

    `digits` is the precision of f's values, and `rounding` that of x as a share of some length.
    """
    relative = min(max(noise, digits * scale) / min(variation, scale), 1 / SPAN) if variation else 0.0
    return float(max(relative, rounding**2, digits) ** POWER)


def precision(iterate: Iterate) -> float:
    """`step_share` at an iterate."""
    objective, lengths = iterate.objective, iterate.objective.lengths
    noise, digits = objective.noise(iterate.f), objective.value_precision
    return step_share(noise, digits, iterate.scale(), lengths.variation, lengths.rounding)


def _steps(iterate: Iterate, directions: Array, stretch: float = 1.0) -> Array:
    """The multiple of each row that is short for f and stays inside, on the side that has more room."""
    wanted = stretch * precision(iterate) / (abs(directions) / iterate.reach).max(axis=1, initial=0.0)
    ahead, behind = (
        SHARE / np.maximum(-d / iterate.below, d / iterate.above).max(axis=1, initial=0.0)
        for d in (directions, -directions)
    )
    ahead, behind = np.minimum(wanted, abs(ahead)), np.minimum(wanted, abs(behind))
    return np.where(ahead >= behind, ahead, -behind)


def on_directions(iterate: Iterate, directions: Array, stretch: float = 1.0) -> Array:
    """D H D' for the rows of D, which lie in ker A. It takes k (k + 3) / 2 calls."""
    lengths, values = _steps(iterate, directions, stretch), iterate.objective.values
    moves, matrix = directions * lengths[:, None], np.zeros((len(directions),) * 2)
    singles, (rows, columns) = values(iterate.x + moves) - iterate.f, np.tri(len(moves), dtype=bool).T.nonzero()
    height = max(1, BATCH // max(1, len(iterate.x)))
    for first in range(0, len(rows), height):
        i, j = rows[first : first + height], columns[first : first + height]
        matrix[i, j] = matrix[j, i] = values(iterate.x + (moves[i] + moves[j])) - iterate.f - singles[i] - singles[j]
    return _finite(matrix / (lengths[:, None] * lengths))


def _refined(iterate: Iterate, directions: Array, matrix: Array) -> Array:
    """The matrix, measured again along its flattest eigenvectors if its error hides the sign of the least."""
    values, vectors = np.linalg.eigh(matrix)
    error = precision(iterate) * abs(values).max(initial=0.0)
    if not (len(values) and abs(values[0]) < UNCERTAIN * error):
        return matrix
    flat = vectors[:, values < STRETCH * error]
    found = on_directions(iterate, flat.T @ directions, STRETCH)
    return np.asarray(matrix + flat @ (found - np.diag(values[: flat.shape[1]])) @ flat.T)


def _finite(values: Array) -> Array:
    return np.where(np.isfinite(values), values, 0.0)


def _null_space(matrix: Array) -> Array:
    """Orthonormal rows, as SciPy's `null_space` gives at several times the cost for a small matrix."""
    _, values, vectors = np.linalg.svd(matrix)
    return vectors[np.count_nonzero(values > EPS * max(matrix.shape) * values.max(initial=0.0)) :]


def products(iterate: Iterate, moving: Array, whole: int = WHOLE) -> Callable[[Array], Array]:
    """For v among the feasible moves of these variables, a vector whose inner product with any other, u, is u'H v.

    Up to `whole` directions, every pair is measured at once. With more, a product takes a call for each.
    """
    problem, scale, values = iterate.problem, iterate.reach[moving], iterate.objective.values
    basis = _null_space(problem.rows.toarray()[:, moving] * scale) if problem.m else np.eye(len(scale))
    directions, dual = np.zeros((2, len(basis), problem.n))
    directions[:, moving], dual[:, moving] = basis * scale, basis / scale
    if len(basis) <= whole:
        matrix = _refined(iterate, directions, on_directions(iterate, directions))
        return lambda v: (matrix @ (dual @ v)) @ dual
    lengths = _steps(iterate, directions)
    moves = directions * lengths[:, None]
    singles = values(iterate.x + moves) - iterate.f

    def product(v: Array) -> Array:
        start = iterate.x + (t := float(_steps(iterate, v[None])[0])) * v
        image = (values(start + moves) - iterate.objective.value(start) - singles) / (t * lengths)
        return np.asarray(_finite(image) @ dual)

    return product
