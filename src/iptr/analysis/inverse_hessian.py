"""The inverse of the Hessian on the active face, measured afresh, and the directions along which it has none.

A Hessian by differences along the variables loses its small eigenvalues in the error of the large ones. So it is
measured again along its own eigenvectors, each with a step that suits it, until it is well conditioned.
"""

from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from ..linalg.types import EPS, Array
from .extrapolation import Estimate, extrapolate
from .minimum import Minimum

NEAR, REACHED = 1e-2, 0.8  # of its length: a side that may be active; of the way there: a Newton step that shows it
LOOSE = 10.0  # times the gap that x leaves to an active side: closing that may move it so much further
PASSES = 4  # each resolves about seven more digits of the spectrum
CONDITIONED = 1e-3, 0.1  # the least eigenvalue, with a unit diagonal, that needs no further pass; and with most noise
GOAL, FIRST = 1e-7, 3e-4  # the relative error of a second difference; the share of a length that about achieves it
QUADRATIC = 0.1  # f determines a direction if, at some step, its second difference has no greater relative error
KINK = 1.3  # a second difference quotient that grows by this, as its step is halved, has no limit
ROOM = 0.2  # of the way to a bound, or of max(|x|, length): twice that stays inside, as does the sum of two steps
DIGITS = 1e3  # roundings of x, in the shortest step
SHORTER = 1 / 8  # of a step for values: a difference of gradients bears a shorter one
NOISES = 8  # standard deviations of f, in the error of a second difference
TRACE = 1e-4, 0.03  # of a flat direction's largest entry: a smaller one is error; and the same with most noise
MARGIN = 100.0  # times the error of the entries: what those two thresholds are, between their limits


class Inverse(NamedTuple):
    """Z (Z'H Z)^-1 Z' = root' root, on the directions that f determines.

    The rows of `root` are `mix` times the `moves`, which are steps that suit f, with curvatures u'H u. `images` has
    each H u, if derivatives gave it. `undetermined` marks the variables that a flat direction moves.
    """

    root: Array
    undetermined: Array
    mix: Array = np.zeros((0, 0))
    moves: Array = np.zeros((0, 0))
    curvatures: Array = np.zeros(0)
    images: Array | None = None


def at_minimum(minimum: Minimum) -> tuple[Minimum, Inverse]:
    """The inverse, on a face that includes the sides that a Newton step would reach.

    A barrier keeps x about the root of its tolerance from a bound whose multiplier is zero. The Hessian shows that.
    """
    inverse, face = _from_objective(minimum), minimum.face
    sides, values = face.sides, minimum.fun.values
    if not (near := ~sides.active & (sides.distances < NEAR * sides.lengths)).any():
        return minimum, inverse
    slopes = (values(face.x + inverse.moves) - values(face.x - inverse.moves)) / 2
    toward = sides.nearer * face.changes(-(inverse.mix @ slopes) @ inverse.root)
    loose = LOOSE * (sides.distances / sides.lengths)[sides.active & sides.inequality].max(initial=0.0) * sides.lengths
    if not (reached := near & (toward + loose > REACHED * sides.distances)).any():
        return minimum, inverse
    return at_minimum(minimum.holding(reached))


def _from_objective(minimum: Minimum) -> Inverse:
    """By second differences of f, differences of `jac`, or `hess`. Values of f decide what is flat."""
    face, x = minimum.face, minimum.face.x
    directions, flat, unit, error = face.directions, [np.zeros((0, len(x)))], None, 0.0
    for _ in range(PASSES):
        directions = directions / (abs(directions) / face.size).max(axis=1, initial=0.0)[:, None]
        fits = [_second_difference(minimum, d) for d in directions]
        curved = np.array([fit.relative_error <= QUADRATIC for fit in fits], bool)
        values, steps = np.array([(fit.value, fit.step) for fit in fits]).reshape(-1, 2)[curved].T
        if (values < 0).any():
            raise ValueError("x is no minimum, but a saddle or a maximum: f bends down along a feasible direction")
        if any(_kinked(minimum, d) for d in directions[~curved]):
            raise ValueError("f has a kink at x, as abs and max have, so it has no Hessian there")
        flat.append(directions[~curved])
        moves = x + steps[:, None] * directions[curved] - x
        matrix, images = _on_moves(minimum, moves, values * steps * steps)
        if not (np.isfinite(matrix).all() and (matrix.diagonal() > 0).all()):
            raise ValueError("the Hessian beside x is not finite, or `jac` or `hess` disagrees with the values of f")
        scale = matrix.diagonal() ** -0.5
        eigenvalues, vectors = np.linalg.eigh(matrix * scale * scale[:, None])
        mix = vectors.T * scale
        directions, latest = (
            mix @ moves,
            max((fit.relative_error for fit, c in zip(fits, curved, strict=True) if c), default=0.0),
        )
        if unit is None:
            unit, error = np.square(moves * scale[:, None]).sum(axis=0), latest
        if (kept := eigenvalues > np.clip(MARGIN * latest, *CONDITIONED)).all():
            break
    mix = mix[kept] / np.sqrt(eigenvalues[kept, None])
    root = mix @ moves
    undetermined = _moved(np.concatenate([*flat, directions[~kept]]), unit + np.square(root).sum(axis=0), error)
    return Inverse(root, undetermined, mix, moves, matrix.diagonal(), images)


