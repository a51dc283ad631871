"""The pixels P_m: even, straight-sided cells that know nothing of the scatterers."""

import math
from collections.abc import Sequence
from dataclasses import replace
from itertools import permutations

import numpy as np
from scipy.spatial import cKDTree

from helmfx.meshing.boundary_mesh import mesh_boundaries
from helmfx.meshing.filling import fill
from helmfx.meshing.geometry import Geometry, interior_angles
from helmfx.meshing.sizing import CELL_VOLUME, Sizing
from helmfx.meshing.surfaces import PatchSurface
from helmfx.model import Ball, Disk, Floats, InputError, Mask, Mesh, facets_of
from helmfx.runtime import check_pixels

_SHARP_TURN = np.radians(25)  # a polygon with 15 sides or more counts as a smooth curve
_MOST_MESHED = 60_000  # in 2D; more come from splitting, which takes a tenth of gmsh's time


def even_pixels(geometry: Geometry, count: int) -> Mesh:
    """About `count` pixels; more where a 3D mesh's own boundary facets are smaller than that."""
    check_pixels(count)
    dimension = geometry.dimension
    if dimension == 2 and count > _MOST_MESHED:
        return _quartered(even_pixels(geometry, round(count / 4)), geometry)
    size = (geometry.volume / count / CELL_VOLUME[dimension]) ** (1 / dimension)
    meshes: list[Mesh] = []
    for _ in range(4):
        sizing = Sizing(size)
        meshes.append(
            fill(mesh_boundaries(geometry, _outline(geometry, size), (), sizing, 1), sizing)
        )
        excess = len(meshes[-1].cells) / count
        if abs(excess - 1) < (0.02 if dimension == 2 else 0.05):
            break
        size *= min(excess, 2) ** (1 / dimension)
    best = min(meshes, key=lambda mesh: abs(len(mesh.cells) - count))
    # In a search tree's order, each rank's block of pixels is a compact part of the domain.
    unit = np.round((best.centroids() - geometry.centroid) / geometry.length, 4)
    return Mesh(best.points, best.cells[cKDTree(unit).indices])


def regular_pixels(geometry: Geometry, count: int) -> Mesh:
    """About `count` equal pixels within a disk or ball. They take no time to make."""
    check_pixels(count)
    region, dimension = geometry.shape, geometry.dimension
    assert isinstance(region, Disk | Ball)
    width = (math.factorial(dimension) * geometry.volume / count) ** (1 / dimension)
    across = max(round(2 * region.radius / width) + 1, 4)  # the rim loses half a cube all around
    return regular_simplices(tuple(region.center), region.radius, across)


def regular_simplices(center: tuple[float, ...], radius: float, across: int) -> Mesh:
    """Those simplices of a regular grid that lie in a disk or ball `across` cubes wide."""
    whole = box_simplices([radius * (2 * np.arange(across + 1) / across - 1)] * len(center))
    is_inside = np.linalg.norm(whole.points, axis=1) <= radius * (1 + 1e-12)
    return _within(Mesh(center + whole.points, whole.cells), is_inside)


def grid_pixels(geometry: Geometry, step: float) -> Mesh:
    """The simplices of those squares or cubes of this width that fit into a shape."""
    low, high = geometry.bounds
    counts = np.floor((high - low) / step + 1e-6).astype(int).clip(1)
    check_pixels(math.factorial(geometry.dimension) * math.prod(counts.tolist()))
    middles = zip((low + high) / 2, counts, strict=True)
    whole = box_simplices([x + step * (np.arange(n + 1) - n / 2) for x, n in middles])
    inwards = whole.points + 1e-5 * (geometry.centroid - whole.points)
    return _within(whole, geometry.contains(inwards))


def box_simplices(axes: Sequence[Floats]) -> Mesh:
    """The simplices of a grid with these coordinates along each axis."""
    sizes = np.array([len(each) for each in axes])
    steps = np.indices(sizes.tolist()).reshape(len(axes), -1)
    # Each order of the axes gives one path from a cube's lowest corner to its highest.
    strides = np.cumprod([1, *sizes[:0:-1]])
    paths = np.array([np.cumsum([0, *order]) for order in permutations(strides)])
    lowest = np.flatnonzero((sizes - 1 > steps.T).all(axis=1))
    points = np.array([each[own] for each, own in zip(axes, steps, strict=True)], float).T
    return Mesh(
        np.ascontiguousarray(points), (lowest[:, None, None] + paths).reshape(-1, len(axes) + 1)
    )


def _within(mesh: Mesh, is_inside: Mask) -> Mesh:
    """The cells whose vertices are all inside."""
    cells, is_used = mesh.cells[is_inside[mesh.cells].all(axis=1)], np.zeros(len(is_inside), bool)
    is_used[cells] = True
    return Mesh(mesh.points[is_used], (is_used.cumsum() - 1)[cells])


def _quartered(mesh: Mesh, geometry: Geometry) -> Mesh:
    """Each triangle as four in a row. The new points of the outer edges move onto the boundary."""
    edges, patches = facets_of(mesh.cells), geometry.boundary.patches
    ends = mesh.points[edges.vertices(mesh.cells)]
    middles, outer = ends.mean(axis=1), np.flatnonzero(edges.other < 0)
    simplex, reference, gaps = patches.locate(middles[outer])
    is_near = gaps < np.linalg.norm(ends[outer, 0] - middles[outer], axis=1) / 4  # so none folds
    middles[outer[is_near]] = patches.map(simplex[is_near], reference[is_near])
    nodes = np.hstack([mesh.cells, len(mesh.points) + edges.numbers(mesh.cells)])
    children = nodes[:, [[0, 5, 4], [1, 3, 5], [2, 4, 3], [3, 4, 5]]].reshape(-1, 3)
    return Mesh(np.vstack([mesh.points, middles]), children)


def _outline(geometry: Geometry, size: float) -> PatchSurface:
    """The boundary, less the vertices of a 2D mesh that are too close for pixels to follow."""
    boundary = geometry.boundary
    if geometry.dimension == 3 or len(boundary.breaks) == 2:
        return boundary
    is_long = 2 * boundary.patches.radii > 1.5 * size
    turns = np.abs(interior_angles(geometry) - np.pi)
    kept = (turns > _SHARP_TURN) | ((turns > 1e-6) & (is_long | np.roll(is_long, 1)))
    return replace(boundary, breaks=np.union1d(np.flatnonzero(kept), geometry.loops).astype(float))


def given_pixels(geometry: Geometry, mesh: Mesh, name: str) -> Mesh:
    """A user's cells as pixels, in its order. They may cover just a part of the domain."""
    if mesh.dimension != geometry.dimension:
        raise InputError(
            f"inversion.mesh: {name} is {mesh.dimension}D, but {geometry.name} is "
            f"{geometry.dimension}D; give a mesh of the domain"
        )
    outside = np.count_nonzero(~geometry.contains(mesh.centroids()))
    if outside:
        raise InputError(
            f"inversion.mesh: {outside} of the {len(mesh.cells)} cells of {name} lie "
            f"outside the domain ({geometry.name}); give a mesh of the domain, in the same unit"
        )
    return Mesh(mesh.points, mesh.cells)
