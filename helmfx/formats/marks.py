"""Recognise a file of ours by its content, where no checksum of it was recorded."""

import os
import re
from pathlib import Path

_REACH = 1024  # bytes at either end of a file; every mark lies well within them
_MARKS = {
    # Our first array; or the last two of a step that release 0.2.0 saved. A stop may leave a step
    # empty.
    "step-*.npz": rb"\APK.{28}format_version\.npy|run\.npy.+fingerprint\.npy|\A\Z",
    "picture*.npz": rb"\APK.{28}format_version\.npy",
    "status.json": rb'\A\{\s*"format_version": \d+,\s*"status": "unfinished"',
    "outlines.csv": rb"\Ascatterer,x,y,index,format_version",
    "outlines.geo": rb"\A// Outlines fitted by helmfx",
    "surfaces.stl": rb"\Asolid scatterer_1\n",
    "results.csv": rb"\Arun,.+,format_version\n",
    "report.html": rb"<footer>helmfx ",
    "*.png": rb"tEXtformat_version\0",
    "*.xdmf": rb"</Xdmf>\n<!-- format_version = ",
}


def is_marked(path: Path) -> bool:
    """Whether the file has the mark that helmfx gives files of its name.

    An `.h5` file counts if a marked `.xdmf` file refers to it.
    """
    if path.is_symlink() or not path.is_file():
        return False
    try:
        if path.suffix == ".h5":
            owner = path.with_suffix(".xdmf")
            return is_marked(owner) and os.fsencode(f">{path.name}:/") in _ends(owner)
        marks = (mark for pattern, mark in _MARKS.items() if path.match(pattern))
        return any(re.search(mark, _ends(path), re.DOTALL) for mark in marks)
    except OSError:
        return False


def _ends(path: Path) -> bytes:
    with path.open("rb") as file:
        head = file.read(_REACH)
        file.seek(max(len(head), path.stat().st_size - _REACH))
        return head + file.read()
