"""The presolve's kernels, against dense twins that treat all rows at once, and against linear programming."""

from collections import Counter

import numpy as np
import pytest
from kernel_tools import close, every_shape, parts, thin, twin_of
from scipy.optimize import linprog

from iptr.presolve.reduce import FORCED_HIGH, LOWER, _bound_from_row, reduce_rows, undo_events
from iptr.presolve.reduction import drop_unfounded
from iptr.presolve.scale import PASSES, ROUNDING, SMALL, _meant, implied_widths, sizes
from iptr.presolve.self_dual import complete, targets

INF = np.inf


@twin_of(_bound_from_row)
def test_a_point_strictly_inside_the_bound_is_strictly_inside_the_row():
    rng = np.random.default_rng(0)
    (a, side, rest), sign = rng.standard_normal((3, 600)), rng.choice([-1.0, 1.0], 600)
    rest[100:], side[:10], side[-10:] = 0.0, -INF * sign[:10], 0.0
    bound = np.array([_bound_from_row(*case) for case in np.transpose([a, side, rest, sign]).tolist()])
    close(bound, (side - rest) / a, rtol=1e-15, atol=0)

    def strict(bound):
        return sign * (a * np.nextafter(bound, INF * sign * a) - side) > 0

    a, side, sign, bound = (values[100:-10] for values in (a, side, sign, bound))
    assert strict(bound).all() and not strict(side / a).all()


@pytest.mark.parametrize("a", [0.5, 2.0, -2.0])
def test_an_infinite_side_gives_no_bound(a):
    assert (_bound_from_row(a, -INF, 0.0, 1.0), _bound_from_row(a, INF, 0.0, -1.0)) == (-INF * a, INF * a)


def region(seed, m, n, feasible):
    """Thin rows of powers of two around a whole point, so that all arithmetic is exact and sides often touch."""
    rng = np.random.default_rng(seed)
    A = rng.choice([-2.0, -1.0, 1.0, 2.0], (m, n)) * (rng.random((m, n)) < 2 / max(n, 1))
    x = rng.integers(-3, 4, n)
    middle = A @ x + (0 if feasible else rng.choice([0, 0, 0, 0, 3, -3], m))
    (low, high), (below, above) = rng.choice([0, 0, 1, 4, INF], (2, m)), rng.choice([0, 1, 2, INF], (2, n))
    return A, middle - low, middle + high, x - below, x + above


def implied(A, cl, cu, lb, ub):
    """(cl, cu, lb, ub) once no row implies more, or None if one cannot be met."""
    entry, divisor = A != 0, np.where(A != 0, A, 1.0)
    while (lb <= ub).all():
        ends = np.where(entry, [divisor * lb, divisor * ub], 0.0)
        low, high = ends.min(axis=0).sum(axis=1), ends.max(axis=0).sum(axis=1)
        if (low > cu).any() or (high < cl).any():
            break
        live = entry & (lb < ub)
        single = live & (live.sum(axis=1) == 1)[:, None]
        limits = (np.array([cl, cu]) - A @ np.where(lb == ub, lb, 0.0))[:, :, None] / divisor
        push = A * ((high == cl).astype(float) - (low == cu))[:, None]
        new_lb = np.vstack([lb, np.where(single, limits.min(axis=0), -INF), np.where(push > 0, ub, -INF)]).max(axis=0)
        new_ub = np.vstack([ub, np.where(single, limits.max(axis=0), INF), np.where(push < 0, lb, INF)]).min(axis=0)
        if (new_lb == lb).all() and (new_ub == ub).all():
            return np.where(low >= cl, -INF, cl), np.where(high <= cu, INF, cu), lb, ub
        lb, ub = new_lb, new_ub
    return None


@twin_of(reduce_rows)
def test_reduce_rows():
    seen = Counter()
    for seed in range(400):
        m, n = [(0, 0), (0, 3), (2, 0)][seed] if seed < 3 else (2 + seed % 7, 3 + seed % 5)
        A, *sides = region(seed, m, n, feasible=seed % 2)
        expected = implied(A, *sides)
        events, coefficients, infeasible = reduce_rows(*parts(A), *sides)
        assert (infeasible >= 0) == (expected is None), seed
        if expected is not None:
            close(tuple(sides), expected, 0, 0)
            close(coefficients, A[events[:, 0], events[:, 1]], 0, 0)
        seen.update(["infeasible"] if expected is None else events[:, 2].tolist())
    assert len(seen) == 5 and min(seen.values()) > 10


