"""`iptr solve --snap`."""

import csv
import json

import pytest

import iptr
from iptr.cli import main

# Maximise 4x + 6y - z - x^2 - y^2 + 1 with x + y + z <= 4 and y <= 2.25. Then x = 1.75, y = 2.25 and z = 0.
PLAN = """\
NAME plan
OBJSENSE MAX
ROWS
 N profit
 L hours
COLUMNS
 x profit 4 hours 1
 y profit 6 hours 1
 =z profit -1 hours 1
RHS
 rhs hours 4 profit -1
BOUNDS
 UP bnd y 2.25
QUADOBJ
 x x -2
 y y -2
ENDATA
"""


@pytest.fixture
def solve(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)

    def run(*options, content=PLAN):
        (tmp_path / "in.mps").write_text(content)
        return main(["solve", "in.mps", "--no-progress", *options]), *capsys.readouterr()

    return run


@pytest.mark.parametrize("starts", [(), ("--starts", "3")])
def test_the_point_its_objective_and_its_rows_are_snapped(solve, starts):
    code, out, err = solve("--snap", "--json", "--output", "out.csv", *starts)
    report = json.loads(out)
    assert (code, err, report["snapped"]) == (0, "", True)
    assert report["variables"] == {"x": pytest.approx(1.75, abs=1e-14), "y": 2.25, "=z": 0}
    assert report["objective"] == pytest.approx(13.375, abs=1e-13)
    assert report["rows"] == {"hours": pytest.approx(4, abs=1e-14)}
    with open("out.csv", encoding="utf-8") as file:
        written = {row["variable"]: float(row["value"]) for row in csv.DictReader(file)}
    assert written == {"x": report["variables"]["x"], "y": 2.25, "'=z": 0}


def test_the_summary_says_so(solve):
    out = solve("--snap")[1]
    assert "    snapped: yes\n" in out and out.endswith("=z = 0\n")


def test_nothing_changes_without_the_flag(solve):
    plain, snapped = (json.loads(solve("--json", *flag)[1]) for flag in ((), ("--snap",)))
    assert list(plain) == [key for key in snapped if key != "snapped"]
    assert plain["variables"]["=z"] > 0 and "snap" not in solve()[1]


def test_a_point_that_cannot_be_snapped_is_reported_as_it_is(solve, monkeypatch):
    minimize = iptr.minimize
    monkeypatch.setattr(iptr, "minimize", lambda **given: iptr.Result(minimize(**given), x_snapped=None))
    code, out, err = solve("--snap", "--json")
    report = json.loads(out)
    assert (code, report["snapped"]) == (0, False) and report["variables"]["=z"] > 0
    assert err == f"iptr: warning: {report['warnings'][0]}\n" and "not snapped" in err
    assert "snapped: no" in solve("--snap")[1]


@pytest.mark.parametrize("bound", ["LO bnd x 5", "LO bnd y 3"])
def test_an_infeasible_problem_has_nothing_to_snap(solve, bound):
    code, out, err = solve("--snap", "--json", content=PLAN.replace("QUADOBJ", f" {bound}\nQUADOBJ"))
    report = json.loads(out)
    assert (code, err, report["snapped"], report["variables"]) == (1, "", False, None)
