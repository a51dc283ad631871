"""Name a value by its content, so that equal inputs find one another's results."""

import hashlib
from collections.abc import Callable, Iterator, Mapping
from dataclasses import is_dataclass
from pathlib import Path
from typing import Any

import numpy as np

from helmfx._version import __version__
from helmfx.model import Case, DolfinxMesh, MeshFile, Tissue, set_fields

type Contents = Callable[[Any], str]
"""Gives the digest of what a file, a mesh or a function stands for."""

DIGEST_LENGTH = 20  # 80 bits, so that no two of any study's runs share a name

# Stored studies know their runs by digests that take a case's first fields in this order.
_CASE_ORDER = (
    *("wavenumber", "frequency", "domain", "patterns", "sources", "receivers", "background"),
    *("scatterers", "noise", "faults"),
)


def digest(value: Any, contents: Contents | None = None) -> str:
    """Hexadecimal digits that change with the value, and with the version of helmfx."""
    hashed = hashlib.sha256(__version__.encode())
    for part in _parts(value, contents):
        hashed.update(len(part).to_bytes(8) + part)
    return hashed.hexdigest()[:DIGEST_LENGTH]


def is_opaque(value: Any) -> bool:
    """Whether it is a function that only its values can tell from others."""
    return callable(value) and not isinstance(value, Tissue)


def _parts(value: Any, contents: Contents | None) -> Iterator[bytes]:
    if isinstance(value, np.generic):
        value = value.item()
    if value is None or isinstance(value, str | bytes | int | float):
        yield ascii(value).encode()
    elif isinstance(value, np.ndarray):
        yield f"{value.dtype.str}{value.shape}".encode()
        yield value.tobytes()
    elif isinstance(value, MeshFile | DolfinxMesh | Path) or is_opaque(value):
        assert contents is not None
        yield contents(value).encode()
    else:
        entries = _entries(value)
        yield f"{len(entries)} entries".encode()
        for entry in entries:
            yield from _parts(entry, contents)


def _entries(value: Any) -> list[Any]:
    if is_dataclass(value):
        names = [entry.name for entry in set_fields(value) if entry.compare]
        if isinstance(value, Case):
            names = [
                *(n for n in _CASE_ORDER if n in names),
                *(n for n in names if n not in _CASE_ORDER),
            ]
        return [type(value).__name__, *((name, getattr(value, name)) for name in names)]
    return sorted(value.items()) if isinstance(value, Mapping) else list(value)
