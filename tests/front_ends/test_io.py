"""The MPS reader on small files whose meaning is worked out beside them."""

import bz2
import dataclasses
import gzip
import lzma
import os
import pickle
import re
import sys
import threading
import tracemalloc
from pathlib import Path

import pytest
import scipy.optimize
from numpy import inf
from numpy.testing import assert_allclose, assert_array_equal

from iptr.io import ReadError, read

pytestmark = pytest.mark.filterwarnings("error")

PLAN = """\
NAME          PLAN
ROWS
 N  cost
 L  cap
 G  need
COLUMNS
    x         cost      1.5            cap       1
    x         need      2
    y         cost      -2             cap       3
RHS
    rhs       cap       6              need      1
    rhs       cost      -4
BOUNDS
 UP bnd       x         20
QUADOBJ
    x         x         8
    x         y         2
    y         y         10
ENDATA
"""
UPPER = " UP bnd       x         20\n"
PRODUCT = "    x         y         2\n"
SPACED = PLAN.replace("cap ", "c p ").replace("cap\n", "c p\n").replace("x  ", "x 1").replace("rhs  ", "RHS 1")


@pytest.fixture
def load(tmp_path):
    def load(content, **options):
        path = tmp_path / "problem.any"
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
        return read(path, **options)

    return load


def edit(old, new, text=PLAN):
    assert old in text
    return text.replace(old, new, 1)


def assert_is_plan(model):
    assert_array_equal(model.A.toarray(), [[1, 3], [2, 0]])
    assert_array_equal(model.Q.toarray(), [[8, 2], [2, 10]])
    assert_array_equal([model.row_lower, model.row_upper], [[-inf, 1], [6, inf]])
    assert_array_equal([model.lower, model.upper], [[0, 0], [20, inf]])
    assert (list(model.c), model.constant, model.maximize) == ([1.5, -2], 4, False)


SPELLINGS = {
    "plain": PLAN,
    "crlf": PLAN.replace("\n", "\r\n"),
    "cr": PLAN.replace("\n", "\r"),
    "no last newline": PLAN.rstrip(),
    "dos end mark": PLAN.rstrip() + "\x1a",
    "tabs": re.sub(" +", "\t", PLAN),
    "no-break spaces": PLAN.replace(" ", "\xa0"),
    "lower case": PLAN.lower(),
    "no indent": re.sub("(?m)^ +", "", PLAN.replace("rhs", "RHS")),
    "all indented": re.sub("(?m)^", "  ", PLAN),
    "blank lines": PLAN.replace("\n", "\n \n\n"),
    "comment lines": PLAN.replace("\n", "\n*ENDATA\n$ cap 3\n# cost terms\n   * cap is tight\n#note\n"),
    "trailing comments": PLAN.replace("\n", "  $ the cap 3\n"),
    "trailing stars": PLAN.replace("\n", " *note\n"),
    "names with marks": PLAN.replace("cap", "$ap").replace("need", "*eed").replace("y ", "*y"),
    "keywords as names": PLAN.replace("cap", "RHS").replace("y ", "ENDATA ").replace("x ", "NAME "),
    "no name": edit("NAME          PLAN\n", ""),
    "fortran": edit("1.5 ", ".15D+01", edit("20\n", "2d1\n", edit("10\n", "0.1+002\n"))),
    "unicode minus": PLAN.replace("-", "\N{MINUS SIGN}"),
    "no set names": PLAN.replace("rhs", "").replace("bnd", ""),
    "blank fields repeat": edit("x         need", "          need", edit("rhs       cost", "          cost")),
    "spaces in names": SPACED,
    "spaces and marks": SPACED.replace("need", "*eed").replace("c p", "$ p"),
    "spaces and comments": re.sub("(?m)^ .*", lambda line: line[0].ljust(38) + " $ a longer remark here", SPACED),
    "spaces and tab fields": re.sub(r"(?m)  +|^ |(?<=^ UP) ", "\t", SPACED),
    "sequence numbers": "".join(f"{line:72}{k:08}\n" for k, line in enumerate(PLAN.splitlines())),
    "scattered column": edit("RHS\n", " x need 2\nRHS\n", edit("    x         need      2\n", "")),
    "more free rows": edit(" G ", " N  other\n G ", edit("RHS\n", " y other 9\nRHS\n rhs other 5\n")),
    "objname": edit("ROWS\n", "OBJNAME\n cost\nROWS\n N other\n", edit("RHS\n", " y other 9\nRHS\n")),
    "objname on one line": edit("ROWS\n", "OBJNAME cost\nROWS\n N other\n"),
    "objsense min": edit("ROWS\n", "OBJSENSE\n MIN\nROWS\n"),
    "empty sections": edit("BOUNDS\n", "RANGES\nSOS\nBOUNDS\n"),
    "empty markers": edit("RHS\n", " m 'MARKER' 'INTORG'\n m 'MARKER' 'INTEND'\nRHS\n"),
    "repeated limits": edit(UPPER, UPPER * 2, edit("BOUNDS\n", " rhs cap 6\nBOUNDS\n")),
    "lower triangle": edit(PRODUCT, " y x 2\n"),
    "products add up": edit(PRODUCT, " x y 0.5\n x y 1\n y x 0.5\n"),
    "qmatrix": edit("QUADOBJ\n", "QMATRIX\n y x 2\n"),
    "qsection": edit("QUADOBJ", "QSECTION      cost"),
    "bare qsection": edit("QUADOBJ", "QSECTION"),
    "appended block": edit("QUADOBJ", "ENDATA\nNAME other\nQSECTION"),
    "text after the end": PLAN + "Bounds are as agreed\n x 1\n",
    "bom": PLAN.encode("utf-8-sig"),
    **{code: PLAN.encode(code) for code in ("utf-16", "utf-16-le", "utf-16-be", "utf-32", "utf-32-be")},
    "legacy comment": ("* Größe …\n" + PLAN).encode("cp1252"),
    "gzip": gzip.compress(PLAN.encode("utf-16")),
    "bzip2": bz2.compress(PLAN.encode()),
    "xz": lzma.compress(PLAN.encode()),
}


