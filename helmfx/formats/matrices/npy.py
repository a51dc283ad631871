"""NumPy's `.npy` and `.npz`, without pickle, and with sizes checked before anything is loaded."""

import math
import zipfile
from pathlib import Path
from typing import IO

from numpy.lib import format as npy
from numpy.typing import NDArray

from helmfx.formats.failures import ContentError, DamageError
from helmfx.formats.text import check_size


def read_npy(path: Path) -> NDArray:
    with path.open("rb") as stream:
        array = _array(stream, path.stat().st_size, path)
    if array is None:
        raise _pickled("it")
    return array


def read_npz(path: Path, *, skip_objects: bool = False) -> dict[str, NDArray]:
    arrays = {}
    with zipfile.ZipFile(path) as archive:
        members = [member for member in archive.infolist() if member.filename.endswith(".npy")]
        if not members:
            raise ContentError("this archive holds no NumPy arrays; unpack it")
        check_size(path, sum(member.file_size for member in members), "its unpacked content")
        for member in members:
            name = member.filename.removesuffix(".npy")
            with archive.open(member) as stream:
                array = _array(stream, member.file_size, path)
            if array is not None:
                arrays[name] = array
            elif not skip_objects:
                raise _pickled(f"'{name}'")
    if not arrays:
        raise _pickled("it")
    return arrays


def _array(stream: IO[bytes], length: int, path: Path) -> NDArray | None:
    """The array in a stream of `length` bytes, or None if it holds Python objects."""
    is_old = npy.read_magic(stream) == (1, 0)
    shape, _, dtype = (npy.read_array_header_1_0 if is_old else npy.read_array_header_2_0)(stream)
    if dtype.hasobject:
        return None
    check_size(path, math.prod(shape) * max(dtype.itemsize, 8), "an array")
    if math.prod(shape) * dtype.itemsize != length - stream.tell():
        raise DamageError(f"an array of shape {shape} does not have that many values")
    stream.seek(0)
    return npy.read_array(stream, allow_pickle=False)


def _pickled(what: str) -> ContentError:
    return ContentError(
        f"{what} holds Python objects, and loading those could run code; save plain numeric arrays"
    )
