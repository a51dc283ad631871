"""A cache of compiled code in which no process can block or mislead another.

An entry is a folder that is built under another name and then renamed, so it is whole or absent.
"""

import fcntl
import os
import shlex
import shutil
import subprocess
import sysconfig
import tempfile
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from helmfx.model import InputError
from helmfx.runtime.scratch import scratch_folder

CACHE_CURE = "set XDG_CACHE_HOME to a folder that you may write to, with some free space"
# Seconds to wait for another process's build, which may be suspended. Any value is safe: a shorter
# one repeats builds, and a longer one idles behind a stopped process.
_LONGEST_WAIT = 60
_POLL = 0.05  # seconds; short beside a build, yet it leaves the core to the compiler


def spare_cache() -> Path:
    """A private cache among the temporary files, for when the usual one cannot be written."""
    folder = Path(tempfile.gettempdir(), f"helmfx-cache-{os.getuid()}")
    folder.mkdir(mode=0o700, exist_ok=True)
    status = folder.lstat()
    if status.st_uid != os.getuid() or status.st_mode & 0o022:  # its code would run as ours
        raise PermissionError(f"others may write to {folder}")
    return folder


def ensure_entry(
    entry: Path, build: Callable[[Path], object], is_whole: Callable[[Path], bool]
) -> None:
    """Let `build` fill the entry, unless it is whole. Raises `OSError` if it cannot be written."""
    if is_whole(entry):
        return
    entry.parent.mkdir(parents=True, exist_ok=True)
    with _turn(entry.with_suffix(".lock")):
        if is_whole(entry):
            return
        shutil.rmtree(entry, ignore_errors=True)
        with scratch_folder(entry.parent, ".building-") as folder:
            build(folder)
            try:
                folder.rename(entry)
            except OSError:
                if not is_whole(entry):  # else another process was quicker
                    raise


@contextmanager
def _turn(lock: Path) -> Iterator[None]:
    """Wait for another builder, only to save work. The lock dies with its holder."""
    deadline = time.monotonic() + _LONGEST_WAIT
    with lock.open("a") as file:
        with suppress(OSError):  # some shared file systems have no locks
            while time.monotonic() < deadline:
                try:
                    fcntl.flock(file, fcntl.LOCK_EX | fcntl.LOCK_NB)
                    break
                except BlockingIOError:
                    time.sleep(_POLL)
        yield


def check_compiler() -> str:
    """The C compiler that forms are built with, if it works."""
    command = shlex.split(os.environ.get("CC") or sysconfig.get_config_var("CC") or "cc")
    if shutil.which(command[0]) is None:
        raise InputError(
            f"the C compiler {command[0]} was not found, and forms are compiled on first use; "
            "install one (`sudo apt-get install gcc`, `conda install c-compiler`), or set CC"
        )
    check = [*command, f"-I{sysconfig.get_path('include')}", "-fsyntax-only", "-x", "c", "-"]
    source = "#include <Python.h>\n"
    done = subprocess.run(check, input=source, capture_output=True, text=True, check=False)
    if done.returncode != 0:
        raise InputError(
            f"the C compiler {command[0]} cannot compile against Python's headers; install them "
            "(`sudo apt-get install python3-dev libc6-dev`), or set CC to a working compiler"
        )
    return command[0]
