"""What a strategy may touch, and the rules of shape that the import contracts in pyproject.toml cannot state."""

import ast
import subprocess
import sys
from graphlib import TopologicalSorter
from importlib.util import resolve_name
from pathlib import Path

import grimp
import pytest
from test_hook_docs import listed

import iptr
import iptr.linalg

ROOT = Path(__file__).parents[1]
STRATEGY_PACKAGES = {"iptr_strategies": ROOT / "plugins", "iptr_example": ROOT / "plugins/example/src"}
PUBLIC = {"iptr": iptr.__all__, "iptr.linalg": iptr.linalg.__all__}
TYPES = {"State": "state", "Problem": "problem", "Trial": "trial"}
USUAL_NAMES = {"state": "state", "problem": "problem", "trial": "trial", "last": "trial", "attempt": "trial"}


def modules(folder, package):
    """(path within the folder, its package, its syntax tree) for each file."""
    paths = sorted((folder / package).rglob("*.py"))
    assert paths
    for path in paths:
        inner = path.relative_to(folder)
        yield inner, ".".join(inner.parts[:-1]), ast.parse(path.read_text(encoding="utf-8"))


def imports(tree, package):
    """The full dotted name of everything imported, anywhere in the file."""
    for node in ast.walk(tree):
        if isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            module = resolve_name("." * node.level + (node.module or ""), package)
            yield from (f"{module}.{alias.name}" for alias in node.names)


def private_names(tree, package):
    dotted = [ast.unparse(node) for node in ast.walk(tree) if isinstance(node, ast.Attribute)]
    for name in (*imports(tree, package), *dotted):
        owner, _, last = name.rpartition(".")
        if name.startswith("iptr.") and name not in PUBLIC:
            inside_a_public_name = any(owner.startswith(f"{m}.{n}") for m, names in PUBLIC.items() for n in names)
            if last not in PUBLIC.get(owner, ()) and not (inside_a_public_name and not last.startswith("_")):
                yield name


def unlisted_attributes(tree):
    """Objects are known by their annotations, by their usual names, and through assignments from those."""
    known = dict(USUAL_NAMES)

    def label(node):
        node = node.func if isinstance(node, ast.Call) else node
        return (getattr(node, "id", None) or getattr(node, "attr", "")).lstrip("_")

    # A view's `__getattr__` only passes on the names that other strategies ask of it, and those are checked there.
    views = [node for node in ast.walk(tree) if isinstance(node, ast.FunctionDef) and node.name == "__getattr__"]
    passed_on = [getattr(view.body[-1], "value", None) for view in views]
    nodes = [node for node in ast.walk(tree) if not (node in passed_on and label(node) == "getattr")]
    for node in nodes:
        if isinstance(node, ast.arg) and node.annotation and ast.unparse(node.annotation).split(" |")[0] in TYPES:
            known[node.arg] = TYPES[ast.unparse(node.annotation).split(" |")[0]]
    for node in nodes:
        if isinstance(node, ast.Assign):
            target, value = node.targets[0], node.value
            both = isinstance(target, ast.Tuple) and isinstance(value, ast.Tuple)
            for left, right in zip(target.elts, value.elts, strict=False) if both else [(target, value)]:
                if label(right) in known and label(left):
                    known[label(left)] = known[label(right)]
    for node in nodes:
        if isinstance(node, ast.Attribute):
            owner, name = known.get(label(node.value)), node.attr
        elif isinstance(node, ast.Call) and label(node) in ("getattr", "setattr"):
            owner, name = known.get(label(node.args[0])), getattr(node.args[1], "value", "?")
        else:
            continue
        if owner and name not in ALLOWED[owner]:
            yield f"{owner}.{name}"


ALLOWED = {owner: listed(owner) for owner in TYPES.values()}
STRATEGIES = [module for package, folder in STRATEGY_PACKAGES.items() for module in modules(folder, package)]


def test_at_most_eight_modules_lie_outside_the_folders():
    assert len(list((ROOT / "src/iptr").glob("*.py"))) <= 8


def test_no_cycle_passes_through_the_init_of_a_package():
    """The contract on cycles compares siblings, so it misses a module that imports the package which imports it."""
    graph = grimp.build_graph("iptr", "iptr_strategies", cache_dir=None)
    TopologicalSorter({module: graph.find_modules_directly_imported_by(module) for module in graph.modules}).prepare()


def test_importing_loads_no_strategy_and_no_test_framework():
    code = "import sys, iptr, iptr.testing; print(*sorted({name.split('.')[0] for name in sys.modules}))"
    loaded = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, check=True).stdout.split()
    assert "iptr" in loaded
    assert not {"pytest", "_pytest", *STRATEGY_PACKAGES} & set(loaded)


def test_strategies_import_only_public_names():
    assert [(path, name) for path, package, tree in STRATEGIES for name in private_names(tree, package)] == []


def test_strategies_use_only_the_documented_attributes():
    assert [(path, name) for path, _, tree in STRATEGIES for name in unlisted_attributes(tree)] == []


@pytest.mark.parametrize(
    "line",
    [
        "from iptr.core.state import State",
        "import iptr.core",
        "from iptr.linalg import box",
        "iptr.linalg.box.room(d)",
    ],
)
def test_a_private_name_is_noticed(line):
    assert list(private_names(ast.parse(line), "plugin"))


@pytest.mark.parametrize(
    ("code", "name"),
    [
        ("self._state.path.falls", "state.path"),
        ("def f(s: State): s.move(t)", "state.move"),
        ("n, p = 1, state.problem; p.contains(x)", "problem.contains"),
        ("state.attempt(step).usable()", "trial.usable"),
        ("getattr(state, 'progress')", "state.progress"),
    ],
)
def test_an_unlisted_attribute_is_noticed(code, name):
    assert list(unlisted_attributes(ast.parse(code))) == [name]
