"""The facets of a mesh's cells: edges in 2D, and faces in 3D."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from helmfx.model.arrays import Ints


def facet_vertices(dimension: int) -> Ints:
    """The local vertices of each facet of a simplex. Facet i lies opposite vertex i."""
    return np.array([np.delete(np.arange(dimension + 1), i) for i in range(dimension + 1)])


def vertex_keys(vertices: Ints) -> NDArray[np.uint64]:
    """A scrambled 64-bit number for each vertex number (the SplitMix64 finaliser).

    A sum of these names an edge or a facet whatever the order of its vertices, and sorts far
    faster than rows do. Two among ten million collide with odds of 1 in 400,000.
    """
    keys = (vertices.astype(np.uint64) + np.uint64(1)) * np.uint64(0x9E3779B97F4A7C15)
    for shift, factor in ((30, 0xBF58476D1CE4E5B9), (27, 0x94D049BB133111EB)):
        keys = (keys ^ (keys >> np.uint64(shift))) * np.uint64(factor)
    return keys ^ (keys >> np.uint64(31))


def row_keys(rows: Ints) -> NDArray[np.uint64]:
    """A number for each set of vertices."""
    return vertex_keys(rows).sum(axis=-1, dtype=np.uint64)


class Facets(NamedTuple):
    """Each facet once: a cell that has it, its number there, and the other cell or else −1."""

    cell: Ints
    local: Ints
    other: Ints
    keys: NDArray[np.uint64]

    def vertices(self, cells: Ints) -> Ints:
        return cells[self.cell[:, None], facet_vertices(cells.shape[1] - 1)[self.local]]

    def numbers(self, cells: Ints) -> Ints:
        """Of the facets of each cell."""
        return np.searchsorted(self.keys, row_keys(cells[:, facet_vertices(cells.shape[1] - 1)]))


def facets_of(cells: Ints) -> Facets:
    corners = cells.shape[1]
    keys = row_keys(cells[:, facet_vertices(corners - 1)]).ravel()
    unique, first, inverse = np.unique(keys, return_index=True, return_inverse=True)
    other = np.full(len(unique), -1)
    second = np.flatnonzero(first[inverse] != np.arange(len(keys)))
    other[inverse[second]] = second // corners
    return Facets(first // corners, first % corners, other, unique)
