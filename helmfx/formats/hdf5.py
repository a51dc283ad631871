"""Read arrays from a user's HDF5 file, and from no file that it points to."""

import tempfile
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from helmfx.formats.text import ContentError, check_file, check_size, reading, size_limit
from helmfx.runtime import run_script


def read_hdf5(path: Path, names: list[str] | None = None) -> dict[str, NDArray]:
    """The numeric arrays of a file, or those of them in `names`, as in "group/array".

    A child process reads them, since the HDF5 library crashes on some damaged files.
    """
    check_file(path)
    seconds = 60 + path.stat().st_size / 1e6
    script = Path(__file__).with_name("hdf5_child.py")
    with reading(path, "HDF5"), tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        report = run_script(script, folder, seconds, str(path.absolute()), names, size_limit())
        check_size(path, report["size"], "its unpacked content")
        if report["outside"]:
            raise ContentError(
                f"'{report['outside'][0]}' keeps its values in other files; save them in this one"
            )
        return {key: np.load(folder / f"{index}.npy") for index, key in enumerate(report["names"])}