def from_jacobian(along: Array, errors: Array, directions: Array) -> Inverse:
    """For H = J'J, given J times each of the face's directions, and the norm of each product's error.

    The singular values of J keep the digits that J'J would lose.
    """
    norms = np.linalg.norm(along, axis=0)
    live = QUADRATIC * norms > errors
    scaled, errors = directions[live] / norms[live, None], errors[live] / norms[live]
    triangle = np.zeros((len(scaled),) * 2)
    found = np.linalg.qr(along[:, live] / norms[live], mode="r")
    triangle[: len(found)] = found
    _, values, vectors = np.linalg.svd(triangle)
    kept = values > 3 * abs(vectors) @ errors + 10 * EPS * np.sqrt(along.size)
    root = vectors[kept] @ scaled / values[kept, None]
    unit = np.square(scaled).sum(axis=0) + np.square(root).sum(axis=0)
    flat = np.concatenate([directions[~live], vectors[~kept] @ scaled])
    return Inverse(root, _moved(flat, unit, float(errors.max(initial=0.0))))


def _moved(flat: Array, variances: Array, error: float) -> Array:
    """The variables that these directions move by more than their error, each measured in its standard deviation."""
    shares = abs(flat) / np.sqrt(np.where(variances > 0, variances, np.inf))
    least = np.clip(MARGIN * error, *TRACE) * shares.max(axis=1, keepdims=True, initial=0.0)
    return np.asarray(((shares > least) | ((flat != 0) & (variances == 0))).any(axis=0))


def step_limits(minimum: Minimum, d: Array) -> tuple[float, float]:
    """The shortest multiple of d that doubles resolve, and the longest that is feasible and local."""
    face = minimum.face
    longest = ROOM * min(face.room(d), 1 / (abs(d) / np.maximum(abs(face.x), face.size)).max())
    return min(DIGITS * EPS / (abs(d) / np.maximum(abs(face.x), EPS * face.size)).max(), longest), longest


def _quotients(minimum: Minimum, d: Array, step: float) -> tuple[float, float]:
    """Two second differences for d'H d. Doubles hold their steps exactly, so that x's rounding is no noise to them."""
    x = minimum.face.x
    rises = minimum.fun.values(x + np.outer([1, -1, 2, -2], x + step * d - x)) - minimum.f
    return (rises[0] + rises[1]) / step**2, (rises[2] + rises[3]) / (2 * step) ** 2


def _second_difference(minimum: Minimum, d: Array) -> Estimate:
    return extrapolate(partial(_quotients, minimum, d), FIRST, step_limits(minimum, d), NOISES * minimum.noise, 2, GOAL)


def _kinked(minimum: Minimum, d: Array) -> bool:
    """Across a kink the quotient doubles as its step is halved. Along a flat direction it is noise, or shrinks."""
    step = float(np.clip(FIRST, *step_limits(minimum, d)))
    near, far = _quotients(minimum, d, step)
    return bool(near > KINK * far > MARGIN * NOISES * minimum.noise / step**2)


def _on_moves(minimum: Minimum, moves: Array, curvatures: Array) -> tuple[Array, Array | None]:
    """U H U' for the rows of U, whose own curvatures are known; and U H, if derivatives give it."""
    fun, x = minimum.fun, minimum.face.x
    if not fun.functions.derivatives:
        return _by_values(fun.values, x, moves, curvatures), None
    if fun.functions.hess:
        images: Any = (fun.calls.hessian(x) @ moves.T).T if len(moves) else moves
    elif fun.functions.hessp:
        images = np.array([fun.calls.hessp(x, move) for move in moves]).reshape(moves.shape)
    else:
        moves[:] = (x + SHORTER * moves - x) / SHORTER
        images = (fun.gradients(x + SHORTER * moves) - fun.gradients(x - SHORTER * moves)) / (2 * SHORTER)
    half = 0.5 * images @ moves.T
    return half + half.T, images


def _by_values(values: Callable[[Array], Array], x: Array, moves: Array, curvatures: Array) -> Array:
    """4 u'H v is f(x + u + v) + f(x - u - v) - f(x + u - v) - f(x - u + v)."""
    matrix = np.diag(curvatures)
    for i, u in enumerate(moves):
        sums, differences = u + moves[:i], u - moves[:i]
        mixed = (values(x + sums) - values(x + differences)) + (values(x - sums) - values(x - differences))
        matrix[i, :i] = matrix[:i, i] = mixed / 4
    return matrix
