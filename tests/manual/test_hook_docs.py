"""docs/hooks.md says what the code does, and the tutorial shows the example package as it is."""

import inspect
import re
from pathlib import Path

import pytest
from test_docstrings import entries

import iptr
import iptr.testing
from iptr.solver.hookspecs import KINDS, PROTOCOLS, Hooks
from iptr.solver.registry import installed
from iptr.testing.watch import PROMISED

ROOT = Path(__file__).parents[2]
PAGE = (ROOT / "docs/hooks.md").read_text(encoding="utf-8")


def signature(function):
    return function.__name__ + str(inspect.signature(function)).replace("'", "")


def signatures():
    for protocol in (iptr.Strategy, *PROTOCOLS.values()):
        yield from (signature(f) for name, f in vars(protocol).items() if callable(f) and not name.startswith("_"))
    yield from (signature(f).replace("(self)", "()") for name, f in vars(Hooks).items() if not name.startswith("_"))


def missing(page):
    return [line for line in signatures() if line not in page.splitlines()]


def state_members():
    """The properties and methods that the docstring of `State` names before its attributes."""
    return set(re.findall(r"`(\w+)`", inspect.getdoc(iptr.State).split("\n\n")[1]))


def listed(owner):
    """What the docstrings let a strategy read of `state`, `problem` or `trial`."""
    return entries(getattr(iptr, owner.title())) | (state_members() if owner == "state" else set())


def test_every_signature_is_in_the_docs():
    assert missing(PAGE) == []


@pytest.mark.parametrize("line", list(signatures()))
def test_a_missing_or_stale_signature_is_noticed(line):
    assert missing(PAGE.replace(line, line.replace(")", ", extra)", 1))) == [line]


def test_every_hook_has_a_specification_a_section_and_a_check():
    assert {name for name in vars(Hooks) if not name.startswith("_")} == set(KINDS.values())
    for hook in PROTOCOLS:
        assert f"\n## {hook.title()}\n" in PAGE
        assert f"check_{hook}" in iptr.testing.__all__


def test_the_listed_attributes_exist():
    states = []

    class Spy:
        def start(self, state):
            return self

        def escape(self, state, hint):
            states.append(state)

    iptr.minimize(**iptr.testing.problems()[0].arguments(), solver=iptr.Solver(escape=Spy()))
    state = states[0]
    assert listed("state") == PROMISED <= set(dir(state))
    assert listed("problem") <= set(dir(state.problem))
    reference = (ROOT / "docs/reference.rst").read_text(encoding="utf-8")
    members = re.search(r"State\(\)\s+:members:(.*?)\n\n", reference, re.DOTALL)[1]
    assert set(re.findall(r"\w+", members)) == state_members()


def test_every_problem_is_described():
    assert [
        case.name for case in iptr.testing.problems() if f"`{case.name}`" not in iptr.testing.problems.__doc__
    ] == []


def test_every_bundled_name_is_on_the_page_about_choosing():
    page = (ROOT / "docs/choosing.md").read_text(encoding="utf-8")
    for kind in KINDS:
        section = page.split(f"\n## {kind.title()}s\n")[1].split("\n## ")[0]
        assert [e.name for e in installed().of_kind(kind) if e.bundled and f"`{e.name}`" not in section] == []


@pytest.mark.parametrize("name", ["diagonal.py", "__init__.py"])
def test_the_tutorial_shows_the_example_as_it_is(name):
    source = (ROOT / "plugins/example/src/iptr_example" / name).read_text(encoding="utf-8")
    assert source in (ROOT / "docs/plugins.md").read_text(encoding="utf-8")
