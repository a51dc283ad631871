"""Grade a mesh so that no part of it dominates the error of V.

Elements of order p leave an error near (hκ)^2p where the fields vary on the length 1/κ. So one
number, the fineness hκ, sets the size at every smooth feature. At a corner, where the fields behave
like r^λ, the error is near h^2λ instead.

The theory gives these powers, but not the factors before them, which are empirical. A size that is
too large lets its feature dominate the error, and the whole mesh is then refined to make up for it.
One that is too small spends cells where they gain nothing.
"""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Self

import numpy as np

from helmfx.meshing.geometry import interior_angles
from helmfx.meshing.sampling import dense_samples, points_in_part
from helmfx.meshing.scene import Scene
from helmfx.meshing.sizing import CELL_VOLUME, Sizing
from helmfx.meshing.surfaces import PatchSurface
from helmfx.meshing.topology import merge_points
from helmfx.model import FlatSidedShape, Floats

_ERROR_SCALE = {2: 3.6, 3: 2.45}  # measured: the error of V is about (fineness / this)^2p
# Above this range, cells are as wide as the features and the error law fails. Its lower end bounds
# the cost of a first mesh, which grows faster in 3D.
_FINENESS_RANGE = {2: (0.04, 0.9), 3: (0.15, 0.9)}
_WIDEST = {2: 0.6, 3: 0.7}  # the widest cell, in units of fineness × the domain's radius
_WAVE_SIZE = 2.5  # times fineness/κ: waves are smoother than fields near a curved surface
_PATTERN_SIZE = 2  # times the wave size: a fast pattern's field dies away near the boundary
_CURVED_SIZE = 0.7  # the widest cell over the radius of curvature: an arc of 40°; more may tangle
# Sizes grow with the distance from a feature at this multiple of the fineness, so that hκ stays
# about constant where the fields vary on the length of that distance.
_GROWTH = 1.3
# The steepest growth, used at corners. Neighbours then differ by less than a factor 2.
_STEEPEST_GROWTH = 0.8
_PATCH_RADII = 3  # the widest cell beside a flat or given patch: about 1.5 times the patch's width
_SAMPLES_PER_WIDTH = {2: 16, 3: 4}  # to find gaps; fewer in 3D, where the count is squared
# The factors in a corner's error, strength·(h/reach)^2λ: the reach, as a share of order² times the
# domain's radius, and the strength where the index jumps around a corner.
_CORNER_REACH, _INTERFACE_STRENGTH = 0.1, 1e3
_SHARPEST = 0.1  # radians; keeps λ finite at a cusp, and at λ = 31 no grading is needed anyway
_SMALLEST = 1e-6  # as a share of the domain; gmsh cannot grade further


@dataclass(frozen=True)
class Resolution:
    """The element order, and the fineness of the mesh."""

    dimension: int
    order: int
    fineness: float

    @classmethod
    def for_error(cls, dimension: int, order: int, error: float) -> Self:
        fineness = _ERROR_SCALE[dimension] * error ** (1 / (2 * order))
        return cls(dimension, order, float(np.clip(fineness, *_FINENESS_RANGE[dimension])))

    @classmethod
    def for_size(cls, dimension: int, order: int, share: float) -> Self:
        """The resolution whose widest cell is `share` times the domain's radius."""
        return cls(dimension, order, share / _WIDEST[dimension])

    @property
    def error(self) -> float:
        return (self.fineness / _ERROR_SCALE[self.dimension]) ** (2 * self.order)


@dataclass(frozen=True, eq=False)
class Waves:
    """How fast the fields vary: k√q in the background and in each part, and the patterns.

    The patterns have the wavenumber `along_boundary` at the points `excited`. They jump at the
    boundary's parameters `jumps`, which lie at `jump_points`; `jump_weight` is how much of the
    error there reaches the result, which is little unless the result is read on the boundary.
    At the borders of the parts whose numbers are `kinked`, the fields' gradient jumps.
    """

    background: float
    parts: Sequence[float] = ()
    along_boundary: float = 0.0
    excited: Floats = field(default_factory=lambda: np.empty((0, 0)))
    jumps: Floats = field(default_factory=lambda: np.empty(0))
    jump_points: Floats = field(default_factory=lambda: np.empty((0, 2)))
    jump_weight: float = 1e-3  # empirical, like the other factors
    kinked: Sequence[int] = ()


def _widest(scene: Scene, waves: Waves, fineness: float) -> float:
    geometry = scene.geometry
    return fineness * min(
        _WIDEST[geometry.dimension] * geometry.length, _WAVE_SIZE / waves.background
    )


def fewest_cells(scene: Scene, waves: Waves, resolution: Resolution) -> float:
    """About how many cells the wavelengths alone ask for, without building anything."""
    dimension, fineness = resolution.dimension, resolution.fineness
    counts = [scene.geometry.volume / _widest(scene, waves, fineness) ** dimension]
    counts += [
        scene.volume(number) * (wavenumber / _WAVE_SIZE / fineness) ** dimension
        for number, wavenumber in enumerate(waves.parts)
    ]
    return max(counts) / CELL_VOLUME[dimension]


