"""Plane geometry for pictures: cuts through 3D cells, and chains of segments."""

from collections import defaultdict
from itertools import combinations

import numpy as np

from helmfx.meshing import merge_points
from helmfx.model import Floats, Ints, Mesh


def cut(simplices: Floats, axis: int, level: float) -> tuple[Ints, Floats]:
    """The simplices that the plane x[axis] = level cuts, and the cuts, in the plane's coordinates.

    Triangles give segments. Tetrahedra give quadrilaterals, of which two corners may coincide.
    """
    above = simplices[..., axis] > level
    which = np.flatnonzero(above.any(axis=1) & ~above.all(axis=1))
    edges = np.array(list(combinations(range(simplices.shape[1]), 2)))
    crossed = above[which][:, edges[:, 0]] != above[which][:, edges[:, 1]]
    corners = 2 * simplices.shape[1] - 4
    chosen = np.argsort(~crossed, axis=1, kind="stable")[:, :corners]
    chosen = np.where(np.take_along_axis(crossed, chosen, axis=1), chosen, chosen[:, :1])
    start, end = (simplices[which[:, None], edges[chosen, side]] for side in (0, 1))
    share = (level - start[..., [axis]]) / (end - start)[..., [axis]]
    points = np.delete(start + share * (end - start), axis, axis=2)
    x, y = np.moveaxis(points - points.mean(axis=1, keepdims=True), 2, 0)
    return which, np.take_along_axis(points, np.argsort(np.arctan2(y, x))[..., None], axis=1)


def cut_mesh(tetrahedra: Mesh, axis: int, level: float) -> tuple[Ints, Mesh]:
    """The triangles in which the plane x[axis] = level cuts a mesh, after the cell of each."""
    above = (tetrahedra.points[:, axis] > level)[tetrahedra.cells]
    which = np.flatnonzero(above.any(axis=1) & ~above.all(axis=1))
    corners = cut(tetrahedra.points[tetrahedra.cells[which]], axis, level)[1]
    if not len(which):
        return which, Mesh(np.zeros((0, 2)), np.zeros((0, 3), int))
    points, numbers = merge_points(corners.reshape(-1, 2))
    halves = numbers.reshape(-1, 4)[:, [0, 1, 2, 0, 2, 3]].reshape(-1, 3)
    is_proper = np.all(halves != np.roll(halves, 1, axis=1), axis=1)
    return which.repeat(2)[is_proper], Mesh(points, halves[is_proper])


def vertex_means(mesh: Mesh, values: Floats) -> Floats:
    """For each vertex, the mean of the values of its cells."""
    corners, count = mesh.cells.ravel(), len(mesh.points)
    sums = np.bincount(corners, values.repeat(mesh.cells.shape[1]), count)
    return sums / np.bincount(corners, minlength=count).clip(1)


def blended_on_cut(
    tetrahedra: Mesh, axis: int, level: float, which: Ints, triangles: Mesh, values: Floats
) -> Floats:
    """The `vertex_means` of the cells' values, interpolated to the vertices of a `cut_mesh`."""
    owners = np.zeros(len(triangles.points), int)
    owners[triangles.cells] = which[:, None]
    vertices = tetrahedra.cells[owners]
    corners, means = tetrahedra.points[vertices], vertex_means(tetrahedra, values)[vertices]
    offsets = np.insert(triangles.points, axis, level, axis=1) - corners[:, 0]
    shares = np.linalg.solve((corners[:, 1:] - corners[:, :1]).mT, offsets[..., None])[..., 0]
    blended = means[:, 0] + np.sum(shares * (means[:, 1:] - means[:, :1]), axis=1)
    return blended.clip(values.min(), values.max())


def polylines(segments: Floats) -> list[Floats]:
    """Segments joined end to end, so that a dash pattern runs on from one to the next."""
    if not len(segments):
        return []
    points, numbers = merge_points(segments.reshape(-1, 2))
    neighbours: dict[int, list[int]] = defaultdict(list)
    for start, end in numbers.reshape(-1, 2).tolist():
        neighbours[start].append(end)
        neighbours[end].append(start)
    lines = []
    for start in sorted(neighbours, key=lambda point: len(neighbours[point]) % 2 == 0):
        while neighbours[start]:
            line = [start]
            while neighbours[line[-1]]:
                line.append(neighbours[line[-1]].pop())
                neighbours[line[-1]].remove(line[-2])
            lines.append(points[line])
    return lines
