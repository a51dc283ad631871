"""Write files so that they appear whole or not at all."""

import os
import signal
import tempfile
import threading
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, contextmanager, nullcontext
from pathlib import Path

from helmfx.model import InputError
from helmfx.runtime import scratch_folder

_STAGING = ".helmfx-writing-"


@contextmanager
def writing_to(path: Path) -> Iterator[None]:
    try:
        yield
    except OSError as error:
        raise InputError(
            f"cannot write {path}: {error.strerror or error}; free some space, "
            "or choose a place that you may write to"
        ) from error


@contextmanager
def _uninterrupted() -> Iterator[None]:
    """Hold back Ctrl-C and SIGTERM until the block ends."""
    if threading.current_thread() is not threading.main_thread():
        yield
        return
    held: list[int] = []
    stops = [n for n in (signal.SIGINT, signal.SIGTERM) if signal.getsignal(n) is not None]
    handlers = {n: signal.signal(n, lambda number, _: held.append(number)) for n in stops}
    try:
        yield
    finally:
        for number, handler in handlers.items():
            signal.signal(number, handler)
        for caught in held:
            signal.raise_signal(caught)


def check_writable(path: Path, *, is_folder: bool) -> None:
    """Refuse a place for output now, so that no work is lost. Creates nothing."""
    with writing_to(path):
        if path.exists() and path.is_dir() != is_folder:
            found, wanted = ("a file", "a folder") if is_folder else ("a folder", "a file")
            raise InputError(f"cannot write {path}: it is {found}; give -o {wanted}")
        start = path if is_folder else path.parent
        nearest = next(place for place in (start, *start.absolute().parents) if place.exists())
        with tempfile.TemporaryFile(dir=nearest, buffering=0) as file:
            file.write(b"?")  # fails on a disk that is full already


@contextmanager
def staged(
    folder: Path,
    *,
    seal: str = "",
    making_way: Callable[[], AbstractContextManager[None]] = nullcontext,
) -> Iterator[Path]:
    """Yield an empty folder, whose files move into `folder` once the block has ended well.

    The file `seal` is removed first and arrives last, so where it exists the set is whole. Files of
    the same names are replaced, unless `making_way`, which encloses that step, moves them.
    """
    with writing_to(folder):
        folder.mkdir(parents=True, exist_ok=True)
        with scratch_folder(folder, _STAGING) as staging:
            yield staging
            names = sorted((file.name for file in staging.iterdir()), key=lambda name: name == seal)
            for name in names:
                if (folder / name).is_dir():
                    raise InputError(f"cannot write {folder / name}: it is a folder; move it away")
                with (staging / name).open("rb") as file:
                    os.fsync(file.fileno())
            with _uninterrupted(), making_way():
                if seal in names:
                    (folder / seal).unlink(missing_ok=True)
                for name in names:
                    (staging / name).replace(folder / name)


@contextmanager
def staged_file(path: Path) -> Iterator[Path]:
    """Yield a path to write to, which becomes `path` once the block has ended well."""
    with staged(path.parent) as staging:
        yield staging / path.name
