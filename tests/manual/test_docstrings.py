"""Every public name has a numpydoc docstring that is complete, and a place in the reference."""

import dataclasses
import doctest
import enum
import inspect
import re
from pathlib import Path

import pytest

import iptr
import iptr.io
import iptr.linalg
import iptr.plot
import iptr.testing
from iptr.solver.options import DEFAULTS
from iptr.solver.task import STEPS

MODULES = iptr, iptr.io, iptr.linalg, iptr.plot, iptr.testing
# These cannot hold a docstring of their own.
CONSTANTS = {**dict.fromkeys(("ACCEPT", "Array", "EPS", "EXPAND"), iptr.linalg), "hookimpl": iptr}
PUBLIC = {f"{m.__name__}.{name}": getattr(m, name) for m in MODULES for name in m.__all__ if name not in CONSTANTS}
SECTIONS = {"Parameters", "Other Parameters", "Attributes", "Returns", "Raises", "Warns", "Notes", "Examples"}


def sections(thing):
    _, *parts = re.split(r"(?m)^(\w[\w ]*)\n-{3,}\n", inspect.cleandoc(thing.__doc__))
    return dict(zip(parts[::2], parts[1::2], strict=True))


def entries(thing, titles=("Parameters", "Attributes")):
    """The names that these sections describe."""
    text = "".join(sections(thing).get(title, "") for title in titles)
    heads = re.findall(r"(?m)^(\S.*?)(?: : .*)?\n +\S", text)
    return {name.lstrip("*") for head in heads for name in head.split(", ")}


@pytest.mark.parametrize("name", PUBLIC)
def test_the_docstring_is_complete(name):
    thing = PUBLIC[name]
    summary = inspect.cleandoc(thing.__doc__).split("\n\n")[0]
    assert summary.endswith(".") and "\n" not in summary
    assert set(sections(thing)) <= SECTIONS
    if inspect.isfunction(thing):
        signature = inspect.signature(thing)
        assert entries(thing) == set(signature.parameters)
        assert ("Returns" in sections(thing)) == (signature.return_annotation not in (None, "None"))
    elif dataclasses.is_dataclass(thing):
        assert entries(thing) == {field.name for field in dataclasses.fields(thing) if not field.name.startswith("_")}
    elif isinstance(thing, enum.EnumType):
        assert entries(thing) == set(thing.__members__)


@pytest.mark.parametrize("name", [name for name, thing in PUBLIC.items() if ">>>" in thing.__doc__])
def test_the_examples_run(name):
    test = doctest.DocTestParser().get_doctest(PUBLIC[name].__doc__, {"iptr": iptr}, name, None, 0)
    assert doctest.DocTestRunner().run(test).failed == 0


def test_the_constants_are_described_by_their_modules():
    assert all(f"`{name}`" in module.__doc__ for name, module in CONSTANTS.items())


def test_every_option_is_described():
    assert entries(iptr.minimize, ["Other Parameters"]) == {*DEFAULTS, *STEPS} - {"tol"}


def test_every_field_of_an_answer_is_described():
    problem = iptr.testing.problems()[0].arguments()
    result = iptr.multistart(**problem, starts=2)
    assert entries(iptr.Result) == set(result)
    audit = iptr.certify(problem["fun"], result, problem["jac"], problem["bounds"], problem["constraints"])
    assert [name for name in vars(audit) if f"`{name}`" not in sections(iptr.certify)["Notes"]] == []


def test_the_reference_has_every_name():
    page = (Path(__file__).parents[2] / "docs/reference.rst").read_text(encoding="utf-8")
    listed = set(re.findall(r"(?m)^\.\. auto\w+:: ([\w.]+)", page))
    assert {*iptr.__all__, *(module.__name__ for module in MODULES[1:])} - set(CONSTANTS) <= listed
