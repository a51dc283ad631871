"""Read the arrays of a user's HDF5 or MATLAB file, and of no file that it points to.

h5py and SciPy read them in a child process, since both crash on some damaged files.
"""

import tempfile
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from helmfx.formats.text import (
    LIMIT_VARIABLE,
    ContentError,
    check_file,
    check_size,
    reading,
    size_limit,
)
from helmfx.runtime import run_script


def read_hdf5(path: Path, names: list[str] | None = None) -> dict[str, NDArray]:
    """The numeric arrays of a file, or those of them in `names`, as in "group/array"."""
    return _read(path, "HDF5", names)


def read_matlab(path: Path) -> dict[str, NDArray]:
    """The numeric arrays of a file of version 5 to 7, named as in "V", "s(2).V" or "c{1}"."""
    return _read(path, "MATLAB", None)


def _read(path: Path, kind: str, names: list[str] | None) -> dict[str, NDArray]:
    check_file(path)
    # Chosen to end a hang and never a sound read: a minute to start, then a slow disk's 1 MB/s.
    seconds = 60 + path.stat().st_size / 1e6
    script, limit = Path(__file__).with_name("containers_child.py"), size_limit()
    with reading(path, kind), tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        report = run_script(script, folder, seconds, kind, str(path.absolute()), names, limit)
        if report is None:
            raise ContentError(
                f"its unpacked content does not fit in memory or in the limit of {limit:,} bytes; "
                f"save the matrix alone in a new file, or raise {LIMIT_VARIABLE}"
            )
        check_size(path, report["size"], "its unpacked content")
        if report["outside"]:
            raise ContentError(
                f"'{report['outside'][0]}' keeps its values in other files; save them in this one"
            )
        with (folder / "arrays").open("rb") as stream:
            return {key: np.load(stream) for key in report["names"]}
