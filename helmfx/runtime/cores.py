"""How many cores this process may use. Loads neither MPI nor BLAS."""

import os
import time
from collections.abc import Sequence
from typing import NamedTuple

from helmfx.runtime.control_groups import core_limit

THREADS = "HELMFX_THREADS"
_BLAS_LIMITS = ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS")
_SPIN = "OPENBLAS_THREAD_TIMEOUT"
_MOST_USEFUL = 16  # an estimate: the SDP's matrices are too small to keep more threads busy
_SHORTEST_LOOK = 0.2  # seconds; the kernel counts CPU time in hundredths, so this resolves 5 %
# An idle thread spins for 2¹⁶ cycles, some 20 µs, and then sleeps. Longer starves the other
# OpenBLAS; shorter puts threads to sleep between one call and the next.
_SPIN_EXPONENT = "16"


def own_cores() -> set[int]:
    if hasattr(os, "sched_getaffinity"):
        return os.sched_getaffinity(0)
    return set(range(os.cpu_count() or 1))


def within_quota(cores: int) -> int:
    """So many cores, or fewer if a container or a job's allocation allows no more."""
    return int(min(cores, core_limit()))


def thread_limit() -> int:
    """The most threads that the user allows: HELMFX_THREADS, or else the least BLAS setting.

    NumPy and SciPy each bring an OpenBLAS whose idle threads spin, and so starve the other's.
    Unless that was turned off before they loaded, one thread is faster than several.
    """
    spins = _SPIN not in os.environ
    for names in [(THREADS,)] if spins else [(THREADS,), _BLAS_LIMITS]:
        settings = (os.environ.get(name, "") for name in names)
        if limits := [int(each) for each in settings if each.isdecimal() and int(each) > 0]:
            return min(limits)
    return 1 if spins else _MOST_USEFUL


def load_blas_with_one_thread() -> None:
    """Call before NumPy loads: each copy of OpenBLAS would start a thread for every core.

    It can still start more later, up to the limit that held before this call.
    """
    os.environ.setdefault(_SPIN, _SPIN_EXPONENT)
    os.environ[THREADS] = str(thread_limit())
    os.environ.update(dict.fromkeys(_BLAS_LIMITS, "1"))  # each build of it heeds another


class Load(NamedTuple):
    """The `busy` share of each of the machine's cores, and how many were this process's `own`."""

    busy: Sequence[float]
    own: float


class Watch:
    """Watches the machine's `Load`."""

    def __init__(self) -> None:
        self._since, self._seconds = time.monotonic(), self._cpu_seconds()
        self._load = Load([1.0] * len(self._seconds.busy), 0.0)

    def look(self) -> Load:
        """The mean since the last look. Until that can be told, all cores count as taken."""
        if (elapsed := time.monotonic() - self._since) >= _SHORTEST_LOOK:
            before, now = self._seconds, self._cpu_seconds()
            busy = [(b - a) / elapsed for a, b in zip(before.busy, now.busy, strict=False)]
            self._load = Load(busy, (now.own - before.own) / elapsed)
            self._since, self._seconds = self._since + elapsed, now
        return self._load

    @staticmethod
    def _cpu_seconds() -> Load:
        import psutil

        busy = [each.user + each.nice + each.system for each in psutil.cpu_times(percpu=True)]
        return Load(busy, sum(os.times()[:4]))


def rivals(cores: set[int], loads: Sequence[Load]) -> int:
    """How many of the cores are kept busy by other processes than those that saw the `loads`."""
    busy = sum(share for core, share in enumerate(loads[0].busy) if core in cores)
    return max(0, round(busy - sum(each.own for each in loads)))