@pytest.mark.parametrize(("miss", "infeasible"), [(0.0, -1), (1e-12, -1), (1e-7, 1)])
def test_a_row_may_miss_by_rounding_and_no_more(miss, infeasible):
    lb, ub, A = np.array([0.1, 0.2]), np.ones(2), np.array([[0.0, 0.0], [1.0, 1.0]])
    assert reduce_rows(*parts(A), np.full(2, -INF), np.array([0.0, 0.3 - miss]), lb, ub)[2] == infeasible
    assert np.array_equal(lb, ub) == (infeasible < 0)


def optimum(c, A, cl, cu, lb, ub):
    """The least c'x and its y, where c + A'y is the bounds' share; None if there is no least."""
    G, h = np.vstack([A, -A]), np.concatenate([cu, -cl])
    answer, z = linprog(c, G[h < INF], h[h < INF], bounds=np.transpose([lb, ub])), np.zeros(len(h))
    if answer.status != 0:
        return None
    z[h < INF] = -answer.ineqlin.marginals
    return answer.fun, z[: len(A)] - z[len(A) :]


def least(slope, low, high):
    matters = abs(slope) > 1e-9
    return slope[matters] @ np.where(slope > 0, low, high)[matters]


@twin_of(undo_events)
def test_undone_multipliers_prove_the_optimum_of_the_problem_as_given():
    changed = 0
    for seed in range(80):
        A, *given = region(seed, seed % 8, 5, feasible=True)
        c, sides = np.random.default_rng(seed).standard_normal(5), [side.copy() for side in given]
        events, coefficients, _ = reduce_rows(*parts(A), *sides)
        if (best := optimum(c, A, *sides)) is None:
            continue
        value, y = best
        expected, reduced = y.copy(), c + y @ A
        for i, j, kind in events[::-1]:
            share = c[j] + expected @ A[:, j]
            expected[i] -= (max(share, 0) if kind in (LOWER, FORCED_HIGH) else min(share, 0)) / A[i, j]
        changed += not np.allclose(expected, y)
        undo_events(*parts(A), events, coefficients, y, reduced)
        close((y, reduced), (expected, c + expected @ A))
        close(least(reduced, *given[2:]) + least(-y, *given[:2]), value, atol=1e-9)  # the Lagrangian's least value
    assert changed > 20


def meant(values):
    size = abs(values)
    token = np.isclose(size[:, None], 10.0 ** -np.arange(1, 20), rtol=1e-9, atol=0).any(axis=1)
    return np.where(token | (size < ROUNDING), 0.0, size)


@twin_of(_meant)
def test_meant():
    values = np.array([0.0, 2e-15, 1e-12, -1e-8, 2e-8, 0.1, 0.1001, -0.5, 1.0, 10.0, -1e6, INF])
    close(np.array([_meant(value) for value in values.tolist()]), meant(values), 0, 0)


def guessed_sizes(A, wanted, start, lb, ub):
    A, width, entry = abs(A), ub - lb, A != 0
    own = np.max([meant(start), meant(np.where(lb > -1, lb, 0)), meant(np.where(ub < 1, ub, 0))], axis=0)
    telling = (own > 0) & ((own >= 1) | (own < SMALL) | (np.isinf(lb) & np.isinf(ub)))
    unit = np.select([telling, width < 1], [own, width], 0.0)
    evidence, votes = [np.ma.masked_equal(unit, 0)[None]], [np.ma.masked_all((1, len(unit)))]
    for sweep in range(PASSES):
        size, unknown = np.maximum(wanted, (A * unit).max(axis=1, initial=0)), (entry & (unit == 0)).sum(axis=1)
        heard = entry & (size > ROUNDING * A.max(axis=1, initial=0))[:, None] & ((unit == 0) | (sweep == 0))
        match = np.ma.array(size[:, None] / np.where(entry, A, 1), mask=~heard)
        evidence.append(np.ma.maximum(match, ((unknown > 1) & (wanted < size))[:, None] + 0 * A))
        silent = (wanted == 0) & (2 * unknown > entry.sum(axis=1))
        votes.append(np.ma.array(np.log(np.where(heard, match.data, 1)), mask=~heard | silent[:, None]))
        span, logs = np.ma.vstack(evidence), np.ma.vstack(votes)
        mean = np.exp(logs.filled(0).sum(axis=0) / np.maximum(logs.count(axis=0), 1))
        nearest = np.clip(1.0, span.filled(INF).min(axis=0), span.filled(0).max(axis=0))
        unit = np.min([nearest, width, np.where(mean < SMALL, mean, INF)], axis=0)
    return np.where(unit > 0, unit, np.minimum(1, width))


