"""Read a user's HDF5, MATLAB or spreadsheet file, and no file that it points to.

The libraries read them in a child process, since they crash on some damaged files.
"""

import tempfile
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from helmfx.formats.failures import ContentError, DamageError, reading
from helmfx.formats.text import LIMIT_VARIABLE, check_file, check_size, size_limit
from helmfx.runtime import run_script


class Unpacked(np.ndarray):
    """Numbers that a file held as integers times `step`, so each is rounded by up to half of it."""

    step = 0.0

    def __array_finalize__(self, source: Any) -> None:
        self.step = getattr(source, "step", 0.0)


class Contents(NamedTuple):
    """A file's `arrays`, and the `units` that it gives for any of them, by their names.

    `large` describes those that were left in the file.
    """

    arrays: dict[str, NDArray]
    units: dict[str, str]
    large: dict[str, list[Any]]


def read_hdf5(path: Path, names: list[str] | None = None, kind: str = "HDF5") -> Contents:
    """The numeric arrays of a file, named as in "group/array".

    They are unpacked as netCDF's attributes say, with NaN for what is missing. With `names`, only
    those are read, and as they are stored. With the `kind` "MATLAB 7.3", they have MATLAB's axes,
    and its names inside cells.
    """
    return _read(path, kind, names)


def list_hdf5(path: Path, kind: str, largest: int) -> tuple[dict[str, NDArray], dict[str, Any]]:
    """The arrays with up to so many entries, and a description of each other one.

    That is its place in the file, its shape, its type, whether it is stored by columns, and its
    scale factor.
    """
    contents = _read(path, kind, None, largest)
    return contents.arrays, contents.large


def read_matlab(path: Path) -> dict[str, NDArray]:
    """The numeric arrays of a file of version 4 to 7, named as in "V", "s(2).V" or "c{1}"."""
    return _read(path, "MATLAB", None).arrays


def read_workbook(path: Path) -> dict[str, str]:
    """Each sheet as text, with a line for each row and semicolons between the cells."""
    sheets = _read(path, "spreadsheet", None).arrays
    return {name: text.tobytes().decode() for name, text in sheets.items()}


def _read(path: Path, kind: str, names: list[str] | None, largest: int | None = None) -> Contents:
    check_file(path, is_limited=largest is None)
    # Chosen to end a hang and never a sound read: a minute to start, then a slow disk's 1 MB/s.
    seconds = 60 + path.stat().st_size / 1e6
    script, limit = Path(__file__).with_name("containers_child.py"), size_limit()
    with reading(path, kind), tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        try:
            report = run_script(
                script, folder, seconds, kind, str(path.absolute()), names, limit, largest
            )
        except (ChildProcessError, TimeoutError) as error:
            raise DamageError("the library that reads it stopped early") from error
        except MemoryError:
            raise ContentError(
                f"its unpacked content does not fit in memory or in the limit of {limit:,} bytes; "
                f"save the matrix alone in a new file, or raise {LIMIT_VARIABLE}"
            ) from None
        check_size(path, report["size"], "its unpacked content")
        if report["refusals"]:
            raise ContentError(report["refusals"][0])
        with (folder / "arrays").open("rb") as stream:
            arrays = {key: np.load(stream) for key in report["names"]}
        for key, step in report.get("steps", {}).items():
            arrays[key] = arrays[key].view(Unpacked)
            arrays[key].step = step
        return Contents(arrays, report.get("units", {}), report.get("large", {}))
