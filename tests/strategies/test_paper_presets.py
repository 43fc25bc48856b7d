"""The paper's presets from end to end, and the command that repeats its experiments."""

from dataclasses import replace

import numpy as np
import pytest
import scipy.linalg
import scipy.optimize
from scipy.optimize import Bounds, LinearConstraint

import iptr
from iptr.cli import main
from iptr.lab import problems
from iptr.lab.experiments import large
from iptr.lab.experiments.measures import measure, violation
from iptr.lab.experiments.runs import solve

PRESETS = ["iptr", "approx-iptr", "iptr-ncf", "approx-iptr-ncf", "concave", "approx-concave", "second-order-iptr"]


def propositions(case, x, eps):
    """The measures of Propositions 1 and 2, by least squares and an SVD."""
    g, scaled = case.gradient(x), case.A * x
    s = g + case.A.T @ np.linalg.lstsq(scaled.T, eps - x * g)[0]
    Z = x[:, None] * scipy.linalg.null_space(scaled)
    return max(abs(x * s).max(), -s.min()), np.linalg.eigvalsh(Z.T @ case.hessian(x) @ Z)[0]


def iterates(case, solver, **options):
    points = []
    return solve(case, solver, callback=points.append, **options), np.array(points)


def radii(points):
    return np.linalg.norm(points[1:] / points[:-1] - 1, axis=1)


@pytest.mark.parametrize("preset", ["iptr", "approx-iptr"])
def test_first_order_presets_stop_at_the_saddle(preset):
    result = solve(problems.simplex(4), preset)
    assert (result.success, result.certificate.order) == (True, 1)
    assert np.allclose(result.x, [0.5, 0.25, 0.25], atol=1e-3)
    assert not solve(problems.simplex(4), preset, order=2).success


@pytest.mark.parametrize("preset", ["iptr-ncf", "approx-iptr-ncf", "second-order-iptr"])
@pytest.mark.parametrize(("weight", "minimum"), [(4, [0, 0.46381, 0.53619]), (40, [0.125, 0.375, 0.5])])
def test_second_order_presets_reach_a_minimum(preset, weight, minimum):
    result = solve(problems.simplex(weight), preset, seed=weight)
    assert (result.success, result.certificate.order) == (True, 2)
    assert np.allclose(np.sort(result.x), minimum, atol=5e-3)


@pytest.mark.parametrize("preset", PRESETS)
def test_certificates_agree_with_the_propositions(preset):
    case, eps = problems.quartic(12, 5, seed=PRESETS.index(preset), paper=True), 0.2
    result = solve(case, preset, eps=eps)
    first, second = propositions(case, result.x, eps)
    assert result.success and first <= 2 * eps
    assert result.x.min() > 0 and violation(case, result.x) < 1e-12
    assert measure(case, eps, result.x) == pytest.approx((first, second))
    if "ncf" in preset or "second" in preset:
        assert result.certificate.order == 2 and second >= -(eps**0.5)
        assert result.certificate.curvature >= second - 1e-4
    early = solve(case, preset, eps=eps, maxiter=1)
    assert propositions(case, early.x, eps)[0] > 2 * eps
    assert (early.success, early.certificate.order) == (False, 0)


@pytest.mark.parametrize(("approximate", "beta"), [(False, 0.1 / 30.2), (True, 0.1 / 32.2)])
def test_a_given_l_fixes_the_papers_radius(approximate, beta):
    solver = iptr.Solver("linear", "woodbury", ("potential", {"l": 30.0, "approximate": approximate}), "none")
    result, points = iterates(problems.simplex(4), solver, eps=0.1)
    assert result.success and "too small" not in result.message
    assert np.allclose(radii(points), beta)


@pytest.mark.parametrize("acceptance", ["potential", "adaptive"])
def test_an_l_that_is_too_small_is_raised_and_reported(acceptance):
    result = solve(problems.simplex(4), iptr.Solver("linear", "exact", (acceptance, {"l": 0.1}), "none"), eps=0.1)
    assert result.success and "l = 0.1 is too small" in result.message


def test_adaptive_takes_fewer_steps():
    case = problems.quartic(20, 10, paper=True)
    fixed, adaptive = (
        solve(case, iptr.Solver("linear", "woodbury", name, "none"), eps=0.1) for name in ("potential", "adaptive")
    )
    assert adaptive.success and propositions(case, adaptive.x, 0.1)[0] <= 0.2
    assert adaptive.nit < fixed.nit / 2


def test_the_proven_delta_follows_the_exact_projector():
    case, exact = problems.quartic(20, 10, paper=True), iptr.Solver.preset("iptr")
    path, proven, practical = (
        iterates(case, exact.replace(projector=projector), eps=0.1, maxiter=30)[1]
        for projector in ("exact", ("woodbury", {"delta": "proven"}), "woodbury")
    )
    assert abs(proven - path).max() < 1e-7 < abs(practical - path).max()


