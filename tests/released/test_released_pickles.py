"""Pickles that the releases 918b27b and 17be82a wrote, and the addresses that new ones name."""

import json
import pickle
import pickletools
import subprocess
import sys
from importlib import import_module
from pathlib import Path

import numpy as np
import pytest
from matplotlib.figure import Figure
from write_objects import DIRECTIONS
from write_pickles import FOLDER, KINDS

import iptr
from iptr.lab.problems import simplex
from iptr.old_addresses import MOVED


def python(*words):
    done = subprocess.run([sys.executable, *words], capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    return done.stdout


def opened(kind):
    return pickle.loads((FOLDER / f"{kind}.pickle").read_bytes())


def assert_kept(old, new, place):
    """A class may have gained fields."""
    if isinstance(old, dict):
        for name in old:
            assert_kept(old[name], new[name], f"{place}.{name}")
    else:
        assert new == old, place


@pytest.mark.parametrize("kind", [*KINDS, "comparisons-17be82a"])
def test_a_fresh_process_finds_every_field(kind):
    found = json.loads(python(Path(__file__).with_name("released_fields.py"), FOLDER / f"{kind}.pickle"))
    for k, pair in enumerate(zip(json.loads((FOLDER / f"{kind}.json").read_text()), found, strict=True)):
        assert_kept(*pair, f"{kind}[{k}]")


def test_they_are_of_the_present_classes():
    first = opened("results")[0]
    assert (type(first), type(first.certificate)) == (iptr.Result, iptr.Certificate)
    assert first.status is iptr.Status.OPTIMAL
    assert opened("solvers")[:2] == [iptr.Solver(), iptr.Solver.preset("iptr")]


@pytest.mark.parametrize(
    ("kind", "solved", "lowest"), [("comparisons", [1, 0], [1, 0]), ("comparisons-17be82a", [1, 1, 0], [1, 0, 0])]
)
def test_a_comparison_prints_summarises_and_plots(kind, solved, lowest, tmp_path):
    (table,) = opened(kind)
    assert [(own.solved, own.lowest) for own in table.summary()] == list(zip(solved, lowest, strict=True))
    assert "-1.0544856" in str(table) and ("*" in str(table)) == (solved != lowest)
    table.to_csv(tmp_path / "runs.csv")
    assert len((tmp_path / "runs.csv").read_text().splitlines()) == 1 + len(table)
    ax = iptr.plot.performance_profile(table, "nfev", ax=Figure().subplots())
    assert [line.get_ydata()[-1] for line in ax.lines] == solved
    with pytest.raises(ValueError, match="earlier release"):
        iptr.plot.data_profile(table)


def test_the_solvers_solve():
    for solver in opened("solvers"):
        assert iptr.minimize(**simplex(40).arguments(hessian=True), solver=solver).success, solver


def test_every_old_address_resolves_and_no_other():
    for module, names in MOVED.items():
        assert [getattr(import_module(module), name).__name__ for name in names] == list(names)
        assert not hasattr(import_module(module), "absent")
    with pytest.raises(ModuleNotFoundError):
        import_module("iptr.starts.absent")


def test_an_old_address_loads_nothing_until_it_is_used():
    assert python("-c", "import sys, iptr.path; print({'numba', 'numpy'} & set(sys.modules))").strip() == "set()"


@pytest.mark.parametrize(
    ("kind", "private"),
    [
        ("results", {"Record", "Conflict"}),
        ("certificates", set()),
        ("solvers", set()),
        ("models", set()),
        ("parts", {"Options"}),
    ],
)
def test_new_pickles_name_public_addresses(kind, private):
    written = pickle.dumps(opened(kind), protocol=2)
    named = [argument.split() for code, argument, _ in pickletools.genops(written) if code.name == "GLOBAL"]
    assert {name for module, name in named if module.startswith("iptr.") and module != "iptr.io"} <= private


def test_objects_whose_classes_have_moved_open_and_work():
    objects, case = opened("objects-17be82a"), iptr.testing.problems()[0]
    assert objects["solvers"] == [iptr.Solver(name) for name in DIRECTIONS]
    assert all(iptr.minimize(**case.arguments(True), solver=solver).success for solver in objects["solvers"])
    assert objects["multistart"].minima[0].fun == pytest.approx(-1.0544856) and not objects["audit"]
    assert objects["factor"].solve(np.ones(2)) == pytest.approx(0.25)
    assert all(thing is getattr(iptr.linalg, name) for name, thing in objects["names"].items())
