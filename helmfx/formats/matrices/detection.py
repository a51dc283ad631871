"""Tell a data file's format by its content, and list the arrays in it."""

from pathlib import Path

from helmfx.formats.containers import read_hdf5, read_matlab
from helmfx.formats.matrices.npy import read_npy, read_npz
from helmfx.formats.matrices.stored import Stored
from helmfx.formats.matrices.tables import read_tables
from helmfx.formats.text import ContentError, decode, read_bytes, read_text

_HDF5 = b"\x89HDF\r\n\x1a\n"


def read_stored(path: Path) -> tuple[str, list[Stored]]:
    """The name of the file's format, and its arrays."""
    # HDF5's signature stands at 0, 512, or a doubling of that; the first five places are tried.
    head = read_bytes(path, 8192)
    if head.startswith(b"\x93NUMPY"):
        return "NumPy .npy", [Stored(path.stem, read_npy(path))]
    if head.startswith(b"PK") and head[2:4] in (b"\3\4", b"\5\6"):
        return "NumPy .npz", [Stored(*item) for item in read_npz(path, skip_objects=True).items()]
    if head.startswith(b"MATLAB") and head.startswith(_HDF5, 512):
        # MATLAB stores by columns, so HDF5 sees the axes in reverse.
        arrays = read_hdf5(path).items()
        return "MATLAB 7.3", [Stored(name, array.T, from_matlab=True) for name, array in arrays]
    if any(head.startswith(_HDF5, offset) for offset in (0, 512, 1024, 2048, 4096)):
        return "HDF5", [Stored(*item) for item in read_hdf5(path).items()]
    if head[124:128] in (b"\0\1IM", b"\1\0MI"):
        return "MATLAB 5", [Stored(*item, from_matlab=True) for item in read_matlab(path).items()]
    if "\0" in decode(head):
        raise ContentError(
            "this is not a data file that helmfx reads, or it is damaged; save the matrix as "
            ".npz, .npy, .mat (version 5 or later), HDF5 or CSV"
        )
    return "text table", read_tables(read_text(path))
