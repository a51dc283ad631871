"""Share out independent runs among the ranks."""

import sys
import time
from collections.abc import Callable, Sequence

from helmfx.runtime import MPI


def shared_out[Job, Done](jobs: Sequence[Job], work: Callable[[Job], Done]) -> list[Done]:
    """Each outcome is printed to standard error as it comes."""
    comm, done = MPI.COMM_WORLD, {}
    # Neighbouring seeds alternate between the experiments, so they are dealt in pairs.
    for number in (n for n in range(len(jobs)) if (n + 1) // 2 % comm.size == comm.rank):
        started, done[number] = time.monotonic(), work(jobs[number])
        print(
            jobs[number],
            f"{time.monotonic() - started:.0f} s",
            done[number],
            file=sys.stderr,
            flush=True,
        )
    merged = {number: each for share in comm.allgather(done) for number, each in share.items()}
    return [merged[number] for number in range(len(jobs))]
