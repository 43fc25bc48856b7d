"""The default's rules on cases whose answers are known, in Python and compiled."""

import numba
import numpy as np
import pytest

from iptr.core import barrier_rules
from iptr.linalg import ACCEPT, EXPAND, next_radius
from iptr_strategies.direction import shift


@pytest.mark.parametrize("least", [0.12, 0.3, 0.49])
def test_a_refused_step_on_a_parabola_is_cut_to_its_least_point(least):
    norm, slope, decrease = 3.0, -2 * least, least**2 - (1 - least) ** 2  # of (t - least)^2, from 0 to 1
    assert next_radius(np.inf, decrease / -slope, norm, slope, decrease, 0, ACCEPT, EXPAND) == pytest.approx(3 * least)


def test_the_radius_never_falls_as_the_ratio_grows():
    radii = [next_radius(2.0, ratio, 1.0, -1.0, ratio, 0, ACCEPT, EXPAND) for ratio in np.linspace(-50, 2, 2000)]
    assert radii == sorted(radii) and 0 < radii[0] < 1 and radii[-1] > 2
    assert 0 < next_radius(2.0, np.nan, 1.0, -1.0, np.nan, 0, ACCEPT, EXPAND) < 1


@pytest.mark.parametrize("eigenvalue", [-1e-9, -1.0, -1e12])
def test_the_shift_passes_any_negative_eigenvalue_in_few_tries_and_not_by_far(eigenvalue):
    value = tries = 0
    while value + eigenvalue <= 0:
        value, tries = shift.raised_shift(value, 0.0, 1e-9, tries), tries + 1
    assert tries < 30 and value <= -8 * eigenvalue


def test_the_monotone_barrier_waits_for_the_dual_error():
    assert barrier_rules.monotone_barrier(1.0, 0.3, 1.0, 5.0, np.inf) == 1.0
    assert barrier_rules.monotone_barrier(1.0, 0.3, 1.0, 1e-9, np.inf) == 0.3


@pytest.mark.parametrize(
    ("rule", "arguments"),
    [
        (shift.lowered_shift, (2.0, 0.1, 1.0)),
        (shift.raised_shift, (2.0, 0.1, 1.0, 5)),
        (shift.next_damping, (0.1, 1.0, 1.0, 1.0, 1.0)),
        (barrier_rules.monotone_barrier, (1.0, 0.3, 1.0, 0.5, np.inf)),
        (barrier_rules.fell_too_early, (0.1, 3.0, 1.0)),
    ],
)
def test_numba_compiles_the_rules_that_no_kernel_calls(rule, arguments):
    assert numba.njit(rule)(*arguments) == rule(*arguments)
