"""Move a user's file out of the way of our output, to NAME.original-N."""

import itertools
import os
import re
from collections.abc import Collection, Iterable, Mapping
from pathlib import Path

from helmfx.model import notice


def spare_names(paths: Collection[Path]) -> dict[Path, Path]:
    """An unused name for each path. All get the same number, so that a set stays recognisable."""
    choices = (
        {path: path.with_name(f"{path.name}.original-{number}") for path in paths}
        for number in itertools.count(1)
    )
    return next(names for names in choices if not any(map(os.path.lexists, names.values())))


def announce_moves(moves: Mapping[Path, Path]) -> None:
    if moves:
        notice(
            f"kept {', '.join(f'{old} as {new.name}' for old, new in moves.items())}; helmfx "
            "replaces no input, and no file that it cannot show to be its own"
        )


def move_aside(paths: Iterable[Path]) -> None:
    """Rename those of the paths that exist, and tell the user."""
    moves = spare_names([path for path in paths if os.path.lexists(path)])
    for old, new in moves.items():
        old.rename(new)
    announce_moves(moves)


def former_path(path: Path) -> Path:
    """The path before the move, whose suffix may tell the format."""
    return path.parent / re.sub(r"\.original-\d+$", "", path.name)


def companion(path: Path, name: str) -> Path:
    """The file `name` beside `path`. If both were moved, they got the same number."""
    moved = path.parent / (name + path.name.removeprefix(former_path(path).name))
    return moved if moved.exists() else path.parent / name
