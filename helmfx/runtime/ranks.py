"""Steps that some ranks take alone, and whose result or error all ranks share."""

import math
import os
import pickle
import time
import traceback
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np
from numpy.typing import NDArray

from helmfx.model import Finding, HelmfxError, Ints, recorded_findings, report
from helmfx.runtime.mpi import MPI, Comm

_LONGEST_NAP = 0.01  # seconds; too short to notice, and long enough to leave the core idle
_AWAKE = 0.03  # seconds before the first nap; most waits between the orders of a method are shorter
_SHARED = "_helmfx_is_shared"  # marks an exception that all ranks raise
_ORIGIN = "On rank "

type RootOnly[T] = T | None
"""A value that rank 0 holds. The other ranks have None in its place."""


def held[T](value: RootOnly[T]) -> T:
    """The value, in code that runs on rank 0 only."""
    assert value is not None, "only rank 0 holds this value"
    return value


def wait_asleep(comm: Comm, seconds: float = math.inf) -> bool:
    """A barrier that leaves the core to others; MPI's own barrier spins.

    False if some rank has not come within `seconds`. The barrier then stays open, so end the job.
    """
    request, started = comm.Ibarrier(), time.monotonic()
    while not request.Test():
        if (waited := time.monotonic() - started) > seconds:
            return False
        if waited < _AWAKE:
            os.sched_yield()
        else:
            time.sleep(min(_LONGEST_NAP, waited / 20))
    return True


def ranks_here(comm: Comm) -> int:
    """How many of the ranks share this one's machine. Collective."""
    machine = comm.Split_type(MPI.COMM_TYPE_SHARED)
    count = machine.size
    machine.Free()
    return count


def is_shared(error: BaseException) -> bool:
    """Whether all ranks raise this error at the same step, so that they can go on together."""
    return isinstance(error, HelmfxError) or _SHARED in vars(error)


def _portable(error: BaseException, rank: int) -> BaseException:
    """A copy for the other ranks. Its traceback cannot travel, so it goes along as a note."""
    try:
        copy = pickle.loads(pickle.dumps(error))
    except Exception:
        copy = RuntimeError(f"{type(error).__name__}: {error}")
    has_origin = any(note.startswith(_ORIGIN) for note in getattr(copy, "__notes__", ()))
    if not isinstance(error, HelmfxError) and not has_origin:
        copy.add_note(f"{_ORIGIN}{rank}:\n{''.join(traceback.format_exception(error))}")
    return copy


@contextmanager
def together(comm: Comm, group: Comm = MPI.COMM_SELF) -> Iterator[None]:
    """Run local work, then give every rank its findings and its first error. Collective.

    The block itself may communicate only within this rank's `group`.
    """
    if comm.size == 1:
        yield
        return
    failure = None
    with recorded_findings() as findings:
        try:
            yield
        except Exception as error:
            if group.size > 1 and not is_shared(error):  # the others may be waiting for this rank
                raise
            failure = error
    share_outcome(comm, findings, failure)


def share_outcome(comm: Comm, findings: list[Finding], failure: BaseException | None) -> None:
    """Repeat the other ranks' findings, and raise the lowest rank's error on all. Collective."""
    wait_asleep(comm)
    reports = comm.allgather((findings, None if failure is None else _portable(failure, comm.rank)))
    for rank, (their_findings, _) in enumerate(reports):
        for finding in their_findings if rank != comm.rank else ():
            report(finding)
    for rank, (_, their_failure) in enumerate(reports):
        if their_failure is not None:
            error = failure if rank == comm.rank and failure is not None else their_failure
            vars(error)[_SHARED] = True
            raise error


def on_root[T](comm: Comm, step: Callable[[], T]) -> RootOnly[T]:
    """Run a step on rank 0 while the others sleep. All ranks raise its error. Collective."""
    result = None
    with together(comm):
        if comm.rank == 0:
            result = step()
    return result


def from_root[T](comm: Comm, step: Callable[[], T]) -> T:
    """As `on_root`, but every rank gets the result. Collective."""
    return everywhere(comm, on_root(comm, step))


def everywhere[T](comm: Comm, value: RootOnly[T]) -> T:
    """Rank 0's value, on every rank. Collective."""
    shared: Any = value if comm.size == 1 else comm.bcast(value)
    return shared


def next_order[T](comm: Comm, order: T | None) -> T | None:
    """Rank 0's order, for which the others wait asleep; None once it has finished. Collective."""
    wait_asleep(comm)
    return everywhere(comm, order)


def fetch_rows(comm: Comm, table: RootOnly[NDArray[Any]], rows: Ints) -> NDArray[Any]:
    """Each rank's `rows` of a table. Collective."""
    if comm.size == 1:
        return held(table)[rows]
    wanted = comm.gather(rows)
    return comm.scatter(None if wanted is None else [held(table)[their] for their in wanted])


def total(comm: Comm, local: NDArray[Any]) -> NDArray[Any]:
    """The sum of an array over the ranks. Collective."""
    summed = np.array(local, order="C")
    comm.Allreduce(MPI.IN_PLACE, summed)
    return summed
