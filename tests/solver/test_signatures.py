"""Callbacks and strategies whose annotations name a type that is imported only for checking."""

import ast
import inspect
import sys
from pathlib import Path

import pytest

import iptr

LAZY = """
def callback(intermediate_result: Unknown) -> Unknown:
    seen.append(intermediate_result.fun)

class Stay:
    def __init__(self, hint: Unknown = None):
        self.hint = hint

    def start(self, state: Unknown):
        return self

    def escape(self, state: Unknown, hint: Unknown) -> Unknown:
        return None
"""


@pytest.mark.skipif(sys.version_info < (3, 14), reason="annotations are evaluated where they are written")
def test_a_callback_and_a_strategy_may_name_unknown_types():
    names = {"seen": []}
    exec(LAZY, names)
    solver = iptr.Solver(escape=names["Stay"]())
    assert iptr.minimize(lambda x: x @ x, [1.0], callback=names["callback"], solver=solver).success
    assert names["seen"] and "Stay" in repr(solver)


def test_every_signature_is_read_in_the_way_that_allows_them():
    """This holds the rule on the versions of Python that cannot show the fault."""
    direct = [
        f"{path.name}:{node.lineno}"
        for path in Path(inspect.getfile(iptr)).parent.rglob("*.py")
        if path.name != "signatures.py" and "inspect.signature" in (source := path.read_text(encoding="utf-8"))
        for node in ast.walk(ast.parse(source))
        if isinstance(node, ast.Call) and ast.unparse(node.func) == "inspect.signature" and not node.keywords
    ]
    assert direct == [], "use iptr.problem.signatures.signature"
