"""Many small solves by `minimize_batch`: a decay and a floor, fitted to each of many noisy curves."""

import numba
import numpy as np
from scipy.optimize import Bounds, LinearConstraint

import iptr

TIMES = np.linspace(0, 3, 12)
REGION = {"bounds": Bounds(0, [2, 10, 1]), "constraints": LinearConstraint([1, 0, 1], ub=1.5)}
COUNTS = {"numba": 2000, "plain": 100}


def misfit(x, y, t):
    return np.sum((x[0] * np.exp(-x[1] * t) + x[2] - y) ** 2)


class Batch:
    params, param_names = (["numba", "plain"],), ("objective",)
    repeat, rounds, number, warmup_time, timeout = 5, 1, 1, 0.0, 300  # the first run of a commit compiles the loop
    _results = _fun = None

    def setup(self, objective):
        if not hasattr(iptr, "minimize_batch"):
            raise NotImplementedError("this commit has no minimize_batch")
        rng = np.random.default_rng(0)
        height, rate, floor = rng.uniform([0.5, 1, 0], [1, 3, 0.3], (COUNTS[objective], 3)).T[:, :, None]
        noise = 0.01 * rng.standard_normal((len(rate), len(TIMES)))
        self._curves, self._planted = height * np.exp(-rate * TIMES) + floor + noise, (noise**2).sum(axis=1)
        if self._fun is None:
            self._fun = numba.njit(misfit) if objective == "numba" else misfit
            self._solve(self._curves[:2])

    def teardown(self, objective):
        if self._results is not None:
            assert self._results.success.all() and (self._results.fun <= self._planted).all(), self._results

    def _solve(self, curves):
        return iptr.minimize_batch(self._fun, [1, 1, 0.2], (curves,), (TIMES,), workers=1, disp=False, **REGION)

    def time_batch(self, objective):
        self._results = self._solve(self._curves)

    def track_calls(self, objective):
        self.time_batch(objective)
        return int(self._results.nfev.sum())

    track_calls.unit = "calls"

    def track_left_to_minimize(self, objective):
        self.time_batch(objective)
        return int((~self._results.compiled).sum())

    track_left_to_minimize.unit = "problems"

    def peakmem_batch(self, objective):
        self.time_batch(objective)
