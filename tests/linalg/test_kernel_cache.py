"""Whatever happens to the cache of kernels costs a compilation, and nothing more."""

import errno
import os
import runpy
import sys
from importlib import metadata

import numba
import numpy as np
import pytest
from numba.core.caching import IndexDataCacheFile

from iptr.cli import main

pytestmark = pytest.mark.skipif(sys.platform != "linux", reason="the user's cache folder is not set by the environment")

SOURCE = """
from iptr.linalg import kernel
{imports}

@kernel
def ratio(a, b):
    return {body}
"""


@pytest.fixture(autouse=True)
def cache(tmp_path, monkeypatch):
    monkeypatch.setattr(numba.config, "CACHE_DIR", str(tmp_path / "cache"))
    monkeypatch.setenv("NUMBA_CACHE_DIR", str(tmp_path / "cache"))
    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path / "home"))
    monkeypatch.setattr(sys, "dont_write_bytecode", True)
    monkeypatch.syspath_prepend(tmp_path)
    return tmp_path / "cache"


@pytest.fixture
def load(tmp_path):
    """The kernel of a file with this body, as a new process would find it."""

    def load(body="a / b", imports="", name="mine.py"):
        path, source = tmp_path / name, SOURCE.format(body=body, imports=imports)
        if not path.exists() or path.read_text() != source:
            path.parent.mkdir(exist_ok=True)
            path.write_text(source)
        sys.modules.pop("other", None)
        return runpy.run_path(str(path), run_name=__name__)["ratio"]

    yield load
    sys.modules.pop("other", None)


def loads_and_gives(ratio, value):
    return ratio(1.0, 4.0) == value and not ratio.stats.cache_misses


def fill_the_disk(patch):
    def full(*arguments):
        raise OSError(errno.ENOSPC, "No space left on device")

    patch.setattr(IndexDataCacheFile, "_save_data", full)


def test_kernels_are_kept_by_version_where_numba_is_told_to(load, cache):
    assert load()(1.0, 4.0) == 0.25 and loads_and_gives(load(), 0.25)
    assert {path.parent for path in cache.rglob("*.nb?")} == {cache / "iptr" / metadata.version("iptr")}


def test_otherwise_they_are_in_the_users_cache_folder_and_not_beside_the_source(load, cache, tmp_path):
    cache.touch()  # a file in the way stops even root
    assert load()(1.0, 4.0) == 0.25
    assert {path.parent for path in tmp_path.rglob("*.nb?")} == {tmp_path / "home/iptr" / metadata.version("iptr")}


def test_a_kernel_compiles_when_no_folder_is_writable(load, cache, tmp_path, capsys):
    cache.touch()
    (tmp_path / "home").touch()
    ratio = load()
    assert [ratio(1.0, 4.0), ratio(-1.0, 0.0), ratio(1.0, np.inf)] == [0.25, -np.inf, 0.0]
    assert np.isnan(ratio(0.0, 0.0)) and ratio.stats.cache_path is None
    assert main(["warmup"]) == 1 and "Set NUMBA_CACHE_DIR" in capsys.readouterr().err


def test_warmup_fails_when_it_cannot_save(load, monkeypatch, capsys):
    fill_the_disk(monkeypatch)
    monkeypatch.setattr("iptr.minimize", lambda **_: type("Result", (), {"status": load()(1.0, 4.0)}))
    assert main(["warmup"]) == 1 and "No space left on device" in capsys.readouterr().err


def test_a_failed_write_neither_raises_nor_revives_the_old_kernel(load, monkeypatch):
    assert load("1 * a / b")(1.0, 4.0) == 0.25
    with monkeypatch.context() as patch:
        fill_the_disk(patch)
        assert load("20 * a / b")(1.0, 4.0) == 5
    assert load("20 * a / b")(1.0, 4.0) == 5


@pytest.mark.parametrize(
    ("files", "damage"),
    [
        ("*.nbi", lambda content: b""),
        ("*.nbi", lambda content: content[:40]),
        ("*.nbc", lambda content: b""),
        ("*.nbc", lambda content: content[:1000] + bytes(500) + content[1500:]),
    ],
    ids=["empty index", "short index", "empty code", "zeros in the code"],
)
def test_a_damaged_file_costs_one_compilation(load, cache, files, damage):
    load()(1.0, 4.0)
    (path,) = cache.rglob(files)
    path.write_bytes(damage(path.read_bytes()))
    ratio = load()
    assert ratio(1.0, 4.0) == 0.25 and ratio.stats.cache_misses
    assert loads_and_gives(load(), 0.25)


def test_an_index_that_points_to_the_code_for_other_types_is_not_believed(load, cache):
    ratio = load("a + b")
    ratio(1, 4), ratio(1.0, 4.0)
    for_integers, for_floats = sorted(cache.rglob("*.nbc"))
    for_floats.write_bytes(for_integers.read_bytes())
    assert load("a + b")(1.5, 4.0) == 5.5


@pytest.mark.parametrize(
    ("imports", "body"),
    [("import other", "other.ratio(a, b)"), ("from other import SCALE", "SCALE[0] * a / b")],
    ids=["kernel", "constant"],
)
def test_an_edit_to_another_file_is_noticed(load, tmp_path, imports, body):
    for scale in (2, 30):
        (tmp_path / "other.py").write_text(SOURCE.format(imports=f"SCALE = ({scale},)", body=f"{scale} * a / b"))
        assert load(body, imports)(1.0, 4.0) == scale / 4
    assert loads_and_gives(load(body, imports), 7.5)


def test_two_checkouts_of_one_version_keep_their_own_kernels(load):
    checkouts = {0.5: ("2 * a / b", "", "one/mine.py"), 0.75: ("3 * a / b", "", "two/mine.py")}
    assert all(load(*checkout)(1.0, 4.0) == value for value, checkout in checkouts.items())
    assert all(loads_and_gives(load(*checkout), value) for value, checkout in checkouts.items())


def test_the_least_recently_used_files_make_room(load, cache):
    for age, name in enumerate(["0.0.2/recent.nbc", "0.0.1/stale.nbc", "notes/mine.txt"], 1):
        (path := cache / "iptr" / name).parent.mkdir(parents=True)
        with path.open("wb") as file:
            file.truncate(40 * 2**20)
        os.utime(path, (1e9 - age,) * 2)
    load()(1.0, 4.0)
    assert {path.name for path in (cache / "iptr").iterdir()} == {"0.0.2", "notes", metadata.version("iptr")}
    assert loads_and_gives(load(), 0.25)
