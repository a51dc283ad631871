"""End a job in which some ranks have failed, with one of them saying why.

The other ranks may be anywhere, even inside a collective call. So the failed ones talk only by
messages with tags of their own, and never wait for an answer without a deadline.
"""

import ctypes
import os
import signal
import sys
import time
from collections.abc import Callable
from types import TracebackType
from typing import Any, NoReturn

# The times are choices, each well above the one that it waits out. Shorter ones risk a doubled or a
# lost message on a busy machine, and longer ones delay the end of a failed job.
_PATIENCE = 1.5  # seconds for the other ranks to fail too
_DELIVERY = 0.3  # seconds for a message to arrive, or for mpiexec to pass output on
_LAST_RESORT = 5.0  # seconds for the speaker to end the job
_FINALIZING = 5  # seconds for MPI to shut down, after which a rank ends regardless
_POLL = 0.005  # seconds; far below `_DELIVERY`, yet it leaves the core to other ranks
_FAILED, _SPEAKER = 32_001, 32_002  # tags; MPI guarantees those up to 32,767


def running_world() -> Any:
    """MPI's world if it is running with several ranks, or else None. Starts no MPI."""
    mpi = sys.modules.get("mpi4py.MPI")
    if mpi is None or not mpi.Is_initialized() or mpi.Is_finalized():
        return None
    return mpi.COMM_WORLD if mpi.COMM_WORLD.size > 1 else None


def settle_failure(world: Any, speak: Callable[[], object], code: int) -> int:
    """Let one of the failed ranks `speak`.

    If all ranks have failed, returns rank 0's exit code on each. Otherwise aborts the job.
    """
    claims: list[tuple[int, int | None]] = []  # a speaker, and its code if all ranks failed
    sent = [world.isend(None, 0, _FAILED)]
    failed: list[None] = []

    def wait(seconds: float, until: Callable[[], object]) -> None:
        deadline = time.monotonic() + seconds
        while time.monotonic() < deadline:
            for tag, inbox in ((_FAILED, failed), (_SPEAKER, claims)):
                while message := world.improbe(tag=tag):
                    inbox.append(message.recv())
            if until():
                return
            time.sleep(_POLL)

    def agreed() -> list[int]:
        return [shared for _, shared in claims if shared is not None]

    def announce(shared: int | None) -> None:
        claims.append((world.rank, shared))
        others = (rank for rank in range(world.size) if rank != world.rank)
        sent.extend(world.isend(claims[-1], rank, _SPEAKER) for rank in others)

    # Higher ranks wait longer, so that few of them claim to be the speaker.
    patience = _PATIENCE * (1 + world.rank / world.size)
    wait(patience, until=lambda: claims or len(failed) == world.size)
    if len(failed) == world.size and not claims:
        speak()
        announce(code)
    elif not claims:
        announce(None)
        wait(_DELIVERY, until=agreed)
    is_speaker = min(rank for rank, _ in claims) == world.rank
    if not is_speaker:
        wait(_LAST_RESORT, until=agreed)
    if agreed():
        wait(_DELIVERY, until=lambda: all(request.Test() for request in sent))
        return agreed()[0]
    speak()
    abort(world, code)


def leave_together(code: int) -> NoReturn:
    """End this rank, in a job whose ranks have all failed and know it. Collective.

    Python's own exit would run PETSc's clean-up, which is collective, while the ranks may hold
    different objects. `os._exit` would skip the C library's exit handlers too, and only in one of
    those does MPICH tell its launcher that the rank has finished. The launcher would take it for a
    crash, kill the other ranks, and at times report that in place of `code`.
    """
    signal.alarm(_FINALIZING)
    sys.modules["mpi4py.MPI"].Finalize()
    ctypes.PyDLL(None).exit(code)
    raise AssertionError("the C library's exit returned")


def abort(world: Any, code: int) -> NoReturn:
    """End all ranks, once this one's last words have got out."""
    sys.stderr.flush()
    time.sleep(_DELIVERY)
    os.dup2(os.open(os.devnull, os.O_WRONLY), 2)  # MPI would add a report of its own
    world.Abort(code)
    os._exit(code)


def abort_on_uncaught_errors() -> None:
    """Make an exception that no one catches end the whole MPI job, with one traceback.

    Python alone would leave the other ranks waiting for ever. Call this once at the top of a
    script that runs under `mpirun`. It replaces `sys.excepthook`, and does nothing on one rank.
    """
    previous = sys.excepthook

    def hook(kind: type[BaseException], error: BaseException, where: TracebackType | None) -> None:
        world = running_world()
        if world is None or hasattr(sys, "ps1") or sys.flags.inspect:
            previous(kind, error, where)
        else:
            settle_failure(world, lambda: previous(kind, error, where), 1)

    sys.excepthook = hook
