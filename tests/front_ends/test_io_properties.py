"""Random problems are written and read back; damaged files are read rightly or refused."""

import dataclasses
import gzip
import random
import warnings

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy import inf
from numpy.testing import assert_array_equal

from iptr.io import Model, ReadError, read


@pytest.fixture(scope="module")
def path(tmp_path_factory):
    return tmp_path_factory.mktemp("mps") / "problem"


def draw_names(rng, count, alphabet):
    names = {}
    while len(names) < count:
        names["".join(rng.choices(alphabet, k=rng.randint(1, 8))).strip()] = None
        names.pop("", None)
    return tuple(names)


def draw_problem(rng, alphabet):
    """The fields of a model, with dense matrices, and a name for its objective row."""

    def numbers(*shape):
        values = [rng.choice([0, rng.randint(-999, 999) / 8]) for _ in range(np.prod(shape))]
        return np.array(values, dtype=float).reshape(shape)

    def intervals(count, free):
        pairs = []
        for low in numbers(count):
            high = low + rng.randint(1, 99) / 4
            pairs.append(rng.choice([(low, high), (low, low), (low, inf), (-inf, high), free]))
        return np.array(pairs).reshape(-1, 2).T

    m, n = rng.randint(0, 5), rng.randint(1, 5)
    objective, *rows = draw_names(rng, m + 1, alphabet)
    triangle = np.triu(numbers(n, n)) * rng.randint(0, 1)
    problem = {"name": "P", "variable_names": draw_names(rng, n, alphabet), "row_names": tuple(rows)}
    problem |= {"A": numbers(m, n), "c": numbers(n), "Q": triangle + triangle.T, "constant": numbers(1)[0]}
    problem["row_lower"], problem["row_upper"] = intervals(m, free=(0, 0))
    problem["lower"], problem["upper"] = intervals(n, free=(-inf, inf))
    return problem | {"maximize": rng.random() < 0.5}, objective


def write(rng, problem, objective, fixed):
    """The lines of a file for `problem`, choosing at random among the ways of saying each thing."""
    case = rng.choice([str.upper, str.lower])
    columns = problem["variable_names"]
    set_name = rng.choice(["", "SET"])

    def record(kind, name, *pairs):
        fields = [case(kind), name]
        for other, value in pairs:
            fields += [other, "" if value is None else rng.choice([f"{value}", f"{value:.5e}".replace("e", "D")])]
        if fixed:
            return " {:2} {:8}  {:8}  {:>12}   {:8}  {:>12}".format(*fields, *[""] * 4).rstrip()
        return "".join(rng.choice([" ", "\t", "    "]) + field for field in fields if field)

    def records(name, pairs):
        step = rng.randint(1, 2)
        return [record("", name, *pairs[k : k + step]) for k in range(0, len(pairs), step)]

    rows, sides, ranges = [record("N", objective)], [(objective, -problem["constant"])], []
    for name, low, high in zip(problem["row_names"], problem["row_lower"], problem["row_upper"], strict=True):
        if low == -inf or high == inf:
            kind, side = ("L", high) if low == -inf else ("G", low)
        elif low == high:
            kind, side = "E", low
        else:
            width, sign = high - low, rng.choice([-1, 1])
            ways = [("L", high, sign * width), ("G", low, sign * width), ("E", low, width), ("E", high, -width)]
            kind, side, width = rng.choice(ways)
            ranges.append((name, width))
        rows.append(record(kind, name))
        sides += [(name, side)] * bool(side)
    rows.insert(rng.randrange(len(rows)), rows.pop(0))
    lines = [case("NAME") + "          P", *([case("OBJSENSE"), case("    MAX")] * problem["maximize"])]
    lines += [case("ROWS"), *rows, case("COLUMNS")]
    for name, cost, column in zip(columns, problem["c"], problem["A"].T, strict=True):
        entries = [(row, value) for row, value in zip(problem["row_names"], column, strict=True) if value]
        lines += records(name, [(objective, cost), *entries])
    lines += [case("RHS"), *records(set_name, sides), case("RANGES"), *records(set_name, ranges), case("BOUNDS")]
    for name, low, high in zip(columns, problem["lower"], problem["upper"], strict=True):
        below = rng.choice([("MI", None), ("LO", -1e30)]) if low == -inf else ("LO", low)
        above = rng.choice([("PL", None), ("UP", 1e30)]) if high == inf else ("UP", high)
        ways = [[below, above], [above, below]]
        ways += [[("FX", low)]] * bool(low == high) + [[("FR", None)]] * bool(low == -inf and high == inf)
        lines += [record(kind, set_name, (name, value)) for kind, value in rng.choice(ways)]
    section = rng.choice(["QUADOBJ", "QSECTION", "QMATRIX"])
    listed = problem["Q"] if section == "QMATRIX" else rng.choice([np.triu, np.tril])(problem["Q"])
    lines.append(case(section))
    lines += [record("", columns[i], (columns[j], listed[i, j])) for i, j in np.argwhere(listed)]
    return [*lines, case("ENDATA")]


