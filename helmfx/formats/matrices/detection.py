"""Tell a data file's format by its content, and list the arrays in it."""

from pathlib import Path

from numpy.typing import NDArray

from helmfx.formats.containers import read_hdf5, read_matlab
from helmfx.formats.matrices.npy import read_npy, read_npz
from helmfx.formats.matrices.rectangles import read_rectangles
from helmfx.formats.matrices.stored import Stored, Wanted
from helmfx.formats.matrices.tables import read_tables
from helmfx.formats.matrices.touchstone import is_touchstone, read_touchstone
from helmfx.formats.text import ContentError, decode, read_bytes, read_text

TEXT = "text table"
_HDF5 = b"\x89HDF\r\n\x1a\n"


def read_stored(
    path: Path, wanted: Wanted | None = None, *, square_text: bool = False
) -> tuple[str, list[Stored]]:
    """The name of the file's format, and its arrays.

    Text must hold square matrices if nothing else is `wanted`, or if `square_text` says so.
    """
    if is_touchstone(path):
        return "Touchstone", [Stored(*item) for item in read_touchstone(path).items()]
    # HDF5's signature stands at 0, 512, or a doubling of that; the first five places are tried.
    head = read_bytes(path, 8192)
    if head.startswith(b"\x93NUMPY"):
        return "NumPy .npy", [Stored(path.stem, read_npy(path))]
    if head.startswith(b"PK") and head[2:4] in (b"\3\4", b"\5\6"):
        return "NumPy .npz", [Stored(*item) for item in read_npz(path, skip_objects=True).items()]
    if head.startswith(b"MATLAB") and head.startswith(_HDF5, 512):
        # MATLAB stores by columns, so HDF5 sees the axes in reverse.
        arrays = _hdf5_arrays(path, wanted).items()
        return "MATLAB 7.3", [Stored(name, array.T, from_matlab=True) for name, array in arrays]
    if any(head.startswith(_HDF5, offset) for offset in (0, 512, 1024, 2048, 4096)):
        return "HDF5", [Stored(*item) for item in _hdf5_arrays(path, wanted).items()]
    if head[124:128] in (b"\0\1IM", b"\1\0MI"):
        return "MATLAB 5", [Stored(*item, from_matlab=True) for item in read_matlab(path).items()]
    if "\0" in decode(head):
        raise ContentError(
            "this is not a data file that helmfx reads, or it is damaged; save the matrix as "
            ".npz, .npy, .mat (version 5 or later), HDF5 or CSV"
        )
    text = read_text(path)
    return TEXT, read_tables(text) if wanted is None or square_text else read_rectangles(
        text, wanted
    )


def _hdf5_arrays(path: Path, wanted: Wanted | None) -> dict[str, NDArray]:
    """Pairs such as (re, im) are fields, so they do not compete with a closed domain's matrix."""
    return {
        name: array["real"] + 1j * array["imag"] if array.dtype.names else array
        for name, array in read_hdf5(path).items()
        if wanted or not array.dtype.names
    }
