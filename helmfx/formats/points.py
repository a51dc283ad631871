"""Read the positions or directions of antennas from a file, with one a row."""

import re
from collections.abc import Sequence

import numpy as np

from helmfx.formats.matrices.labels import axis_of
from helmfx.formats.matrices.reader import read_array
from helmfx.formats.matrices.stored import Wanted
from helmfx.formats.measurements import split_source
from helmfx.formats.origins import Origin
from helmfx.formats.text import PathLike
from helmfx.formats.units import length_unit
from helmfx.model import Domain, Floats, InputError, Survey, metres_in, naming, units_of, warn

# Chosen above the rounding of three digits, and below the spacing of most rings' antennas.
_MAX_DISPLACEMENT = 0.01  # as a share of the greatest distance from the origin

_AXIS = re.compile(r"(?:^|[^a-z])[a-z]?([xyz])(?![a-z])")
_POLAR = re.compile(r"(?<![a-z])(?:radius|range|rho|angle|theta|phi|azimuth|elevation|deg|[θφρ°])")


def read_points(source: PathLike, domain: Domain, *, are_lengths: bool) -> list[list[float]]:
    """The rows of `FILE` or `FILE:NAME`. Lengths with a unit are converted to the domain's."""
    path, name = split_source(source)
    stored = read_array(path, name, Wanted("points"))[0]
    values, origin = stored.numbers(), stored.origin
    with naming(str(path)):
        values = values.T if stored.values.ndim == 1 else values
        if values.ndim == 2:
            dimension = getattr(domain.shape, "dimension", None)
            places = _coordinates(values.real, origin.labels, dimension)
            values, origin = values[:, places], origin.of_columns(places)
        if values.ndim > 2 or values.imag.any():
            found = "complex" if values.ndim == 2 else stored.shape
            raise InputError(f"the array is {found}; give real coordinates, with one point a row")
        rows, columns = values.shape
        if columns not in (2, 3):
            cure = "transpose it" if rows in (2, 3) and columns > 3 else "give x and y, or x, y, z"
            raise InputError(
                f"the array is {rows}×{columns}, but a point is a row of 2 or 3 numbers; {cure}"
            )
        for row in np.flatnonzero(np.isnan(values).any(axis=1))[:1].tolist():
            raise InputError(f"{origin.row(row)} lacks a coordinate; give every point all of them")
        units = _units(origin.labels or [""] * columns, origin.header)
    metres = units_of(domain).metres if are_lengths else 1.0
    if units and metres is None and set(map(metres_in, units)) != {1.0}:
        warn(
            "data-file",
            f"{path}: its coordinates are in {units[0]}, which is taken for the case's unit of "
            "length; set domain.length_unit, and they are converted to that",
        )
    return _converted(values.real, units, metres).tolist()


def check_receivers(case: Survey, origin: Origin) -> None:
    """Refuse coordinates beside the fields that are not those of the case's receivers."""
    assert case.receivers is not None
    labels = sorted(origin.coordinates, key=lambda label: axis_of(label) or "")
    dimension = getattr(case.domain.shape, "dimension", len(labels))
    if len(labels) > dimension:  # a plane's points may come with a third, constant coordinate
        flat = [label for label in labels if np.ptp(origin.coordinates[label]) == 0]
        labels = [label for label in labels if label not in flat[-1:]]
    if len(labels) != dimension or dimension < 2:
        return
    units, metres = _units(labels, origin.header), units_of(case.domain).metres
    given = np.column_stack([origin.coordinates[label] for label in labels])
    points, expected = _converted(given, units, metres), case.receivers.vectors(dimension)
    is_far = case.receivers.kind != "points"
    with np.errstate(all="ignore"):
        if is_far:
            points /= np.linalg.norm(points, axis=1, keepdims=True)
        elif not (units and metres):  # then only the shape can be compared
            points *= np.nanmedian(
                np.linalg.norm(expected, axis=1) / np.linalg.norm(points, axis=1)
            )
    reach = _MAX_DISPLACEMENT * np.linalg.norm(expected, axis=1).max()
    for row in np.flatnonzero(np.linalg.norm(points - expected, axis=1) > reach)[:1].tolist():
        here, there = (
            ", ".join(f"{x:.4g}" for x in each[row]) for each in (given, expected.round(12))
        )
        raise InputError(
            f"{origin.row(row)} puts receiver {row + 1} at ({here}), but the case has it at "
            f"({there}); give this file as receivers.{'directions' if is_far else 'positions'}, or "
            "remove its coordinates"
        )


def _units(labels: Sequence[str], header: Sequence[str]) -> list[str]:
    """The unit of each coordinate, or none. A unit in only one label holds for all."""
    units = [length_unit(label, header) for label in labels]
    named = list(filter(None, units))
    if None in units and len(set(map(metres_in, named))) > 1:
        raise InputError(f"only some of '{', '.join(labels)}' have a unit; give each its own")
    return [unit or named[0] for unit in units if named]


def _converted(points: Floats, units: Sequence[str], metres: float | None) -> Floats:
    """The points in the unit of this many `metres`, or else in that of the first coordinate."""
    sizes = np.array([metres_in(unit) for unit in units], float)
    return points / ((metres or sizes[0]) / sizes) if units else points


def _coordinates(values: Floats, labels: Sequence[str], dimension: int | None) -> list[int]:
    """The columns of x, y and z."""
    axes = [axis_of(label) or "" for label in labels]
    if sum(map(bool, axes)) < 2:  # beside "x" and "y", a label such as "Ex" names a field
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
