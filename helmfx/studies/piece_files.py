"""The pieces that runs share, as plain arrays in files named by what they depend on."""

import json
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, fields, is_dataclass
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from helmfx.formats import FORMAT_VERSION, check_version, read_arrays, staged_file


@dataclass(frozen=True)
class PieceFiles:
    """Holds numbers, arrays, tuples, and dataclasses of the given `types`, and builds no others."""

    folder: Path
    types: Sequence[type]

    def write(self, name: str, piece: Any) -> None:
        arrays: dict[str, Any] = {}
        layout = json.dumps(_layout(piece, arrays))
        with staged_file(self.folder / f"{name}.npz") as staging:
            np.savez(staging, format_version=FORMAT_VERSION, layout=layout, **arrays)

    def read(self, name: str) -> Any:
        """The piece, or None if it is missing or damaged."""
        try:
            arrays = read_arrays(self.folder / f"{name}.npz")
            check_version(arrays["format_version"].tolist())
            return self._built(json.loads(str(arrays["layout"])), arrays)
        except (ValueError, LookupError, TypeError, RecursionError):
            return None

    def _built(self, layout: Any, arrays: Mapping[str, NDArray[Any]]) -> Any:
        if isinstance(layout, list):
            return tuple(self._built(entry, arrays) for entry in layout)
        if not isinstance(layout, dict):
            return layout
        if "array" in layout:
            return arrays[layout["array"]]
        kind = {each.__name__: each for each in self.types}[layout["type"]]
        return kind(**{name: self._built(entry, arrays) for name, entry in layout["fields"]})


def _layout(value: Any, arrays: dict[str, Any]) -> Any:
    """The value as JSON, with its arrays moved to `arrays`."""
    if isinstance(value, np.ndarray):
        name = f"array_{len(arrays)}"
        arrays[name] = value
        return {"array": name}
    if isinstance(value, tuple | list):
        return [_layout(entry, arrays) for entry in value]
    if is_dataclass(value):
        entries = [(e.name, _layout(getattr(value, e.name), arrays)) for e in fields(value)]
        return {"type": type(value).__name__, "fields": entries}
    return value.item() if isinstance(value, np.generic) else value
