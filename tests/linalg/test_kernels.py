"""Every kernel has a twin, and `kernel` keeps its promises."""

import ast
import importlib
import runpy
from pathlib import Path

import numba
import numpy as np
import pytest
from kernel_tools import TWINNED

TESTS = Path(__file__).parents[1]
ELSEWHERE = {
    "iptr_strategies.projector.selection.select": (
        "test_paper_parts",
        "test_select_vector_keeps_its_invariant_and_matches_its_twin",
    ),
}
SOURCE = """
from iptr.linalg import kernel

@kernel
def ratio(a, b):
    return a / b
"""


def compiled_functions():
    """The full names of the functions that `kernel`, or numba itself, decorates."""
    for package in (TESTS.parent / "src/iptr", TESTS.parent / "plugins/iptr_strategies"):
        for path in package.rglob("*.py"):
            module = ".".join(path.relative_to(package.parent).with_suffix("").parts).removesuffix(".__init__")
            for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
                for decorator in getattr(node, "decorator_list", ()):
                    if ast.unparse(decorator).split("(")[0].split(".")[-1] in ("kernel", "jit", "njit"):
                        yield f"{module}.{node.name}"


def test_every_kernel_has_a_twin():
    for path in TESTS.rglob("test_kernels_*.py"):
        importlib.import_module(path.stem)
    for module, test in ELSEWHERE.values():
        assert hasattr(importlib.import_module(module), test)
    assert set(compiled_functions()) == TWINNED | set(ELSEWHERE), "mark each kernel's test with kernel_tools.twin_of"


@pytest.fixture
def script(tmp_path, monkeypatch):
    """A file with a kernel, for a user whose cache folder cannot be made. A file in the way stops even root."""
    (tmp_path / "home").touch()
    for name in ("HOME", "XDG_CACHE_HOME"):
        monkeypatch.setenv(name, str(tmp_path / "home"))
    monkeypatch.setattr(numba.config, "CACHE_DIR", str(tmp_path / "home" / "numba"))
    (tmp_path / "mine.py").write_text(SOURCE)
    return tmp_path / "mine.py"


def test_a_kernel_is_cached_beside_its_source(script):
    ratio = runpy.run_path(str(script))["ratio"]
    assert ratio(1.0, 4.0) == 0.25
    assert list((script.parent / "__pycache__").glob("mine.ratio*.nbc"))


@pytest.mark.skipif("sys.platform == 'win32'", reason="the user's cache folder is not set by the environment")
def test_a_kernel_compiles_when_no_folder_is_writable(script):
    (script.parent / "__pycache__").touch()
    ratio = runpy.run_path(str(script))["ratio"]
    assert [ratio(1.0, 4.0), ratio(-1.0, 0.0), ratio(1.0, np.inf)] == [0.25, -np.inf, 0.0]
    assert np.isnan(ratio(0.0, 0.0))
    assert len(ratio.nopython_signatures) == 1 and ratio.stats.cache_path is None
