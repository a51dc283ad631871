"""Read a study, from a file or from Python, and give the case of each of its runs."""

import os
from collections.abc import Mapping
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

from helmfx.formats import (
    FORMAT_VERSION,
    PYTHON_FUNCTION,
    PathLike,
    case_from_table,
    case_table,
    check_keys,
    check_version,
    examples,
    load_measurements,
    overridden,
    read_case_table,
    read_toml,
    value_text,
    with_paths_from,
)
from helmfx.model import (
    Case,
    Functions,
    InputError,
    Measurements,
    MeshFile,
    listed,
    naming,
    prefixed,
    text,
    wrong,
)
from helmfx.studies.sweep import Sweep, dotted, plain

_KEYS = ("case", "sweep", "paired", "set", "data", "title", "format_version")


@dataclass(frozen=True, eq=False, kw_only=True)
class Study:
    """A case's `table`, and the `sweep` over it, whose paths are relative to `home`.

    With `data`, the runs reconstruct from it and simulate nothing. `original` is the case if it
    was made in Python, and holds what no table can. `source` names the file, for messages.
    """

    title: str
    table: dict[str, Any]
    sweep: Sweep
    home: Path
    data: Measurements | None = None
    original: Case | None = None
    allow_geo: bool = False
    source: str = ""

    def case(self, run: int) -> Case:
        values = self.sweep[run]
        table = overridden(self.table, _sections_first(values))
        for key, value in values.items():
            if not isinstance(value, dict | list) and _entry(table, key) != value:
                raise InputError(f"{key} is replaced by another swept key; sweep only one of them")
        case = case_from_table(with_paths_from(self.home, table), allow_geo=self.allow_geo)
        return case if self.original is None else _restored(case, table, self.original)

    def describe(self, run: int) -> str:
        values = (f"{key} = {value_text(value)[:60]}" for key, value in self.sweep[run].items())
        return f"run {run + 1} ({', '.join(values)})"


def read_study(path: Path, overrides: Mapping[str, Any], *, allow_geo: bool) -> Study:
    """A file's paths are relative to it; those in `overrides`, to the working directory."""
    given, home = read_toml(path), path.parent.absolute()
    with naming(str(path)):
        if "case" not in given:
            raise InputError(
                'case is missing; a study file has case = "FILE", and then a [sweep] section'
            )
        check_keys(given, _KEYS)
        check_version(given.get("format_version", FORMAT_VERSION))
        if "sweep" not in given:
            raise InputError(
                'sweep is missing; add [sweep] and a line such as "noise.seed" = [0, 1]'
            )
        sweep = Sweep.checked(given["sweep"], given.get("paired", False))
        name = text("case", given["case"])
        is_example = name in examples() and not os.path.isfile(home / name)  # noqa: PTH113
        with prefixed("case: "):
            table = read_case_table(examples()[name] if is_example else _beside(home, name))
        table = _with_fixed(table, dotted("set", given.get("set", {})), sweep, home)
        data = None
        if "data" in given:
            names = [given["data"]] if isinstance(given["data"], str) else given["data"]
            data = load_measurements(*(_beside(home, n) for n in listed(text)("data", names)))
        return Study(
            title=text("title", given.get("title", path.stem)),
            table=_with_fixed(table, overrides, sweep, Path.cwd()),
            sweep=sweep,
            home=home,
            data=data,
            allow_geo=allow_geo,
            source=str(path),
        )


def study_of(
    case: Case | PathLike, sweep: Sweep, overrides: Mapping[str, Any], *, allow_geo: bool
) -> Study:
    """A study of a case, a case file or a shipped example."""
    if isinstance(case, Case):
        original, table, name = case, case_table(case), case.source
    elif isinstance(case, str | os.PathLike):
        original, table, name = None, read_case_table(case), str(case)
    else:
        raise wrong("the study's case", case, "a helmfx.Case, a file, or an example's name")
    return Study(
        title=Path(name).stem or "study",
        table=_with_fixed(table, overrides, sweep, Path.cwd()),
        sweep=sweep,
        home=Path.cwd(),
        original=original,
        allow_geo=allow_geo,
    )


def _beside(home: Path, name: str) -> Path:
    return home / os.path.expanduser(name.replace("\0", "?"))  # noqa: PTH111 - never raises


def _sections_first(values: Mapping[str, Any]) -> dict[str, Any]:
    return dict(sorted(values.items(), key=lambda item: item[0].count(".")))


def _with_fixed(
    table: dict[str, Any], fixed: Mapping[str, Any], sweep: Sweep, home: Path
) -> dict[str, Any]:
    for key in fixed:
        if key in sweep.values:
            raise InputError(f"{key} is both swept and set; remove one of the two")
    values = {key: plain(key, value) for key, value in fixed.items()}
    return with_paths_from(home, overridden(table, _sections_first(values)))


def _entry(table: Any, key: str) -> Any:
    try:
        for name in key.split("."):
            table = table[int(name) if isinstance(table, list) else name]
    except (LookupError, TypeError, ValueError):
        return None
    return table


def _restored(case: Case, table: dict[str, Any], original: Case) -> Case:
    """The case with the functions of the `original`, and its leave to run its own `.geo` files."""

    def own[T](mesh: T, old: T) -> T:
        both = isinstance(mesh, MeshFile) and isinstance(old, MeshFile)
        return old if both and old.allow_geo and mesh.path == old.path else mesh  # type: ignore[attr-defined]

    scatterers = list(case.scatterers)
    for number, (entry, old) in enumerate(
        zip(table.get("scatterer", ()), original.scatterers, strict=False)
    ):
        if entry["index"] == PYTHON_FUNCTION:
            scatterers[number] = replace(scatterers[number], index=old.index)
    return replace(
        case,
        domain=replace(case.domain, shape=own(case.domain.shape, original.domain.shape)),
        patterns=original.patterns if isinstance(case.patterns, Functions) else case.patterns,
        scatterers=scatterers,
        inversion=replace(case.inversion, mesh=own(case.inversion.mesh, original.inversion.mesh)),
    )
