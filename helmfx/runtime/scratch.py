"""Folders for unfinished files, which vanish however the process ends."""

import shutil
import subprocess
import time
import uuid
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

# A day is far longer than any write or build, so no folder in use is taken for abandoned.
_ABANDONED_SECONDS = 24 * 3600
# Waits until its input closes, which the kernel sees to even after SIGKILL.
_CLEANER = 'trap "" HUP INT TERM; read -r _; command -p rm -rf -- "$0"'


@contextmanager
def scratch_folder(parent: Path, prefix: str) -> Iterator[Path]:
    """Yield a new folder in `parent`, whose name starts with `prefix`.

    A signal handler could not remove it in time, since mpiexec kills all ranks once one has died.
    So a small process outside the job's process group does.
    """
    _remove_abandoned(parent, prefix)
    folder = parent.absolute() / f"{prefix}{uuid.uuid4().hex[:12]}"
    cleaner = ["/bin/sh", "-c", _CLEANER, str(folder)]
    with subprocess.Popen(cleaner, stdin=subprocess.PIPE, start_new_session=True) as process:
        try:
            folder.mkdir()
            yield folder
        finally:
            shutil.rmtree(folder, ignore_errors=True)
            process.kill()


def _remove_abandoned(parent: Path, prefix: str) -> None:
    """What a power cut left, or a scheduler that killed the cleaner too."""
    for folder in parent.glob(f"{prefix}*"):
        with suppress(OSError):
            if time.time() - folder.stat().st_mtime > _ABANDONED_SECONDS:
                shutil.rmtree(folder)
