"""The kernels of finite differences, against a dense basis and polynomial fits."""

import numpy as np
import pytest
from box_points import Point, every_point, first_zero  # noqa: F401
from kernel_tools import close, thin, twin_of

from iptr.linalg.systems.nullspace import Basis
from iptr.linalg.types import EPS
from iptr.objective import iterate, noise, slope_history, stencils
from iptr.objective.measuring.by_values import of_variables


def basis_of(p):
    """As the kernels take it, and its directions as rows."""
    order, m = p.rng.permutation(p.n), p.n // 3
    parts = order[m:], order[:m], thin(p.rng, m, p.n - m, 0.6)
    return parts, Basis(*parts).toarray().T


@twin_of(stencils.extents)
def test_extents(p):
    parts, Z = basis_of(p)
    x = p.x * p.rng.choice([0, 1, 1e9], p.n)
    size, own = 1 / abs(Z / p.reach).max(axis=1, initial=0), abs(x[parts[0]])
    finest = np.maximum(stencils.TINIEST * size, 16 * EPS * own)
    ahead, behind = ([first_zero(p.s, sign * p.G @ z) for z in Z] for sign in (1, -1))
    close(stencils.extents_of(Basis(*parts), x, *p.distances, p.reach), (size, finest, ahead, behind), atol=0)


@twin_of(stencils.intervals)
@pytest.mark.parametrize(("f", "sigma"), [(-3.0, 1e-15), (0.0, 1e-12), (5.0, 1e-3), (0.0, 0.0)])
def test_intervals(f, sigma):
    rng = np.random.default_rng(0)
    size, finest = 10 ** rng.uniform(-2, 2, 60), 10 ** rng.uniform(-12, -4, 60)
    bend = rng.standard_normal(60) * 10 ** rng.uniform(-6, 9, 60) * (sigma > 0)
    span = np.maximum(np.minimum(abs(bend) * size**2, sigma / EPS), max(abs(f), stencils.SPAN * sigma))
    share, length = (sigma / span, np.minimum(size, np.sqrt(span / abs(bend)))) if sigma else (EPS, size)
    expected = np.maximum(2 * share**0.5 * length, finest), np.maximum(np.cbrt(share) * length, finest), length
    stencils.intervals(bend, size, finest, f, sigma, out := np.empty((3, 60)))
    close(tuple(out), expected, atol=0)


@twin_of(stencils.probes)
def test_probes(p):
    parts, Z = basis_of(p)
    ahead, behind = (np.array([first_zero(p.s, sign * p.G @ z) for z in Z], float) for sign in (1, -1))
    step, both, chosen = 10 ** p.rng.uniform(-4, 0, len(Z)), p.rng.random(len(Z)) < 0.5, np.arange(len(Z))[::2].copy()
    fits = step <= stencils.SHARE * np.where(both, np.minimum(ahead, behind), ahead)
    aside = np.where(ahead >= behind, 1, -1) * np.minimum(step, stencils.SHARE * np.maximum(ahead, behind))
    steps = np.where(fits, [step, -step], [aside, 2 * aside]).T[chosen]
    which, turn = np.nonzero(np.c_[np.ones(len(chosen)), both[chosen]])
    points, taken = stencils.probes_of(Basis(*parts), p.x, chosen, step, both, ahead, behind)
    close((points, taken), (p.x + steps[which, turn, None] * Z[chosen[which]], steps[which, turn]))
    free = parts[0][chosen[which]]
    assert np.array_equal(taken, points[np.arange(len(taken)), free] - p.x[free])
    assert ((p.lb < points) & (points < p.ub)).all()


def slopes_along(steps, rises, sigma):
    """The slope, bend, error and rise of the second of two directions. Its length is 3 and its bend so far 5."""
    out, both = np.full((4, 2), 5.0), np.array([False, len(steps) == 2])
    stencils.slopes(np.arange(2), both, np.r_[1.0, steps], np.r_[1.0, rises], np.full(2, 3.0), np.ones(2), sigma, *out)
    return tuple(out[:, 1])