def assert_same(model, problem):
    for field in dataclasses.fields(Model):
        value = getattr(model, field.name)
        assert_array_equal(value.toarray() if field.name in "AQ" else value, problem[field.name], field.name)


def draw_file(rng, alphabets=("abE_é", "0123", "ab1-.$*")):
    fixed = rng.random() < 0.5
    problem, objective = draw_problem(rng, rng.choice([*alphabets, *["ab 1 "] * 2 * fixed]))
    return problem, write(rng, problem, objective, fixed)


@settings(derandomize=True, deadline=None, max_examples=400)
@given(
    seed=st.integers(0, 2**32),
    newline=st.sampled_from(["\n", "\r\n", "\n\n* note\n"]),
    encoding=st.sampled_from(["utf-8", "utf-8-sig", "utf-16", "utf-16-be"]),
    pack=st.sampled_from([bytes, gzip.compress]),
)
def test_what_is_written_is_read_back(path, seed, newline, encoding, pack):
    problem, lines = draw_file(random.Random(seed))
    path.write_bytes(pack(newline.join(lines).encode(encoding)))
    assert_same(read(path), problem)


def read_or_refuse(path, content):
    """The model, or None after a well-formed error. Any other exception fails the test."""
    path.write_bytes(content)
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", UserWarning)
            return read(path)
    except ReadError as error:
        assert error.cause and str(error).isprintable()
        assert error.line is None or 1 <= error.line <= content.count(b"\n") + content.count(b"\r") + 1
        return None


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("pack", [bytes, gzip.compress])
def test_a_file_cut_anywhere_is_refused(path, seed, pack):
    content = pack("\n".join(draw_file(random.Random(seed))[1]).encode())
    for length in range(1, len(content), 3):
        assert read_or_refuse(path, content[:length]) is None


@settings(derandomize=True, deadline=None, max_examples=400)
@given(seed=st.integers(0, 2**32))
def test_mutations_that_state_no_other_problem_never_give_one(path, seed):
    rng = random.Random(seed)
    problem, lines = draw_file(rng, alphabets=["abc_", "0123"])
    k = rng.randrange(1, len(lines))
    is_product = any(line.upper().startswith("Q") for line in lines[:k]) and lines[k][0].isspace()
    mutants = [f"{lines[k]}\n?", f"{lines[k]}\n ? ?", " " + lines[k]]
    if "COLUMNS" in map(str.upper, lines[: k + 1]):  # before it, these could rename an unused row
        mutants += [lines[k] + "?", lines[k] + " ? ?"]
    if not is_product:  # repeated products add up
        mutants.append(f"{lines[k]}\n{lines[k]}")
    lines[k] = rng.choice(mutants)
    model = read_or_refuse(path, "\n".join(lines).encode())
    if model is not None:
        assert_same(model, problem)


SCRAPS = [b"", b" ", b"\n", b"\t", b"\r", b"\0", b"\xff", b"\x1b", b"\x1c", b"$", b" * ", b"-", b"1e308", b" inf "]
SCRAPS += [b" 'MARKER' ", *(b"\n%s\n" % word for word in b"ROWS COLUMNS RHS OBJNAME OBJSENSE QMATRIX ENDATA".split())]


@settings(derandomize=True, deadline=None, max_examples=1000)
@given(seed=st.integers(0, 2**32))
def test_any_damage_gives_a_sound_model_or_a_read_error(path, seed):
    rng = random.Random(seed)
    content = bytearray("\n".join(draw_file(rng)[1]).encode())
    for _ in range(rng.randint(1, 3)):
        start, other = rng.randrange(len(content)), rng.randrange(len(content))
        scrap = rng.choice([rng.choice(SCRAPS), rng.randbytes(1), content[other : other + 20]])
        content[start : start + rng.choice([0, 1, 1, 10])] = scrap
    model = read_or_refuse(path, bytes(content))
    if model is not None:
        assert model.A.shape == (len(model.row_names), len(model.variable_names))
        assert np.isfinite([*model.A.data, *model.Q.data, *model.c, model.constant]).all()
        assert (model.Q != model.Q.T).nnz == 0
        assert (model.row_lower <= model.row_upper).all()
        assert (model.lower < inf).all() and (model.upper > -inf).all()
