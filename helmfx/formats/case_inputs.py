"""The files that a case refers to."""

from collections.abc import Callable, Mapping
from dataclasses import fields, is_dataclass, replace
from pathlib import Path
from typing import Any

from helmfx.formats.measurements import split_source
from helmfx.formats.originals import companion, former_path
from helmfx.formats.pictures import picture_file
from helmfx.model import Case


def inputs_of(case: Case) -> list[Path]:
    """The case's own file, its meshes, its measured backgrounds and its start."""
    paths = [Path(case.source)] if case.source else []

    def note(path: Path) -> Path:
        file = split_source(path)[0]
        paths.append(file)
        if (former := former_path(file)).suffix == ".xdmf":
            paths.append(companion(file, f"{former.stem}.h5"))
        return path

    _with_paths(with_start_file(case), note)
    return paths


def with_start_file(case: Case) -> Case:
    """The case with the file that it starts from, in place of any folder that holds that."""
    if not isinstance(start := case.inversion.start, Path):
        return case
    return replace(case, inversion=replace(case.inversion, start=picture_file(start)))


def after_moves(case: Case, moves: Mapping[Path, Path]) -> Case:
    """The case with the new paths of its files; the same object if none of them is moved."""
    targets = {old.resolve(): new.absolute() for old, new in moves.items()}

    def follow(path: Path) -> Path:
        file, name = split_source(path)
        if (new := targets.get(file.resolve())) is None:
            return path
        return new if name is None else Path(f"{new}:{name}")

    return _with_paths(case, follow)


def _with_paths(value: Any, change: Callable[[Path], Path]) -> Any:
    """A dataclass with `change` applied to each path in it. A user's method is not entered."""
    if isinstance(value, Path):
        return change(value)
    if not is_dataclass(value) or callable(value):
        return value
    old = {entry.name: getattr(value, entry.name) for entry in fields(value) if entry.init}
    new = {name: _with_paths(part, change) for name, part in old.items()}
    changed = {name: part for name, part in new.items() if part is not old[name]}
    return replace(value, **changed) if changed else value
