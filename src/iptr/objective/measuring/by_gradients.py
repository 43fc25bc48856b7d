"""Lengths from `jac`. One gradient at a probe shows all of them at once, as in matrix-free equilibration."""

import numpy as np

from ...linalg import box
from ...linalg.box import ABOVE, BELOW, REACH
from ...linalg.jit import bare_kernel, jitable
from ...linalg.types import Array
from ..iterate import Iterate
from ..lengths import ROUNDS, SHARE, SPENT, Fit

NEGLIGIBLE = 1e-6  # of the move that was meant: a shorter one is the rounding of one that the rows forbid
TIED = 1e-5  # of the move that was meant: a variable that the rows hold to less is not given a longer length
MONOTONE = 0.6  # of the slopes' change: where each slope is monotone, the trapezoid rule misses at most half of it
EARLY = 0.3  # of it: with a miss of more, the slopes changed early on the way, as a root's or a logarithm's do
ROUNDINGS = 1e3  # of f and of the gradient: a smaller change says nothing of the curvature
SHORTENINGS = 3  # of a probe that passed a turn of f. If it still seems to, the cause is noise or a wrong gradient.


@bare_kernel
def probe_move(shape: Array, reduced: Array, draw: Array, share: float, out: Array) -> None:
    """Write a move of each variable by about `share` of its length: downhill, unless a bound is in the way."""
    for i in range(len(out)):
        move = share * shape[REACH, i] * (1.0 - 0.5 / (1.0 + abs(draw[i])))
        down = reduced[i] > 0 if reduced[i] != 0 else draw[i] < 0
        out[i] = -move if down != (2 * move > (shape[BELOW, i] if down else shape[ABOVE, i])) else move


@bare_kernel
def read_probe(
    x: Array, there: Array, gradient: Array, new: Array, reach: Array, precision: float, curvature: Array
) -> tuple[float, float, float, float]:
    """Write each |second derivative|: the change in that slope, over the move that its length would have had.

    Return the change in f by the trapezoid rule; the change in the slope along the move, and the sum of the sizes of
    its terms; and sum(|gradient * x|).
    """
    share = trapezoid = turn = second_order = terms = 0.0
    for i in range(len(curvature)):
        share = max(share, abs(there[i] - x[i]) / reach[i])
    for i in range(len(curvature)):
        move, change = there[i] - x[i], abs(new[i] - gradient[i])
        trapezoid, second_order = trapezoid + 0.5 * (gradient[i] + new[i]) * move, second_order + change * abs(move)
        turn, terms = turn + (new[i] - gradient[i]) * move, terms + abs(gradient[i] * there[i])
        curvature[i] = change / (share * reach[i]) if change > precision * abs(gradient[i]) and share > 0 else 0.0
    return trapezoid, turn, second_order, terms


@jitable
def unexplained(
    f: float, new: float, trapezoid: float, curvature: float, terms: float, digits: float
) -> tuple[bool, float]:
    """Whether f went from `f` to `new` in a way that the gradients at both ends do not explain; and its rounding."""
    rounding = ROUNDINGS * digits * (abs(f) + abs(new) + terms)
    return abs(new - f - trapezoid) > MONOTONE * curvature + rounding, rounding