@twin_of(sizes)
@every_shape
@pytest.mark.parametrize("scale", [1e-6, 1.0, 1e5])
def test_sizes(m, n, scale):
    for seed in range(6):
        rng = np.random.default_rng(seed)
        A = thin(rng, m, n, 0.25) * 10 ** rng.uniform(-2, 2, n)
        wanted = scale * rng.random(m) * (rng.random(m) < seed / 5)
        start = rng.choice([0, 0, 0, 1e-8, 0.3 * scale, -4 * scale], n)
        lb, ub = rng.choice([-INF, 0, 1e-6 * scale, -2 * scale], n), rng.choice([INF, INF, 0.5 * scale, 70 * scale], n)
        close(sizes(*parts(A), wanted, start, lb, ub), guessed_sizes(A, wanted, start, lb, ub), atol=0)


@twin_of(implied_widths)
@every_shape
def test_implied_widths(m, n):
    rng = np.random.default_rng(0)
    A, lb, ub = thin(rng, m, n, 0.25), rng.choice([-INF, 0, 0, -1.0], n), rng.choice([INF, 0.5, 2.0, 3.0], n)
    b = A @ np.full(n, 0.25)
    with np.errstate(all="ignore"):
        ends = np.where(A != 0, np.array([A * lb, A * ub]), 0.0)
        room = np.minimum(b - ends.min(axis=0).sum(axis=1), ends.max(axis=0).sum(axis=1) - b)
        widths = np.where((A != 0) & (room > 0)[:, None], room[:, None] / abs(A), INF)
    close(implied_widths(*parts(A), b, lb, ub), widths.min(axis=0, initial=INF))


@twin_of(complete, targets)
@pytest.mark.parametrize("n", [0, 1, 30])
@pytest.mark.parametrize("d_tau", [-0.4, 2.0])
def test_the_self_dual_step(n, d_tau):
    """Both bounds at once: a distance to an upper bound moves by -d."""
    rng, sides = np.random.default_rng(n), np.array([[1.0], [-1.0]])
    (d, d_per), t, bounded = rng.standard_normal((2, n)), rng.random((2, n)), rng.random((2, n)) < 0.6
    finite, z = rng.uniform(0.1, 2, (2, n)), rng.uniform(0.1, 2, (2, n)) * bounded
    distance, whole = np.where(bounded, finite, np.inf), d + d_tau * d_per
    dz = (t - z * sides * whole) / distance - (1 + d_tau) * z
    losses = np.r_[-d_tau, (-sides * whole / distance - d_tau).ravel(), -dz[bounded] / z[bounded]]
    close(complete(d, d_per, d_tau, *distance, *z, *t), (*dz, losses.max()))
    close(d, whole)
    close(targets(d, d_tau, distance[0], dz[0], 0.3, 0.7), (0.3 - 0.7 * (d + d_tau * finite[0]) * dz[0]) * bounded[0])


@twin_of(drop_unfounded)
def test_drop_unfounded():
    y, lower, upper = (grid.ravel() for grid in np.meshgrid([-2.0, 0.0, 3.0, np.nan], [-INF, 0.0], [1.0, INF]))
    expected = np.clip(y, np.where(lower > -INF, -INF, 0), np.where(upper < INF, INF, 0))
    drop_unfounded(y, lower, upper)
    np.testing.assert_array_equal(y, expected)
