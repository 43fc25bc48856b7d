"""The strategies' kernels, against plain NumPy."""

import numpy as np
import pytest
import scipy.sparse as sp
from kernel_tools import close, thin, twin_of

from iptr.linalg import rules
from iptr_strategies.direction import factorised as model
from iptr_strategies.direction import krylov
from iptr_strategies.hessian import diagonal as probes
from iptr_strategies.hessian import pattern, secant, singular

pytestmark = pytest.mark.parametrize("n", [0, 1, 4, 90])


@twin_of(rules.shifted_diagonal)
@pytest.mark.parametrize("flatten", [0.0, 0.25, 1.0])
def test_shifted_diagonal(n, flatten):
    rng = np.random.default_rng(n)
    scaling, reach, barrier = 10 ** rng.uniform(-1, 1, (3, n))
    barrier[::3], own = 0.0, 3 * rng.standard_normal(n)
    offset = np.where(own < 0, np.clip(barrier, -flatten * own, -own), 0)
    expected = barrier + offset + 0.7 * np.maximum(scaling**-2, reach**-2) + 0.02 * reach**-2
    rules.shifted_diagonal(barrier, own, np.minimum(scaling, reach), reach, 0.7, 0.02, flatten, out := np.empty(n))
    close(out, expected)


@twin_of(krylov.advance)
@pytest.mark.parametrize("bounded", [0.0, 0.6])
def test_advance_keeps_the_image_and_the_residual_of_d(n, bounded):
    rng = np.random.default_rng(n)
    H, added, (g, p, d) = rng.standard_normal((n, n)), rng.random(n), rng.standard_normal((3, n))
    below, above = np.where(rng.random((2, n)) < bounded, rng.random((2, n)), np.inf)
    image, pull, end = H @ d, -g - (H + np.diag(added)) @ d, d + 0.4 * p
    found = krylov.advance(0.4, p, H @ p, added, d, image, pull, below, above)
    close((d, image, pull), (end, H @ end, -g - (H + np.diag(added)) @ end))
    close(found, np.max(abs(end) / np.where(end < 0, below, above), initial=0))


@twin_of(krylov.weigh, krylov.curvatures, probes.misfit)
def test_the_passes_of_a_step(n):
    rng = np.random.default_rng(n)
    (added, scale), (own, p, hp) = rng.random((2, n)), rng.standard_normal((3, n))
    close(krylov.weigh(added, own, 0.5), 1 / np.maximum(added + own, added / 2))
    close(krylov.curvatures(p, hp, added), (p @ hp, added @ p**2))
    close(probes.misfit(p, hp, own, scale), abs(hp - own * p) @ scale / (abs(hp) @ scale) if n else 0.0)


@twin_of(pattern.fit_rows)
def test_fit_rows_is_least_squares_on_each_row(n):
    rng = np.random.default_rng(n)
    marks, (P, Y) = sp.csr_array(thin(rng, n, n, min(0.5, 4 / max(n, 1)))), rng.standard_normal((2, n, 20))
    P[1:2] = 0.0
    expected = np.zeros((n, n))
    for i, columns in zip(range(n), np.split(marks.indices, marks.indptr[1:-1]), strict=False):
        expected[i, columns] = np.linalg.pinv(P[columns].T) @ Y[i]
    found = pattern.fit_rows(marks.indptr.astype(np.int64), marks.indices.astype(np.int64), P, Y)
    close(found, (expected[marks.nonzero()], Y - expected @ P), atol=1e-7)


