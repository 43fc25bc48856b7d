"""The kernels on bounds, against formulas on the finite bounds alone: G x - h = s > 0, with multipliers z."""

import numpy as np
import pytest
from kernel_tools import close, twin_of

from iptr.linalg import box

INF, BARRIER = np.inf, 0.3


class Point:
    def __init__(self, seed, n, bounded):
        self.rng, self.n = np.random.default_rng(seed), n
        self.lower, self.upper = self.rng.random((2, n)) < bounded
        self.x, self.d, self.g = 3 * self.rng.standard_normal((3, n))
        self.lb = np.where(self.lower, self.x - self.positive(), -INF)
        self.ub = np.where(self.upper, self.x + self.positive(), INF)
        self.below, self.above = self.distances = self.x - self.lb, self.ub - self.x
        self.zl, self.zu = self.positive() * self.lower, self.positive() * self.upper
        self.tl, self.tu, self.reach = self.positive(), self.positive(), self.positive()
        self.dl, self.du = self.rng.standard_normal((2, n)) * [self.lower, self.upper]
        self.G = np.vstack([np.eye(n)[self.lower], -np.eye(n)[self.upper]])
        self.s, self.z = self.stack(self.below, self.above), self.stack(self.zl, self.zu)
        self.t, self.dz = self.stack(self.tl, self.tu), self.stack(self.dl, self.du)

    def positive(self):
        return 10 ** self.rng.uniform(-2, 1.5, self.n)

    def stack(self, low, high):
        return np.concatenate([low[self.lower], high[self.upper]])


@pytest.fixture(params=[(0, 0, 0.5), (1, 1, 1.0), (2, 6, 0.0), (3, 6, 1.0), (4, 3, 0.5), (5, 200, 0.6)], ids=str)
def p(request):
    return Point(*request.param)


def first_zero(values, change):
    return np.min(-values[change < 0] / change[change < 0], initial=INF)


@twin_of(box.inside)
def test_inside(p):
    assert box.inside(p.x, p.lb, p.ub)
    for i in range(min(p.n, 10)):
        for value in (p.lb[i], p.ub[i], np.nan, p.x[i] + p.d[i], np.nextafter(p.lb[i], INF)):
            x = np.where(np.arange(p.n) == i, value, p.x)
            assert box.inside(x, p.lb, p.ub) == np.all((p.lb < x) & (x < p.ub))


@twin_of(box.geometry)
def test_geometry(p):
    unit, bounded = p.positive(), p.lower | p.upper
    scaling = np.maximum(1, abs(p.x))
    scaling[bounded] = np.diag(p.G.T / p.s**2 @ p.G)[bounded] ** -0.5
    reach = np.minimum(np.maximum(unit, abs(p.x)), p.ub - p.lb)
    close(box.geometry(p.x, p.lb, p.ub, unit), (p.below, p.above, scaling, reach))


def test_the_scaling_survives_distances_whose_squares_do_not():
    x = np.array([1e-200, 1e200])
    close(box.geometry(x, np.zeros(2), 2 * x, np.ones(2))[2], x / np.sqrt(2), atol=0)


@twin_of(box.room)
def test_room(p):
    close(box.room(p.d, *p.distances), first_zero(p.s, p.G @ p.d))
    assert box.room(0 * p.d, *p.distances) == INF


@twin_of(box.extent)
def test_extent(p):
    scaling = p.positive()
    far, near = np.max(abs(p.d / p.reach), initial=0), np.max(abs(p.G @ p.d / p.s), initial=0)
    close(box.extent(p.d, *p.distances, scaling, p.reach), (np.linalg.norm(p.d / scaling), far, near))


@twin_of(box.advance)
def test_advance(p):
    moved = p.x + 0.3 * p.d
    close(box.advance(p.x, p.d, 0.3, p.lb, p.ub), np.where((p.lb < moved) & (moved < p.ub), moved, p.x))


def test_advance_stays_put_where_rounding_lands_on_a_bound():
    x = np.nextafter([1.0, 2.0], 1.5)
    assert np.array_equal(box.advance(x, [1.0, 2.0] - x, 0.9, np.ones(2), np.full(2, 2.0)), x)


