"""Read and write case files."""

import inspect
import os
import tomllib
from collections.abc import Collection, Mapping
from dataclasses import MISSING, fields, replace
from pathlib import Path
from typing import Any, NoReturn

import tomli_w

from helmfx.formats.atomic import staged_file
from helmfx.formats.case_tables import PARTS, PYTHON_FUNCTION, SCENE, SECTIONS, VECTORS, case_table
from helmfx.formats.example_cases import examples
from helmfx.formats.overrides import overridden, with_asked_level, with_paths_from
from helmfx.formats.points import read_points
from helmfx.formats.text import PathLike, read_text
from helmfx.formats.versions import FORMAT_VERSION, check_version
from helmfx.model import (
    MATERIAL_KEYS,
    PATTERNS,
    REAL_KEYS,
    SHAPES,
    Case,
    DolfinxMesh,
    Domain,
    Functions,
    InputError,
    Layer,
    MeshFile,
    Patterns,
    Region,
    Scatterer,
    as_mesh_source,
    naming,
    one_of,
    only_one,
    prefixed,
    random_phantom,
    random_scene,
    suggestion,
    wrong,
)

_OF_THE_MEDIUM = (
    *MATERIAL_KEYS,
    "exterior",
    "wave_speed",
    "length_unit",
    "polarization",
    "surface",
)
_OF_A_PART = (*MATERIAL_KEYS, "obstacle")
_SCENES: Mapping[str, Any] = {"shapes": random_scene, "phantom": random_phantom}


def load_case(
    source: PathLike, overrides: Mapping[str, Any] | None = None, *, allow_geo: bool = False
) -> Case:
    """Read a case from a TOML file, or take a shipped example.

    Args:
        source: The file, or the example's name.
        overrides: New values for dotted keys, such as "noise.level" or "scatterer.0.radius". Paths
            among them are relative to the working directory.
        allow_geo: Lets `.geo` files run. They are programs, so allow only those that you trust.

    Returns:
        The `Case`.

    Example:
        >>> helmfx.load_case("single-disk", {"wavenumber": [1, 2.5]}).wavenumbers
        (1.0, 2.5)
    """
    table = read_case_table(source)
    with naming(str(source)):
        table = with_paths_from(Path.cwd(), overridden(table, overrides or {}))
        table = with_asked_level(table, overrides or ())
        return case_from_table(table, source=str(source), allow_geo=allow_geo)


def read_case_table(source: PathLike) -> dict[str, Any]:
    """A case as it is written, with its paths in full."""
    path = Path(source)
    if not os.path.isfile(path) and str(source) in examples():  # noqa: PTH113 - never raises
        path = examples()[str(source)]
    elif not path.suffix and not os.path.exists(path):  # noqa: PTH110
        raise InputError(
            f"{source} is neither a file nor a shipped example; {suggestion(source, examples())}"
        )
    return with_paths_from(path.parent, read_toml(path))


def read_toml(path: Path) -> dict[str, Any]:
    text = read_text(path)
    try:
        return tomllib.loads(text)
    except (ValueError, RecursionError) as error:
        raise InputError(
            f"{path} is not valid TOML: {error}; names need straight quotes, numbers a decimal "
            "point, and paths forward slashes"
        ) from error


def save_case(case: Case, path: PathLike) -> None:
    """Write a case file, which `load_case` and the commands read.

    Args:
        case: The `Case`. Its Python functions and DOLFINx objects are marked, but not stored.
        path: The TOML file to write.
    """
    table = {"format_version": FORMAT_VERSION, **case_table(case)}
    with staged_file(Path(path)) as staging:
        staging.write_text(tomli_w.dumps(table), encoding="utf-8")


def case_from_table(table: dict[str, Any], *, source: str = "", allow_geo: bool = False) -> Case:
    known = [
        "wavenumber",
        "frequency",
        "domain",
        "patterns",
        *PARTS,
        SCENE,
        *SECTIONS,
        "format_version",
    ]
    for name, kind in [*SECTIONS.items(), *(("patterns", each) for each in PATTERNS.values())]:
        for key in {entry.name for entry in fields(kind)} & table.keys() - set(known):
            raise InputError(f"{key} belongs in a section; did you mean '{name}.{key}'?")
    check_keys(table, known)
    check_version(table.get("format_version", FORMAT_VERSION))
    if "domain" not in table:
        raise InputError("domain is missing; add a [domain] section")
    only_one([name for name in ("scatterer", SCENE) if table.get(name, []) != []])
    for name in PARTS:
        if not isinstance(table.get(name, []), list):
            other = "; for a file or a solver, write data.background or forward.background"
            raise InputError(
                f"{name} must be a list; head each one [[{name}]], in two brackets"
                + other * (name == "background")
            )
    parts: dict[str, Any] = {name: [] for name in PARTS.values()}
    for name, entry in [
        *((name, table[name]) for name in ("domain", "patterns", *SECTIONS) if name in table),
        *((f"{key}.{n}", entry) for key in PARTS for n, entry in enumerate(table.get(key, ()))),
    ]:
        if not isinstance(entry, dict):
            raise wrong(name, entry, f"a section, [{name}]")
        with prefixed(f"{name}."):
            if field := PARTS.get(name.partition(".")[0]):
                parts[field].append(
                    _build(Layer, entry) if field == "layers" else _scatterer(entry)
                )
            elif name in ("sources", "receivers"):
                parts[name] = _antennas(SECTIONS[name], entry, parts["domain"])
            else:
                parts[name] = _section(name, entry, allow_geo)
    if SCENE in table:
        parts["scatterers"] = _scene(table[SCENE], parts["domain"])
    return Case(
        wavenumber=table.get("wavenumber"), frequency=table.get("frequency"), source=source, **parts
    )