def regression(P, HP, W, reach):
    """The diagonal, who is alone and who aligned, from the history: P and HP by round, probe and variable."""
    lengths = np.linalg.norm(P, axis=1) * np.linalg.norm(HP, axis=1)
    aligned = (P * HP).sum(axis=1) ** 2 >= probes.ALIGNED * lengths**2
    alone, fade = aligned[-2:].all(axis=0), probes.MEMORY ** np.arange(len(P))[::-1]
    ratios, say = HP / P, fade[:, None, None] * P**2 / W[:, None]
    mass = say.sum(axis=(0, 1))
    mean = (say * ratios).sum(axis=(0, 1)) / mass
    variance = (say * (ratios - mean) ** 2).sum(axis=(0, 1)) / mass / (2 * fade.sum() - 1)
    pooled = 0.0 if alone.all() else np.average((mean * reach**2)[~alone], weights=(mass * W[-1] / reach**2)[~alone])
    prior = np.minimum(abs(pooled) / reach**2, abs(mean) + 2 * np.sqrt(variance))
    distrust = probes.VARIANCES * variance / (mean**2 + probes.VARIANCES * variance)
    newest = (P[-1] * HP[-1]).sum(axis=0) / (P[-1] ** 2).sum(axis=0)
    shrunk = (1 - distrust) * mean.clip(0) + distrust * prior * (pooled > 0)
    measured, claimed, flat = ((P[-1] * v)[:, ~alone].sum() for v in (HP[-1], shrunk * P[-1], prior * P[-1]))
    real = np.clip(measured / (claimed or 1.0), 0, 1)
    lowered = real**2 * shrunk + real * (1 - real) * prior * claimed / (flat or 1.0)
    return np.where(alone, newest, lowered), alone, aligned[-1]


@twin_of(probes.regress)
@pytest.mark.parametrize("lift", [-3.0, 3.0])
def test_regress(n, lift):
    rng = np.random.default_rng(n)
    P, W, reach = rng.standard_normal((5, 2, n)), rng.uniform(0.1, 3, (5, n)), rng.uniform(0.5, 2, n)
    own = lift + 3 * rng.standard_normal((5, n))
    coupled = (rng.random((5, n)) < 0.6) & (np.arange(n) % 3 > 0)
    HP = own[:, None] * P + coupled[:, None] * rng.standard_normal(P.shape)
    sums, aligned, count = np.zeros((n, 3)), np.ones(n, bool), 0.0
    for k in range(5):
        count = probes.MEMORY * count + 2
        found = probes.regress(P[k, 0], HP[k, 0], P[k, 1], HP[k, 1], W[k], reach, sums, aligned, count)
        close((*found, aligned), regression(P[: k + 1], HP[: k + 1], W[: k + 1], reach), rtol=1e-9)
        close(found[0][::3], own[k, ::3])


def test_regress_gives_zero_for_variables_that_no_probe_moves(n):
    still, ones = np.zeros(n), np.ones(n)
    close(probes.regress(still, ones, still, ones, ones, ones, np.zeros((n, 3)), np.ones(n, bool), 2.0)[0], still)


@twin_of(rules.bfgs_update)
@pytest.mark.parametrize("softest", [1.0, 0.5])
@pytest.mark.parametrize("ratio", [3.0, 0.7, 0.3, 0.01, -1.0])
def test_bfgs_update(n, ratio, softest):
    """`ratio` is the curvature along the move over the model's. The vectors end with two slacks."""
    rng = np.random.default_rng(n)
    half, (move, change) = rng.standard_normal((n + 1, n + 1)), rng.standard_normal((2, n + 3))
    B, s, y = half @ half.T + np.eye(n + 1), move[: n + 1], change[: n + 1]
    y += s * (ratio * s @ B @ s - s @ y) / (s @ s)
    sized = B * (np.clip(ratio, softest, 1) if ratio > 0 else 1)
    image = sized @ s
    if s @ y < rules.DAMPING * s @ image:
        y = image + (y - image) * (1 - rules.DAMPING) * (s @ image) / (s @ (image - y))
    expected = sized - np.outer(image, image) / (s @ image) + np.outer(y, y) / (s @ y)
    arrays = np.empty((2, n + 1)), (out := np.empty(B.shape))
    assert rules.bfgs_update(B, move, change, softest, *arrays)
    close(out, expected, rtol=1e-9, atol=1e-9)
    for useless in ((0 * move, change), (move, np.nan * change)):
        assert not rules.bfgs_update(B, *useless, softest, *arrays)