@pytest.mark.parametrize("spelling", SPELLINGS)
def test_every_spelling_gives_the_same_problem(load, spelling):
    assert_is_plan(load(SPELLINGS[spelling]))


def test_names(load):
    model = load(SPACED)
    assert (model.name, model.variable_names, model.row_names) == ("PLAN", ("x 1", "y"), ("c p", "need"))


@pytest.mark.parametrize(
    ("kind", "width", "sides"),
    [
        ("L", 2, (4, 6)),
        ("L", -2, (4, 6)),
        ("G", 2, (6, 8)),
        ("G", -2, (6, 8)),
        ("E", 2, (6, 8)),
        ("E", -2, (4, 6)),
        ("E", 0, (6, 6)),
        ("L", 0, (6, 6)),
        ("E", -1e30, (-inf, 6)),
    ],
)
def test_ranges(load, kind, width, sides):
    model = load(edit(" L ", f" {kind} ", edit("BOUNDS", f"RANGES\n rng cap {width}\nBOUNDS")))
    assert (model.row_lower[0], model.row_upper[0]) == sides


@pytest.mark.parametrize(
    ("records", "bounds"),
    [
        ("LO b x -1", (-1, inf)),
        ("UP b x 0", (0, 0)),
        ("FX b x -3", (-3, -3)),
        ("FR b x", (-inf, inf)),
        ("FR x", (-inf, inf)),
        ("FR x 0", (-inf, inf)),
        ("FR b x 0", (-inf, inf)),
        ("MI b x", (-inf, inf)),
        ("UP b x 2; MI b x", (-inf, 2)),
        ("FR b x; UP b x 2", (-inf, 2)),
        ("UP b x 2; PL b x", (0, inf)),
        ("UP b x -1; LO b x -5", (-5, -1)),
        ("LO b x 0; UP b x -1", (0, -1)),
        ("LO b x -1e30; UP b x 1e20", (-inf, inf)),
        ("LO b x -Inf; UP b x 9e19", (-inf, 9e19)),
    ],
)
def test_bounds(load, records, bounds):
    model = load(edit(UPPER, f" {records}\n".replace(";", "\n")))
    assert (model.lower[0], model.upper[0]) == bounds


def test_a_lone_negative_upper_bound_frees_the_lower_one(load):
    with pytest.warns(UserWarning, match="line 14: 'x' has a negative upper bound"):
        model = load(edit("20", "-20"))
    assert (model.lower[0], model.upper[0]) == (-inf, -20)


