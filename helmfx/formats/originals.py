"""Keep a user's input that lies where a result is about to be written."""

import filecmp
import itertools
import shutil
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path

from helmfx.formats.atomic import staged_file
from helmfx.formats.measurements import split_source
from helmfx.formats.result import CASE_FILE, MEASUREMENTS_FILE, RESULT_FILE
from helmfx.formats.text import PathLike

_AT_RISK = (CASE_FILE, MEASUREMENTS_FILE, RESULT_FILE)


@contextmanager
def originals_kept(folder: Path, inputs: Iterable[PathLike]) -> Iterator[dict[Path, Path]]:
    """Copy the inputs that writing to `folder` replaces. Copies stay if the block changed them."""
    sources = {split_source(source)[0].resolve() for source in inputs}
    copies = {}
    for path in (folder / name for name in _AT_RISK):
        if path.resolve() in sources and path.is_file():
            names = (path.with_name(f"{path.name}.original-{n}") for n in itertools.count(1))
            copies[path] = next(name for name in names if not name.exists())
            with staged_file(copies[path]) as staging:
                shutil.copyfile(path, staging)
    try:
        yield copies
    finally:
        for path in [p for p in copies if p.exists() and filecmp.cmp(p, copies[p], shallow=False)]:
            copies.pop(path).unlink()
