"""Read a network analyser's Touchstone file, through scikit-rf."""

import io
import re
import warnings
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from helmfx.formats.failures import ContentError
from helmfx.formats.matrices.stored import NEGLIGIBLE
from helmfx.formats.text import PathLike, read_text

_NAME = re.compile(r"\.(s[1-9]\d{0,3}p|ts)$", re.IGNORECASE)


def is_touchstone(source: PathLike) -> bool:
    """By its name, since version 1 tells the number of ports in no other way."""
    return bool(_NAME.search(str(source)))


def read_touchstone(path: Path) -> dict[str, NDArray]:
    """`S`, with a row for each receiving port, and `frequency` in Hz. 0 Hz is left out."""
    from skrf.io.touchstone import Touchstone  # slow to load; its `Network` would try pickle first

    lines = read_text(path).splitlines()
    if not any(line.lstrip().startswith("#") for line in lines):
        raise ContentError(
            "it has no option line such as '# GHz S RI R 50', which gives the unit and the form of "
            "the numbers; add it, or export the file again"
        )
    text = io.StringIO("\n".join(lines) + "\n")
    text.name = path.name.lower()
    try:
        with warnings.catch_warnings(action="ignore"):
            file = Touchstone(text)
    except Exception as error:
        raise ContentError(_unreadable(path, lines)) from error
    if file.parameter != "s":
        raise ContentError(f"it holds {file.parameter.upper()}-parameters; export the S-parameters")
    frequency, S = file.get_sparameter_arrays()
    if np.any(np.diff(frequency) <= 0) or not np.isfinite(frequency).all():
        raise ContentError(_unreadable(path, lines))
    if not np.any(is_wave := frequency > 0):
        raise ContentError("it holds no frequency above 0 Hz; export the file again")
    # A phase of 180° leaves a tiny imaginary part.
    is_real = np.linalg.norm(S.imag) <= NEGLIGIBLE * np.linalg.norm(S)
    return {"S": (S.real if is_real else S)[is_wave], "frequency": frequency[is_wave]}


def _unreadable(path: Path, lines: list[str]) -> str:
    for number, line in enumerate(lines, start=1):
        content = line.partition("!")[0].strip()
        for word in () if content.startswith(("#", "[")) else content.split():
            try:
                float(word)
            except ValueError:
                return (
                    f"line {number}: '{word[:40]}' is not a number; a Touchstone file has decimal "
                    "points, and starts its comments with !"
                )
    return (
        f"its numbers are not whole matrices at rising frequencies, for the ports that "
        f"'{path.suffix}' and its header name; check the N in .sNp and the option line, or export "
        "the file again if it was cut off"
    )