@twin_of(stencils.slopes)
@pytest.mark.parametrize("sigma", [1e-9, 1.0])
@pytest.mark.parametrize("steps", [[0.1], [-0.1], [0.1, -0.1], [-0.1, -0.2], [4.0, 8.0]], ids=str)
def test_slopes(steps, sigma):
    t, a = np.array(steps), abs(steps[0])
    rises = np.sin(t) + t**2
    level = sigma + EPS * abs(rises).max()
    if len(t) == 1:
        slope, bend, error = (rises[0] - 2.5 * a * a) / t[0], 5.0, 2 * level / a + 5 * a / 4
    else:
        slope, bend = np.linalg.solve(np.c_[t, t * t / 2], rises)
        error = (1 if t.prod() < 0 else 4) * level / a + abs(bend) * a * min(1, a / 3) / 6
        bend *= abs(bend) * a * a >= 4 * level
    error += abs(bend) * EPS / stencils.FINEST
    close(slopes_along(steps, rises, sigma), (slope, bend, error, abs(rises).max()))


def test_a_lost_step_or_an_undefined_value_gives_no_slope():
    for steps in ([0.0], [0.1, 0.0], [0.1, 0.1]):
        assert slopes_along(steps, np.ones(len(steps)), 1e-9)[::2] == (0, np.inf)
    for rises in ([np.nan, 1.0], [1.0, np.nan], [1.0, np.inf]):
        assert np.isnan(slopes_along([0.1, -0.1], rises, 1e-9)[3])


@twin_of(iterate.probe_points)
@pytest.mark.parametrize("usual", [1e-6, 1.0])
def test_probe_points(usual):
    p = Point(0, 9, 0.6)
    V, steps, points = p.rng.standard_normal((6, 9)), np.empty(6), np.empty((6, 9))
    expected = np.minimum(usual * (p.reach / abs(V)).min(axis=1), 1e-3 * (p.s / abs(V @ p.G.T)).min(axis=1))
    V[0], V[1, 2], expected[:2] = 0.0, np.inf, 0.0
    iterate.probe_points(p.x, V, p.shape, usual, 1e-3, steps, points)
    close((steps, points[2:]), (expected, p.x + expected[2:, None] * V[2:]))
    assert np.isnan(points[:2]).all()


@twin_of(iterate.quotients)
@pytest.mark.parametrize("value", [1.0, np.inf, np.nan])
def test_quotients(value):
    rng = np.random.default_rng(0)
    gradients, gradient, steps = rng.standard_normal((3, 5)), rng.standard_normal(5), rng.standard_normal(3)
    gradients[1, 3] = value
    expected = (gradients - gradient) / steps[:, None]
    good = np.isfinite(expected).all(axis=1)
    assert iterate.quotients(gradients, gradient, steps) == good.all()
    close(gradients[good], expected[good])
    assert np.isnan(gradients[~good, 0]).all()


@twin_of(stencils.misfits)
def test_misfits():
    rng = np.random.default_rng(0)
    both, chosen, f, sigma = rng.random(300) < 0.5, np.arange(0, 300, 2), 2.0, 1e-5
    step, long, rise, room = 10 ** rng.uniform(-6, 0, (4, 300))
    bend, stretch = rng.choice([0.0, 1.0], 300), rng.choice([1.0, stencils.STRETCHED], 300)
    blind = both & (rise <= stencils.NOTICED * sigma) & (bend == 0) & (stretch == 1) & (stencils.STRETCH * step < room)
    wrong = np.where(both, blind | (step > stencils.MISFIT * long), rise > stencils.LOCAL * f)
    blind[1::2] = wrong[1::2] = False
    factor = np.where(blind, stencils.STRETCH, 1)
    expected = wrong.nonzero()[0], both | wrong, long * factor, stretch * factor
    found = chosen[: stencils.misfits(chosen, both, step, long, rise, bend, stretch, room, f, sigma)]
    assert blind.any()
    close((found, both, long, stretch), expected)


@twin_of(stencils.spread, stencils.leverage)
def test_spread_and_leverage(p):
    (free, dependent, tail), Z = basis_of(p)
    slope, bend = p.rng.standard_normal((2, len(free)))
    error, step, ahead, behind = p.rng.random((4, len(free)))
    room, expected = np.where(slope > 0, behind, ahead), np.zeros((3, p.n))
    expected[:, free] = slope, error + (step > room) * abs(bend) * step**2 / room, bend
    stencils.spread(free, slope, error, bend, step, ahead, behind, out := np.zeros((3, p.n)))
    close(out, expected)
    moves = abs(Z) * p.reach[free, None] / p.reach
    close(stencils.leverage(free, dependent, tail, p.reach), moves[:, dependent].max(initial=0))


