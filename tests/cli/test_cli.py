"""The `iptr` command: `solve` and `demo`."""

import csv
import ctypes
import gzip
import json
import os
import re
import signal
import subprocess
import sys
import time

import numpy as np
import pytest

import iptr
from iptr.cli import main

# Maximise 4x + 6y - x^2 - y^2 + 1 with x + y <= 4, x <= 3, y <= 2.25. Then y = 2.25 and x = 1.75, the row is worth
# 4 - 2x = 0.5, and y's bound 6 - 2y - 0.5 = 1.
PLAN = """\
NAME plan
OBJSENSE MAX
ROWS
 N profit
 L hours
COLUMNS
 x profit 4 hours 1
 y profit 6 hours 1
RHS
 rhs hours 4 profit -1
BOUNDS
 UP bnd x 3
 UP bnd y 2.25
QUADOBJ
 x x -2
 y y -2
ENDATA
"""
BEST = 4 * 1.75 + 6 * 2.25 - 1.75**2 - 2.25**2 + 1


def bounded(line):
    return PLAN.replace("QUADOBJ", f" {line}\nQUADOBJ")


def named(name):
    return PLAN.replace(" x x ", f" {name} {name} ").replace(" x ", f" {name} ")


@pytest.fixture
def solve(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)

    def run(content, *options):
        (tmp_path / "in.mps").write_bytes(content.encode() if isinstance(content, str) else content)
        return main(["solve", "in.mps", *options]), *capsys.readouterr()

    return run


@pytest.fixture
def solve_json(solve):
    def run(content, *options):
        code, out, _ = solve(content, "--json", *options)
        return code, json.loads(out, parse_constant=lambda word: pytest.fail(f"{word} is not JSON"))

    return run


def test_summary(solve):
    code, out, err = solve(PLAN, "--no-progress")
    assert (code, err) == (0, "")
    assert "maximize a quadratic objective, 2 variables, 1 row" in out
    assert "status: optimal" in out
    assert float(re.search(r"objective: (\S+)", out)[1]) == pytest.approx(BEST)
    assert float(re.search(r"y = (\S+)", out)[1]) == pytest.approx(2.25)


@pytest.mark.parametrize("sign", [1, -1])
def test_json_is_in_the_files_sense(solve_json, sign):
    negated = PLAN.replace("MAX", "MIN").replace(" -", " ").replace("t 4", "t -4").replace("t 6", "t -6")
    code, report = solve_json(gzip.compress((PLAN if sign > 0 else negated).encode()))
    assert (code, report["status"], report["certificate"]["holds"]) == (0, "optimal", True)
    assert report["objective"] == pytest.approx(sign * BEST)
    assert report["variables"] == pytest.approx({"x": 1.75, "y": 2.25})
    assert report["rows"] == pytest.approx({"hours": 4})
    assert report["shadow_prices"] == pytest.approx({"hours": sign * 0.5}, abs=1e-5)
    assert report["reduced_costs"] == pytest.approx({"x": 0, "y": sign}, abs=1e-5)


@pytest.mark.parametrize("name", ["=1+1", "+a", "-a", "@a", "'a", '=a,"b";c'])
def test_csv_keeps_names_as_text(solve, tmp_path, name):
    assert solve(named(name), "-o", "out.csv")[0] == 0
    with open(tmp_path / "out.csv", newline="") as file:
        rows = list(csv.DictReader(file))
    assert [row["variable"] for row in rows] == [f"'{name}", "y"]
    assert [float(row["value"]) for row in rows] == pytest.approx([1.75, 2.25])


def test_control_characters_reach_neither_terminal_nor_csv(solve, solve_json, tmp_path):
    name = "a\x1b[2J\u202eb"
    content = named(name).replace("NAME plan", "NAME \x1b]0;title\x07")
    crossed = content.replace("QUADOBJ", f" LO bnd {name} 5\nQUADOBJ")
    for text in (solve(content, "-o", "out.csv")[1], solve(crossed)[1], (tmp_path / "out.csv").read_text()):
        assert r"a\x1b[2J\u202eb" in text
        assert text.replace("\n", "").isprintable()
    assert name in solve_json(content)[1]["variables"]


