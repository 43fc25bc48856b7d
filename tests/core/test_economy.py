"""What a solve must not waste: steps, calls and memory. Times belong to the benchmarks."""

import gc
import weakref

import numpy as np
import pytest
from scipy.optimize import Bounds, LinearConstraint

import iptr
from iptr.lab.problems import make


@pytest.mark.parametrize(("name", "changes"), [("sharpe-10", {}), ("sharpe-10", {"jac": None}), ("chain-400", {})])
def test_a_finished_solve_is_freed_without_the_collector(name, changes):
    arguments = make(name).arguments() | changes
    iptr.minimize(**arguments)  # compilation leaves cycles of its own
    fun = arguments.pop("fun")

    def watched(x):
        return fun(x)

    alive = weakref.ref(watched)
    gc.disable()
    try:
        assert iptr.minimize(watched, **arguments).success
        del watched
        assert alive() is None
    finally:
        gc.enable()


def test_a_box_qp_ends_quickly_once_it_is_convex_on_its_face():
    """A shift that fell more slowly than the barrier made the model look concave again, step after step."""
    tails = []
    for seed in range(8):
        rng = np.random.default_rng(seed)
        half, c = rng.uniform(-50, 50, (40, 40)), rng.uniform(-100, 100, 40)
        Q = half + half.T
        result = iptr.minimize(
            lambda x, Q=Q, c=c: (x @ (Q @ x / 2 + c), Q @ x + c), np.full(40, 0.5), jac=True, bounds=Bounds(0, 1)
        )
        assert result.success
        tails.append(sum(record.residual < 1e-3 for record in result.history))
    assert np.mean(tails) <= 4


def test_a_known_logarithm_needs_no_further_probes():
    """The softmax of c, with amounts down to 1e-13. The last term couples the variables, and is 0 on the simplex."""
    c = np.linspace(0, 30, 8)

    def energy(x):
        return x @ (c + np.log(x / x.sum())), c + np.log(x / x.sum())

    calls = []
    result = iptr.minimize(
        energy,
        np.full(8, 1 / 8),
        jac=True,
        bounds=Bounds(0),
        constraints=LinearConstraint(np.ones(8), 1, 1),
        tol=0,
        callback=lambda intermediate_result: calls.append(intermediate_result.nfev),
    )
    assert result.x == pytest.approx(np.exp(-c) / np.exp(-c).sum(), rel=1e-6, abs=0)
    assert np.median(np.diff(calls)) == 1
