"""Find the triangle or tetrahedron at each point of a regular grid, with NumPy alone."""

from collections.abc import Iterator, Sequence

import numpy as np

from helmfx.model.arrays import Floats, Ints
from helmfx.model.checks import positive
from helmfx.model.errors import InputError
from helmfx.model.mesh import Mesh

_CELLS, _TRIALS = 8192, 50_000  # at a time, so that the arrays stay in the processor's cache
_MOST_GRID_POINTS = 5e8  # 4 GB
_ROUNDING = 1e-9  # of a step or a cell: a point on a facet belongs to both its cells


def grid_axes(bounds: Floats, spacing: float, key: str = "spacing") -> tuple[Floats, ...]:
    """The rising multiples of `spacing` that span a box, for each axis. Errors name the `key`."""
    ends = np.asarray(bounds) / positive(key, spacing)
    low, high = np.floor(ends[0] + 1e-9), np.ceil(ends[1] - 1e-9)
    if (count := np.prod(high - low + 1)) > _MOST_GRID_POINTS:
        raise InputError(
            f"{key} = {spacing:g} gives {count:.2g} points; raise it, and give it in the "
            "case's unit of length"
        )
    return tuple(spacing * np.arange(a, b + 1.0) for a, b in zip(low, high, strict=True))


def rasterised(
    mesh: Mesh, values: Floats, axes: Sequence[Floats], *, at_vertices: bool = False
) -> Floats:
    """The cells' `values` on a grid, as [y, x] or [z, y, x], with NaN outside the cells.

    The `axes` are x, y and any z, each rising evenly. Values `at_vertices` are interpolated.
    """
    counts = np.array([len(axis) for axis in axes])
    steps = [np.ptp(axis) / (len(axis) - 1) if len(axis) > 1 else 1.0 for axis in axes]
    points = np.ascontiguousarray(((mesh.points - [axis[0] for axis in axes]) / steps).T)
    image = np.full(counts.prod(), np.nan)
    for first in range(0, len(mesh.cells), _CELLS):
        vertices = np.ascontiguousarray(mesh.cells[first : first + _CELLS].T)
        for cells, places, weights in _hits(points.take(vertices, axis=1), counts):
            if at_vertices:
                image[places] = np.sum(weights * values[vertices.take(cells, axis=1)], axis=0)
            else:
                image[places] = values[first + cells]
    return image.reshape(counts[::-1].tolist())


def _hits(corners: Floats, counts: Ints) -> Iterator[tuple[Ints, Ints, Floats]]:
    """Cells, the flat numbers of the grid points in them, and those points' barycentric weights.

    The `corners` are in steps of the grid, as (axis, corner, cell). The points in each cell's
    bounding box are tried.
    """
    low = np.ceil(corners.min(axis=1) - _ROUNDING).clip(0).astype(int)
    high = np.minimum(np.floor(corners.max(axis=1) + _ROUNDING), counts[:, None] - 1).astype(int)
    sizes = (high - low + 1).clip(0)
    totals, strides = sizes.prod(axis=0), np.cumprod([1, *counts[:-1]])
    inverse, origins = _inverse(corners[:, 1:] - corners[:, :1]), corners[:, 0]
    groups = np.flatnonzero(np.diff(totals.cumsum() // _TRIALS)) + 1
    for group in np.split(np.arange(len(totals)), groups):
        own = totals[group]
        cells = group.repeat(own)
        rest, nodes = np.arange(len(cells)) - (own.cumsum() - own).repeat(own), low.take(cells, 1)
        for node, size in zip(nodes[:-1], sizes, strict=False):
            rest, offset = np.divmod(rest, size[cells])
            node += offset
        nodes[-1] += rest
        weights = np.einsum("vxp,xp->vp", inverse.take(cells, 2), nodes - origins.take(cells, 1))
        weights = np.vstack([1 - weights.sum(axis=0), weights])
        inside = np.flatnonzero(weights.min(axis=0) >= -_ROUNDING)
        yield cells[inside], (strides[:, None] * nodes).sum(axis=0)[inside], weights.take(inside, 1)


def _inverse(edges: Floats) -> Floats:
    """The inverses of many 2×2 or 3×3 matrices on the first two axes, far quicker than LAPACK's."""
    if len(edges) == 2:
        rows = np.array([[edges[1, 1], -edges[0, 1]], [-edges[1, 0], edges[0, 0]]])
    else:
        rows = np.array([np.cross(edges[:, n - 2], edges[:, n - 1], axis=0) for n in range(3)])
    determinants = np.sum(rows[0] * edges[:, 0], axis=0)
    return rows / np.where(determinants == 0, np.nan, determinants)