@pytest.mark.parametrize(("before", "record"), [("BOUNDS", "other cap 9"), ("QUADOBJ", "UP other y 1")])
def test_only_the_first_set_counts(load, before, record):
    with pytest.warns(UserWarning, match="'other' and any others are left out"):
        assert_is_plan(load(edit(before, f" {record}\n{before}")))


def test_a_sense_in_a_comment_is_pointed_out(load):
    with pytest.warns(UserWarning, match="add OBJSENSE MAX"):
        assert_is_plan(load("*SENSE:Maximize\n" + PLAN))


@pytest.mark.parametrize(("encoding", "name"), [("cp1252", "Größe"), ("cp866", "цена"), ("cp932", "表示")])
def test_code_pages(load, encoding, name):
    content = PLAN.replace("cap", name).encode(encoding)
    assert load(content, encoding=encoding).row_names[0] == name
    with pytest.warns(UserWarning, match="assume Windows-1252"):
        model = load(content)
    assert_is_plan(model)
    assert (model.row_names[0] == name) == (encoding == "cp1252")


@pytest.mark.parametrize("header", ["OBJSENSE MAX", "OBJSENSE\n    MAXIMIZE", "objsense\nmax", "OBJSENSE\tMAX $ up"])
def test_a_maximum_is_negated_for_the_solver(load, header):
    model = load(edit("ROWS", f"{header}\nROWS"))
    assert model.maximize
    assert_array_equal(model.c, [1.5, -2])
    assert model.fun([1, 2]) == -(4 + 1.5 - 4 + 4 + 4 + 20)
    assert_array_equal(model.jac([1, 2]), [-13.5, -20])
    assert_array_equal(model.hess([1, 2]).toarray(), [[-8, -2], [-2, -10]])
    assert model.objective(model.fun([1, 2])) == 29.5


def test_arguments_describe_the_problem_to_scipy(load):
    # 2x >= 1 binds, and then 10y + 2x - 2 = 0.
    arguments = pickle.loads(pickle.dumps(load(PLAN).arguments()))
    result = scipy.optimize.minimize(x0=[1, 1], method="trust-constr", options={"gtol": 1e-12}, **arguments)
    assert_allclose(result.x, [0.5, 0.1], atol=1e-4)


def test_a_model_is_frozen_and_shares_nothing(load):
    model = pickle.loads(pickle.dumps(load(PLAN)))
    with pytest.raises(dataclasses.FrozenInstanceError):
        model.constant = 0
    arguments = model.arguments()
    arguments["bounds"].ub.flags.writeable = True  # SciPy broadcasts it, and NumPy 2.0 then warns of a write
    arguments["bounds"].ub[:] = arguments["constraints"][0].A.data[:] = model.hess(None).data[:] = 7
    assert_is_plan(model)
    with pytest.raises(ValueError, match="the model has 2 variables"):
        model.fun([1, 2, 3])


def test_no_rows_and_no_objective(load):
    assert load("ROWS\n N f\nCOLUMNS\n x f 1\nENDATA").arguments()["constraints"] == []
    assert load("ROWS\n E r\nCOLUMNS\n x r 1\nENDATA").fun([3]) == 0


