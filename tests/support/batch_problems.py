"""Batches with known answers, in a module that worker processes can import."""

import os

import numpy as np
from scipy.optimize import Bounds, LinearConstraint

SIMPLEX = {"bounds": Bounds(np.zeros(4)), "constraints": LinearConstraint(np.ones(4), 1, 1)}
TARGETS = np.random.default_rng(0).normal(0.25, 0.4, (40, 4))


def nearest_on_simplex(targets):
    """By the sorting rule of Held, Wolfe and Crowder."""
    levels = (np.sort(targets)[:, ::-1].cumsum(axis=1) - 1) / np.arange(1, targets.shape[1] + 1)
    return np.maximum(targets - levels.max(axis=1, keepdims=True), 0)


def distance(x, y):
    total = 0.0
    for i in range(len(x)):
        total += (x[i] - y[i]) * (x[i] - y[i])  # NumPy and numba may round a power differently
    return total


def dies_at(x, y, k, fatal):
    if k == fatal:
        os._exit(1)
    return distance(x, y)


def everything(results):
    """To compare two runs to the last bit."""
    return [getattr(results, name).tobytes() for name in ("x", "fun", "status", "nit", "nfev", "njev", "compiled")]
