"""With this folder on PYTHONPATH, FAULT=ranks:place:action strikes inside an unaltered command.

The place is a stage's name, or `write` for the moment when all results are written but not yet
in place.
"""

import os
import resource
import signal
import sys

from helmfx.runtime import stages
from helmfx.runtime.launch import launched_rank

ranks, place, action = os.environ["FAULT"].split(":")


def strike():
    sys.stderr.write("striking\n")
    if action == "raise":
        raise ZeroDivisionError(f"injected on rank {launched_rank()}")
    if action == "kill":
        os.kill(os.getpid(), signal.SIGKILL)
    if action == "fill":  # from now on, writing fails after a file's first kilobytes
        resource.setrlimit(resource.RLIMIT_FSIZE, (8000, 8000))
    if action == "block":  # like MUMPS, this holds the interpreter's lock and ignores its handlers
        sum(range(10**12))


def charge(clock, original=stages._Clock.charge):
    if place in clock.open_stages:
        stages._Clock.charge = original
        strike()
    original(clock)


if str(launched_rank()) in ranks:
    stages._Clock.charge = charge
    if place == "write":
        os.fsync = lambda _: strike()
