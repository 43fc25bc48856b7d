"""Random points in boxes, with their finite bounds alone written as G x - h = s > 0, and multipliers z."""

import numpy as np
import pytest

INF = np.inf
POINTS = [(0, 0, 0.5), (1, 1, 1.0), (2, 6, 0.0), (3, 6, 1.0), (4, 3, 0.5), (5, 200, 0.6)]  # seed, size, share bounded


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
        self.G = np.vstack([np.eye(n)[self.lower], -np.eye(n)[self.upper]])
        self.s, self.z = self.stack(self.below, self.above), self.stack(self.zl, self.zu)
        self.t, self.scaling, self.damping = self.stack(self.tl, self.tu), self.positive(), self.rng.standard_normal(n)
        self.shape = np.array([*self.distances, self.scaling, self.reach, np.minimum(self.scaling, self.reach)])

    def positive(self):
        return 10 ** self.rng.uniform(-2, 1.5, self.n)

    def stack(self, low, high):
        return np.concatenate([low[self.lower], high[self.upper]])


@pytest.fixture(params=POINTS, ids=str, name="p")
def every_point(request):
    return Point(*request.param)


def first_zero(values, change):
    return np.min(-values[change < 0] / change[change < 0], initial=INF)