def check_keys(table: Mapping[str, Any], known: Collection[str]) -> None:
    for key in table:
        if key not in known:
            raise InputError(f"{key} is not a known key; {suggestion(key, known)}")


def _build(kind: Any, table: Mapping[str, Any], also: Collection[str] = ()) -> Any:
    """A dataclass from the keys that are its fields; the table may have the keys `also`."""
    check_keys(table, [*(entry.name for entry in fields(kind)), *also])
    for entry in fields(kind):
        if entry.name not in table and entry.default is entry.default_factory is MISSING:
            raise InputError(f"{entry.name} is missing; add it")
    return kind(**{key: value for key, value in table.items() if key not in also})


def _section(name: str, table: dict[str, Any], allow_geo: bool) -> Any:
    if name == "patterns":
        return _patterns(table)
    if "mesh" in table and name in ("domain", "inversion"):
        mesh = as_mesh_source(table["mesh"])
        is_source = isinstance(mesh, MeshFile | DolfinxMesh)
        table = table | {"mesh": mesh if is_source else MeshFile(mesh, allow_geo=allow_geo)}
        if name == "domain" and "facets" in table and isinstance(table["mesh"], MeshFile):
            table["mesh"] = replace(table["mesh"], facets=table.pop("facets"))
    if name == "domain":
        medium = {key: table[key] for key in _OF_THE_MEDIUM if key in table}
        only_one([key for key in REAL_KEYS if key in medium])
        return Domain(_shape(table, "mesh", _OF_THE_MEDIUM) or table["mesh"], **medium)
    return _build(SECTIONS[name], table)


def _antennas(kind: type, table: dict[str, Any], domain: Domain) -> Any:
    read = {key: _read_vectors(key, table[key], domain) for key in VECTORS if key in table}
    return _build(kind, table | read)


def _read_vectors(key: str, given: Any, domain: Domain) -> Any:
    """A list as it is, or else the points or directions in the file of that name."""
    if not isinstance(given, str | os.PathLike) or not str(given):
        return given
    with prefixed(f"{key}: "):
        return read_points(given, domain, are_lengths=key == "positions")


def _shape(table: dict[str, Any], alternative: str, also: Collection[str]) -> Any:
    """The table's shape, or None if it has the `alternative` key in its place."""
    if "shape" in table:
        if alternative in table:
            raise InputError(f"shape and {alternative} are alternatives; give only one of them")
        kind = SHAPES[one_of(SHAPES)("shape", table["shape"])]
        return _build(kind, table, also=("shape", *also))
    if alternative not in table:
        raise InputError(f"shape is missing; give one of {', '.join(SHAPES)}, or {alternative}")
    check_keys(table, (alternative, *also))
    return None


def _scatterer(table: dict[str, Any]) -> Scatterer:
    shape = _shape(table, "region", _OF_A_PART) or Region(table["region"])
    given: Any = {key: table[key] for key in _OF_A_PART if key in table}
    lost = {k: _lost for k, v in given.items() if isinstance(v, str) and v == PYTHON_FUNCTION}
    return Scatterer(shape, **given | lost)


def _scene(table: Any, domain: Domain) -> list[Scatterer]:
    if not isinstance(table, dict):
        raise wrong(SCENE, table, f"a section, [{SCENE}]")
    given = {"kind": "shapes", "seed": 0} | table
    with prefixed(f"{SCENE}."):
        draw = _SCENES[one_of(_SCENES)("kind", given.pop("kind"))]
        check_keys(given, ["kind", *list(inspect.signature(draw).parameters)[1:]])
        return draw(domain, **given)


def _patterns(table: dict[str, Any]) -> Patterns:
    if "kind" not in table:
        raise InputError(f"kind is missing; give one of {', '.join(PATTERNS)}")
    if table["kind"] == Functions.kind and isinstance(table.get("functions"), list):
        return Functions([_lost] * len(table["functions"]))
    return _build(PATTERNS[one_of(PATTERNS)("kind", table["kind"])], table, also=("kind",))


def _lost(_: Any) -> NoReturn:
    """Stands for a function of a case made in Python, so that its stored result still opens."""
    raise InputError("a case file cannot hold a Python function, so give it again in Python")