def walk(gradient, curvatures, points):
    """Follow the points as `Differences` does, above bounds at 0. Yield the slopes in use, and which were skipped."""
    k = len(points[0])
    book, slope, curvature, (kept, both) = (
        slope_history.blank(k),
        gradient(points[0]),
        curvatures(points[0]),
        np.zeros((2, k), bool),
    )
    slope_history.review(book, slope, 0 * slope, curvature, kept, ~both, True, news := np.empty(k))
    for x, last in zip(points[1:], points, strict=False):
        move, before = x - last, abs(curvature)
        energy = np.sqrt(abs(move @ (gradient(x) - gradient(last))))
        slope_history.plan(
            book, slope, before, np.ones(k), np.full(k, np.inf), x, np.linalg.norm(move), energy, False, kept, both
        )
        new, curvature = np.where(kept, slope, gradient(x)), np.where(both, curvatures(x), curvature)
        slope_history.review(book, new - slope, before, curvature, kept, both, False, news)
        yield (slope := new), kept.copy(), both.copy(), news.copy()


@twin_of(slope_history.plan)
def test_a_slope_that_is_kept_has_the_right_sign_and_most_held_ones_are_kept():
    """The bounds hold x0 and x1. As x2 moves, x1's slope turns from 1 to -1, while x0's stays at 1."""
    H = np.array([[1.0, 0, 0], [0, 1, -1], [0, -1, 2]])
    points = [np.array([1e-6, 1e-6, t]) for t in np.linspace(0.05, 2, 40)]

    def gradient(x):
        return H @ x + [1, 1, -5]

    steps = list(walk(gradient, lambda x: H.diagonal(), points))
    for x, (slope, *_) in zip(points[1:], steps, strict=True):
        assert (slope * gradient(x) >= 0).all() and slope[2] == gradient(x)[2]
    assert sum(kept[0] for _, kept, *_ in steps) > 30


@twin_of(slope_history.review)
def test_a_curvature_is_measured_at_every_point_while_it_changes_and_seldom_if_it_does_not():
    """f is x0^2 / 2 + x1 log x1, and x1 falls by a factor of 3 at each step."""
    points = [np.array([1 + t, 3.0**-t]) for t in range(20)]
    steps = list(walk(lambda x: np.array([x[0], np.log(x[1]) + 1]), lambda x: np.array([1, 1 / x[1]]), points))
    assert sum(both[0] for *_, both, _ in steps) <= 3 and all(np.isnan(news[0]) for *_, news in steps)
    assert [news[1] for *_, news in steps[1:]] == [1 / x[1] for x in points[2:]]


@twin_of(noise.read_line)
def test_a_line_shows_planted_noise_and_nothing_of_a_parabola():
    parabola, rng = 3 * noise.UNEVEN - 0.5 * noise.UNEVEN**2, np.random.default_rng(0)
    noticed, deviation, largest = noise.read_line(parabola)
    assert noticed and deviation < 1e-12 and largest == 445.5
    errors = 1e-3 * rng.standard_normal((2000, 6))
    variances = [noise.read_line(parabola + error[1:] - error[0])[1] ** 2 for error in errors]
    assert np.sqrt(np.mean(variances)) == pytest.approx(1e-3, rel=0.05)
    assert not noise.read_line(np.array([0.0, 1.0, 1.0, 2.0, 3.0]))[0]


@twin_of(of_variables)
def test_a_dependent_length_follows_those_of_the_directions():
    """x2 = -(x0 + x1), and nothing moves x3."""
    basis, prior = (np.arange(2), np.arange(2, 4), np.array([[-1.0, -1.0], [0.0, 0.0]])), np.ones(2)
    of_variables(*basis, prior, np.array([50.0, 1.0]), grown := np.ones(4))
    of_variables(*basis, prior, np.array([0.01, 0.015]), shrunk := np.ones(4))
    close((grown, shrunk), (np.array([50, 1, 50, 1]), np.array([0.01, 0.015, 0.1, 1])))
