"""A mesh of triangles or tetrahedra, as plain arrays on one rank."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field

import numpy as np

from helmfx.model.arrays import Floats, Ints

EDGES: Mapping[int, tuple[tuple[int, int], ...]] = {
    1: ((0, 1),),
    2: ((1, 2), (0, 2), (0, 1)),
    3: ((2, 3), (1, 3), (1, 2), (0, 3), (0, 2), (0, 1)),
}
"""The edges of a simplex of each dimension, in Basix's order."""


@dataclass(frozen=True, eq=False)
class Group:
    """A named or numbered part of a mesh.

    The `members` of a region are cell numbers. Those of a boundary are facets, each a row of vertex
    numbers. Groups may overlap.
    """

    tag: int | None
    name: str | None
    members: Ints

    @property
    def label(self) -> str:
        return self.name or str(self.tag)


@dataclass(frozen=True, eq=False)
class Mesh:
    """Triangles in the plane, or tetrahedra in space.

    Attributes:
        points: The vertices, of shape (vertices, dimension), in the unit of length.
        cells: The numbers of each cell's vertices, of shape (cells, dimension + 1).
        edge_points: For a curved mesh, the middle of each cell's edges in Basix's order, of shape
            (cells, edges, dimension). Pixels are straight, and have None.
        regions: The named or tagged groups of cells. Pixels have none.
        boundaries: The named or tagged groups of facets. Pixels have none.

    Example:
        >>> helmfx.Mesh(np.array([[0.0, 0], [2, 0], [0, 1]]), np.array([[0, 1, 2]])).volumes()
        array([1.])
    """

    points: Floats
    cells: Ints
    edge_points: Floats | None = None
    regions: tuple[Group, ...] = field(default=())
    boundaries: tuple[Group, ...] = field(default=())

    @property
    def dimension(self) -> int:
        """2 or 3."""
        return self.points.shape[1]

    def centroids(self) -> Floats:
        """The mean of each cell's vertices, of shape (cells, dimension)."""
        return self.points.take(self.cells.T, axis=0).mean(axis=0)

    def volumes(self) -> Floats:
        """Each cell's area or volume, taken as straight-sided."""
        first, *others = self.points.take(self.cells.T, axis=0)
        a, b, *c = (each - first for each in others)
        sizes = np.vecdot(np.cross(a, b), c[0]) if c else a[:, 0] * b[:, 1] - a[:, 1] * b[:, 0]
        return np.abs(sizes) / math.factorial(self.dimension)


def connected_labels(count: int, first: Ints, second: Ints) -> Ints:
    """Number the connected parts of `count` things, of which first[i] is joined to second[i]."""
    from scipy.sparse import coo_array, csgraph  # slow to load, and few commands need it

    graph = coo_array((np.ones(len(first), dtype=bool), (first, second)), shape=(count, count))
    return csgraph.connected_components(graph, directed=False)[1].astype(np.int64)
