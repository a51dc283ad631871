"""Read the positions or directions of antennas from a file, with one a row."""

import re
from collections.abc import Sequence

import numpy as np

from helmfx.formats.matrices.reader import read_array
from helmfx.formats.matrices.stored import Wanted
from helmfx.formats.measurements import split_source
from helmfx.formats.origins import Origin
from helmfx.formats.text import PathLike
from helmfx.model import Floats, InputError, naming

_AXIS = re.compile(r"(?:^|[^a-z])[a-z]?([xyz])(?![a-z])")
_POLAR = re.compile(r"(?<![a-z])(?:radius|range|rho|angle|theta|phi|azimuth|elevation|deg|[θφρ°])")


def read_points(source: PathLike, dimension: int | None) -> list[list[float]]:
    """The rows of `FILE` or `FILE:NAME`. The `dimension` tells a column that numbers them."""
    path, name = split_source(source)
    stored = read_array(path, name, Wanted("points"))
    values, printed = stored.numbers(), stored.printed
    origin = Origin("", lines=printed.lines if printed else ())
    with naming(str(path)):
        if values.ndim > 2 or values.imag.any():
            found = "complex" if values.ndim == 2 else stored.shape
            raise InputError(f"the array is {found}; give real coordinates, with one point a row")
        values = values.real.T if stored.values.ndim == 1 else values.real
        values = values[:, _coordinates(values, printed.labels if printed else (), dimension)]
        rows, columns = values.shape
        if columns not in (2, 3):
            cure = "transpose it" if rows in (2, 3) and columns > 3 else "give x and y, or x, y, z"
            raise InputError(
                f"the array is {rows}×{columns}, but a point is a row of 2 or 3 numbers; {cure}"
            )
        for row in np.flatnonzero(np.isnan(values).any(axis=1))[:1]:
            raise InputError(f"{origin.row(row)} lacks a coordinate; give every point all of them")
    return values.tolist()


def _coordinates(values: Floats, labels: Sequence[str], dimension: int | None) -> list[int]:
    """The columns of x, y and z."""
    found = [_AXIS.findall(label.lower()) for label in labels]
    axes = [each[0] if len(each) == 1 else "" for each in found]
    named = sorted(filter(None, axes))
    if len(named) == len(set(named)) > 1:  # ultrasound calls its plane x, z
        if not axes[0]:
            _check_numbers(values[:, 0], labels[0])
        return [axes.index(axis) for axis in "xyz" if axis in axes]
    for label in labels:
        if _POLAR.search(label.lower()):
            raise InputError(f"a column is labelled '{label}'; give Cartesian coordinates x, y, z")
    columns = list(range(values.shape[1]))
    if len(columns) - 1 == dimension and len(values) > 1:
        counted = values[:, 0] - np.arange(len(values))
        if np.all(counted == 0) or np.all(counted == 1):
            return columns[1:]
    return columns


def _check_numbers(column: Floats, label: str) -> None:
    """A first column that numbers the points must rise, since they are taken as they come."""
    is_numbering = not np.any(column % 1) and len(set(column)) == len(column)
    if is_numbering and np.any(np.diff(column) < 0):
        raise InputError(
            f"the numbers in the first column, '{label}', do not rise; put the rows in the order "
            "of the antennas in the data, or remove that column"
        )