@pytest.mark.parametrize("preset", ["concave", "approx-concave"])
def test_concave_iterations_grow_no_faster_than_one_over_eps(preset):
    case, work = problems.concave(30, 10), []
    for eps in (0.1, 0.03, 0.01, 0.003):
        result, points = iterates(case, preset, eps=eps)
        assert result.success and "not concave" not in result.message
        assert propositions(case, result.x, eps)[0] <= 2 * eps
        assert np.median(radii(points)) == pytest.approx(0.5)
        work.append(result.nit * eps)
    assert work == sorted(work, reverse=True)


def test_concave_tells_a_convex_f_from_a_linear_one():
    assert "f is not concave" in solve(problems.simplex(4), "concave").message
    c, base = np.linspace(-3, 5, 30), problems.concave(30, 10)
    result = solve(replace(base, both=lambda x: (1e6 + c @ x, c)), "concave", eps=1e-4)
    assert result.success and "not concave" not in result.message


def test_the_lazy_projector_stays_on_the_rows_for_20000_steps():
    case = problems.quartic(80, 40, paper=True)
    _, points = iterates(case, "approx-iptr", eps=0.003, maxiter=20_000)
    assert len(points) == 20_000
    assert abs(points @ case.A.T / case.cl - 1).max() < 1e-9


@pytest.mark.parametrize("rows", ["none", "dependent and ranged", "square"])
@pytest.mark.parametrize(
    "parts",
    [
        ("cg", "woodbury", "ratio", "lanczos"),
        ("subproblem", "woodbury", "ratio", "lanczos"),
        ("subproblem", "sparse", ("potential", {"quadratic": True}), "ncf"),
        ("linear", "nullspace", "ratio", "ncf"),
        ("lbfgs", "woodbury", "adaptive", "ncf"),
    ],
)
def test_the_parts_mix_with_others_on_general_sets(parts, rows):
    rng, inf, inside = np.random.default_rng(0), np.inf, np.full(5, 0.4)
    A, target = rng.random((5, 5)), np.array([-1, 2, 0.5, 3, 0.0])
    B = np.array([A[0], A[1], A[0] + A[1], A[2]])
    constraints = {
        "none": (),
        "dependent and ranged": LinearConstraint(B, B @ inside - [0, 0, 0, 1], B @ inside + [0, 0, 0, 0.1]),
        "square": LinearConstraint(A, A @ inside, A @ inside),
    }[rows]
    problem = {"bounds": Bounds([0, -inf, 0, -1, -inf], [inf, inf, 1, 2, 1]), "constraints": constraints, "jac": True}

    def fun(x):
        return (x - target) @ (x - target), 2 * (x - target)

    solver = iptr.Solver(*parts)
    result = iptr.minimize(fun, hess=lambda x: 2 * np.eye(5), solver=solver, **problem)
    if rows == "dependent and ranged":  # SLSQP needs independent rows
        b = A @ inside
        problem["constraints"] = [LinearConstraint(A[:2], b[:2], b[:2]), LinearConstraint(A[2], b[2] - 1, b[2] + 0.1)]
    reference = scipy.optimize.minimize(fun, inside, method="SLSQP", tol=1e-12, **problem)
    assert result.success
    assert result.fun == pytest.approx(reference.fun, abs=1e-6 if result.certificate.kind == "kkt" else 0.1)


def test_the_quick_experiments_write_tables_and_figures(tmp_path, capsys, monkeypatch):
    monkeypatch.setattr(problems, "MINIMA", {40: problems.MINIMA[40]})
    monkeypatch.setattr(large, "QUICK", ((40, 20),))
    assert main(["experiments", "--quick", "--out", str(tmp_path)]) == 0
    report = (tmp_path / "results.md").read_text()
    assert report == capsys.readouterr().out
    assert "| 40 | `iptr` | 1 | 0 |" in report and "| 40 | `iptr-ncf` | 0 | 1 |" in report
    assert "| no |" not in report and "| (40, 20) |" in report
    figures = {path.stem for path in tmp_path.glob("*.png") if path.read_bytes().startswith(b"\x89PNG")}
    assert figures == {"paper-simplex-40", "paper-quartic-30x15", "paper-quartic-40x20"}


@pytest.mark.parametrize("arguments", [["simplx"], ["--size", "10x10"], ["--window", "1"]])
def test_the_command_names_a_bad_argument(arguments, capsys):
    with pytest.raises(SystemExit):
        main(["experiments", *arguments])
    assert repr(arguments[-1]) in capsys.readouterr().err


def test_the_command_refuses_a_folder_that_is_a_file(tmp_path, capsys):
    (tmp_path / "taken").touch()
    assert main(["experiments", "--out", str(tmp_path / "taken")]) == 2
    assert "cannot write to --out" in capsys.readouterr().err
