"""multistart on other processes: a pool of the standard library, and a Dask cluster on this machine."""

import multiprocessing
import os
import tempfile
import threading
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor
from pathlib import Path

import numpy as np
import pytest
from multistart_problems import (
    WELLS,
    DiesOnce,
    HangsAtZero,
    Traveller,
    answer,
    awkward,
    blas_threads,
    counts_threads,
    dies_at_zero,
    wells,
)
from threadpoolctl import threadpool_limits

import iptr
from iptr.drivers.multistart.tally import Tally
from iptr.drivers.parallel import pools
from iptr.status import Clock

FORK = multiprocessing.get_context("fork") if os.name == "posix" and os.uname().sysname == "Linux" else None
SCHEDULER = {"dashboard": False, "dashboard_address": "127.0.0.1:0"}
LOCAL = {"host": "127.0.0.1", "dashboard_address": None, "scheduler_kwargs": SCHEDULER}
pytestmark = pytest.mark.filterwarnings("ignore:.*fork.*")


@pytest.fixture(scope="module")
def serial():
    return answer(iptr.multistart(wells, **WELLS))


@pytest.fixture
def pool(serial):
    with ProcessPoolExecutor(2, FORK) as pool:
        yield pool


@pytest.fixture(scope="module")
def client(tmp_path_factory):
    distributed = pytest.importorskip("distributed")
    folder = str(tmp_path_factory.mktemp("dask"))
    with (
        distributed.LocalCluster(n_workers=2, threads_per_worker=1, local_directory=folder, **LOCAL) as cluster,
        distributed.Client(cluster, set_as_default=False) as client,
    ):
        yield client


def test_a_pool_gives_the_serial_answer_and_gets_the_problem_once_a_worker(pool, serial, tmp_path, monkeypatch):
    (scratch := tmp_path / "scratch").mkdir()
    monkeypatch.setattr(tempfile, "tempdir", str(scratch))
    assert answer(iptr.multistart(Traveller(tmp_path / "log"), executor=pool, **WELLS)) == serial
    arrivals = (tmp_path / "log").read_text().split()
    assert 1 <= len(arrivals) == len(set(arrivals)) <= 2
    assert not list(scratch.iterdir())


def test_workers_run_a_start_on_one_thread_and_keep_their_own_number(serial):
    with threadpool_limits(2), ProcessPoolExecutor(1, FORK) as pool:
        result = iptr.multistart(counts_threads, [1.0], jac=True, starts=1, executor=pool)
        assert result.fun == pytest.approx(1)
        assert FORK is None or pool.submit(blas_threads).result() == blas_threads()


def test_a_worker_that_cannot_see_the_file_gets_the_problem_in_a_task(pool, serial, monkeypatch):
    class Elsewhere(type(Path())):
        def write_bytes(self, content):
            return super().write_bytes(b"another machine's file")

    monkeypatch.setattr(pools, "Path", Elsewhere)
    assert answer(iptr.multistart(wells, executor=pool, **WELLS)) == serial


def test_lambdas_and_constraints_given_as_functions_reach_a_pool(pool):
    problem = {"jac": True, "bounds": [(-2, 2)] * 2, "constraints": {"type": "ineq", "fun": lambda x: x.sum() + 1}}
    there, here = (iptr.multistart(lambda x: wells(x), starts=6, executor=e, **problem) for e in (pool, None))
    assert answer(there) == answer(here)


def test_a_function_that_cannot_travel_is_refused_with_the_cause(pool):
    with pytest.raises(TypeError, match=r"executor.*cannot be pickled"):
        iptr.multistart(lambda x, lock: wells(x), args=threading.Lock(), executor=pool, **WELLS)


def test_a_pool_that_loses_a_worker_loses_no_start(pool, serial, tmp_path):
    assert answer(iptr.multistart(DiesOnce(tmp_path / "died"), executor=pool, **WELLS)) == serial
    assert (tmp_path / "died").exists()


def test_a_start_that_always_kills_its_worker_fails_alone(pool):
    result = iptr.multistart(dies_at_zero, np.zeros(5), starts=8, executor=pool, **WELLS)
    assert result.failures == {"BrokenProcessPool": 1}
    assert sum(minimum.count for minimum in result.minima) == 7


