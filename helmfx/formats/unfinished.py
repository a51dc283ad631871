"""The folder in which a run keeps its steps and its picture until it has finished."""

import json
import os
import re
from collections.abc import Iterable, Mapping
from contextlib import suppress
from pathlib import Path
from typing import Any

import numpy as np

from helmfx.formats.atomic import staged, writing_to
from helmfx.formats.marks import is_marked
from helmfx.formats.matrices.reader import read_arrays
from helmfx.formats.originals import move_aside
from helmfx.formats.versions import FORMAT_VERSION
from helmfx.formats.xdmf import write_xdmf
from helmfx.model import InputError, Mesh, Numbers

_STATUS = "status.json"
_OWN = re.compile(r"step-\d+\.npz|picture\.(npz|png|xdmf|h5)|picture-next\.npz|status\.json")


class Unfinished:
    """The subfolder `unfinished` of a run's `output`. Only marked files there are ours.

    The run's `inputs` stay. If one of them is the picture, the new one is `picture-next.npz`.
    """

    def __init__(self, output: Path, inputs: Iterable[Path] = ()) -> None:
        self.folder = output / "unfinished"
        self._inputs = set(map(os.path.realpath, inputs))
        is_taken = self._is_input(self.folder / "picture.npz")
        self._picture = "picture-next.npz" if is_taken else "picture.npz"
        self.figure = self.folder / "picture.png"

    def step(self, number: int) -> dict[str, Any] | None:
        """None if it is missing, or was cut short by the stop."""
        try:
            return read_arrays(self._path(number))
        except InputError:
            return None

    def add_step(self, number: int, arrays: Mapping[str, Any]) -> None:
        """The first one replaces all that another run left."""
        if number == 0:
            self.remove()
        with writing_to(self.folder):
            self.folder.mkdir(parents=True, exist_ok=True)
            if is_marked(following := self._path(number + 1)):  # it followed from another step
                following.unlink()
            _make_way([self._path(number)])
            np.savez(self._path(number), format_version=FORMAT_VERSION, **arrays)

    def write_picture(self, pixels: Mesh, contrast: Numbers, status: Mapping[str, Any]) -> None:
        values = {"contrast": contrast.real, "absorption": contrast.imag}
        with staged(self.folder, seal=_STATUS) as staging:
            arrays: dict[str, Any] = {"points": pixels.points, "cells": pixels.cells, **values}
            np.savez(staging / self._picture, format_version=FORMAT_VERSION, **arrays)
            write_xdmf(staging / "picture.xdmf", pixels, values)
            text = json.dumps({"format_version": FORMAT_VERSION, **status}, indent=2)
            (staging / _STATUS).write_text(text + "\n")
            _make_way([self.figure, *(self.folder / file.name for file in staging.iterdir())])

    def remove(self) -> None:
        with suppress(OSError):
            named = (file for file in self.folder.iterdir() if _OWN.fullmatch(file.name))
            if ours := [file for file in named if is_marked(file) and not self._is_input(file)]:
                for file in ours:
                    file.unlink()
                self.folder.rmdir()

    def _is_input(self, path: Path) -> bool:
        return os.path.realpath(path) in self._inputs

    def _path(self, number: int) -> Path:
        return self.folder / f"step-{number + 1}.npz"


def _make_way(paths: Iterable[Path]) -> None:
    move_aside(path for path in paths if not is_marked(path))
