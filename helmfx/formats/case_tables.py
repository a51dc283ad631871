"""Values as the plain tables of a case file."""

import json
from collections.abc import Callable, Mapping
from dataclasses import fields, is_dataclass
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from helmfx.model import (
    Case,
    DataFormat,
    DolfinxMesh,
    Faults,
    Forward,
    Inversion,
    MeshFile,
    MeshSource,
    Noise,
    Patterns,
    Prior,
    Pulse,
    Receivers,
    Region,
    ResultArrays,
    Shape,
    Sources,
    phantom_arguments,
    set_fields,
)

PYTHON_FUNCTION = "<a Python function>"
"""Stands in a written case for what only Python can express."""

PYTHON_MESH = "<a DOLFINx mesh>"
PYTHON_RESULT = "<a Result>"
PYTHON_METHOD = "python:"
"""Starts the written name of a user's method."""

SETUP_SECTIONS = ("domain", "patterns", "sources", "receivers")
"""The sections that say how data is measured."""

SECTIONS: Mapping[str, type] = {
    "sources": Sources,
    "receivers": Receivers,
    "pulse": Pulse,
    "noise": Noise,
    "faults": Faults,
    "prior": Prior,
    "forward": Forward,
    "inversion": Inversion,
    "data": DataFormat,
}
"""The sections whose keys are the fields of one class."""

PARTS = {"layer": "layers", "background": "background", "scatterer": "scatterers"}
"""The lists of sections, with their names in a `Case`."""

SCENE = "scene"
"""The section that draws the scatterers at random, in place of a list of them."""

VECTORS = ("positions", "directions")


def method_name(method: str | Callable[..., Any]) -> str:
    """A method as files and tables name it, such as "python:tikhonov(weight=0.1)"."""
    if isinstance(method, str):
        return method
    if isinstance(method, partial):
        given = [
            *map(_brief, method.args),
            *(f"{k}={_brief(v)}" for k, v in method.keywords.items()),
        ]
        return f"{method_name(method.func)}({', '.join(given)})"
    if is_dataclass(method) and not isinstance(method, type):
        given = [f"{e.name}={_brief(getattr(method, e.name))}" for e in fields(method) if e.repr]
        return f"{PYTHON_METHOD}{type(method).__name__}({', '.join(given)})"
    return PYTHON_METHOD + getattr(method, "__name__", type(method).__name__)


def _brief(value: Any) -> str:
    return str(value) if isinstance(value, str | int | float | np.number | None) else "…"


def _mesh_name(source: MeshSource) -> str:
    if isinstance(source, MeshFile) and source.path.name != PYTHON_MESH:
        return str(source.path)
    return PYTHON_MESH


def _plain(value: Any) -> Any:
    if isinstance(value, tuple):
        return [_plain(entry) for entry in value]
    if isinstance(value, Mapping):
        return {str(key): _plain(entry) for key, entry in value.items()}
    if isinstance(value, MeshFile | DolfinxMesh):
        return _mesh_name(value)
    if isinstance(value, Path):
        return PYTHON_RESULT if value.name == PYTHON_RESULT else str(value)
    if isinstance(value, ResultArrays):
        return PYTHON_RESULT
    return PYTHON_FUNCTION if callable(value) else value


def table_of(value: Any) -> dict[str, Any]:
    """A section, shape or pattern set with the keys of a case file, leaving out unset ones."""
    if isinstance(value, MeshFile | DolfinxMesh):
        facets = getattr(value, "facets", None)
        return {"mesh": _mesh_name(value)} | ({"facets": str(facets)} if facets else {})
    if isinstance(value, Region):
        return {"region": value.name}
    table: dict[str, Any] = {}
    if isinstance(value, Shape | Patterns):
        table["shape" if isinstance(value, Shape) else "kind"] = value.kind
    for entry in set_fields(value):
        content = getattr(value, entry.name)
        if entry.name == "shape":
            table |= table_of(content)
        elif content is not None:
            table[entry.name] = method_name(content) if entry.name == "method" else _plain(content)
    return table


def case_table(case: Case) -> dict[str, Any]:
    """The whole case, as `tomllib` would read it."""
    waves = {name: getattr(case, name) for name in ("wavenumber", "frequency")}
    table = {name: _plain(value) for name, value in waves.items() if value is not None}
    for name in SETUP_SECTIONS:
        if getattr(case, name) is not None:
            table[name] = table_of(getattr(case, name))
    for name, field in PARTS.items():
        if parts := getattr(case, field):
            table[name] = [table_of(part) for part in parts]
    if arguments := phantom_arguments(case.domain, case.scatterers):
        del table["scatterer"]
        table[SCENE] = {"kind": "phantom", **_plain(arguments)}
    for name in SECTIONS:
        if name not in table and getattr(case, name) is not None:
            table[name] = table_of(getattr(case, name))
    return table


def value_text(value: Any) -> str:
    """A swept value as people read it."""
    return value if isinstance(value, str) else json.dumps(value, ensure_ascii=False)
