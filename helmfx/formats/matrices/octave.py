"""Octave's own text format, which its `save` writes by default. SciPy does not read it."""

import math
import re
from collections import deque
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from helmfx.formats.failures import DamageError
from helmfx.formats.matrices.stored import Stored
from helmfx.formats.text import PathLike, check_size

_START = re.compile(r"^[#%] name: (.*)\n[#%] type: (?:global )?(.*)\n?", re.MULTILINE)
_FACT = re.compile(r"^[#%] *(\w+): *(.*)$", re.MULTILINE)
_NUMERIC = re.compile(r"(float |u?int\d+ |sparse )?(complex )?(scalar|(diagonal )?matrix)")
_DEEPEST = 50  # structures and cells inside one another


class _Record(NamedTuple):
    """A value's header, and the `words` after it."""

    name: str
    type: str
    facts: dict[str, str]
    words: list[str]

    def shape(self) -> list[int]:
        """Takes the lengths from the words, if they stand there."""
        if "ndims" not in self.facts:
            return [int(self.facts.get(key, 1)) for key in ("rows", "columns")]
        count = int(self.facts["ndims"])
        shape, self.words[:count] = list(map(int, self.words[:count])), []
        return shape


def is_octave(head: str) -> bool:
    return " type: " in head and bool(_START.search(head))  # the first is far quicker


def read_octave(path: PathLike, text: str) -> list[Stored]:
    """The numeric arrays, named as in "V", "s(2).V" or "c{1}"."""
    parts = _START.split(text)
    records = deque(
        _Record(name.strip(), kind.strip(), dict(_FACT.findall(body)), _words(body))
        for name, kind, body in zip(parts[1::3], parts[2::3], parts[3::3], strict=True)
    )
    arrays: list[Stored] = []
    while records:
        arrays += _leaves(path, records, records[0].name, 0)
    return arrays


def _words(body: str) -> list[str]:
    return re.sub(r"(?m)^[#%].*", "", body).split()


def _leaves(path: PathLike, records: deque[_Record], name: str, depth: int) -> Iterator[Stored]:
    """Those of the next record, which takes its members with it."""
    if not records or depth > _DEEPEST:
        raise DamageError(f"'{name}' is incomplete")
    record = records.popleft()
    if record.type == "cell":
        for number in range(1, 1 + math.prod(record.shape())):
            yield from _leaves(path, records, f"{name}{{{number}}}", depth + 1)
    elif kind := _NUMERIC.fullmatch(record.type):
        yield Stored(name, _values(path, record, name, bool(kind[2])), from_matlab=True)
    elif record.type.endswith(("struct", "class", "handle")):
        is_single = record.type == "struct" and math.prod(record.shape()) == 1
        for _ in range(int(record.facts.get("length", 0))):
            field = records[0].name if records else ""
            for leaf in _leaves(path, records, "", depth + 1):
                # An array of structures holds a cell for each field.
                entry = (
                    re.fullmatch(r"\{(\d+)\}(.*)", leaf.name) if record.type == "struct" else None
                )
                index = f"({entry[1]})" if entry and not is_single else ""
                whole = f"{name}{index}.{field}{entry[2] if entry else leaf.name}"
                if record.type.endswith("struct"):
                    yield Stored(whole, leaf.values, from_matlab=True)


def _values(path: PathLike, record: _Record, name: str, is_complex: bool) -> NDArray:
    shape, is_sparse = record.shape(), record.type.startswith("sparse")
    check_size(path, 16 * math.prod(shape), f"'{name}'")
    words = record.words[2::3] if is_sparse else record.words
    count = min(shape) if "diagonal" in record.type else math.prod(shape)
    if len(words) != (int(record.facts.get("nnz", -1)) if is_sparse else count):
        raise DamageError(f"'{name}' does not hold as many numbers as it declares")
    parts = [[*word.replace("NA", "nan").strip("()").split(","), "0"][:2] for word in words]
    pairs = np.array(parts, float).reshape(-1, 2)
    values = pairs.view(complex)[:, 0] if is_complex else pairs[:, 0]
    if record.type.startswith("float"):
        values = values.astype(np.complex64 if is_complex else np.float32)
    if not is_sparse and "diagonal" not in record.type:
        return values.reshape(shape, order="F" if "ndims" in record.facts else "C")
    places = [np.array(record.words[axis::3], int) - 1 for axis in (0, 1) if is_sparse]
    if any(np.any((each < 0) | (each >= size)) for each, size in zip(places, shape, strict=False)):
        raise DamageError(f"'{name}' has an entry outside its size")
    dense = np.zeros(shape, values.dtype)
    dense[tuple(places or [np.arange(count)] * 2)] = values
    return dense
