"""BLAS never has more threads than there are cores for them."""

import json
import sys
from types import SimpleNamespace

import numpy  # noqa: F401 - loads a BLAS
import pytest
from support.jobs import execute, on_three_ranks
from threadpoolctl import ThreadpoolController, threadpool_info

from helmfx.runtime import cores as _cores
from helmfx.runtime import threads as _threads
from helmfx.runtime.cores import own_cores, thread_limit, within_quota

LIMITS = ("HELMFX_THREADS", "OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS")
CORES = within_quota(len(own_cores()))
needs_cores = pytest.mark.skipif(CORES < 2, reason="needs two cores")

RANK = """
import json, os, sys
from helmfx.cli import main

sys.argv[1:] = ["--version"]
try:
    main()
except SystemExit:
    pass
import numpy, scipy.linalg
from threadpoolctl import threadpool_info
from helmfx.runtime.mpi import MPI
from helmfx.runtime.cores import Load
from helmfx.runtime.threads import _watch, cores_of_waiting_ranks

# Each of the three ranks has kept a tenth of the cores busy, and any rivals the rest.
_watch.look = lambda: Load([0.3 + RIVALS] * os.cpu_count(), 0.1 * len(os.sched_getaffinity(0)))

def threads():
    return max(each["num_threads"] for each in threadpool_info() if each["user_api"] == "blas")

counts = [threads()]
with cores_of_waiting_ranks(MPI.COMM_WORLD):
    counts.append(threads())
counts = MPI.COMM_WORLD.gather([*counts, threads()])
if counts:
    sys.stderr.write(json.dumps(counts))
"""


@pytest.fixture
def no_limits(monkeypatch):
    for name in LIMITS:
        monkeypatch.delenv(name, raising=False)
    monkeypatch.setenv("OPENBLAS_THREAD_TIMEOUT", "16")


def test_blas_libraries_that_spin_get_one_thread_unless_asked(no_limits, monkeypatch):
    monkeypatch.delenv("OPENBLAS_THREAD_TIMEOUT")
    monkeypatch.setenv("OMP_NUM_THREADS", "8")
    assert thread_limit() == 1
    monkeypatch.setenv("HELMFX_THREADS", "4")
    assert thread_limit() == 4


def blas_threads():
    return max(each["num_threads"] for each in threadpool_info() if each["user_api"] == "blas")


@needs_cores
@pytest.mark.parametrize(("rivals", "threads"), [(0, min(3, CORES)), (0.7, 1)])
def test_only_rank_0_borrows_and_only_free_cores(no_limits, monkeypatch, rivals, threads):
    monkeypatch.delenv("OPENBLAS_THREAD_TIMEOUT")  # the command sets it
    done = execute(on_three_ranks(sys.executable, "-c", f"RIVALS = {rivals}{RANK}"))
    assert json.loads(done.stderr) == [[1, threads, 1], [1, 1, 1], [1, 1, 1]]


@needs_cores
@pytest.mark.parametrize(("rivals", "threads"), [(0, min(CORES, 16)), (len(own_cores()) - 1, 1)])
def test_serial_copies_share_the_cores(comm, no_limits, monkeypatch, rivals, threads):
    monkeypatch.setattr(_threads, "rivals", lambda *_: rivals)
    with _threads.one_thread():
        with _threads.cores_of_waiting_ranks(comm):
            assert blas_threads() == threads
        assert blas_threads() == 1


@needs_cores
def test_another_blas_gets_no_further_thread(comm, no_limits, monkeypatch):
    libraries = ThreadpoolController()
    for each in libraries.select(user_api="blas").lib_controllers:
        each.internal_api = "blis"
    monkeypatch.setattr(_threads, "_libraries", lambda _: libraries)
    monkeypatch.setattr(_threads, "rivals", lambda *_: 0)
    monkeypatch.setenv("HELMFX_THREADS", "2")
    with libraries.limit(limits=2), _threads.cores_of_waiting_ranks(comm):
        assert blas_threads() == 1


@pytest.mark.collective
def test_ranks_that_work_alone_borrow_nothing(comm, no_limits, monkeypatch):
    monkeypatch.setenv("OMP_NUM_THREADS", "1" if comm.size == 1 else "8")
    with _threads.cores_of_waiting_ranks(_threads.MPI.COMM_SELF):
        assert blas_threads() == 1


def test_rivals_are_the_busy_time_of_our_cores_that_is_not_ours(monkeypatch):
    now = 0.0

    def cpu_times(percpu):
        return [SimpleNamespace(user=0.9 * now, nice=0, system=0.1 * now)] * 8

    monkeypatch.setattr("psutil.cpu_times", cpu_times)
    monkeypatch.setattr(_cores, "time", SimpleNamespace(monotonic=lambda: now))
    monkeypatch.setattr(_cores, "os", SimpleNamespace(times=lambda: (now, 0, 0, 0, 0)))
    watch, cores = _cores.Watch(), {0, 1, 2, 3}
    assert _cores.rivals(cores, [watch.look()]) == 4  # too early to tell
    now = 2.0
    assert _cores.rivals(cores, [watch.look()]) == 3
    assert _cores.rivals(cores, [watch.look()] * 3) == 1


def test_the_users_limit_holds_and_ours_comes_first(no_limits, monkeypatch):
    monkeypatch.setenv("OMP_NUM_THREADS", "3")
    monkeypatch.setenv("MKL_NUM_THREADS", "5")
    assert thread_limit() == 3
    monkeypatch.setenv("HELMFX_THREADS", "7")
    assert thread_limit() == 7
