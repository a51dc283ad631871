"""Tell a data file's format by its content, and list the arrays in it."""

import struct
import zipfile
from pathlib import Path

from helmfx.formats.containers import read_hdf5, read_matlab
from helmfx.formats.failures import ContentError, DamageError
from helmfx.formats.matrices.console import without_display_forms
from helmfx.formats.matrices.npy import read_npy, read_npz
from helmfx.formats.matrices.octave import is_octave, read_octave
from helmfx.formats.matrices.rectangles import read_rectangles
from helmfx.formats.matrices.sheets import is_workbook, read_sheets
from helmfx.formats.matrices.stored import Stored, Wanted
from helmfx.formats.matrices.tables import read_tables
from helmfx.formats.matrices.touchstone import is_touchstone, read_touchstone, refuse_misnamed
from helmfx.formats.text import decode, read_bytes, read_text

TEXT, WORKBOOK = "text table", "spreadsheet"
NPY, NPZ, HDF5, MATLAB_HDF5 = "NumPy .npy", "NumPy .npz", "HDF5", "MATLAB 7.3"
_HDF5 = b"\x89HDF\r\n\x1a\n"
_UNREAD = {
    b"Octave-1-": "in Octave's binary format; save it with -v7 or -text",
    b"\x1f\x8b": "compressed; unpack it with gunzip",
    b"CDF": "a classic netCDF file; save it as netCDF-4, which is HDF5",
    b"TDSm": "a LabVIEW TDMS file; export it as HDF5 or CSV",
    b"PAR1": "a Parquet file; export it as CSV",
    b"\x80\4\x95": "a Python pickle, and loading that could run code; save it with numpy.savez",
    b"\x80\5\x95": "a Python pickle, and loading that could run code; save it with numpy.savez",
}


def is_npz(path: Path) -> bool:
    return zipfile.is_zipfile(path) and not is_workbook(path)


def read_stored(
    path: Path, wanted: Wanted | None = None, *, square_text: bool = False
) -> tuple[str, list[Stored]]:
    """The name of the file's format, and its arrays.

    Text must hold square matrices if nothing else is `wanted`, or if `square_text` says so.
    """
    from helmfx.formats.meshes.detection import reader_of  # loads all readers of meshes

    mistake = ContentError("it is a mesh, not data; give it as domain.mesh in the case")
    if reader_of(path, by_suffix=False):
        raise mistake
    try:
        return _read(path, wanted, square_text)
    except ContentError as error:
        raise mistake if reader_of(path) else error from None


def _read(path: Path, wanted: Wanted | None, square_text: bool) -> tuple[str, list[Stored]]:
    def in_text(text: str) -> list[Stored]:
        text = without_display_forms(text)
        return read_tables(text) if wanted is None or square_text else read_rectangles(text, wanted)

    if is_touchstone(path):
        return "Touchstone", [Stored(*item) for item in read_touchstone(path).items()]
    if is_workbook(path):
        return WORKBOOK, read_sheets(path, in_text)
    kind, head = container_of(path), read_bytes(path, 8192)
    if kind == NPY:
        return kind, [Stored(path.stem, read_npy(path))]
    if kind == NPZ:
        return kind, [Stored(*item) for item in read_npz(path, skip_objects=True).items()]
    if kind in (HDF5, MATLAB_HDF5):
        return kind, _hdf5_arrays(path, wanted, kind)
    if kind is not None:
        return kind, [Stored(*item, from_matlab=True) for item in read_matlab(path).items()]
    if "\0" in decode(head):
        if head.startswith(b"MATLAB"):
            raise DamageError("its header is incomplete")
        other = "in no format that helmfx reads; save it as .npz, .mat, HDF5, .xlsx or CSV"
        what = next((text for start, text in _UNREAD.items() if head.startswith(start)), other)
        raise ContentError(f"it is {what}")
    refuse_misnamed(decode(head))
    text = read_text(path)
    return ("Octave text", read_octave(path, text)) if is_octave(text) else (TEXT, in_text(text))


def container_of(path: Path, *, is_limited: bool = True) -> str | None:
    """The name of a NumPy, MATLAB or HDF5 file's format."""
    head = read_bytes(path, 8192, is_limited=is_limited)
    if head.startswith(b"\x93NUMPY"):
        return NPY
    if head.startswith(b"PK") and head[2:4] in (b"\3\4", b"\5\6"):
        return NPZ
    if head.startswith(b"MATLAB") and head.startswith(_HDF5, 512):
        return MATLAB_HDF5
    if (version := _matlab_version(head)) is not None:
        return f"MATLAB {version}"
    # HDF5's signature stands at 0, 512, or a doubling of that; the first five places are tried.
    return HDF5 if any(head.startswith(_HDF5, n) for n in (0, 512, 1024, 2048, 4096)) else None


def _matlab_version(head: bytes) -> int | None:
    """Version 4 has no signature, but starts with a type, two lengths, a flag and a name."""
    if head[124:128] in (b"\0\1IM", b"\1\0MI"):
        return 5
    for order, first in (("<", 0), (">", 1000)) if len(head) > 20 else ():
        kind, rows, columns, flag, length = struct.unpack_from(f"{order}5i", head)
        is_header = 0 <= kind - first <= 52 and min(rows, columns) >= 0 and flag in (0, 1)
        name = head[20 : 20 + length] if length > 1 else b""
        if is_header and name[:1].isalpha() and name.endswith(b"\0"):
            return 4
    return None


def _hdf5_arrays(path: Path, wanted: Wanted | None, kind: str) -> list[Stored]:
    """Pairs such as (re, im) are fields, so they do not compete with a closed domain's matrix."""
    arrays, units, _ = read_hdf5(path, kind=kind)
    return [
        Stored(
            name,
            array["real"] + 1j * array["imag"] if array.dtype.names else array,
            from_matlab=kind != "HDF5",
            unit=units.get(name, "").strip(),
        )
        for name, array in arrays.items()
        if wanted or not array.dtype.names
    ]
