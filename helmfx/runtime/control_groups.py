"""The limits that Linux's control groups set on this process, as Slurm and containers do."""

import math
import os
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path, PurePosixPath

MEMBERSHIP, MOUNT = Path("/proc/self/cgroup"), Path("/sys/fs/cgroup")


def _settings(controller: str, *names: str) -> Iterator[list[str]]:
    """The words in these files, for the process's own group and for each above it.

    Version 2 has one tree, and version 1 has one for each controller. A container may show only
    its own group, as the root.
    """
    try:
        entries = [line.split(":", 2) for line in MEMBERSHIP.read_text().splitlines()]
    except OSError:
        return
    for _, controllers, group in entries:
        if not controllers or controller in controllers.split(","):
            for folder in (PurePosixPath(group), *PurePosixPath(group).parents):
                place = MOUNT / (controllers and controller) / str(folder).lstrip("/")
                with suppress(OSError):
                    yield [word for name in names for word in (place / name).read_text().split()]


def memory_limit() -> float:
    """In bytes."""
    files = ("memory.max", "memory.limit_in_bytes")
    words = (word for name in files for each in _settings("memory", name) for word in each)
    return min((int(word) for word in words if word.isdecimal()), default=math.inf)


def machine_memory() -> float:
    """The physical memory, or the share of it that a container or a job has."""
    return min(os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE"), memory_limit())


def core_limit() -> float:
    """By a quota of time, or by a set of cores."""
    quotas = [
        *_settings("cpu", "cpu.max"),
        *_settings("cpu", "cpu.cfs_quota_us", "cpu.cfs_period_us"),
    ]
    limits = [math.ceil(int(quota) / int(period)) for quota, period in quotas if quota.isdecimal()]
    for words in filter(None, _settings("cpuset", "cpuset.cpus")):
        ranges = (each.split("-") for each in words[0].split(","))
        limits.append(sum(int(ends[-1]) - int(ends[0]) + 1 for ends in ranges))
    return min(limits, default=math.inf)