def test_infeasible_names_the_conflict_and_writes_nothing(solve_json, tmp_path):
    code, report = solve_json(bounded("LO bnd x 3\n LO bnd y 2"), "-o", "out.csv")
    assert (code, report["status"], report["objective"], report["variables"]) == (1, "infeasible", None, None)
    assert report["conflict"] == {"rows": ["hours"], "lower": ["x", "y"], "upper": []}
    assert "row 'hours', 'x' >= 3, 'y' >= 2" in report["message"]
    assert not (tmp_path / "out.csv").exists()


def test_crossed_bounds_are_infeasible(solve_json):
    code, report = solve_json(bounded("LO bnd y 5"))
    assert (code, report["status"]) == (1, "infeasible")
    assert "variable 'y' must be at least 5 and at most 2.25" in report["message"]
    assert report["conflict"] == {"rows": [], "lower": ["y"], "upper": ["y"]}


def test_unbounded_names_the_ray(solve_json):
    code, report = solve_json(PLAN.replace("RHS", " spare profit 1\nRHS"))
    assert (code, report["status"], report["objective"], report["ray"]) == (1, "unbounded", None, {"spare": 1.0})
    assert "rises without limit as 'spare' goes to +inf" in report["message"]


@pytest.mark.parametrize(
    ("option", "value", "status"), [("--maxiter", "1", "iteration_limit"), ("--time-limit", "0", "time_limit")]
)
def test_limits(solve_json, option, value, status):
    code, report = solve_json(PLAN, option, value)
    assert (code, report["status"]) == (1, status)
    assert option in report["message"]


def test_strategies_and_tolerance_reach_the_solver(solve_json):
    chosen = {"direction": "cg", "projector": "exact", "acceptance": "ratio", "escape": "none"}
    code, report = solve_json(PLAN, "--tol=1e-4", *(f"--{hook}={name}" for hook, name in chosen.items()))
    assert (code, report["strategies"], report["certificate"]["tolerance"]) == (0, chosen, 1e-4)
    assert solve_json(PLAN, "--solver=iptr", "--eps=0.1")[1]["certificate"]["kind"] == "paper"
    assert "ignores it" in solve_json(PLAN, "--eps=0.1")[1]["warnings"][0]


def test_starts_find_both_optima(solve, solve_json):
    # Maximise x^2 - 3x on [0, 2.5]: 0 at one end and -1.25 at the other.
    content = "OBJSENSE MAX\nROWS\n N f\nCOLUMNS\n x f -3\nBOUNDS\n UP b x 2.5\nQUADOBJ\n x x 2\nENDATA\n"
    code, report = solve_json(content, "--starts=12")
    assert (code, report["starts"]) == (0, {"finished": 12, "failed": 0})
    assert [optimum["objective"] for optimum in report["optima"]] == pytest.approx([0, -1.25], abs=1e-6)
    assert "minimum" not in report["message"]
    assert re.search(r"optima: .* starts\), -1.25 ", solve(content, "--starts=12")[1])


@pytest.mark.parametrize(
    ("content", "options", "cause"),
    [
        (PLAN.replace("6 hours", "6 huors"), [], "in.mps, line 8: row 'huors'"),
        (bounded("BV bnd x"), [], "line 14"),
        (PLAN[:90], [], "cut short"),
        ("ROWS\n N f\nCOLUMNS\nENDATA\n", [], "in.mps"),
        (PLAN, ["--max-bytes=10"], "raise --max-bytes"),
        (PLAN, ["--encoding=klingon"], "klingon"),
        (PLAN, ["--solver=best"], "'best'"),
        (PLAN, ["--escape=hatch"], "'hatch'"),
        (PLAN, ["--time-limit=nan"], "--time-limit must be"),
        (PLAN, ["--output=."], "is a folder"),
        (PLAN, ["--output=missing/out.csv"], "no folder missing"),
    ],
)
def test_bad_input(solve, content, options, cause):
    code, out, err = solve(content, *options)
    assert (code, out) == (2, "")
    assert err.startswith("iptr: error: ") and cause in err and err.count("\n") == 1


