"""The cost of residuals r: the sum of phi(r) = C^2 rho(r^2 / C^2) / 2, with SciPy's losses rho and C = `f_scale`."""

from collections.abc import Callable
from typing import Any

import numpy as np

from ...linalg.types import Array
from ...problem.arrays import numbers

Rho = Callable[[Array], Any]  # z -> rho(z) and its first two derivatives


def _soft_l1(z: Array) -> tuple[Array, Array, Array]:
    root = np.sqrt(1 + z)
    return 2 * z / (1 + root), 1 / root, -0.5 / (root * (1 + z))


def _huber(z: Array) -> tuple[Array, Array, Array]:
    inlier, root = z <= 1, np.sqrt(np.maximum(z, 1.0))
    return np.where(inlier, z, 2 * root - 1), 1 / root, np.where(inlier, 0.0, -0.5 / (root * root * root))


def _cauchy(z: Array) -> tuple[Array, Array, Array]:
    first = 1 / (1 + z)
    return np.log1p(z), first, -first * first


def _arctan(z: Array) -> tuple[Array, Array, Array]:
    first = 1 / (1 + z * z)
    return np.where(z < np.inf, np.arctan(z), z), first, -2 * z * first * first


LOSSES: dict[str, Rho | None] = {
    "linear": None,
    "soft_l1": _soft_l1,
    "huber": _huber,
    "cauchy": _cauchy,
    "arctan": _arctan,
}


class Loss:
    """`loss` and `f_scale`, checked."""

    def __init__(self, loss: Any, f_scale: Any) -> None:
        if not (callable(loss) or (isinstance(loss, str) and loss in LOSSES)):
            raise ValueError(f"loss must be one of {', '.join(map(repr, LOSSES))} or a function, not {loss!r}")
        scale = numbers(f_scale, "f_scale")
        if scale.size != 1 or not 0 < scale.item() < np.inf:
            raise ValueError(f"f_scale must be a positive number, not {f_scale!r}")
        self._rho: Rho | None = loss if callable(loss) else LOSSES[loss]
        self._given, self._square = callable(loss), scale.item() ** 2
        self.linear = self._rho is None

    def _terms(self, residuals: Array) -> tuple[Array, Any]:
        assert self._rho is not None
        z = residuals * residuals / self._square
        if not self._given:
            return z, self._rho(z)
        rho = numbers(self._rho(z.copy()), "the value of loss")
        if rho.shape != (3, len(z)):
            raise ValueError(f"loss must return rho and two derivatives, of shape {(3, len(z))}, not {rho.shape}")
        return z, rho

    def cost(self, residuals: Array) -> float:
        if self.linear:
            return 0.5 * float(residuals.dot(residuals))
        return 0.5 * self._square * float(self._terms(residuals)[1][0].sum())

    def derivatives(self, residuals: Array) -> tuple[Array, Array]:
        """phi' and phi'' of each residual."""
        if self.linear:
            return residuals, np.ones(len(residuals))
        z, (_, first, second) = self._terms(residuals)
        return first * residuals, first + 2 * z * second
