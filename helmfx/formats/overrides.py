"""Change single keys of a case's table, as `--set` and studies do."""

import tomllib
from collections.abc import Collection, Iterable, Mapping
from dataclasses import fields
from pathlib import Path
from typing import Any

from helmfx.formats.case_tables import PARTS, SCENE, VECTORS
from helmfx.model import (
    LOSS_KEYS,
    MATERIAL_KEYS,
    PATTERNS,
    POINTS,
    REAL_KEYS,
    SHAPES,
    SPEED_ENDS,
    InputError,
)

PATH_KEYS = (
    ("domain", "mesh"),
    ("domain", "facets"),
    ("inversion", "mesh"),
    ("inversion", "start"),
    ("data", "background"),
    ("data", "incident"),
    *((name, key) for name in ("sources", "receivers") for key in VECTORS),
)

_SHAPE_KEYS = ("shape", *{entry.name for shape in SHAPES.values() for entry in fields(shape)})  # type: ignore[arg-type]
_FIRST = (".shape", ".kind", ".support_radius", ".support_region")
_REPLACES: Mapping[tuple[str, str], Iterable[str]] = {
    ("noise", "level"): ["delta"],
    ("noise", "delta"): ["level"],
    ("inversion", "pixels"): ["mesh"],
    ("inversion", "mesh"): ["pixels"],
    ("domain", "mesh"): (*_SHAPE_KEYS, "facets"),
    ("domain", "shape"): ["mesh", "facets"],
    **{(name, "region"): _SHAPE_KEYS for name in PARTS},
    **{(name, "shape"): ["region"] for name in PARTS},
    **{
        (name, key): [other for other in keys if other != key]
        for name in ("domain", *PARTS)
        for keys in (REAL_KEYS, LOSS_KEYS)
        for key in keys
    },
    **{(name, "obstacle"): MATERIAL_KEYS for name in PARTS},
    **{
        (name, key): ["obstacle", *(other for other in REAL_KEYS if other != key)]
        for name in PARTS
        for key in REAL_KEYS
    },
    **{("prior", index): [speed] for index, speed in SPEED_ENDS.items()},
    **{("prior", speed): [index] for index, speed in SPEED_ENDS.items()},
    ("patterns", "arc"): ["boundary"],
    ("patterns", "boundary"): ["arc"],
    ("patterns", "boundaries"): ["count", "coverage"],
    ("patterns", "count"): ["boundaries"],
    ("patterns", "coverage"): ["boundaries"],
    **{
        (name, key): others
        for name in ("sources", "receivers")
        for key, others in {
            "positions": ["count", "radius", "clockwise", "directions", "pitch"],
            "directions": ["count", "radius", "clockwise", "positions", "pitch"],
            "count": ["positions", "directions"],
            "radius": ["positions", "pitch"],
            "pitch": ["positions", "radius", "clockwise"],
        }.items()
    },
    ("", "wavenumber"): ["frequency"],
    ("", "frequency"): ["wavenumber"],
    ("prior", "support_radius"): ["support_region", "negative_eigenvalues"],
    ("prior", "support_region"): ["support_radius", "support_center", "negative_eigenvalues"],
}


def parse_setting(setting: str) -> tuple[str, Any]:
    """Split `section.key=VALUE`. The value is TOML, or else a string."""
    key, equals, text = (part.strip() for part in setting.partition("="))
    if not key or not equals:
        raise InputError(f"--set {setting}: write KEY=VALUE, as in --set noise.level=0.1")
    try:
        return key, tomllib.loads(f"value = {text}")["value"]
    except (ValueError, RecursionError):
        return key, text


def with_paths_from(folder: Path, table: dict[str, Any]) -> dict[str, Any]:
    """The table with its relative paths taken from `folder`."""
    table = _copied(table)
    for section, key in PATH_KEYS:
        content = table.get(section)
        if isinstance(content, dict) and isinstance(content.get(key), str) and content[key]:
            path = Path(content[key])
            home = path.parts[:1] == ("~",)
            content[key] = str(path.expanduser() if home else folder.absolute() / path)
    return table


def overridden(table: dict[str, Any], overrides: Mapping[str, Any]) -> dict[str, Any]:
    """The table with dotted keys set. A key removes its alternatives; None removes the key."""
    table = _copied(table)
    sections = {key.partition(".")[0] for key, value in overrides.items() if value is not None}
    if SCENE in sections and "scatterer" not in sections:
        table.pop("scatterer", None)
    if "scatterer" in overrides and SCENE not in sections:
        table.pop(SCENE, None)
    # Keys that clear others come first, so that they clear only what the file gave. For the same
    # reason the facets follow their mesh.
    for key in sorted(overrides, key=lambda k: (not k.endswith(_FIRST), k == "domain.facets")):
        *parents, last = key.split(".")
        owner: Any = table
        for depth, name in enumerate(parents):
            place = _place(owner, name, key, parents[:depth])
            if isinstance(owner, dict):
                owner.setdefault(place, [] if name in PARTS and not depth else {})
            owner = owner[place]
        place = _place(owner, last, key, parents)
        if isinstance(owner, dict):
            _clear_alternatives(owner, parents[0] if parents else "", last, overrides[key])
        if overrides[key] is None and isinstance(owner, dict):
            owner.pop(place, None)
        else:
            owner[place] = _copied(overrides[key])
    return table


def _place(owner: Any, name: str, key: str, parents: list[str]) -> Any:
    """The key or position that `name` stands for in a table or list."""
    parent = ".".join(parents)
    if isinstance(owner, dict):
        return name
    if not isinstance(owner, list):
        raise InputError(f"{key}: {parent} is a single value; set {parent} itself")
    if not name.isdecimal() or int(name) > len(owner):
        raise InputError(
            f"{key}: {parent} is a list of {len(owner)}, counted from 0; "
            f"put an entry's number after it, as in {parent}.0"
        )
    if int(name) == len(owner):
        owner.append({})
    return int(name)


def _clear_alternatives(section: dict[str, Any], name: str, key: str, value: Any) -> None:
    gone = list(_REPLACES.get((name, key), ())) if value is not None else []
    if name in ("sources", "receivers") and key == "kind":
        gone += ["directions"] if value == POINTS else ["radius", "positions"]
    kinds: Mapping[str, Any] = {"shape": SHAPES, "kind": PATTERNS}.get(key, {})
    if isinstance(value, str) and value in kinds:
        kept = {entry.name for entry in fields(kinds[value])}
        gone += [e.name for kind in kinds.values() for e in fields(kind) if e.name not in kept]
    for other in gone:
        section.pop(other, None)


def _copied(value: Any) -> Any:
    """New tables and lists around the same values, since a mesh or a method may allow no copy."""
    if isinstance(value, dict):
        return {key: _copied(entry) for key, entry in value.items()}
    return [_copied(entry) for entry in value] if isinstance(value, list) else value


def with_asked_level(table: dict[str, Any], keys: Collection[str]) -> dict[str, Any]:
    """A case's level yields to the δ stored with data, unless it is among the overridden `keys`."""
    if "noise.level" not in keys:
        return table
    return table | {"noise": {"replaces_stored": True} | table["noise"]}
