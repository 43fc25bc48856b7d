"""The core's kernels, against formulas on the finite bounds alone: G x - h = s > 0, with multipliers z."""

import numpy as np
import pytest
from box_points import every_point, first_zero  # noqa: F401
from kernel_tools import close, twin_of

from iptr.core import central_path as path
from iptr.core import trial
from iptr.core.central_path import NEXT_TL, TL, ZL

BARRIER = 0.3


def duals_of(p):
    """The next targets are twice the present ones."""
    return np.array([p.zl, p.zu, p.tl, p.tu, 2 * p.tl, 2 * p.tu, p.damping])


def pair(p, duals, row):
    return p.stack(duals[row], duals[row + 1])


def newton(p, t):
    """The changes in s and z, by Newton's method on z s = t, and the lengths at which each first reaches 0."""
    ds = p.G @ p.d
    dz = np.linalg.solve(np.diag(p.s), t - p.z * (p.s + ds))
    return ds, dz, np.array([first_zero(p.s, ds), first_zero(p.z, dz)])


def slope(p, t):
    return p.g + BARRIER * p.damping - p.G.T @ (t / p.s)


@twin_of(path.lengths, path._dual_moves)
def test_lengths(p):
    for row, t in ((-1, 0.0), (TL, p.t), (NEXT_TL, 2 * p.t)):
        close(path.lengths(p.d, p.shape, duals_of(p), row), tuple(newton(p, t)[2]))


@twin_of(path.predict)
@pytest.mark.parametrize(("floor", "ceiling"), [(1e-9, np.inf), (1e-9, 1e-3), (1.0, np.inf)])
def test_predict(p, floor, ceiling):
    ds, dz, lengths = newton(p, 0.0)
    (primal, dual), count = lengths.clip(max=1), max(1, len(p.s))
    fall = np.clip((p.s + primal * ds) @ (p.z + dual * dz) / (p.s @ p.z), 0, 1) if len(p.s) else 1.0
    mean = p.s @ p.z / count
    barrier, weight = np.clip(fall**3 * mean, floor, ceiling), min(1, path.TRUSTED * primal * dual)
    if barrier == floor:
        weight *= max(0, 1 - floor / mean) ** 2 if mean else 0
    found = path.predict(p.d, p.shape, duals_of(p), p.s @ p.z, count, floor, ceiling)
    close(found, (barrier, np.clip(1 - fall, path.FRACTION, 1 - path.BOLDEST), weight))


@twin_of(path.set_targets, path._slope)
@pytest.mark.parametrize("weight", [0.0, 0.6])
def test_set_targets(p, weight):
    ds, dz, _ = newton(p, 0.0)
    t = BARRIER - weight * ds * dz
    path.set_targets(p.d, weight, BARRIER, p.g, p.shape, duals := duals_of(p), out := np.full((2, p.n), np.nan))
    close(tuple(pair(p, duals, row) for row in (ZL, TL, NEXT_TL)), (p.z, np.full(len(t), BARRIER), t))
    close(out, np.array([slope(p, BARRIER), slope(p, t)]))


@twin_of(path.correct)
@pytest.mark.parametrize(
    ("downhill", "gain", "wanted"), [(1, 2.0, True), (1, 2.0, False), (1, 1.005, True), (-1, 2.0, True)]
)
def test_correct(p, downhill, gain, wanted):
    ds, dz, lengths = newton(p, 2 * p.t)
    lengths, duals, out = lengths.clip(max=1), duals_of(p), np.zeros(p.n * wanted)
    kept = p.n > 0 and downhill > 0 and gain > path.BETTER
    further = kept and wanted and lengths.min() <= path.GOOD
    found = path.correct(p.d, -downhill * p.d, lengths.sum() / gain, BARRIER, p.g, p.shape, duals, out)
    close(found, (kept * lengths.sum(), further))
    primal, dual = (path.HOPE * lengths + path.MORE).clip(max=1)
    products, low, high = (p.s + primal * ds) * (p.z + dual * dz), BARRIER / path.BAND, BARRIER * path.BAND
    t = 2 * p.t + further * ((low - products).clip(0) - (products - high).clip(0, high))
    close(tuple(pair(p, duals, row) for row in (ZL, TL, NEXT_TL)), (p.z, (1 + kept) * p.t, t))
    close(out, slope(p, t) if further else np.zeros(len(out)))


@twin_of(path.first_multipliers)
def test_first_multipliers(p):
    reach = abs(p.G) @ p.reach
    z = (p.G @ p.g).clip(0) * reach / np.maximum(reach, p.s) + BARRIER / p.s.clip(path.NEAR * reach)
    path.first_multipliers(p.g, p.shape, BARRIER, duals := duals_of(p))
    close(pair(p, duals, ZL), z)
    assert not duals[:2][~np.array([p.lower, p.upper])].any()


