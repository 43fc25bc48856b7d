"""What the plots draw, read back from their artists."""

import io

import numpy as np
import pytest
from scipy.optimize import Bounds, LinearConstraint

import iptr
from iptr.lab import problems

fun, jac = problems.simplex(4).f, problems.simplex(4).gradient

Figure = pytest.importorskip("matplotlib.figure").Figure
SIMPLEX = {"bounds": Bounds(0), "constraints": LinearConstraint([[1, 1, 1]], 1, 1)}


@pytest.fixture
def ax():
    return Figure().subplots()


@pytest.fixture(scope="module")
def run():
    points = [np.array([0.5, 0.25, 0.25])]
    return iptr.minimize(fun, points[0], jac=jac, callback=points.append, **SIMPLEX), points


def line(ax, label):
    return next(line.get_xydata() for line in ax.lines if line.get_label() == label)


def corners(ax):
    return {tuple(corner) for corner in ax.patches[0].get_xy().round(6).tolist()}


def test_history_draws_the_records_and_stars_the_escape(run):
    result, _ = run
    top, bottom = iptr.plot.history(result, ax=Figure().subplots(2))
    assert top.lines[0].get_xydata().tolist() == [[record.iteration, record.fun] for record in result.history]
    assert line(bottom, "residual")[-1, 1] == result.history[-1].residual and bottom.get_yscale() == "log"
    assert len(line(top, "escape")) == result.escapes == 1


def test_labels_stay_text_and_new_figures_render(run):
    import matplotlib.pyplot as plt

    plt.switch_backend("agg")
    top, _ = iptr.plot.history({"_a": run[0], r"$\oops{$": run[0]})
    top.figure.savefig(io.BytesIO())
    plt.close(top.figure)
    assert [text.get_text().strip() for text in top.get_legend().get_texts()] == ["_a", r"\$\oops{\$", "escape"]


def test_path_draws_the_triangle_and_calls_f_only_inside(run, ax):
    seen = []
    iptr.plot.path(lambda x: seen.append(x.copy()) or fun(x), run[1], variables=(1, 2), ax=ax, **SIMPLEX)
    ax.figure.savefig(io.BytesIO())
    assert corners(ax) == {(0, 0), (1, 0), (0, 1)}
    assert np.array_equal(line(ax, "iterates"), np.array(run[1])[:, 1:])
    assert len(seen) > 1000 and np.min(seen) > 0 and np.sum(seen, axis=1) == pytest.approx(1, abs=1e-12)
    assert ax.collections[0].levels[[0, -1]] == pytest.approx([-1.0544856, 10], rel=0.02)


def test_path_sees_implied_equalities_and_skips_a_fixed_variable(ax):
    rows = LinearConstraint([[0, 1, 0, -1], [0, -1, 0, 1], [0, 1, 1, 0]], ub=[0, 0, 3])
    bounds = [(7, 7), (0, 2), (0, 2), (None, None)]
    iptr.plot.path(lambda x, k: (k * x.sum(), None), [[7, 1, 1, 1]], args=2, bounds=bounds, constraints=rows, ax=ax)
    assert (ax.get_xlabel(), ax.get_ylabel()) == ("x[1]", "x[2]")
    assert corners(ax) == {(0, 0), (2, 0), (2, 1), (1, 2), (0, 2)}


@pytest.mark.parametrize("constraints", [(), LinearConstraint([[1, 1]], ub=2), LinearConstraint([[1, 1]], lb=5)])
def test_an_open_set_is_cut_off_near_the_path(ax, constraints):
    iptr.plot.path(lambda x: np.nan if x[0] < 0 else x @ x, [[-1, 1], [1, 0]], constraints=constraints, ax=ax)
    (left, right), (bottom, top) = ax.get_xlim(), ax.get_ylim()
    assert -20 < left < -1 and 1 < right < 20 and -20 < bottom < 0 and 1 < top < 20
    assert ax.collections


def test_minima_shows_counts_and_pools_the_rest(ax):
    # The wells are at the odd multiples of pi, and rise to the right.
    result = iptr.multistart(
        lambda x: np.cos(x[0]) + 0.01 * x[0], jac=lambda x: 0.01 - np.sin(x), bounds=[(0, 8 * np.pi - 1)], starts=24
    )
    iptr.plot.minima(result, most=2, ax=ax)
    counts = [minimum.count for minimum in result.minima]
    assert [bar.get_width() for bar in ax.patches] == [*counts[:2], sum(counts[2:])]
    *values, rest = [label.get_text() for label in ax.get_yticklabels()]
    assert np.array(values, float) == pytest.approx([0.01 * np.pi - 1, 0.03 * np.pi - 1], abs=1e-4)
    assert rest == "2 more"


def test_bad_input_is_named(run):
    result, points = run
    empty = {"bounds": Bounds(0), "constraints": LinearConstraint([[1, 1, 1]], ub=-1)}
    pinned = [(0, 1), (0, 1), (0.25, 0.25)]
    for cause, call in {
        "result must be a result": lambda: iptr.plot.history([1, 2]),
        "has no history": lambda: iptr.plot.history(iptr.minimize(fun, **empty)),
        "ax must be two": lambda: iptr.plot.history(result, ax=Figure().subplots()),
        "result of iptr.multistart": lambda: iptr.plot.minima(result),
        "callback=points.append": lambda: iptr.plot.path(fun, result, **SIMPLEX),
        "one or more iterates": lambda: iptr.plot.path(fun, [], **SIMPLEX),
        "but has 3": lambda: iptr.plot.path(fun, points, bounds=Bounds(0)),
        "no feasible set": lambda: iptr.plot.path(fun, points, **empty),
        "from 0 to 2": lambda: iptr.plot.path(fun, points, variables=(0, 3), **SIMPLEX),
        "independently": lambda: iptr.plot.path(fun, points, bounds=pinned, variables=(0, 2)),
    }.items():
        with pytest.raises((TypeError, ValueError), match=cause):
            call()
