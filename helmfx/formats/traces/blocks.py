"""The arrays of a NumPy, MATLAB or HDF5 file, as something that is read a block at a time."""

import math
import re
import zipfile
from collections.abc import Callable, Iterator, Sequence
from contextlib import AbstractContextManager, contextmanager
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import IO, Any, Self

import numpy as np
from numpy.lib import format as npy
from numpy.typing import NDArray

from helmfx.formats.containers import list_hdf5, read_matlab
from helmfx.formats.failures import DamageError, reading
from helmfx.formats.matrices.detection import HDF5, MATLAB_HDF5, NPY, NPZ, container_of

_BLOCK = 2**22  # samples
_SMALL = 2**16  # entries; an array of HDF5 with no more is read at once

type Block = tuple[tuple[slice, ...], NDArray]
"""Some values, and where they lie in their array."""


@dataclass(frozen=True, eq=False)
class Blocked:
    """An array whose `blocks` are read anew each time."""

    shape: tuple[int, ...]
    dtype: np.dtype
    blocks: Callable[[], Iterator[Block]]

    @classmethod
    def of(cls, values: NDArray) -> Self:
        def blocks() -> Iterator[Block]:
            return ((where, values[where]) for where in _slabs(values.shape))

        return cls(values.shape, values.dtype, blocks)

    @property
    def size(self) -> int:
        return math.prod(self.shape)

    def whole(self) -> NDArray:
        values = np.empty(self.shape, self.dtype)
        for where, part in self.blocks():
            values[where] = part
        return values

    def transposed(self) -> Self:
        def blocks() -> Iterator[Block]:
            return ((where[::-1], values.T) for where, values in self.blocks())

        return type(self)(self.shape[::-1], self.dtype, blocks)


def stacked(cells: Sequence[Blocked], *, is_last: bool) -> Blocked:
    """Equal arrays along a new first or last axis."""
    order = -1 if is_last else 1

    def blocks() -> Iterator[Block]:
        for number, cell in enumerate(cells):
            for where, values in cell.blocks():
                place = (slice(number, number + 1), *where[::order])[::order]
                yield place, np.expand_dims(values, -is_last)

    shape = (len(cells), *cells[0].shape[::order])[::order]
    return Blocked(shape, np.result_type(*{cell.dtype for cell in cells}), blocks)


def arrays_in(path: Path) -> tuple[str | None, dict[str, Blocked]]:
    """The name of the file's format, if it can hold traces; and its real arrays by their names."""
    kind = container_of(path, is_limited=False)
    with reading(path, kind or ""):
        if kind == NPY:
            arrays = {path.stem: _streamed(path, partial(path.open, "rb"), path.stat().st_size)}
        elif kind == NPZ:
            with zipfile.ZipFile(path) as archive:
                members = [each for each in archive.infolist() if each.filename.endswith(".npy")]
            arrays = {
                each.filename[:-4]: _streamed(path, partial(_member, path, each), each.file_size)
                for each in members
            }
        elif kind in (HDF5, MATLAB_HDF5):
            small, large = list_hdf5(path, kind, _SMALL)
            arrays = {name: Blocked.of(values) for name, values in small.items()}
            arrays |= {name: _in_hdf5(path, *facts) for name, facts in large.items()}
        else:
            arrays = {k: Blocked.of(v) for k, v in (read_matlab(path) if kind else {}).items()}
    return kind, {name: each for name, each in arrays.items() if each.dtype.kind in "iuf"}


def cells_in(arrays: dict[str, Blocked]) -> dict[str, list[Blocked]]:
    """The cell arrays that hold equal matrices and nothing else, by their names."""
    cells: dict[str, dict[int, Blocked]] = {}
    for name, array in arrays.items():
        if parts := re.fullmatch(r"(.*)\{(\d+)\}", name):
            cells.setdefault(parts[1], {})[int(parts[2])] = array
    return {
        name: [own[number] for number in sorted(own)]
        for name, own in cells.items()
        if max(own) == len(own)
        and len({each.shape for each in own.values()}) == 1
        and len(own[1].shape) == 2
    }


def _slabs(shape: tuple[int, ...]) -> Iterator[tuple[slice, ...]]:
    """Consecutive blocks along the first axis."""
    if not shape:
        yield ()
        return
    step, rest = max(_BLOCK // (math.prod(shape[1:]) or 1), 1), (slice(0, n) for n in shape[1:])
    others = tuple(rest)
    for first in range(0, shape[0], step):
        yield slice(first, min(first + step, shape[0])), *others


@contextmanager
def _member(path: Path, member: zipfile.ZipInfo) -> Iterator[IO[bytes]]:
    with zipfile.ZipFile(path) as archive, archive.open(member) as stream:
        yield stream


def _streamed(path: Path, opened: Callable[[], AbstractContextManager[Any]], size: int) -> Blocked:
    """An array in NumPy's format. A memory map would count all of it towards the memory in use."""
    with opened() as stream:
        is_old = npy.read_magic(stream) == (1, 0)
        header = (npy.read_array_header_1_0 if is_old else npy.read_array_header_2_0)(stream)
        (shape, is_by_columns, dtype), start = header, stream.tell()
    if not dtype.hasobject and math.prod(shape) * dtype.itemsize != size - start:
        raise DamageError(f"an array of shape {shape} does not have that many values")
    stored = shape[::-1] if is_by_columns else shape

    def blocks() -> Iterator[Block]:
        with reading(path, "NumPy"), opened() as stream:
            stream.read(start)
            for where in _slabs(stored):
                sizes = [each.stop - each.start for each in where]
                content = stream.read(math.prod(sizes) * dtype.itemsize)
                yield where, np.frombuffer(content, dtype).reshape(sizes)

    array = Blocked(stored, dtype, blocks)
    return array.transposed() if is_by_columns else array


def _in_hdf5(
    path: Path, name: str, shape: list[int], dtype: str, is_by_columns: bool, scale: float
) -> Blocked:
    def blocks() -> Iterator[Block]:
        import h5py  # slow to load

        with reading(path, HDF5), h5py.File(path, "r", locking=False) as archive:
            for where in _slabs(tuple(shape)):
                values = archive[name][where]
                yield where, values if scale == 1 else np.float32(scale) * values

    array = Blocked(tuple(shape), np.dtype(dtype if scale == 1 else np.float32), blocks)
    return array.transposed() if is_by_columns else array