@twin_of(path.update_multipliers, path._moved)
def test_the_multipliers_follow_newton_s_method_while_the_gradient_stays(p):
    ds, dz, lengths = newton(p, p.t)
    length, duals = 0.9 * lengths.clip(max=1).min(), duals_of(p)
    shape = p.shape + length * np.array([p.d, -p.d, *np.zeros((len(p.shape) - 2, p.n))])
    path.update_multipliers(p.d, length, BARRIER, p.shape, p.g, shape, p.g, p.g, duals)
    close((pair(p, shape, 0), pair(p, duals, ZL)), (p.s + length * ds, p.z + length * dz), rtol=1e-10)
    assert not duals[:2][~np.array([p.lower, p.upper])].any()


@pytest.mark.parametrize("after", [0.25, 1e-4])
def test_the_multiplier_of_a_root_keeps_up_with_its_slope(after):
    """f = 2 sqrt(x), from x = 1 with z = f'(1). The step aims at z x = `after`, so Newton's method leaves z at 1."""
    before, shape = (np.array([[x], [np.inf], [x], [1.0], [x]]) for x in (1.0, after))
    duals, slope = np.array([[1.0], [0], [after], [0], [0], [0], [0]]), np.array([after**-0.5])
    path.update_multipliers(np.array([after - 1]), 1.0, after, before, np.ones(1), shape, slope, slope, duals)
    close(duals[ZL], slope)


@twin_of(path.centre)
def test_centre(p):
    error = abs(p.g - p.G.T @ p.z) @ np.min([*p.distances, p.reach], axis=0)
    close(path.centre(p.g, p.shape, BARRIER, duals := duals_of(p), out := np.empty((2, p.n))), (p.z @ p.s, error))
    close(out, np.array([np.diag(p.G.T * (p.z / p.s) @ p.G), slope(p, BARRIER)]))
    close(pair(p, duals, TL), np.full(len(p.s), BARRIER))


@twin_of(trial.advance)
@pytest.mark.parametrize(("bend", "least"), [(1.0, -np.inf), (1e7, 0.0), (1.0, np.inf)])
@pytest.mark.parametrize("limits", [(1.0, np.inf, np.inf), (1e-3, np.inf, np.inf), (1.0, 0.01, 1e3), (1.0, 1e3, 0.01)])
def test_advance(p, bend, least, limits):
    gradient, (most, radius, farthest) = slope(p, BARRIER), limits
    d, out = -np.copysign(p.d, gradient), p.x.copy()
    norm = np.linalg.norm(d / p.scaling)
    longest = min(most, radius / norm, *(farthest * p.reach / abs(d)), 0.9 * first_zero(p.s, p.G @ d)) if p.n else 0
    lengths = longest / 2.0 ** np.arange(trial.SHORTENINGS)
    rise = BARRIER * (lengths * (p.damping @ d) - np.log1p(np.outer(lengths, p.G @ d / p.s)).sum(axis=1))
    predicted = -(lengths * (p.g @ d) + bend * lengths**2 / 2 + rise)
    good = np.flatnonzero(predicted > least)
    expected = (lengths[good[0]], rise[good[0]], predicted[good[0]], gradient @ d) if len(good) else (0,) * 4
    rest = p.x, p.lb, p.ub, p.shape, p.g, gradient, BARRIER, 0.9, p.damping, least, out
    close(trial.advance(d, bend, *limits, *rest), (norm, *expected), rtol=1e-10)
    close(out, p.x + expected[0] * d)
    assert trial.advance(0 * d, bend, *limits, *rest)[1] == 0
    assert trial.advance(d, bend, most, 0.0, farthest, *rest)[1] == 0


def test_advance_has_no_length_where_rounding_lands_on_every_bound():
    x, lb, ub, zero, out = np.nextafter([1.0, 2.0], 1.5), np.ones(2), np.full(2, 2.0), np.zeros(2), np.empty(2)
    rest = x, lb, ub, np.array([x - lb, ub - x, lb, lb, lb]), zero, zero, 1.0, 0.9, zero, -np.inf, out
    assert trial.advance([1.0, 2.0] - x, 0.0, 1.0, np.inf, np.inf, *rest)[1] == 0
    assert np.array_equal(out, x)


@twin_of(trial.along_move)
def test_along_move(p):
    old, new = p.rng.standard_normal((2, p.n))
    close(trial.along_move(p.x, p.x + p.d, p.g, old, new), (p.g @ p.d, old @ p.d, (new - old) @ p.d), atol=1e-11)
