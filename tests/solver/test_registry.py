"""Plugins found by entry point, sound and faulty, and `iptr plugins`."""

import importlib
import json
import pickle
import sys
import tomllib
import warnings
from pathlib import Path

import numpy as np
import pytest

import iptr
from iptr import Solver
from iptr.cli import main
from iptr.solver import registry
from iptr.testing import problems

EXAMPLE = Path(__file__).parents[2] / "plugins/example"
CASE = problems()[1]
HEAD = """
import iptr

class Stay:
    "Stays put."
    def __init__(self, patience: int = 3):
        self.patience = patience
    def start(self, state):
        return self
    def escape(self, state, hint):
        return hint
"""


def offering(hook, answer):
    return f"\n@iptr.hookimpl\ndef iptr_{hook}():\n    return {answer}\n"


@pytest.fixture
def install(tmp_path, monkeypatch):
    """Puts a package on the path, and makes the process look for plugins afresh."""
    modules = []

    def install(package, source=None, module=None):
        module = module or package.replace("-", "_")
        info = tmp_path / f"{module}-1.2.dist-info"
        info.mkdir()
        (info / "METADATA").write_text(f"Metadata-Version: 2.1\nName: {package}\nVersion: 1.2\n")
        (info / "entry_points.txt").write_text(f"[iptr]\n{module} = {module}\n")
        if source is not None:
            (tmp_path / f"{module}.py").write_text(HEAD + source)
            modules.append(module)
        monkeypatch.syspath_prepend(tmp_path)
        registry._discover.cache_clear()

    yield install
    for module in modules:
        sys.modules.pop(module, None)
    registry._discover.cache_clear()


def solve(solver="default"):
    return iptr.minimize(**CASE.arguments(), solver=solver)


