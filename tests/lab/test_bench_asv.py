"""The asv suite covers the project, checks its answers, and tells regressions from noise. These need no asv."""

import importlib
import itertools
import json
import pickle
import re
import shlex
import sys
import tomllib
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pytest
from numba.extending import is_jitted
from packaging.requirements import Requirement

import iptr_strategies
from iptr.linalg.factors.supernodes import Supernodes

ROOT = Path(__file__).resolve().parents[2]
sys.path.insert(0, str(ROOT))
common, compare, kernels, solves = (
    importlib.import_module(f"asv_benchmarks.{name}") for name in ("common", "compare", "kernels", "solves")
)
sys.path.remove(str(ROOT))


@pytest.fixture(scope="module")
def called():
    return kernels.record("small")


def test_every_kernel_has_a_benchmark(called):
    missing = [name for name in kernels.Kernels.params[0] if name not in called]
    assert not missing, "add a solve that calls these to WORKLOADS in asv_benchmarks/workloads.py"
    compiled = {
        f"{value.py_func.__module__}.{value.py_func.__name__}"
        for title, module in list(sys.modules.items())
        if title.split(".")[0] in ("iptr", "iptr_strategies")
        for value in vars(module).values()
        if is_jitted(value)
    }
    assert compiled and compiled <= set(kernels.declared())


def test_a_replay_gives_each_call_the_recorded_arguments_in_the_solver_s_types(called, tmp_path):
    written = 0
    for name, call in called.items():
        (tmp_path / f"{name}-small.pickle").write_bytes(pickle.dumps(call))
        module, _, function = name.rpartition(".")
        kernel, benchmark = getattr(sys.modules[module], function), kernels.Kernels()
        signatures = kernel.signatures
        benchmark.setup(tmp_path, name, "small")
        benchmark.time_call(tmp_path, name, "small")
        benchmark.setup(tmp_path, name, "small")
        np.testing.assert_equal(benchmark._calls[-1], list(call[0]), name)
        assert kernel.signatures == signatures, name
        written += any(benchmark._written)
    assert written


@pytest.mark.parametrize("kind", [solves.Applications, solves.WithoutJac, solves.WarmStart])
def test_the_applications_are_solved(kind):
    for parameters in itertools.product(*kind.params):
        benchmark = kind()
        benchmark.setup(*parameters)
        assert benchmark.track_calls(*parameters) > benchmark._result.nit > 0
        benchmark.teardown(*parameters)


def test_the_supernodal_case_is_factorised_by_supernodes(monkeypatch):
    pytest.importorskip("rslab")
    factor, factored = Supernodes.factor, []
    monkeypatch.setattr(Supernodes, "factor", lambda *arguments: factored.append(1) or factor(*arguments))
    solves.Supernodal().setup(*(values[0] for values in solves.Supernodal.params))
    assert factored


def test_every_preset_and_projector_has_a_benchmark():
    assert set(iptr_strategies.iptr_presets()) <= set(common.PRESETS)
    assert set(iptr_strategies.iptr_projector()) <= set(common.PROJECTORS)


def test_the_environment_has_every_dependency():
    project = tomllib.loads((ROOT / "pyproject.toml").read_text())
    needed = project["project"]["dependencies"] + project["build-system"]["requires"]
    listed = json.loads((ROOT / "asv.conf.json").read_text())["matrix"]["req"]
    assert {re.match(r"[\w-]+", requirement)[0] for requirement in needed} <= set(listed)


def test_what_a_commit_lacks_is_skipped_unless_it_was_asked_for(monkeypatch):
    for find in (common.preset, common.with_projector, lambda name: common.with_projector("auto", direction=name)):
        with pytest.raises(NotImplementedError):
            find("absent")
    monkeypatch.setattr(common, "EXTRA", ["absent"])
    with pytest.raises(ValueError, match="absent"):
        common.preset("absent")


def test_a_wrong_answer_fails_its_benchmark():
    benchmark, parameters = solves.Small(), ("quartic-20x10", "gradient")
    benchmark.setup(*parameters)
    assert benchmark.track_iterations(*parameters) > 0
    benchmark.teardown(*parameters)
    benchmark._result.x = common.problem("quartic-20x10").x0
    with pytest.raises(AssertionError, match="not stationary"):
        benchmark.teardown(*parameters)


COUNT, TIME = "solves.Small.track_iterations('boxqp-30', 'gradient')", "kernels.Kernels.time_call('a.dot', 'large')"


def stand_in(base, head):
    """In place of asv. Each run of a benchmark at a commit gives the next of its values, and then the last again."""
    values = {"base": base, "head": head}

    def run(commit, pattern):
        chosen = {name: series for name, series in values[commit].items() if re.search(pattern, name)}
        return {name: series.pop(0) if len(series) > 1 else series[0] for name, series in chosen.items()}

    return run