def by_gradients(iterate: Iterate, reduced: Array, rng: np.random.Generator, slack: float) -> Iterate:
    """Probe until the lengths settle. A probe that passes a turn of f, or leaves its domain, is shortened."""
    objective, share, shortened, singular = iterate.objective, SHARE, 0, False
    curvature, prior = np.zeros(iterate.problem.columns), iterate.reach
    first: tuple[Array, Array] | None = None  # the lengths and curvature before any shortening
    before: Array | None = None  # the lengths that the last fit changed

    def fitted(gradient: Array) -> tuple[Fit, bool]:
        values, size = np.empty(len(prior)), abs(iterate.f)
        variation, forced, settled = objective.lengths.fit(
            iterate.x, iterate.shape, prior, gradient, reduced, curvature, size, 0.0, slack, singular, values
        )
        return Fit(with_slacks(iterate, values), variation, forced), settled

    for _ in range(ROUNDS):
        if (x := _probe_point(iterate, reduced, share, rng)) is None:
            break
        if (there := objective.inside(x)) is not None and objective.predict:
            there.gradient = objective.predict(iterate.point, there)
        if there is None or not objective.sound(there):
            share *= SHARE
            continue
        new, precision = objective.gradient(there), ROUNDINGS * objective.gradient_precision
        trapezoid, turn, second_order, terms = read_probe(
            iterate.x, x, iterate.gradient, new, iterate.reach, precision, curvature
        )
        suspect, rounding = unexplained(iterate.f, there.f, trapezoid, second_order, terms, objective.value_precision)
        if suspect:
            iterate.point.suspect, first, shortened = True, first or (iterate.reach, curvature.copy()), shortened + 1
            if shortened > SHORTENINGS:
                prior, curvature = first
                iterate = iterate.in_lengths(Fit(prior))
                break
            iterate, before = iterate.in_lengths(Fit(SHARE * iterate.reach)), None
            prior = iterate.reach
            continue
        singular = (there.f - iterate.f - trapezoid) * np.sign(turn) > EARLY * second_order + rounding
        found, settled = fitted(iterate.gradient)
        if not settled and iterate.problem.m and (tied := _tied(iterate, x) & (found.values > iterate.reach)).any():
            curvature[tied[: len(curvature)]] = 0.0
            found, settled = fitted(np.where(tied, 0.0, iterate.gradient))
        if before is not None:
            spent = (iterate.reach > np.maximum(before, prior)) & (abs(new) < SPENT * abs(iterate.gradient))
            if np.count_nonzero(spent):
                values = np.where(spent, before, np.minimum(found.values, iterate.reach))
                return iterate.in_lengths(found._replace(values=with_slacks(iterate, values)))
        before, iterate = iterate.reach.copy(), iterate.in_lengths(found)  # a view would keep five rows alive
        if settled:
            return iterate
    return (
        iterate if before is not None and shortened <= SHORTENINGS else iterate.in_lengths(fitted(iterate.gradient)[0])
    )


def _tied(iterate: Iterate, probe: Array) -> Array:
    """The variables that the rows hardly let the probe move. It says nothing of f over their lengths."""
    shares = abs(probe - iterate.x) / iterate.reach
    return np.asarray(shares < TIED * shares.max())


def with_slacks(iterate: Iterate, values: Array) -> Array:
    """These lengths, with each slack's set to what its row can change by, or to the slack itself if that is more."""
    problem, k = iterate.problem, iterate.problem.columns
    if problem.n > k:
        values[k:] = 0.0
        values[k:] = np.maximum(problem.rows.dot_and_size(values)[1][problem.rows.slack_rows], abs(iterate.x[k:]))
    return values


def _probe_point(iterate: Iterate, reduced: Array, share: float, rng: np.random.Generator) -> Array | None:
    """A feasible point that moves some variable by `share` of its length, and if it can, each by about that.

    A variable on a bound moves off it: how f curves on that way is what counts, and x log x shows nothing of it nearby.
    """
    problem, x = iterate.problem, iterate.x
    probe_move(iterate.shape, reduced, rng.standard_normal(len(x)), share, d := np.empty(len(x)))
    if not problem.m:
        return x + d
    room = np.minimum(np.minimum(iterate.below + d, iterate.above - d), iterate.reach)
    if box.largest_share(room, iterate.lengths) < 2:  # no variable leaves a bound, so the factor at hand serves
        room = iterate.lengths
    d = iterate.downhill(d / -(room * room), room)
    far = box.largest_share(d, iterate.reach)
    if not (far > SHARE * share and box.room(d, iterate.below, iterate.above) > min(1.0, share / far)):
        # The rows block it. The way to the point that presolve found inside is always open.
        d, inward = iterate.random_direction(rng), iterate.objective.reduction.start - x
        far = box.largest_share(d, iterate.lengths)
        d *= share / far if far > NEGLIGIBLE else 0.0
        d += min(0.5, share / (box.largest_share(inward, iterate.reach) or 1.0)) * inward
        far = box.largest_share(d, iterate.reach)
    return x + min(1.0, share / far) * d if far > NEGLIGIBLE * share else None