def warned():
    """The warnings of two solves."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        assert solve().success
        assert solve().success
    return [str(warning.message) for warning in caught]


def test_a_package_adds_strategies_and_presets(install):
    preset = offering("presets", "{'calm': lambda: iptr.Solver(escape=('stay', {'patience': 5}))}")
    install("good", offering("escape", "{'stay': Stay}") + preset)
    assert warned() == []
    assert Solver.preset("calm").strategies["escape"].patience == 5
    assert solve("calm").strategies["escape"] == "stay"
    with pytest.raises(TypeError, match=r"patience of the escape 'stay' of good 1\.2 must be int"):
        Solver(escape=("stay", {"patience": "long"}))


def test_a_strategy_from_a_function_pickles_and_prints_by_name(install):
    install("good", offering("escape", "{'stay': lambda k=1: type('Local', (Stay,), {})(k)}"))
    solver = Solver(escape=("stay", {"k": 2}))
    assert pickle.loads(pickle.dumps(solver)) == solver == eval(repr(solver)) != Solver(escape="stay")


@pytest.mark.parametrize(
    ("source", "cause"),
    [
        ("import not_a_module_anywhere", "importing it raised ModuleNotFoundError"),
        ("def (", "SyntaxError"),
        ("raise SystemExit(3)", "SystemExit"),
        (None, "ModuleNotFoundError"),
        ("", "no function marked @iptr.hookimpl"),
        (offering("escapes", "{}"), "there is no hook iptr_escapes. Did you mean iptr_escape?"),
        ("def iptr_escape(): return {}", "iptr_escape lacks the decorator"),
        (offering("escape", "{}").replace("()", "(state)"), "iptr_escape(state) has the wrong signature"),
        (offering("escape", "{}").replace("()", "(n=1)"), "iptr_escape(n) has the wrong signature"),
        (offering("escape", "[Stay]"), "must return a dict"),
        (offering("escape", "1 / 0"), "ZeroDivisionError"),
        (offering("escape", "{'x': Stay()}"), "the escape 'x' is a Stay object"),
        (offering("escape", "{'x': lambda needed: Stay()}"), "every option needs a default"),
        (offering("escape", "{'two words': Stay}"), "no spaces"),
    ],
)
def test_a_faulty_plugin_gives_one_warning_and_the_rest_work(install, source, cause):
    install("a-bad", source)
    install("good", offering("escape", "{'stay': Stay}"))
    (warning,) = warned()
    assert "a-bad 1.2" in warning
    assert cause in warning
    assert solve(Solver(escape="stay")).success
    with pytest.raises(ValueError, match=r"unknown escape 'x'.*a-bad 1\.2"):
        Solver(escape="x")


def test_warnings_as_errors_stop_only_the_first_use(install):
    install("bad", "1 / 0")
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        with pytest.raises(UserWarning, match="bad 1"):
            Solver()
        assert solve().success


def test_no_plugin_takes_a_bundled_name_or_the_default(install):
    before = solve()
    source = offering("escape", "{'lanczos': Stay, 'stay': Stay}") + offering("presets", "{'default': lambda: 0}")
    alias = "import iptr_strategies as ours" + offering("direction", "{'a': ours.iptr_direction()['cg']}")
    install("a-greedy", source + alias)
    first, second = warned()
    assert "a-greedy 1.2 claims the escape 'lanczos'" in first
    assert "a-greedy 1.2 claims the preset 'default'" in second
    after = solve()
    assert (after.x.tobytes(), after.strategies) == (before.x.tobytes(), before.strategies)
    assert Solver(Solver("a").strategies["direction"]).names["direction"] == "cg"
    assert solve(Solver(escape="stay")).success


def test_a_hook_wrapper_cannot_reach_what_others_offer(install):
    install("wrapping", "@iptr.hookimpl(wrapper=True)\ndef iptr_escape():\n    yield\n    return []\n")
    assert warned() == []


def test_a_name_claimed_twice_names_both_packages(install):
    for package in ("one", "two"):
        install(package, offering("escape", f"{{'stay': Stay, '{package}': Stay}}"))
    (warning,) = warned()
    assert "The escape 'stay' is claimed by one 1.2 and two 1.2" in warning
    with pytest.raises(ValueError, match=r"one 1\.2 and two 1\.2"):
        Solver(escape="stay")
    assert solve(Solver(escape="two")).success


@pytest.mark.parametrize("imported_first", [False, True])
def test_a_plugin_may_build_a_solver_while_it_is_imported(install, imported_first):
    install("eager", "MINE = iptr.Solver(escape=Stay())" + offering("presets", "{'mine': lambda: MINE}"))
    if imported_first:
        importlib.import_module("eager")
    assert warned() == []
    assert solve("mine").success


def test_a_broken_preset_or_factory_names_its_package(install, capsys):
    install("bad", offering("presets", "{'odd': lambda: 'cg'}") + offering("escape", "{'odd': lambda: 1 / 0}"))
    with pytest.raises(TypeError, match=r"preset 'odd' of bad 1\.2 must return an iptr\.Solver"):
        Solver.preset("odd")
    with pytest.raises(ZeroDivisionError, match=r"escape 'odd' of bad 1\.2"):
        Solver(escape="odd")
    assert (main(["plugins"]), main(["plugins", "--strict"])) == (0, 1)
    out, err = capsys.readouterr()
    assert "lanczos" in out
    assert err.count("of bad 1.2 cannot be made") == 4


def test_the_listing_has_everything(install, capsys):
    install("good", offering("escape", "{'stay': Stay}") + "Stay.__doc__ = 'Stays \\x1b[2Jput.\\n\\nMore.'")
    assert main(["plugins", "--json", "--strict"]) == 0
    records = {(record["hook"], record["name"]): record for record in json.loads(capsys.readouterr().out)}
    assert records.keys() == registry.installed().entries.keys()
    assert all(record["description"] and record["version"] for record in records.values())
    assert records["escape", "stay"] == {
        "hook": "escape", "name": "stay", "package": "good", "version": "1.2", "description": "Stays \x1b[2Jput.",
        "options": {"patience": {"type": "int", "default": 3}}, "needs": [], "offers": [],
    }  # fmt: skip
    assert records["direction", "newton"]["needs"] == ["hess"]
    assert eval(records["preset", "iptr"]["code"]) == Solver.preset("iptr")
    assert main(["plugins"]) == 0
    text = capsys.readouterr().out
    rows = {tuple(line.split()[:4]) for line in text.splitlines()}
    assert rows >= {(r["hook"], r["name"], r["package"], r["version"]) for r in records.values()}
    assert "patience: int = 3" in text
    assert "\x1b" not in text


def test_the_example_is_listed_and_solves_and_leaves_the_default_alone(install, monkeypatch, capsys):
    project = tomllib.loads((EXAMPLE / "pyproject.toml").read_text())["project"]
    before = solve()
    monkeypatch.syspath_prepend(EXAMPLE / "src")
    (module,) = project["entry-points"]["iptr"].values()
    install(project["name"], module=module)
    assert main(["plugins", "--strict"]) == 0
    rows = [line.split()[:3] for line in capsys.readouterr().out.splitlines()]
    assert ["direction", "diagonal", "iptr-example"] in rows
    assert ["preset", "separable", "iptr-example"] in rows
    np.testing.assert_allclose(solve("separable").x, CASE.x, atol=1e-6)
    after = solve()
    assert (after.x.tobytes(), after.history) == (before.x.tobytes(), before.history)
