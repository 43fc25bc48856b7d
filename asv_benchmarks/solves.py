"""Whole solves: their time, their counts and their memory."""

import tracemalloc
from abc import ABC, abstractmethod

import numpy as np

from .common import EXTRA, PRESETS, check, configured, preset, problem, solve


class _Solves(ABC):
    repeat, rounds, number, warmup_time = (2, 12, 0.3), 1, 1, 0.0
    _result = _checked = None

    @abstractmethod
    def settings(self, *parameters):
        """The problem's name, and the keywords for `solve`."""

    def setup(self, *parameters):
        name, self._keywords = self.settings(*parameters)
        self._case = problem(name)
        if self._result is None:
            solve(self._case, **self._keywords, maxiter=1)  # loads the kernels and touches the memory

    def teardown(self, *parameters):
        if self._result is not None and not np.array_equal(self._result.x, self._checked):
            check(self._case, self._result)
            self._checked = self._result.x

    def _solve(self):
        self._result = solve(self._case, **self._keywords)
        return self._result

    def time_solve(self, *parameters):
        self._solve()

    def track_iterations(self, *parameters):
        return self._solve().nit

    track_iterations.unit = "iterations"

    def track_calls(self, *parameters):
        """Calls of f and of its derivatives, together."""
        result = self._solve()
        return result.nfev + result.njev + result.nhev

    track_calls.unit = "calls"


class _Default(_Solves):
    param_names = ("problem", "derivatives")

    def settings(self, name, derivatives):
        return name, {"hessian": derivatives == "hessian"}


class Small(_Default):
    params = (["boxqp-30", "mixture-10x3", "polytope-5x20", "quartic-20x10"], ["gradient", "hessian"])


class Dense(_Default):
    params = (["quartic-200x100", "quartic-600x450", "polytope-20x1000"], ["gradient", "hessian"])


class Sparse(_Default):
    params = (["transport-30x30", "transport-100x100", "chain-500", "chain-5000"], ["gradient", "hessian"])


class Applications(_Default):
    params = (["likelihood-20x200", "gibbs-12x4", "sharpe-10", "logistic-10x200", "control-50x1"], ["gradient"])


class WithoutJac(_Solves):
    params, param_names = (["gibbs-12x4", "sharpe-10", "logistic-10x200"],), ("problem",)

    def settings(self, name):
        return name, {"jac": None}


class WarmStart(_Solves):
    """From the answer to the same problem with f slightly tilted, as in a backtest."""

    params, param_names = (["likelihood-20x200", "sharpe-10"],), ("problem",)
    _start = None

    def settings(self, name):
        if self._start is None:
            case = problem(name)
            tilt = 0.01 * abs(case.gradient(case.x0)).max() * np.cos(np.arange(len(case.x0)))
            self._start = solve(case, fun=lambda x: case.f(x) + tilt @ x, jac=lambda x: case.gradient(x) + tilt).x
        return name, {"x0": self._start}


class Supernodal(_Default):
    """The factor fills in enough for supernodes to pay."""

    params = (["control-11x3"], ["hessian"])


class Presets(_Solves):
    params = (list(dict.fromkeys(PRESETS + EXTRA)), ["transport-10x10", "quartic-8x4", "quartic-20x10"])
    param_names = ("preset", "problem")

    def settings(self, name, title):
        if name in ("concave", "approx-concave") and not title.startswith("transport"):
            raise NotImplementedError("f is not concave")
        solver = preset(name)
        hessian, options = configured(solver)
        return title, {"solver": solver, "hessian": hessian, **options}


class Memory:
    params = ("quartic-600x450", "transport-150x150", "chain-5000")
    param_names = ("problem",)

    def setup(self, name):
        self._case = problem(name)

    def peakmem_process(self, name):
        """The whole process: Python, the libraries, the problem and the solve."""
        self._result = solve(self._case)

    def track_allocated(self, name):
        """The peak of what the solve allocates through Python, NumPy and numba."""
        solve(self._case, maxiter=1)
        tracemalloc.start()
        try:
            self._result = solve(self._case)
            return tracemalloc.get_traced_memory()[1]
        finally:
            tracemalloc.stop()

    track_allocated.unit = "bytes"

    def teardown(self, name):
        check(self._case, self._result)
