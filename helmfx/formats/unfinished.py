"""The folder in which a run keeps its steps and its picture until it has finished."""

import json
import re
from collections.abc import Mapping
from contextlib import suppress
from pathlib import Path
from typing import Any

import numpy as np

from helmfx.formats.atomic import staged, writing_to
from helmfx.formats.matrices.reader import read_arrays
from helmfx.formats.versions import FORMAT_VERSION
from helmfx.formats.xdmf import write_xdmf
from helmfx.model import InputError, Mesh, Numbers

_STATUS = "status.json"
_OWN = re.compile(r"step-\d+\.npz|picture\.(npz|png|xdmf|h5)|status\.json")


class Unfinished:
    """The subfolder `unfinished` of a run's `output`. Files of other names there are left alone."""

    def __init__(self, output: Path) -> None:
        self.folder = output / "unfinished"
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
            self._path(number + 1).unlink(missing_ok=True)  # it followed from another step
            np.savez(self._path(number), **arrays)

    def write_picture(self, pixels: Mesh, contrast: Numbers, status: Mapping[str, Any]) -> None:
        values = {"contrast": contrast.real, "absorption": contrast.imag}
        with staged(self.folder, seal=_STATUS) as staging:
            arrays: dict[str, Any] = {"points": pixels.points, "cells": pixels.cells, **values}
            np.savez(staging / "picture.npz", format_version=FORMAT_VERSION, **arrays)
            write_xdmf(staging / "picture.xdmf", pixels, values)
            text = json.dumps({"format_version": FORMAT_VERSION, **status}, indent=2)
            (staging / _STATUS).write_text(text + "\n")

    def remove(self) -> None:
        with suppress(OSError):
            for file in [each for each in self.folder.iterdir() if _OWN.fullmatch(each.name)]:
                file.unlink()
            self.folder.rmdir()

    def _path(self, number: int) -> Path:
        return self.folder / f"step-{number + 1}.npz"
