"""The kernels of a Jacobian by differences, against polynomials and dense algebra."""

import numpy as np
import pytest
import scipy.sparse as sp
from kernel_tools import close, thin, twin_of

from iptr.objective import jacobian_stencils as kernels
from iptr.objective.jacobian_stencils import CURVATURE, CURVED, FIRST, NOISE, SECOND, SLOPE


@twin_of(kernels.best_steps, kernels.error_terms)
@pytest.mark.parametrize("central", [False, True])
def test_the_best_step_nearly_minimises_the_error(central):
    table, size = kernels.blank(3), np.full(3, 1e3)
    table[CURVED], table[SLOPE], table[NOISE] = [1e-3, 1, 10], [5, 1e4, 1e-2], [1e-14, 1e-9, 1e-11]
    table[CURVATURE] = table[SLOPE] / table[CURVED]

    def error(steps):
        table[FIRST], table[SECOND] = steps, -steps * central
        gain, truncation = kernels.error_terms(table, size)
        return gain * table[NOISE] + truncation

    best = kernels.best_steps(table, size, np.zeros(3), central)
    assert (error(best) < 2 * np.min([error(best * t) for t in np.logspace(-3, 3, 61)], axis=0)).all()


@twin_of(kernels.group_points)
def test_a_group_stays_inside_although_its_members_share_their_room():
    x, below, above = np.array([1.0, 1, 1, 1, 0.1]), np.array([1.0, 1, 1, 1, 0.1]), np.full(5, np.inf)
    free, table, points = np.arange(4), kernels.blank(4), np.empty((2, 5))
    steps, ahead, behind = np.full(4, 0.03), np.full(4, 0.1), np.ones(4)
    kernels.group_points(
        x, free, np.array([4]), -np.ones((1, 4)), free, steps, ahead, behind, below, above, table, points
    )
    assert (points > 0).all()
    close(points.sum(axis=1), np.full(2, x.sum()))
    close(table[[FIRST, SECOND]], (points - x)[:, :4])


@twin_of(kernels.enter)
@pytest.mark.parametrize("second", [-0.1, 0.2])
def test_two_points_give_a_parabola_exactly(second):
    value, slope, bend = np.random.default_rng(0).standard_normal((3, 6))
    table, data = kernels.blank(1), np.empty(6)
    table[FIRST], table[SECOND] = 0.1, second
    there = (value + t * slope + t * t * bend / 2 for t in (0.1, second))
    kernels.enter(np.array([0]), value, *there, np.zeros(6), np.array([0, 6]), np.zeros(0, int), data, table)
    close((data, table[SLOPE, 0], table[CURVATURE, 0]), (slope, np.linalg.norm(slope), np.linalg.norm(bend)))


@twin_of(kernels.colour)
def test_no_two_columns_of_a_group_share_a_row():
    pattern = thin(np.random.default_rng(0), 30, 40, 0.08) != 0
    parts = [part.astype(int) for m in (sp.csc_array(pattern), sp.csr_array(pattern)) for part in (m.indptr, m.indices)]
    groups = kernels.colour(*parts)
    assert (pattern @ np.eye(groups.max() + 1)[groups]).max() == 1 and groups.max() < 15