def test_an_exception_that_cannot_travel_leaves_the_pool_whole(pool):
    with pytest.raises(RuntimeError, match="Awkward: no luck"):
        iptr.multistart(awkward, starts=3, executor=pool, **WELLS)
    assert pool.submit(abs, -1).result() == 1


def test_dask_gives_the_serial_answer_and_gets_the_problem_once_a_worker(client, serial, tmp_path):
    assert answer(iptr.multistart(Traveller(tmp_path / "log"), executor=client, **WELLS)) == serial
    assert sorted(map(int, (tmp_path / "log").read_text().split())) == sorted(client.run(os.getpid).values())
    plugins = client.run(lambda dask_worker: list(dask_worker.plugins))
    assert not [name for names in plugins.values() for name in names if name.startswith("iptr")]


def test_dask_solves_the_chunks_of_a_batch(client):
    def process(x, y):
        return (x[0] - y) ** 2 + os.getpid()

    batch = {"x0": [0.0], "batch": (np.arange(50.0),), "bounds": [(None, 30)]}
    there, here = (iptr.minimize_batch(lambda x, y: (x[0] - y) ** 2, executor=e, **batch) for e in (client, None))
    assert there.compiled.all() and (there.x == here.x).all()
    ran_on = iptr.minimize_batch(process, [0.0], (np.zeros(8),), executor=client).fun.round()
    assert set(ran_on) <= set(client.run(os.getpid).values())


def test_dask_raises_the_exception_when_every_start_does(client):
    with pytest.raises(ZeroDivisionError):
        iptr.multistart(lambda x: 1 / 0, starts=3, executor=client, **WELLS)


@pytest.fixture
def hanging(tmp_path):
    (path := tmp_path / "hanging").touch()
    yield path
    path.unlink(missing_ok=True)


@pytest.fixture
def threads():
    with ThreadPoolExecutor(2) as pool:
        yield pool


@pytest.fixture
def expire_after(monkeypatch):
    """The time limit passes when this many starts have been counted, however slow the machine is."""

    def after(count):
        counted, add, remaining = [], Tally.add, Clock.remaining
        monkeypatch.setattr(Tally, "add", lambda *arguments: counted.append(add(*arguments)))
        monkeypatch.setattr(Clock, "remaining", lambda clock: -1 if len(counted) >= count else remaining(clock))

    return after


@pytest.mark.parametrize("kind", ["threads", "pool", "client"])
def test_the_time_limit_holds_while_a_worker_hangs(kind, request, expire_after):
    executor, hanging = request.getfixturevalue(kind), request.getfixturevalue("hanging")
    expire_after(1)
    result = iptr.multistart(HangsAtZero(hanging), np.zeros(5), starts=4, time_limit=600, executor=executor, **WELLS)
    assert hanging.exists() and result.success and 1 <= result.starts < 4
    assert f"The time limit left {4 - result.starts} of 4 starts unfinished" in result.message


def test_the_time_limit_holds_on_a_cluster_with_no_workers():
    distributed = pytest.importorskip("distributed")
    with (
        distributed.LocalCluster(n_workers=0, **LOCAL) as cluster,
        distributed.Client(cluster, set_as_default=False) as client,
    ):
        (rescue := threading.Timer(20, client.close)).start()
        result = iptr.multistart(wells, time_limit=0.1, executor=client, **WELLS)
        rescue.cancel()
    assert (result.status, result.starts) == (iptr.Status.TIME_LIMIT, 0)
    assert "waiting for the executor" in result.message


@pytest.mark.parametrize("call", ["register_plugin", "unregister_worker_plugin"])
def test_the_time_limit_holds_when_dask_does_not_answer(client, call, monkeypatch):
    usual, thaw, answered = getattr(client, call), threading.Event(), []

    def frozen(*arguments):
        thaw.wait(20)
        answered.append(call)
        return usual(*arguments)

    monkeypatch.setattr(client, call, frozen)
    iptr.multistart(wells, starts=1, time_limit=0.1, executor=client, **WELLS)
    assert not answered
    thaw.set()


def test_dask_loses_no_start_with_a_worker(client, serial, tmp_path):
    assert answer(iptr.multistart(DiesOnce(tmp_path / "died"), executor=client, **WELLS)) == serial
    assert (tmp_path / "died").exists()
