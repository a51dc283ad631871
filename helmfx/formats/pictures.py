"""Read a picture to start from: on the pixels of an earlier run, or on a regular grid."""

import os
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from helmfx.formats.case_tables import PYTHON_RESULT
from helmfx.formats.matrices.reader import read_arrays
from helmfx.model import (
    LOSS_KEYS,
    REAL_KEYS,
    Floats,
    InputError,
    Mesh,
    ResultArrays,
    prefixed,
)

_IN_A_FOLDER = ("result.npz", "unfinished/picture.npz", "picture.npz")
_REAL_PARTS = (*REAL_KEYS, "contrast")


@dataclass(frozen=True, eq=False)
class Picture:
    """Named `arrays`, with a value for each of the `pixels` or else on a grid with these `axes`.

    The axes are x, y and any z, and rise. A grid's arrays have those axes in the same order, and
    NaN where there is no value.
    """

    arrays: dict[str, Floats]
    pixels: Mesh | None = None
    axes: tuple[Floats, ...] = ()


def picture_file(path: Path) -> Path:
    """The file itself; or of a folder, its result or else the picture of its unfinished run."""
    return next(filter(os.path.isfile, (path / name for name in _IN_A_FOLDER)), path)


def read_picture(source: Path | ResultArrays, dimension: int) -> Picture:
    """The picture in a file, a folder or a result, checked to have this dimension."""
    if isinstance(source, ResultArrays):
        return _on_pixels(source.arrays, dimension)
    if source.name == PYTHON_RESULT:
        raise InputError("a case file cannot hold a Result, so give it again, or its saved folder")
    if os.path.isdir(file := picture_file(source)):  # noqa: PTH112 - never raises
        raise InputError(f"{file} holds no result.npz; give the output folder of an earlier run")
    arrays = read_arrays(file, skip_objects=True)
    with prefixed(f"{file}: "):
        return (_on_pixels if "cells" in arrays else _on_grid)(arrays, dimension)


def _on_pixels(arrays: Mapping[str, Any], dimension: int) -> Picture:
    points, cells = _numbers(arrays, "points"), _numbers(arrays, "cells")
    names = ["contrast", *(name for name in ("absorption", "conductivity") if name in arrays)]
    values = {name: _numbers(arrays, name) for name in names}
    if points.ndim == 2 and points.shape[1] != dimension:
        raise InputError(f"it is {points.shape[1]}D, but the domain is {dimension}D; give another")
    if not (
        points.ndim == 2
        and cells.size
        and cells.shape[1:] == (dimension + 1,)
        and np.all((cells >= 0) & (cells < len(points)))
        and all(each.shape == cells.shape[:1] for each in values.values())
        and all(np.isfinite(each).all() for each in (points, *values.values()))
    ):
        raise InputError("its pixels and their values do not agree; copy or compute it again")
    return Picture(values, Mesh(points, cells.astype(int)))


def _on_grid(arrays: Mapping[str, Any], dimension: int) -> Picture:
    """Of several arrays for one part of q, which a user may save side by side, the first counts."""
    given = [[key for key in keys if key in arrays] for keys in (_REAL_PARTS, LOSS_KEYS[::-1])]
    letters = "xyz"[:dimension]
    if not given[0] or not ("axis" in arrays or set(letters) <= set(arrays)):
        raise InputError(
            f"it holds {', '.join(arrays) or 'no arrays'}; give a result, or save an array named "
            f"speed, index or contrast with the axes {', '.join(letters)}, or with one named axis"
        )
    axes = [_axis(arrays, letter if letter in arrays else "axis") for letter in letters]
    values, shape = {}, tuple(map(len, axes[::-1]))
    for key in (keys[0] for keys in given if keys):
        if (array := _numbers(arrays, key)).shape != shape:
            raise InputError(
                f"{key} has the shape {array.shape}, but the axes of a {dimension}D domain ask for "
                f"{shape}; order it as [{', '.join(letters[::-1])}]"
            )
        if np.isinf(array).any() and key != "speed":
            raise InputError(f"{key} holds infinity; write NaN where it has no value")
        if np.any(array <= 0 if key == "speed" else array < 0) and key in REAL_KEYS:
            raise InputError(f"{key} must be positive; write NaN where it has no value")
        values[key] = array.T[np.ix_(*map(np.argsort, axes))]
    return Picture(values, axes=tuple(map(np.sort, axes)))


def _axis(arrays: Mapping[str, Any], name: str) -> Floats:
    axis = _numbers(arrays, name).squeeze()
    steps = np.diff(axis) if axis.ndim == 1 and np.isfinite(axis).all() else np.zeros(1)
    if not (np.all(steps > 0) or np.all(steps < 0)):
        raise InputError(f"{name} must be a list of two or more coordinates that rise or fall")
    return axis


def _numbers(arrays: Mapping[str, Any], name: str) -> Floats:
    if name not in arrays or arrays[name].dtype.kind not in "iuf":
        raise InputError(f"{name} must be an array of real numbers; save it as one")
    return arrays[name].astype(float)
