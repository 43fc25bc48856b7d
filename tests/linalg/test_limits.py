"""The limits on memory and on the entries of a sparse matrix."""

from types import SimpleNamespace

import numpy as np
import psutil
import pytest
import scipy.sparse as sp
from scipy.optimize import LinearConstraint

import iptr
from iptr.linalg import SparseSystem, memory, require_memory
from iptr.linalg.rows import as_rows

GIB = 2**30
UNLIMITED_V1 = 9223372036854771712


@pytest.fixture
def machine(tmp_path, monkeypatch):
    """64 GiB of memory, and a /proc/self that is empty, as if there were none."""
    monkeypatch.delenv("IPTR_MEMORY_LIMIT", raising=False)
    monkeypatch.setattr(psutil, "virtual_memory", lambda: SimpleNamespace(total=64 * GIB))
    monkeypatch.setattr(memory, "PROCESS", tmp_path, raising=False)
    monkeypatch.setattr(memory, "_system_limit", lambda read=memory._system_limit: read.__wrapped__())
    return tmp_path


def test_memory_is_known_where_there_is_no_sysconf(machine, monkeypatch):
    monkeypatch.delattr("os.sysconf", raising=False)
    assert memory.memory_limit() == 64 * GIB


@pytest.mark.parametrize(
    ("groups", "kind", "root", "limits", "expected"),
    [
        ("0::/", "cgroup2", "/", {"memory.max": 2 * GIB}, 2),
        ("0::/a/b", "cgroup2", "/", {"a/b/memory.max": "max", "a/memory.max": 3 * GIB, "c/memory.max": GIB}, 3),
        ("5:cpu:/c\n4:memory:/a/b\n0::/", "cgroup", "/", {"a/b/memory.limit_in_bytes": 4 * GIB}, 4),
        ("4:cpu,memory:/docker/a/b", "cgroup", "/docker/a", {"b/memory.limit_in_bytes": 5 * GIB}, 5),
        ("4:memory:/", "cgroup", "/", {"memory.limit_in_bytes": UNLIMITED_V1}, 64),
        ("nonsense", "cgroup2", "/", {}, 64),
    ],
    ids=["v2", "v2 nested", "v1 nested", "v1 container", "v1 unlimited", "unreadable"],
)
def test_the_tightest_control_group_counts(machine, groups, kind, root, limits, expected):
    point = machine / "c groups"
    escaped = str(point).replace("\\", "\\134").replace(" ", "\\040")
    (machine / "cgroup").write_text(groups + "\n")
    (machine / "mountinfo").write_text(
        f"23 1 8:1 / / rw - ext4 /dev/sda rw\n36 32 0:33 {root} {escaped} rw shared:9 - {kind} cgroup rw,memory\n"
    )
    for name, limit in limits.items():
        (point / name).parent.mkdir(parents=True, exist_ok=True)
        (point / name).write_text(f"{limit}\n")
    assert memory.memory_limit() == expected * GIB


def test_the_variable_overrides_the_machine_both_ways(monkeypatch):
    monkeypatch.setenv("IPTR_MEMORY_LIMIT", "8e15")
    require_memory(1e15, "this", "ask for less")
    monkeypatch.setenv("IPTR_MEMORY_LIMIT", "100000")
    with pytest.raises(MemoryError, match="IPTR_MEMORY_LIMIT allows 100,000 bytes"):
        iptr.minimize(lambda x: (x @ x, 2 * x), np.ones(200), jac=True, solver=iptr.Solver("secant"))


@pytest.mark.parametrize("text", ["8 GB", "0", "-1", "nan"])
def test_a_bad_variable_is_named(monkeypatch, text):
    monkeypatch.setenv("IPTR_MEMORY_LIMIT", text)
    with pytest.raises(ValueError, match=f"IPTR_MEMORY_LIMIT must be a positive number of bytes.*{text}"):
        require_memory(1, "this", "ask for less")


def claiming(entries):
    """A matrix that says it has this many entries, which would take 24 GiB."""
    matrix = sp.csr_array(([1.0], ([0], [0])), shape=(2**16, 2**17))
    matrix.__class__ = type("Huge", (sp.csr_array,), {"nnz": entries})
    return matrix


@pytest.mark.parametrize(
    ("sizes", "culprit"), [([1, 2**31], r"constraints\[1\].A"), ([2**30, 2**30], "all constraints together")]
)
def test_too_many_entries_are_refused(sizes, culprit):
    rows = [LinearConstraint(claiming(size), -1, 1) for size in sizes]
    with pytest.raises(ValueError, match=rf"{culprit} is too large: it has 2,147,483,648 entries.*2\^31"):
        iptr.minimize(np.sum, np.zeros(2**17), constraints=rows, time_limit=0)


def test_a_column_index_never_wraps_around():
    with pytest.raises(ValueError, match="2,147,483,649 columns"):
        as_rows(sp.csr_array(([1.0], ([0], [2**31])), shape=(1, 2**31 + 1)))


def test_a_sparse_system_is_held_to_the_same_limit(monkeypatch):
    monkeypatch.setattr("iptr.linalg.systems.sparse.MOST_ENTRIES", 20)
    with pytest.raises(ValueError, match=r"the rows and the Hessian .* past 2\^31"):
        SparseSystem(as_rows(np.ones((1, 5))), sp.csr_array(1 - np.eye(5)))
