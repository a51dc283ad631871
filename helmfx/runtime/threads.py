"""How many threads BLAS may use: one, unless cores are free and the BLAS at hand bears more."""

import math
import os
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from functools import lru_cache

from threadpoolctl import ThreadpoolController

from helmfx.runtime.cores import Watch, own_cores, rivals, thread_limit, within_quota
from helmfx.runtime.mpi import MPI, Comm

# Its threads give way while they wait for one another. Those of BLIS spin, so that a small
# factorisation takes minutes as soon as two of them share a core. No other BLAS has been tried.
_BEARS_THREADS = "openblas"

_watch = Watch()
_may_rebind = False
_most_threads: ContextVar[float] = ContextVar("most_threads", default=math.inf)


def allow_rebinding() -> None:
    """Let rank 0 leave the core that its launcher bound it to, while it borrows the others'.

    The command asks for this. A user's own program keeps its affinity.
    """
    global _may_rebind
    _may_rebind = True


@lru_cache(maxsize=1)
def _libraries(modules: int) -> ThreadpoolController:
    """The search for them takes milliseconds, and only an import can load another."""
    return ThreadpoolController()


def _bind(cores: set[int]) -> None:
    """Let every thread of this process run on the cores; BLAS may have started its own already."""
    for thread in os.listdir("/proc/self/task"):  # noqa: PTH208
        try:
            os.sched_setaffinity(int(thread), cores)
        except ProcessLookupError:
            continue


@contextmanager
def one_thread() -> Iterator[None]:
    """Limit every loaded BLAS to one thread: ranks, not threads, share the finite element work."""
    with _libraries(len(sys.modules)).limit(limits=1):
        yield


@contextmanager
def cores_of_waiting_ranks(comm: Comm) -> Iterator[None]:
    """Lend rank 0 the cores of the ranks on its machine, which must sleep meanwhile. Collective.

    It gets only those that nothing else keeps busy. A process that is the whole job shares the
    cores evenly with whatever else is busy on them, such as other copies of itself. A limit that
    the user set in the environment holds.
    """
    own = own_cores()
    machine = comm.Split_type(MPI.COMM_TYPE_SHARED)
    bindings, loads = zip(*machine.allgather((own, _watch.look())), strict=True)
    machine.Free()
    if comm.rank != 0:
        yield
        return
    cores = set().union(*bindings) if _may_rebind else own
    taken = rivals(cores, [load for on, load in zip(bindings, loads, strict=True) if on & cores])
    is_alone = MPI.COMM_WORLD.size == 1
    share = len(cores) // (1 + taken) if is_alone else min(len(loads), len(cores) - taken)
    threads = int(max(1, min(share, within_quota(len(cores)), thread_limit(), _most_threads.get())))
    if cores != own:
        _bind(cores)
    try:
        fit = _libraries(len(sys.modules)).select(internal_api=_BEARS_THREADS)
        with one_thread(), fit.limit(limits=threads):
            yield
    finally:
        if cores != own:
            _bind(own)


@contextmanager
def at_most_threads(count: int) -> Iterator[None]:
    """Let `cores_of_waiting_ranks` lend no more than `count` cores within the block."""
    token = _most_threads.set(count)
    try:
        yield
    finally:
        _most_threads.reset(token)
