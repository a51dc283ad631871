"""Values as the plain tables of a case file."""

import json
from collections.abc import Mapping
from dataclasses import fields
from pathlib import Path
from typing import Any

from helmfx.model import Case, MeshFile, Patterns, Region, Shape

PYTHON_FUNCTION = "<a Python function>"
"""Stands in a written case for what only Python can express."""


def _plain(value: Any) -> Any:
    if isinstance(value, tuple):
        return [_plain(entry) for entry in value]
    if isinstance(value, Mapping):
        return {str(key): _plain(entry) for key, entry in value.items()}
    if isinstance(value, MeshFile | Path):
        return str(value.path if isinstance(value, MeshFile) else value)
    return PYTHON_FUNCTION if callable(value) else value


def table_of(value: Any) -> dict[str, Any]:
    """A section, shape or pattern set with the keys of a case file, leaving out unset ones."""
    if isinstance(value, MeshFile):
        return {"mesh": str(value.path)}
    if isinstance(value, Region):
        return {"region": value.name}
    table: dict[str, Any] = {}
    if isinstance(value, Shape | Patterns):
        table["shape" if isinstance(value, Shape) else "kind"] = value.kind
    for entry in fields(value):
        content = getattr(value, entry.name)
        if entry.name == "shape":
            table |= table_of(content)
        elif content is not None:
            table[entry.name] = _plain(content)
    return table


def case_table(case: Case) -> dict[str, Any]:
    """The whole case, as `tomllib` would read it."""
    table = {
        "wavenumber": _plain(case.wavenumber),
        "domain": table_of(case.domain),
        "patterns": table_of(case.patterns),
    }
    if case.scatterers:
        table["scatterer"] = [table_of(scatterer) for scatterer in case.scatterers]
    for name in ("noise", "prior", "forward", "inversion", "data"):
        if getattr(case, name) is not None:
            table[name] = table_of(getattr(case, name))
    return table


def value_text(value: Any) -> str:
    """A swept value as people read it."""
    return value if isinstance(value, str) else json.dumps(value, ensure_ascii=False)
