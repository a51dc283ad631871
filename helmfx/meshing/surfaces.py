"""The curves (2D) and surfaces (3D) that a mesh must follow, exact to rounding."""

import math
from dataclasses import dataclass, replace
from typing import Self

import numpy as np
from scipy.spatial import ConvexHull

from helmfx.meshing.simplices import Simplices, barycentric, lagrange
from helmfx.model import (
    EDGES,
    FlatSidedShape,
    Floats,
    Ints,
    Mesh,
    Shape,
    SmoothShape,
    Star,
    facet_vertices,
    highest_order,
)

# Patches of this order, 64 to a circle, follow it to rounding: the error of interpolation is below
# (π/64)⁹/9! = 5e-18 of the radius. A star's terms oscillate faster, so each order adds patches.
_SMOOTH_ORDER = 8
_CIRCLE_PATCHES, _PATCHES_PER_ORDER = 64, 24
# A choice, giving 60 triangles. Fewer follow a sphere less well; more force cells on a small ball.
_FEWEST_SPHERE_POINTS = 32
# Breaks closer than this share of a patch count as one. It lies far above the rounding of a
# parameter; a larger value would move the ends of sensors further.
_SLIVER = 1e-7
# A side's count of patches is rounded down if it exceeds a whole number by less than this. Neither
# whole nor half ratios then lie on the threshold, where rounding would decide.
_COUNT_OFFSET = 0.3


@dataclass(frozen=True, eq=False)
class PatchSurface:
    """A curve or surface, made of polynomial `patches`.

    A curve has the parameter t = patch number + reference coordinate, and any mesh of it must have
    a vertex at each of its `breaks`, which include both ends. `shape` is the one it bounds, if any.
    """

    patches: Simplices
    breaks: Floats
    shape: Shape | None = None

    @classmethod
    def piecewise(cls, patches: Simplices, shape: Shape | None = None) -> Self:
        return cls(patches, np.arange(len(patches) + 1.0), shape)

    def with_breaks(self, parameters: Floats) -> Self:
        """The curve with further breaks, less those that would leave a sliver of a patch."""
        breaks = self.breaks
        for parameter in parameters:
            if np.abs(breaks - parameter).min() > _SLIVER:
                breaks = np.append(breaks, parameter)
        return replace(self, breaks=np.sort(breaks))

    def samples(self, per_edge: int) -> Floats:
        """Points spread over every patch."""
        reference = lagrange(self.patches.dimension, per_edge).points
        return self.patches.map_all(reference).reshape(-1, self.patches.dimension + 1)

    def curvature_radii(self) -> Floats:
        """Each patch's least radius of curvature, from how far its edges bow."""
        dimension = self.patches.dimension
        nodes = self.patches.map_all(lagrange(dimension, 2).points)
        ends = nodes[:, np.array(EDGES[dimension])]
        bows = np.linalg.norm(nodes[:, dimension + 1 :] - ends.mean(axis=2), axis=2)
        squares = np.sum((ends[:, :, 1] - ends[:, :, 0]) ** 2, axis=2)
        # A chord c with the bow b has the radius c²/8b. A straight one gets 1e9·c, not infinity.
        return np.min(squares / (8 * bows + 1e-9 * np.sqrt(squares)), axis=1)


def surface_of(shape: Shape, spacing: float = math.inf) -> PatchSurface:
    """A shape's boundary. In 3D, its patches are about `spacing` wide at the most."""
    if isinstance(shape, FlatSidedShape):
        corners = shape.corners
        if shape.dimension == 2:
            sides = np.stack([corners, np.roll(corners, -1, axis=0)], axis=1)
        else:
            sides = _box_triangles(corners[0], corners[-1], spacing)
        return PatchSurface.piecewise(Simplices(sides, shape.dimension - 1, 1), shape)
    assert isinstance(shape, SmoothShape)
    directions = _circle(shape) if shape.dimension == 2 else _sphere(shape, spacing)
    nodes = shape.surface_points(directions.reshape(-1, shape.dimension)).reshape(directions.shape)
    patches = Simplices(nodes, shape.dimension - 1, _SMOOTH_ORDER)
    return PatchSurface(patches, np.array([0.0, len(patches)]), shape)


def _circle(shape: SmoothShape) -> Floats:
    count = _CIRCLE_PATCHES + _PATCHES_PER_ORDER * highest_order(shape) * isinstance(shape, Star)
    angles = 2 * np.pi / count * (np.arange(count)[:, None] + lagrange(1, _SMOOTH_ORDER).points.T)
    return np.stack([np.cos(angles), np.sin(angles)], axis=-1)


def _sphere(shape: SmoothShape, spacing: float) -> Floats:
    """Even triangles on the unit sphere, from the hull of a Fibonacci lattice."""
    axes = np.sort(np.linalg.norm(shape.surface_points(np.eye(3)) - shape.center, axis=1))
    area_per_point = math.sqrt(0.75) * spacing**2  # two equilateral triangles
    count = max(_FEWEST_SPHERE_POINTS, round(4 * np.pi * axes[0] * axes[1] / area_per_point))
    heights = 1 - (2 * np.arange(count) + 1) / count
    angles, rings = np.pi * (3 - math.sqrt(5)) * np.arange(count), np.sqrt(1 - heights**2)
    points = np.column_stack([rings * np.cos(angles), rings * np.sin(angles), heights])
    nodes = barycentric(lagrange(2, _SMOOTH_ORDER).points) @ points[ConvexHull(points).simplices]
    return nodes / np.linalg.norm(nodes, axis=2, keepdims=True)


def _box_triangles(low: Floats, high: Floats, spacing: float) -> Floats:
    size = high - low
    counts = np.ceil(size / min(spacing, np.median(size)) - _COUNT_OFFSET).clip(1).astype(int)
    ticks = [np.linspace(*span) for span in zip(low, high, counts + 1, strict=True)]
    triangles = []
    for axis in range(3):
        for level in (low[axis], high[axis]):
            lines = [np.array([level]) if other == axis else ticks[other] for other in range(3)]
            grid = np.stack(np.meshgrid(*lines, indexing="ij"), axis=-1).squeeze(axis)
            for middle in (grid[1:, :-1], grid[:-1, 1:]):
                triangles.append(np.stack([grid[:-1, :-1], middle, grid[1:, 1:]], axis=2))
    return np.concatenate([block.reshape(-1, 3, 3) for block in triangles])


def cells_of(mesh: Mesh) -> Simplices:
    """A mesh's cells, curved if it is."""
    corners = mesh.points[mesh.cells]
    if mesh.edge_points is None:
        return Simplices(corners, mesh.dimension, 1)
    return Simplices(np.concatenate([corners, mesh.edge_points], axis=1), mesh.dimension, 2)


def on_facet(dimension: int, local: int, reference: Floats) -> Floats:
    """Points of the reference facet, placed on facet `local` of the reference cell."""
    corners = np.vstack([np.zeros(dimension), np.eye(dimension)])
    return barycentric(reference) @ corners[facet_vertices(dimension)[local]]


def facet_patches(cells: Simplices, cell: Ints, local: Ints) -> Simplices:
    """Facet local[i] of cell[i], for every i."""
    reference = lagrange(cells.dimension - 1, cells.order).points
    nodes = np.empty((len(cell), len(reference), cells.dimension))
    for side in range(cells.dimension + 1):
        chosen = local == side
        nodes[chosen] = cells[cell[chosen]].map_all(on_facet(cells.dimension, side, reference))
    return Simplices(nodes, cells.dimension - 1, cells.order)
