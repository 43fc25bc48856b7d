"""Stands between a direction and a Hessian model that iptr did not write."""

from typing import Any

import numpy as np
import scipy.sparse as sp

from iptr import HessianModel, State, with_defaults
from iptr.linalg import Array


class Checked(HessianModel):
    """An answer of the wrong shape raises. The model gets copies of the direction's vectors, and its own are copied."""

    def __init__(self, worker: Any, title: str) -> None:
        self._worker, self._title = with_defaults(worker, HessianModel), title
        for method in ("update", "product", "diagonal"):
            if not callable(getattr(worker, method, None)):
                raise TypeError(f"the Hessian model {title!r} returned a worker that has no method `{method}`")

    @property
    def name(self) -> str:
        return self._worker.name or self._title

    @property
    def positive(self) -> bool:
        return bool(self._worker.positive)

    def update(self, state: State) -> None:
        self._worker.update(state)

    def product(self, state: State, v: Array) -> Array:
        return self._vector(state, self._worker.product(state, v.copy()), "product")

    def diagonal(self, state: State) -> Array:
        return self._vector(state, self._worker.diagonal(state), "diagonal")

    def matrix(self, state: State) -> Any:
        if (given := self._worker.matrix(state)) is None:
            return None
        k = state.problem.columns
        matrix = (
            sp.csr_array(given, dtype=float, copy=True) if sp.issparse(given) else np.array(given, float, order="C")
        )
        if matrix.shape not in ((k,), (k, k)):
            raise ValueError(self._wrong("matrix", f"({k}, {k}) or ({k},)", matrix.shape))
        return matrix

    def preconditioner(self, state: State) -> Any:
        return self._worker.preconditioner(state)

    def _vector(self, state: State, value: Any, method: str) -> Array:
        if np.shape(value) != state.x.shape:
            raise ValueError(self._wrong(method, str(state.x.shape), np.shape(value)))
        return np.array(value, float)

    def _wrong(self, method: str, wanted: str, shape: tuple[int, ...]) -> str:
        return f"The Hessian model {self._title!r} must give shape {wanted} for `{method}`, but gave shape {shape}"