@twin_of(box.barrier_change)
def test_barrier_change(p):
    damping, length = p.rng.standard_normal(p.n), min(1.0, 0.9 * float(first_zero(p.s, p.G @ p.d)))
    expected = length * damping @ p.d - np.log(p.s + length * p.G @ p.d).sum() + np.log(p.s).sum()
    close(box.barrier_change(p.d, length, *p.distances, damping), expected, atol=1e-11)
    derivative = (damping - p.G.T @ (1 / p.s)) @ p.d
    close(box.barrier_change(p.d, 1e-20, *p.distances, damping) / 1e-20, derivative)


@twin_of(box.slope)
def test_slope(p):
    damping = p.rng.standard_normal(p.n)
    expected = p.g + BARRIER * damping - p.G.T @ (p.t / p.s)
    close(box.slope(p.g, *p.distances, p.tl, p.tu, damping, BARRIER), expected)


@twin_of(box.dual_step)
def test_dual_step(p):
    dl, du, primal, dual = box.dual_step(p.d, *p.distances, p.zl, p.zu, p.tl, p.tu)
    dz = np.linalg.solve(np.diag(p.s), p.t - p.z * (p.s + p.G @ p.d))  # Newton's method on z s = t
    close((p.stack(dl, du), primal, dual), (dz, first_zero(p.s, p.G @ p.d), first_zero(p.z, dz)))
    assert not dl[~p.lower].any() and not du[~p.upper].any()


@twin_of(box.complementarity)
def test_complementarity(p):
    expected = (p.s + 0.4 * p.G @ p.d) @ (p.z + 0.7 * p.dz)
    close(box.complementarity(p.d, p.dl, p.du, 0.4, 0.7, *p.distances, p.zl, p.zu), expected)


@twin_of(box.mehrotra_targets)
def test_mehrotra_targets(p):
    close(p.stack(*box.mehrotra_targets(p.d, p.dl, p.du, BARRIER, 0.6)), BARRIER - 0.6 * (p.G @ p.d) * p.dz)


@twin_of(box.gondzio_targets)
def test_gondzio_targets(p):
    products = (p.s + 0.4 * p.G @ p.d) * (p.z + 0.7 * p.dz)
    rise, fall = np.maximum(BARRIER / 10 - products, 0), np.clip(products - 10 * BARRIER, 0, 10 * BARRIER)
    found = box.gondzio_targets(p.d, p.dl, p.du, 0.4, 0.7, *p.distances, p.zl, p.zu, p.tl, p.tu, BARRIER)
    close((p.stack(*found), p.stack(p.tl, p.tu)), (p.t + rise - fall, p.t))


@twin_of(box.first_multipliers)
def test_first_multipliers(p):
    balance = p.g.clip(0) * p.reach / np.maximum(p.reach, p.below)
    close(box.first_multipliers(p.g, p.below, p.reach, BARRIER), balance + BARRIER / p.below.clip(p.reach / 100))


@twin_of(box.moved_multipliers)
@pytest.mark.parametrize("side", [1.0, -1.0])
def test_moved_multipliers(p, side):
    now, rise = p.below * p.rng.uniform(0.1, 2, p.n), p.rng.standard_normal(p.n)
    z, nearer = p.zl + 0.7 * p.dl, now < p.below
    wanted = np.minimum(side * p.g, z + side * rise)[nearer]
    z[nearer] += (np.minimum(wanted, p.zl[nearer] * p.below[nearer] / now[nearer]) - z[nearer]).clip(0)
    found = box.moved_multipliers(p.zl, p.dl, 0.7, now, p.below, p.g, rise, side, BARRIER, 30.0)
    close(found, z.clip(BARRIER / now / 30, BARRIER / now * 30))


@twin_of(box.gap)
def test_gap(p):
    g, far = p.g * (np.arange(p.n) % 4 != 1), np.maximum(p.reach, abs(p.x))
    corners = np.clip([p.x - far, p.x + far], p.lb, p.ub)
    close(box.gap(g, p.x, *p.distances, p.reach), (g * (p.x - corners)).max(axis=0).sum())


@twin_of(box.centrality)
def test_centrality(p):
    error = abs(p.g - p.G.T @ p.z) @ np.min([*p.distances, p.reach], axis=0)
    expected = np.diag(p.G.T * (p.z / p.s) @ p.G), p.z @ p.s, error
    close(box.centrality(p.g, *p.distances, p.zl, p.zu, p.reach), expected)