FAULTS = [
    (edit("    y ", " m 'MARKER' 'INTORG'\n    y "), 10, "'y' is integer"),
    (edit("    y ", " S1 s 'MARKER' 'SOSORG'\n    y "), 9, "'SOSORG' is not supported"),
    (edit(UPPER, " BV bnd x\n"), 14, "'x' is binary"),
    (edit("UP", "LI"), 14, "'x' is integer"),
    (edit("UP", "UI"), 14, "'x' is integer"),
    (edit("UP", "SC"), 14, "'x' is semi-continuous"),
    (edit("QUADOBJ", "QCMATRIX cap"), 15, "linear rows only"),
    (edit("QUADOBJ", "QSECTION cap"), 15, "row 'cap' has quadratic terms"),
    (edit("QUADOBJ", "CSECTION k 0.0 QUAD"), 15, "declares a cone"),
    (edit("QUADOBJ", "SOS"), 15, "special ordered sets"),
    (edit("QUADOBJ", "QUADRUBBISH"), 15, "not a known section"),
    (edit("need      2", "NEED      2"), 8, "row 'NEED' is not declared in ROWS .* there is 'need'"),
    (edit("cost      -4", "cots      -4", SPACED), 12, "row 'cots' is not declared"),
    (edit("bnd       x", "bnd       z"), 14, "variable 'z' is not declared in COLUMNS"),
    (edit(PRODUCT, " x z 2\n"), 17, "variable 'z' is not declared"),
    *[(edit("1.5", bad), 7, "is not a number") for bad in ("1,5", "nan", "1_5", "1.5.", "1-5", "1e", "\u0661")],
    (edit("1.5", "inf"), 7, "not finite"),
    (edit(PRODUCT, " x y 1e308\n" * 2), 18, "not finite"),
    (edit("x         20", "x"), 14, "expected a bound type"),
    (edit("need      2", "need"), 8, "expected a variable name"),
    (edit("    x         need", "#x need"), 8, "may be a name or a comment"),
    (edit("    rhs       cost      -4", "RHS cost"), 12, "expected a set name"),
    (edit("UP", "XX"), 14, "bound type must be"),
    (edit(" G ", " X "), 5, "row type must be"),
    (edit(" G  need", " G  cap"), 5, "declared twice"),
    (edit("need      2", "cap       2"), 8, "already has an entry in row 'cap', on line 7"),
    (edit("cost      -4", "cap       -4"), 12, "already has the right-hand side 6"),
    (edit(UPPER, UPPER + " UP bnd x 3\n"), 15, "already has the UP bound 20"),
    (edit(UPPER, " LO bnd x 1e30\n"), 14, "no point can meet"),
    (edit("need      1", "need      1e30"), 11, "no point can meet"),
    (edit("QUADOBJ", "QMATRIX"), 17, "must list both triangles"),
    (edit(PRODUCT, PRODUCT + " y x 2\n"), 18, "must list one triangle"),
    (edit("ENDATA", "QMATRIX\nENDATA"), 19, "already has quadratic terms"),
    (edit("ROWS", "OBJSENSE UP\nROWS"), 2, "must be MIN or MAX"),
    (edit("ROWS", "OBJSENSE\nROWS"), 2, "followed by MIN or MAX"),
    (edit("ROWS", "OBJNAME cap\nROWS"), 2, "not a row of type N"),
    (edit("ENDATA\n", ""), 18, "cut short"),
    (PLAN[: PLAN.index("-2")], 9, "cut short"),
    (PLAN + PLAN, 21, "one problem"),
    ("", 1, "empty"),
    ("NAME\nENDATA", 2, "no variables"),
    ("Minimize\n obj: x\n", 1, "starts with NAME or ROWS"),
    (edit("need", "ne\0d"), 5, "not a text file"),
    (PLAN.encode("utf-16")[:-1], 19, "not valid utf-16"),
    (gzip.compress(PLAN.encode())[:-9], None, "damaged or cut short"),
    (b"PK\x03\x04", None, "zip archive"),
]


@pytest.mark.parametrize(("content", "line", "cause"), FAULTS, ids=[cause for _, _, cause in FAULTS])
def test_a_fault_is_named_with_its_line(load, content, line, cause):
    with pytest.raises(ReadError, match=cause) as caught:
        load(content)
    error = pickle.loads(pickle.dumps(caught.value))
    assert error.line == line
    assert str(error).endswith(f"problem.any, line {line}: {error.cause}" if line else f"problem.any: {error.cause}")


def test_messages_are_short_and_safe_to_print(load):
    with pytest.raises(ReadError) as caught:
        load(edit("need      2", "\x1b[2J\u202e\x9b" + "z" * 10_000 + " 2"))
    assert r"\x1b[2J\u202e\x9b" in caught.value.cause
    assert str(caught.value).isprintable()
    assert len(caught.value.cause) < 200


@pytest.mark.parametrize("pack", [bytes, gzip.compress, bz2.compress, lzma.compress])
def test_the_size_limit_counts_the_content(load, pack):
    content = (PLAN + "\n" * 5000).encode()
    assert_is_plan(load(pack(content), max_bytes=len(content)))
    with pytest.raises(ReadError, match="raise max_bytes"):
        load(pack(content), max_bytes=len(content) - 1)


