"""The names of mesh files that helmfx has moved out of its way, to NAME.original-N."""

import re
from pathlib import Path


def former_path(path: Path) -> Path:
    """The path before the move, whose suffix may tell the format."""
    return path.parent / re.sub(r"\.original-\d+$", "", path.name)


def companion(path: Path, name: str) -> Path:
    """The file `name` beside `path`. If both were moved, they got the same number."""
    moved = path.parent / (name + path.name.removeprefix(former_path(path).name))
    return moved if moved.exists() else path.parent / name
