"""Turn the picture that `inversion.start` names into a contrast for the case's background."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path

import numpy as np

from helmfx.formats import Picture, read_picture
from helmfx.forward import Problem
from helmfx.meshing import Simplices
from helmfx.model import (
    REAL_KEYS,
    Floats,
    InputError,
    Mesh,
    Numbers,
    Start,
    naming,
    prefixed,
    reference_wavenumber,
    span,
    units_of,
)
from helmfx.runtime import from_root

_MOST_WIDTHS = 20  # times the domain's; millimetres in place of metres would give 1,000


@dataclass(frozen=True, eq=False)
class _OnPixels(Start):
    """A picture that is constant on each of its `pixels`."""

    pixels: Mesh

    def contrast_at(self, points: Floats) -> Numbers:
        found = self._cells.locate(points, reach=0.0)
        return np.where(found.distance <= self._cells.rounding, self.values[found.simplex], 0)

    @cached_property
    def _cells(self) -> Simplices:
        return Simplices(self.pixels.points[self.pixels.cells], self.pixels.dimension, 1)


@dataclass(frozen=True, eq=False)
class _OnGrid(Start):
    """A picture that is linear between the points of a grid with these `axes`."""

    axes: tuple[Floats, ...]

    def contrast_at(self, points: Floats) -> Numbers:
        from scipy.interpolate import interpn  # slow to load

        return interpn(self.axes, self.values, points, bounds_error=False, fill_value=0)


def start_of(problem: Problem) -> Start | None:
    """The case's start on every rank, if it has one. It is read only once. Collective."""
    case = problem.case
    if case.inversion.start is None:
        return None
    key = (case.inversion.start, case.domain, case.background, reference_wavenumber(case))
    problem.structure()  # collective, so it cannot be left to rank 0
    with prefixed("inversion.start: "):
        return problem.piece("start", key, lambda: from_root(problem.comm, lambda: _read(problem)))


def _read(problem: Problem) -> Start:
    source = problem.case.inversion.start
    picture = read_picture(source, problem.geometry().dimension)
    with naming(str(source) if isinstance(source, Path) else ""):
        return _placed(problem, picture)


def _placed(problem: Problem, picture: Picture) -> Start:
    """The picture as a contrast, unless it lies elsewhere or has another unit of length."""
    geometry = problem.geometry()
    if picture.pixels is not None:
        points = picture.pixels.centroids()
    else:
        points = np.stack(np.meshgrid(*picture.axes, indexing="ij"), axis=-1)
    flat, shape = points.reshape(-1, geometry.dimension), points.shape[:-1]
    corners = geometry.boundary.samples(2)
    ends = [(each.min(axis=0), each.max(axis=0)) for each in (flat, corners)]
    (low, high), (first, last) = ends
    ratio = (high - low).max() / (last - first).max()
    if np.any((high < first) | (last < low)) or not 1 / _MOST_WIDTHS < ratio < _MOST_WIDTHS:
        spans = [" × ".join(map(span, zip(*each, strict=True))) for each in ends]
        raise InputError(
            f"the picture spans {spans[0]}, but the domain {spans[1]}; give its coordinates in the "
            "case's unit of length"
        )
    values = _contrast(problem, {k: v.ravel() for k, v in picture.arrays.items()}, flat)
    if picture.pixels is not None:
        return _OnPixels(values, picture.pixels)
    return _OnGrid(values.reshape(shape), picture.axes)


def _contrast(problem: Problem, arrays: Mapping[str, Floats], points: Floats) -> Numbers:
    """q − q0 at the points. As in a result, "contrast" and "absorption" are its two parts."""
    case, structure = problem.case, problem.structure()
    units, k = units_of(case.domain), reference_wavenumber(case)
    if "absorption" in arrays and not units.is_light:  # a result of another kind of case
        arrays = {key: values for key, values in arrays.items() if key != "conductivity"}
    units.check([key for key in arrays if key != "contrast"])
    q0 = np.full(len(points), structure.uniform(k), complex)
    if structure.varies:
        inside = problem.geometry().contains(points)
        q0[inside] = structure.at(points[inside], k)
    material = {"index": q0.real + arrays.get("contrast", 0), **arrays}
    if "absorption" in arrays:
        material["absorption"] = q0.imag + arrays["absorption"]
    real = units.index({key: material[key] for key in REAL_KEYS if key in material}, k)
    contrast = np.nan_to_num(arrays.get("contrast", real - q0.real))
    if np.iscomplexobj(index := units.index(material, k)):
        contrast = contrast + 1j * np.nan_to_num(index.imag - q0.imag)
    return contrast if contrast.imag.any() else contrast.real
