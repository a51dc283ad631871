"""How many threads BLAS may use: the ranks of one machine never ask for more than its cores."""

import os
from collections.abc import Iterator
from contextlib import contextmanager

from threadpoolctl import ThreadpoolController

from helmfx.runtime._mpi import MPI, Comm

_USER_LIMITS = ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS")
_MOST_USEFUL = 16  # the SDP's matrices are too small to keep more threads busy


def _own_cores() -> set[int]:
    if hasattr(os, "sched_getaffinity"):
        return os.sched_getaffinity(0)
    return set(range(os.cpu_count() or 1))


def _bind(cores: set[int]) -> None:
    """Let every thread of this process run on the cores; BLAS has started its own already."""
    for thread in os.listdir("/proc/self/task"):  # noqa: PTH208
        try:
            os.sched_setaffinity(int(thread), cores)
        except ProcessLookupError:
            continue


@contextmanager
def one_thread() -> Iterator[None]:
    """Limit every loaded BLAS to one thread: ranks, not threads, share the finite element work."""
    with ThreadpoolController().limit(limits=1):
        yield


@contextmanager
def cores_of_waiting_ranks(comm: Comm) -> Iterator[None]:
    """Lend rank 0 the cores of the ranks on its machine, which must sleep meanwhile. Collective.

    A process that is the whole job gets all the cores it may run on. A limit that the user set in
    the environment holds.
    """
    own = _own_cores()
    machine = comm.Split_type(MPI.COMM_TYPE_SHARED)
    neighbours = machine.allgather(own)
    machine.Free()
    if comm.rank != 0:
        yield
        return
    cores = set().union(*neighbours)
    limits = [len(cores), _MOST_USEFUL]
    if MPI.COMM_WORLD.size > 1:
        limits.append(len(neighbours))
    settings = (os.environ.get(name, "") for name in _USER_LIMITS)
    limits += [int(setting) for setting in settings if setting.isdecimal() and int(setting) > 0]
    if cores != own:
        _bind(cores)
    try:
        with ThreadpoolController().limit(limits=min(limits)):
            yield
    finally:
        if cores != own:
            _bind(own)