def test_a_failure_of_the_solver_is_not_blamed_on_the_input(solve_json, monkeypatch):
    monkeypatch.setattr(iptr, "minimize", lambda **arguments: 1 / 0)
    code, report = solve_json(PLAN)
    assert (code, report["status"]) == (1, "error") and "ZeroDivisionError" in report["message"]


def test_missing_file_is_reported_in_json_too(tmp_path, capsys):
    assert main(["solve", str(tmp_path / "absent.mps"), "--json"]) == 2
    out, err = capsys.readouterr()
    assert json.loads(out)["status"] == "bad_input"
    assert "absent.mps" in err


@pytest.mark.parametrize("link", [None, os.symlink, os.link])
def test_input_is_never_overwritten(solve, tmp_path, link):
    (tmp_path / "in.mps").touch()
    if link:
        link("in.mps", "alias")
    code, _, err = solve(PLAN, "-o", "alias" if link else "./in.mps")
    assert code == 2 and "is the input file" in err
    assert (tmp_path / "in.mps").read_text() == PLAN


def test_encoding_and_the_readers_warnings(solve, solve_json):
    content = named("цена").encode("cp1251")
    assert "iptr: warning: in.mps: the file is not UTF-8" in solve(content)[2]
    report = solve_json(content, "--encoding=cp1251")[1]
    assert "цена" in report["variables"] and report["warnings"] == []


def test_progress_is_on_standard_error_in_the_files_sense(solve):
    _, out, err = solve(PLAN, "--progress", "--json")
    assert json.loads(out)["status"] == "optimal"
    assert float(err.splitlines()[-1].split()[1]) == pytest.approx(BEST)


@pytest.mark.skipif(os.name != "posix", reason="signals")
def test_long_work_shows_progress_and_ctrl_c_keeps_the_best_point(tmp_path):
    """Also under an ASCII locale, with a name that it cannot show."""
    (tmp_path / "in.mps").write_text(named("цена"), encoding="utf-8")
    command = [sys.executable, "-m", "iptr", "solve", "in.mps", "--solver=iptr", "--eps=1e-7", "--time-limit=100"]
    with subprocess.Popen(
        command, cwd=tmp_path, env={**os.environ, "PYTHONIOENCODING": "ascii"}, text=True, stdout=subprocess.PIPE,
        stderr=subprocess.PIPE, preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),
    ) as process:  # fmt: skip
        assert any(line.startswith("iteration") for line in process.stderr)
        process.send_signal(signal.SIGINT)
        out, err = process.communicate()
    assert process.returncode == 130 and "Traceback" not in err
    assert "status: interrupted" in out and "best feasible point" in out and r"\u0446" in out


@pytest.mark.skipif(os.name != "posix", reason="pipes")
def test_closed_pipe_is_quiet():
    reader, writer = os.pipe()
    os.close(reader)
    done = subprocess.run([sys.executable, "-m", "iptr", "demo"], stdout=writer, stderr=subprocess.PIPE)
    os.close(writer)
    assert (done.returncode, done.stderr) == (141, b"")


def test_ctrl_c_in_a_native_callback_is_not_lost(solve, monkeypatch):
    def interrupt():
        raise KeyboardInterrupt

    def compile_kernels(**arguments):
        ctypes.CFUNCTYPE(None)(interrupt)()
        for _ in range(1000):
            time.sleep(0.01)

    monkeypatch.setattr(iptr, "minimize", compile_kernels)
    assert solve(PLAN, "--no-progress") == (130, "", "iptr: interrupted\n")


def test_no_command_prints_help(capsys):
    assert main([]) == 2
    assert "solve" in capsys.readouterr().err


def test_demo_stops_at_the_saddle_and_then_leaves_it(capsys):
    assert main(["demo"]) == 0
    out = capsys.readouterr().out
    (saddle, f_saddle), (minimum, f_minimum) = re.findall(r"x = \((.*)\), f = (\S+)", out)
    assert np.array(saddle.split(","), float) == pytest.approx([0.5, 0.25, 0.25], abs=1e-2)
    assert sorted(np.array(minimum.split(","), float)) == pytest.approx([0, 0.46381, 0.53619], abs=1e-4)
    assert (float(f_saddle), float(f_minimum)) == pytest.approx((0, -1.0544856), abs=1e-3)
    assert out.index("stopped at the saddle") < out.index("left the saddle")
