"""Objectives for the multistart tests, in a module that worker processes can import."""

import os
import time
from pathlib import Path

import numpy as np
from scipy.optimize import LinearConstraint
from threadpoolctl import threadpool_info

WELLS = {"jac": True, "bounds": [(-2, 2)] * 5, "constraints": LinearConstraint([[1, 2, 1, -1, 1]], -1, 2)}


def wells(x):
    """Two wells in each variable, of different depths."""
    tilt = 0.1 * np.arange(1, len(x) + 1)
    return np.sum((x * x - 1) ** 2) + tilt @ x, 4 * x * (x * x - 1) + tilt


def answer(result):
    """All that must not depend on the executor."""
    minima = [(minimum.x.tobytes(), minimum.fun, minimum.count) for minimum in result.minima]
    return result.x.tobytes(), result.fun, result.nfev, result.starts, result.failures, result.message, minima


def blas_threads():
    return {library["num_threads"] for library in threadpool_info() if library["user_api"] == "blas"}


def counts_threads(x):
    """Its least value is the number of BLAS threads."""
    return x @ x + max(blas_threads(), default=1), 2 * x


class Traveller:
    """`wells`, which leaves a line in a file whenever it arrives in a process."""

    def __init__(self, path):
        self.path = path

    def __setstate__(self, state):
        self.__dict__.update(state)
        with open(self.path, "a") as file:
            file.write(f"{os.getpid()}\n")

    def __call__(self, x):
        return wells(x)


class DiesOnce:
    """`wells`, but the first worker to reach its 40th call ends on the spot."""

    def __init__(self, path):
        self.path, self.calls, self.home = Path(path), 0, os.getpid()

    def __call__(self, x):
        self.calls += 1
        if self.calls == 40 and os.getpid() != self.home:
            try:
                self.path.touch(exist_ok=False)
            except FileExistsError:
                return wells(x)
            os._exit(1)
        return wells(x)


def dies_at_zero(x):
    if not x.any():
        os._exit(1)
    return wells(x)


class HangsAtZero:
    """`wells`, but a call at the origin lasts for as long as a file exists, or 20 s."""

    def __init__(self, path):
        self.path = Path(path)

    def __call__(self, x):
        if not x.any():
            end = time.monotonic() + 20
            while self.path.exists() and time.monotonic() < end:
                time.sleep(0.01)
            self.path.unlink(missing_ok=True)
        return wells(x)


class Awkward(Exception):
    """Pickles, but does not unpickle."""

    def __init__(self, first, second):
        super().__init__(f"{first} {second}")


def awkward(x):
    raise Awkward("no", "luck")
