"""Locks that end with their process, however it dies.

They only save work. Every file appears whole, so results are the same without them.
"""

import fcntl
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import IO

from helmfx.formats import writing_to


def open_lock(path: Path) -> IO[bytes]:
    """The file to lock. Closing it lets go."""
    with writing_to(path):
        path.parent.mkdir(parents=True, exist_ok=True)
        return path.open("ab+")


def acquire(file: IO[bytes], *, wait: bool = True, shared: bool = False) -> bool:
    """False if another process holds the lock and we do not `wait`."""
    try:
        fcntl.flock(file, (fcntl.LOCK_SH if shared else fcntl.LOCK_EX) | fcntl.LOCK_NB * (not wait))
    except BlockingIOError:
        return False
    except OSError:  # as on Lustre that is mounted without flock
        pass
    return True


@contextmanager
def claimed(path: Path, *, wait: bool = True) -> Iterator[bool]:
    """Claim a piece of work that is done once. Look whether it is done after claiming it."""
    with open_lock(path) as file:
        is_ours = acquire(file, wait=wait)
        yield is_ours
        if is_ours:
            with suppress(OSError):
                path.unlink()