@pytest.mark.parametrize(
    ("base", "head", "code", "worse"),
    [
        ({COUNT: [50], TIME: [1.0]}, {COUNT: [49], TIME: [1.2]}, 0, []),
        ({COUNT: [100_000], TIME: [1.0]}, {COUNT: [100_001], TIME: [1.0]}, 1, [COUNT]),
        ({TIME: [1.0]}, {TIME: [2.0]}, 1, [TIME]),
        ({TIME: [1.0, 5.0]}, {TIME: [2.0]}, 1, [TIME]),  # noise at the base hides nothing
        ({TIME: [1.0]}, {TIME: [2.0, 2.0, 1.1]}, 0, []),
        ({TIME: [1.0]}, {COUNT: [9], TIME: [1.0]}, 0, []),
        ({COUNT: [None], TIME: [1.0]}, {COUNT: [9], TIME: [1.0]}, 0, []),
        ({COUNT: [9], TIME: [1.0]}, {COUNT: [None], TIME: [1.0]}, 2, []),
        ({COUNT: [9], TIME: [1.0]}, {COUNT: [9], TIME: [2.0, None]}, 2, []),
        ({}, {TIME: [1.0]}, 2, []),
    ],
)
def test_counts_are_exact_and_times_are_measured_again(base, head, code, worse):
    found, lines = compare.compare("base", "head", 1.25, ".", stand_in(base, head))
    regressions = "\n".join(lines).partition("Regressions")[2]
    assert (found, [name for name in (COUNT, TIME) if name in regressions]) == (code, worse)


def test_only_fresh_matching_results_are_read(tmp_path):
    results = {
        "time_a": [[2.0, None, float("nan"), 9.0], [["1", "2", "3", "4"]], 5000, [[3.0, 1.0, 2.0], None, None, [9.0]]],
        "track_b": [[7], [], 5000],
        "time_broken": [None, [], 5000],
        "time_stale": [[1.0], [], 3000],
    }
    columns = ["result", "params", "started_at", "samples"]
    (path := tmp_path / "results.json").write_text(json.dumps({"result_columns": columns, "results": results}))
    expected = {"time_a(1)": 1.0, "time_a(2)": None, "track_b": 7, "time_broken": None}
    assert compare.read_results(path, r"^(?!.*4)", since=4) == expected


def benchmark_names():
    """As asv forms them."""
    for title in ("batch", "kernels", "nonlinear", "projectors", "solves", "startup"):
        for name, kind in vars(importlib.import_module(f"asv_benchmarks.{title}")).items():
            if not isinstance(kind, type) or name.startswith("_"):
                continue
            lists = getattr(kind, "params", [])
            for values in itertools.product(*([lists] if lists and isinstance(lists[0], str) else lists)):
                suffix = f"({', '.join(map(repr, values))})" if values else ""
                methods = filter(re.compile("(time|timeraw|track|peakmem)_").match, dir(kind))
                yield from (f"{title}.{name}.{method}{suffix}" for method in methods)


NAMES = list(benchmark_names())


def selected(pattern):
    return list(filter(re.compile(pattern).search, NAMES))


def test_a_name_as_printed_selects_that_benchmark(monkeypatch):
    for name in NAMES:
        assert name in selected(compare.selection(name))
    assert selected(compare.selection(COUNT)) == [COUNT]
    assert len(selected(compare.selection("Small.time_solve('boxqp-30'"))) == 2
    assert selected(compare.selection("(?i)TRACK_(iterations|calls)")) == selected("track_(iterations|calls)")
    with pytest.raises(re.error):
        compare.selection("track_(iterations")
    patterns = []
    monkeypatch.setattr(sys, "argv", ["compare", "base", "--bench", COUNT])
    monkeypatch.setattr(compare.subprocess, "run", lambda command, **rest: SimpleNamespace(stdout=command[-1]))
    monkeypatch.setattr(compare, "compare", lambda *given: patterns.append(given[-1]) or (0, []))
    assert compare.main() == 0 and selected(*patterns) == [COUNT]


def test_the_readme_s_command_compares_two_commits(monkeypatch):
    (line,) = re.findall(r"(?m)^\$ python -m asv_benchmarks.compare (.*)", (ROOT / "README.md").read_text("utf-8"))
    asked = []
    monkeypatch.setattr(sys, "argv", ["compare", *shlex.split(line)])
    monkeypatch.setattr(compare.subprocess, "run", lambda command, **rest: SimpleNamespace(stdout=command[-1]))
    monkeypatch.setattr(compare, "compare", lambda *given: asked.extend(given) or (1, []))
    assert compare.main() == 1 and asked[0].startswith("HEAD~1") and asked[0] != asked[1]
    assert selected(asked[-1]) and all("track_calls" in name for name in selected(asked[-1]))


def test_every_name_in_the_manual_selects_something():
    page = (ROOT / "docs/benchmarks.md").read_text(encoding="utf-8")
    patterns = re.findall(r"`((?:batch|kernels|nonlinear|projectors|solves|startup)\.[^`]+)`", page)
    commands = [shlex.split(line) for line in re.findall(r"(?m)^\$ (.*(?:--bench|asv find).*)", page)]
    patterns += [words[-1] if words[0] == "asv" else compare.selection(words[-1]) for words in commands]
    assert len(commands) > 3 and [pattern for pattern in patterns if not selected(pattern)] == []


def test_asv_installs_no_version_that_the_project_excludes():
    """asv installs the newest release of each package that its matrix does not pin, whatever pyproject.toml says."""
    pins = json.loads((common.ROOT / "asv.conf.json").read_text(encoding="utf-8"))["matrix"]["req"]
    project = tomllib.loads((common.ROOT / "pyproject.toml").read_text(encoding="utf-8"))["project"]
    for needed in map(Requirement, project["dependencies"]):
        assert all(version in needed.specifier for version in pins[needed.name] or ["9999"]), needed.name
