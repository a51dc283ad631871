"""The numeric arrays of a MATLAB file of version 5 to 7, those inside structures included.

SciPy's reader can crash the interpreter on a damaged file, and unpacks without a limit.
"""

import math
import struct
import zlib
from collections.abc import Iterator
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from helmfx.formats.text import check_size, read_bytes

_NUMBERS = {
    1: "i1",
    2: "u1",
    3: "i2",
    4: "u2",
    5: "i4",
    6: "u4",
    7: "f4",
    9: "f8",
    12: "i8",
    13: "u8",
}
_MATRIX, _COMPRESSED = 14, 15
_CELL, _STRUCTURE, _SPARSE, _DOUBLE, _UINT64 = 1, 2, 5, 6, 15
_LOGICAL, _COMPLEX = 0x200, 0x800

type _Element = tuple[int, memoryview]


def read_matlab(path: Path) -> dict[str, NDArray]:
    content = memoryview(read_bytes(path))
    order = "<" if content[126:128] == b"IM" else ">"
    arrays: dict[str, NDArray] = {}
    unpacked = 0
    for kind, body in _elements(content[128:], order):
        if kind == _COMPRESSED:
            (length,) = struct.unpack(f"{order}4xI", zlib.decompressobj().decompress(body, 8))
            unpacked += length
            check_size(path, unpacked, "its unpacked content")
            stream = zlib.decompressobj()
            plain = stream.decompress(body, length + 16)
            if not stream.eof:
                raise ValueError("a compressed variable does not end where it should")
            kind, body = next(_elements(memoryview(plain), order))
        if kind != _MATRIX:
            raise ValueError("it holds something that is not a variable")
        arrays.update(_arrays(body, order, "", path))
    return arrays


def _elements(data: memoryview, order: str) -> Iterator[_Element]:
    """The type and the bytes of each element in a sequence."""
    while len(data):
        kind, length = struct.unpack_from(f"{order}II", data)
        if kind >> 16:  # a short element shares its eight bytes with its tag
            yield kind & 0xFFFF, data[4:8][: kind >> 16]
            data = data[8:]
            continue
        if length > len(data) - 8:
            raise ValueError("a variable is shorter than it declares")
        yield kind, data[8 : 8 + length]
        data = data[8 + length + (0 if kind == _COMPRESSED else -length % 8) :]


def _arrays(body: memoryview, order: str, name: str, path: Path) -> Iterator[tuple[str, NDArray]]:
    parts = list(_elements(body, order))
    flags = int(_numbers(parts[0], order)[0]) if parts else 0
    kind = flags & 0xFF
    if flags & _LOGICAL or not (kind in (_CELL, _STRUCTURE) or _SPARSE <= kind <= _UINT64):
        return
    shape = _numbers(parts[1], order).tolist()
    name = name or bytes(parts[2][1]).decode(errors="replace")
    if not name:  # MATLAB's own records
        return
    if kind in (_CELL, _STRUCTURE):
        for suffix, (_, member) in _members(kind, parts[3:], order):
            yield from _arrays(member, order, name + suffix, path)
        return
    check_size(path, 8 * math.prod(shape), f"'{name}'")
    *indices, real = (_numbers(part, order) for part in parts[3 : 6 if kind == _SPARSE else 4])
    values = real.astype(float) if kind == _DOUBLE else real  # small doubles are saved as integers
    if flags & _COMPLEX:
        values = values + 1j * _numbers(parts[-1], order)
    if indices:
        rows, starts = indices
        dense = np.zeros(shape, values.dtype)
        columns = np.searchsorted(starts, np.arange(len(values[: starts[-1]])), side="right") - 1
        dense[rows[: len(columns)], columns] = values[: len(columns)]
        yield name, dense
    else:
        yield name, values.reshape(shape, order="F")


def _members(kind: int, parts: list[_Element], order: str) -> Iterator[tuple[str, _Element]]:
    """What a cell array or a structure holds, each with the ending of its name."""
    if kind == _CELL:
        yield from ((f"{{{index}}}", part) for index, part in enumerate(parts, 1))
        return
    width = int(_numbers(parts[0], order)[0])
    fields = np.frombuffer(parts[1][1], f"S{width}").tolist()
    for index, part in enumerate(parts[2:]):
        entry = f"({index // len(fields) + 1})" if len(parts) - 2 > len(fields) else ""
        yield f"{entry}.{fields[index % len(fields)].partition(b'\0')[0].decode()}", part


def _numbers(element: _Element, order: str) -> NDArray:
    kind, body = element
    if kind not in _NUMBERS:
        raise ValueError(f"an array has the unknown type {kind}")
    return np.frombuffer(body, order + _NUMBERS[kind])
