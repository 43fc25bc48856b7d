"""A fit of a million residuals, beside SciPy's.

Run as a module, this prints the process time and the peak of allocated memory for both.
"""

import time
import tracemalloc

import numpy as np
import scipy.optimize

import iptr

POINTS = 1_000_000
TRUTH = np.array([0.5, 3.0, 2.5, 0.6, 2.0, 5.0, 0.8, 1.5, 7.5, 0.5])  # a level; and three heights, places and widths
START = TRUTH * (1 + 0.1 * np.cos(np.arange(10)))


class Peaks:
    """Three Gaussian peaks on a level, with noise."""

    def __init__(self):
        self.t, self.y = np.linspace(0, 10, POINTS), 0.0
        self.y = self.residuals(TRUTH) + 0.1 * np.random.default_rng(0).standard_normal(POINTS)

    def residuals(self, p):
        peaks = (height * np.exp(-(((self.t - place) / width) ** 2)) for height, place, width in p[1:].reshape(3, 3))
        return sum(peaks, p[0] - self.y)

    def jacobian(self, p):
        columns = [np.ones(POINTS)]
        for height, place, width in p[1:].reshape(3, 3):
            u = (self.t - place) / width
            slope = 2 * height / width * u * (shape := np.exp(-u * u))
            columns += [shape, slope, slope * u]
        return np.array(columns).T


class MillionResiduals:
    params, param_names = (["iptr", "scipy"], ["jac", "differences"]), ("library", "derivatives")
    repeat, rounds, number, warmup_time, timeout = 1, 1, 1, 0.0, 120

    def setup(self, library, derivatives):
        self._library, self._peaks = {"iptr": iptr, "scipy": scipy.optimize}[library], Peaks()
        if not hasattr(self._library, "least_squares"):
            raise NotImplementedError("this commit has no least_squares")
        self._library.least_squares(np.sin, np.ones(10))  # loads the kernels

    def time_fit(self, library, derivatives):
        jac = self._peaks.jacobian if derivatives == "jac" else "2-point"
        fit = self._library.least_squares(self._peaks.residuals, START, jac)
        if not (fit.success and np.allclose(fit.x, TRUTH, atol=3e-3)):
            raise AssertionError(f"the fit is wrong: {fit.message}")

    def track_allocated(self, library, derivatives):
        """The peak of what the fit allocates through Python, NumPy and numba."""
        tracemalloc.start()
        try:
            self.time_fit(library, derivatives)
            return tracemalloc.get_traced_memory()[1]
        finally:
            tracemalloc.stop()

    track_allocated.unit = "bytes"


if __name__ == "__main__":
    benchmark = MillionResiduals()
    for derivatives in benchmark.params[1]:
        for library in benchmark.params[0]:
            benchmark.setup(library, derivatives)
            began = time.process_time()
            benchmark.time_fit(library, derivatives)
            seconds, size = time.process_time() - began, benchmark.track_allocated(library, derivatives)
            print(f"{library:6} {derivatives:12} {seconds:5.2f} s {size / 1e6:5.0f} MB")
