"""docs/hooks.md says what the code does, and the tutorial shows the example package as it is."""

import dataclasses
import inspect
import re
from pathlib import Path

import pytest

import iptr
import iptr.linalg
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
        yield from (signature(f) for name, f in vars(protocol).items() if not name.startswith("_"))
    yield from (signature(f).replace("(self)", "()") for name, f in vars(Hooks).items() if not name.startswith("_"))


def missing(page):
    return [line for line in signatures() if line not in page.splitlines()]


def listed(owner):
    """The attributes of `state`, `problem`, `trial` or `step` that begin a row of one of the page's tables."""
    cells = re.findall(r"^\| (.*?) \|", PAGE, flags=re.MULTILINE)
    return {name for cell in cells for name in re.findall(rf"`{owner}\.(\w+)", cell)}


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
    for owner, kind in (("trial", iptr.Trial), ("step", iptr.Step)):
        assert listed(owner) == {field.name for field in dataclasses.fields(kind) if not field.name.startswith("_")}
    for name in PROMISED:
        if inspect.ismethod(member := getattr(state, name)):
            parameters = [p.replace(annotation=p.empty) for p in inspect.signature(member).parameters.values()]
            assert f"`state.{name}{inspect.Signature(parameters)}`" in PAGE


def test_every_public_helper_and_problem_is_described():
    names = [*iptr.linalg.__all__, *iptr.testing.__all__, *(case.name for case in iptr.testing.problems())]
    assert [name for name in names if not re.search(rf"[`.]{name}[`(]", PAGE)] == []


def test_every_bundled_name_is_on_the_page_about_choosing():
    page = (ROOT / "docs/choosing.md").read_text(encoding="utf-8")
    for kind in KINDS:
        section = page.split(f"\n## {kind.title()}s\n")[1].split("\n## ")[0]
        assert [e.name for e in installed().of_kind(kind) if e.bundled and f"`{e.name}`" not in section] == []


@pytest.mark.parametrize("name", ["diagonal.py", "__init__.py"])
def test_the_tutorial_shows_the_example_as_it_is(name):
    source = (ROOT / "plugins/example/src/iptr_example" / name).read_text(encoding="utf-8")
    assert source in (ROOT / "docs/plugins.md").read_text(encoding="utf-8")
