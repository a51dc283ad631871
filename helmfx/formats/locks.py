"""Locks that end with their process, however it dies.

Some file systems have none. Every file appears whole, and no result is lost, without them too.
"""

import fcntl
import os
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path
from typing import IO

from helmfx.formats.atomic import check_writable, writing_to
from helmfx.model import InputError

# Each retry follows another holder. The bound is for file systems without stable inode numbers.
_MOST_RETRIES = 1000


def open_lock(path: Path) -> IO[bytes]:
    """The file to lock. Closing it lets go."""
    with writing_to(path):
        path.parent.mkdir(parents=True, exist_ok=True)
        return path.open("ab+")


def acquire(file: IO[bytes] | int, *, wait: bool = True, shared: bool = False) -> bool:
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
    for is_last in (False,) * _MOST_RETRIES + (True,):
        with open_lock(path) as file:
            if not acquire(file, wait=wait):
                yield False
                return
            if is_last or _is_at(path, file):  # a file that its holder removed locks nothing
                try:
                    yield True
                finally:
                    with suppress(OSError):
                        path.unlink()
                return


def _is_at(path: Path, file: IO[bytes]) -> bool:
    try:
        return os.path.samestat(path.stat(), os.fstat(file.fileno()))
    except OSError:
        return False


@contextmanager
def reserved(folder: Path, *, shared: bool = False) -> Iterator[None]:
    """Hold a folder for output, or refuse it if another process does and not both are `shared`.

    The folder itself is locked, so that a killed process leaves no file behind. If it is made
    for this, it is removed again if it stays empty.
    """
    check_writable(folder, is_folder=True)
    with ExitStack() as stack:
        with writing_to(folder):
            is_new = not folder.exists()
            folder.mkdir(parents=True, exist_ok=True)
            descriptor = os.open(folder, os.O_RDONLY)
        stack.callback(os.close, descriptor)
        if not acquire(descriptor, wait=False, shared=shared):
            raise InputError(
                f"another run is writing to {folder}; wait for it to end, or choose another folder"
            )
        try:
            yield
        finally:
            if is_new:
                with suppress(OSError):
                    folder.rmdir()