@twin_of(secant.mismatch)
def test_mismatch(n):
    rng = np.random.default_rng(n)
    lengths, (image, g, old) = rng.random(n), rng.normal(size=(3, n))
    close(secant.mismatch(image, g, old, lengths), tuple(abs(v) @ lengths for v in (g - old - image, g - old, g)))


@twin_of(secant.fit_diagonal)
def test_fit_diagonal_finds_a_planted_one_and_sees_a_coupling(n):
    rng = np.random.default_rng(n)
    moves, diagonal, lengths, out = rng.standard_normal((2, n)), rng.standard_normal(n), rng.random(n), np.empty(n)
    found = secant.fit_diagonal(moves, moves * diagonal, lengths, out)
    close((*found, out), (0.0, np.sum(abs(moves * diagonal) @ lengths), diagonal))
    left, whole = secant.fit_diagonal(moves, moves * diagonal + np.roll(moves, 1, axis=1), lengths, out)
    assert (left > 0.01 * whole) == (n > 1)


@twin_of(model._coupled)
@pytest.mark.parametrize("corner", [0.0, 2.0, np.inf, np.nan])
def test_coupled(n, corner):
    matrix, own = np.diag(np.arange(1.0, n + 1)), np.zeros(n + 2)
    matrix[:1, -1:] = corner
    assert model._coupled(matrix, own) == (np.isfinite(matrix).all() and np.triu(matrix, 1).any())
    np.testing.assert_array_equal(own, np.r_[matrix.diagonal(), 0, 0])


@twin_of(singular.survey)
@pytest.mark.parametrize("side", [1.0, -1.0])
def test_survey_suspects_the_logarithms_that_it_does_not_know(n, side):
    """f is a quadratic plus c d log d, for the distances d to the lower bounds or to the upper."""
    rng = np.random.default_rng(n)
    H, distance, barrier = 1e-3 * rng.random((n, n)), 10 ** rng.uniform(-6, -1, n), rng.random(n)
    before, c, is_known = distance * rng.choice([0.5, 1.1, 5], n), rng.choice([0.0, 2.0], n), rng.random(n) < 0.5
    move, memory, inverse = side * (distance - before), np.zeros((6, n)), np.empty(n)
    change, sides = H @ move + side * c * np.log(distance / before), (distance, np.ones(n))[:: int(side)]
    found = singular.survey(*sides, np.ones(n), barrier, H, is_known * c / before, move, change, memory, inverse)
    near = distance < singular.CLOSE
    assert found == (near.sum(), np.count_nonzero(near & (c > 0) & ~is_known & (before > 2 * distance)))
    least = np.where(near, np.maximum(singular.MATTERS * barrier, 2 * H.diagonal()), np.inf)
    close((memory[singular.DISTANCE], memory[singular.LEAST], inverse), (distance, least, near / distance))


@twin_of(singular.update_curvatures)
def test_only_a_curvature_that_grows_toward_the_bound_is_kept_apart(n):
    """The variables have x log x, x^2, sqrt(x) and noise in turn, and come 3 times nearer to 0 at each step."""
    kinds, memory, values = np.arange(n) % 4, np.zeros((6, n)), np.zeros(n)
    for x in 0.01 / 3.0 ** np.arange(5):
        first = np.array([1 / x, 2, -0.25 * x**-1.5, 1 / x])[kinds]
        memory[singular.DISTANCE], memory[singular.LEAST] = x, 1.0
        singular.update_curvatures(first, np.where(kinds == 3, -first, first), values.copy(), memory, values)
    close(values, np.array([1 / x, 0, 0, 0])[kinds], atol=1e-9)
    assert ((values > 0) == (kinds % 2 == 0)).all()  # a concave singularity is kept apart too, with next to no weight