def graded_sizing(scene: Scene, waves: Waves, resolution: Resolution) -> Sizing:
    geometry, fineness = scene.geometry, resolution.fineness
    growth = min(_GROWTH * fineness, _STEEPEST_GROWTH)
    wave_size = _WAVE_SIZE * fineness
    sizing = Sizing(_widest(scene, waves, fineness))
    for surface in (*scene.interfaces, geometry.boundary):
        sizes = min(fineness, _CURVED_SIZE) * surface.curvature_radii()
        sizing = sizing.with_features(surface.patches.centers(), sizes, growth)
    for surface in scene.shapes.values():
        sizing = _near_shape(sizing, scene, surface, fineness, growth)
    for number, wavenumber in enumerate(waves.parts):
        if wavenumber * sizing.largest > wave_size:
            points = points_in_part(scene, number, wave_size / wavenumber)
            sizing = sizing.with_features(points, wave_size / wavenumber, growth)
    if waves.along_boundary:
        sizing = sizing.with_features(
            waves.excited, _PATTERN_SIZE * wave_size / waves.along_boundary, growth
        )
    if geometry.dimension == 2:
        sizing = _near_corners(sizing, scene, waves, resolution)
    for surface in (geometry.boundary, *scene.interfaces):
        if surface.shape is None or isinstance(surface.shape, FlatSidedShape):
            sizes = _PATCH_RADII * surface.patches.radii  # patches that no cell can span
            sizing = sizing.with_features(surface.patches.centers(), sizes, _STEEPEST_GROWTH)
    return sizing


def _near_shape(
    sizing: Sizing, scene: Scene, surface: PatchSurface, fineness: float, growth: float
) -> Sizing:
    """Resolve a shape's own width, and the gaps between it and its neighbours."""
    shape = surface.shape
    assert shape is not None
    width = shape.volume ** (1 / shape.dimension)
    points = dense_samples(surface, width / _SAMPLES_PER_WIDTH[shape.dimension])
    sizing = sizing.with_features(points, fineness * width, growth)
    others = [
        other for other in (scene.geometry.boundary, *scene.interfaces) if other is not surface
    ]
    gaps = np.min([other.patches.locate(points, reach=width).distance for other in others], axis=0)
    # Over a gap g between curves of radius R, the distance doubles within about √(gR). Cells may
    # be twice as wide for that length as for others, but never wider than it.
    radius = min(width, float(np.median(surface.curvature_radii())))
    return sizing.with_features(points, min(2 * fineness, 1) * np.sqrt(gaps * radius), growth)


def _near_corners(sizing: Sizing, scene: Scene, waves: Waves, resolution: Resolution) -> Sizing:
    geometry = scene.geometry
    # Far from the origin, the second term keeps five digits of a cell above the rounding.
    smallest = _SMALLEST * geometry.length + 1e-11 * float(np.abs(geometry.bounds).max())

    def graded(points: Floats, exponent: Floats | float, strength: Floats | float) -> Sizing:
        # Raising the order acts on r^λ like dividing h by the order squared.
        reach = _CORNER_REACH * resolution.order**2 * geometry.length
        sizes = reach * (resolution.error / (strength + 1e-30)) ** (1 / (2 * exponent))
        return sizing.with_features(points, np.maximum(sizes, smallest), _STEEPEST_GROWTH)

    # r^λ with λ = π/angle is a polynomial, and so harmless, where λ is whole.
    exponents = np.pi / interior_angles(geometry).clip(_SHARPEST)
    vertices = geometry.boundary.patches.nodes[:, 0]
    sizing = graded(vertices, exponents, np.sin(np.pi * exponents) ** 2)
    sizing = graded(waves.jump_points, 1.0, waves.jump_weight)
    for surface in scene.interfaces:
        if len(surface.breaks) > 2:  # r² log r where the index jumps around a corner
            sizing = graded(surface.patches.vertices.reshape(-1, 2), 2.0, _INTERFACE_STRENGTH)
    for number in waves.kinked:  # an obstacle's exponent, which no other material goes below
        corners, angles = _corners(scene, number)
        exponents = np.pi / np.maximum(angles, 2 * np.pi - angles)
        sizing = graded(corners, exponents, np.sin(np.pi * exponents) ** 2)
    return sizing


def _corners(scene: Scene, number: int) -> tuple[Floats, Floats]:
    """The vertices of a part's border in 2D, and the angle on either side of each."""
    if (surface := scene.shapes.get(number, scene.region_borders)) is None:
        return np.empty((0, 2)), np.empty(0)
    points, ends = merge_points(surface.patches.vertices.reshape(-1, 2))
    tangents = surface.patches.jacobians_all(np.array([[0.0], [1.0]]))[..., 0] * [[1], [-1]]
    sums = np.zeros_like(points)  # of the unit vectors along the sides that meet there
    np.add.at(sums, ends, (tangents / np.linalg.norm(tangents, axis=2)[..., None]).reshape(-1, 2))
    return points, 2 * np.arccos(np.minimum(np.linalg.norm(sums, axis=1) / 2, 1))