def test_decompression_stops_at_the_limit(load):
    with pytest.raises(ReadError, match="limit of 1,000 bytes"):
        load(gzip.compress(b"*" * 10**6) + b"damage that is never reached", max_bytes=1000)


def test_lines_are_counted_across_a_long_file(load):
    with pytest.raises(ReadError) as caught:
        load(edit("ROWS\n", "ROWS\n" + ("*" * 999 + "\n\n") * 2500, edit("UP", "XX")))
    assert caught.value.line == 5014


@pytest.mark.parametrize("filler", ["\n", " \t\r\n", "*\n", "# note\n", "$\n"])
def test_blank_lines_and_comments_cost_no_call_each(load, filler):
    calls = []
    sys.setprofile(lambda *event: calls.append(None))
    try:
        model = load(edit("RHS\n", filler * 200_000 + "RHS\n"))
    finally:
        sys.setprofile(None)
    assert_is_plan(model)
    assert len(calls) < 50_000


@pytest.mark.parametrize("end", ["\n*", ""], ids=["many lines", "one line"])
def test_memory_follows_the_model_and_not_the_text(load, end, monkeypatch):
    for limit in ("content.KEPT", "text.LONGEST_LINE"):
        monkeypatch.setattr(f"iptr.io.{limit}", 2**16)
    packed = gzip.compress(("* \N{GRINNING FACE}" + ("x" * 200 + end) * 50_000 + "\n" + SPACED).encode(), 1)
    tracemalloc.start()
    try:
        assert_is_plan(load(packed))
        assert tracemalloc.get_traced_memory()[1] < 5e6  # of 10 MB, or 40 MB as one string
    finally:
        tracemalloc.stop()


def test_an_endless_record_is_refused_but_endless_padding_is_not(load, monkeypatch):
    monkeypatch.setattr("iptr.io.text.LONGEST_LINE", 1000)
    monkeypatch.setattr("iptr.io.content.CHUNK", 500)
    assert_is_plan(load(PLAN.rstrip() + "\0" * 5000))
    with pytest.raises(ReadError, match="line 19: a zero byte"):
        load(PLAN.rstrip() + "\0" * 5000 + "\n")
    with pytest.raises(ReadError, match="line 4: the line is longer than 1,000 characters"):
        load(edit("cap", "c" * 5000))


def test_it_does_not_matter_where_the_chunks_end(load, monkeypatch):
    monkeypatch.setattr("iptr.io.content.CHUNK", 13)
    for name in ("crlf", "cr", "dos end mark", "no-break spaces", "comment lines", "utf-16", "legacy comment", "gzip"):
        assert_is_plan(load(SPELLINGS[name]))
    for content, line, cause in FAULTS[-10:]:
        with pytest.raises(ReadError, match=cause) as caught:
            load(content)
        assert caught.value.line == line


@pytest.mark.skipif(not hasattr(os, "mkfifo"), reason="no named pipes")
@pytest.mark.parametrize("pack", [bytes, gzip.compress])
def test_a_pipe_is_read_in_a_layout_that_takes_two_passes(tmp_path, pack, monkeypatch):
    monkeypatch.setattr("iptr.io.content.KEPT", 100)
    os.mkfifo(pipe := tmp_path / "pipe")
    threading.Thread(target=pipe.write_bytes, args=[pack(SPACED.encode())], daemon=True).start()
    assert_is_plan(read(pipe))


def test_bad_arguments(load, tmp_path):
    with pytest.raises(FileNotFoundError):
        read(tmp_path / "absent.mps")
    with pytest.raises(TypeError, match="path"):
        read(0)
    with pytest.raises(TypeError, match="max_bytes"):
        load(PLAN, max_bytes="big")
    for name, value in [("max_bytes", 0), ("encoding", "klingon"), ("encoding", "hex")]:
        with pytest.raises(ValueError, match=f"{name} must"):
            load(PLAN, **{name: value})


def test_the_file_in_the_manual(load):
    manual = (Path(__file__).parents[2] / "docs" / "files.md").read_text(encoding="utf-8")
    model = load(re.search(r"```mps\n(.*?)```", manual, re.DOTALL)[1])
    assert model.objective(model.fun([1, 3])) == 4 * 1 + 6 * 3 - 1 - 9
    assert_array_equal([*model.A.toarray()[0], *model.row_upper, *model.upper], [1, 1, 4, 3, inf])
