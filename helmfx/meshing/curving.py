"""Raise a straight-sided mesh to a higher order, and bend it onto its boundary mesh."""

from functools import cache, reduce

import basix
import numpy as np
from numpy.typing import NDArray

from helmfx.meshing.boundary_mesh import BoundaryMesh
from helmfx.meshing.simplices import CELL_TYPES, Simplices, barycentric, lagrange
from helmfx.model import Floats, Ints, Mesh, vertex_keys


def node_keys(simplices: Ints, order: int) -> NDArray[np.uint64]:
    """A number for each node of each simplex, the same in all that share the node.

    Each pair of a vertex and its weight gets a key of its own. Multiples of the vertices' keys
    would collide, since the key of one vertex is often exactly twice that of another.
    """
    points = lagrange(simplices.shape[1] - 1, order).points
    weights = np.rint(order * barycentric(points)).astype(int)
    pairs = vertex_keys(simplices.astype(np.int64)[..., None] * (order + 1) + np.arange(order + 1))
    pairs[..., 0] = 0
    return reduce(np.add, (pairs[:, vertex, each] for vertex, each in enumerate(weights.T)))


def number_nodes(simplices: Ints, nodes: Floats, order: int) -> tuple[Floats, Ints]:
    """Each node once, and their numbers for each simplex."""
    keys = node_keys(simplices, order)
    _, first, numbers = np.unique(keys.ravel(), return_index=True, return_inverse=True)
    return nodes.reshape(-1, nodes.shape[2])[first], numbers.reshape(keys.shape)


def curve(mesh: Mesh, boundary_mesh: BoundaryMesh) -> Simplices:
    """The mesh's cells at the boundary mesh's order, with each node of that in its place."""
    dimension, order = mesh.dimension, boundary_mesh.facets.order
    element = lagrange(dimension, order)
    corners = mesh.points[mesh.cells]
    nodes = corners[:, :1] + element.points @ (corners[:, 1:] - corners[:, :1])
    facet_keys, first = np.unique(
        node_keys(boundary_mesh.connectivity[1], order), return_index=True
    )
    targets = boundary_mesh.facets.nodes.reshape(-1, dimension)[first]
    keys = node_keys(mesh.cells, order)
    for entity_dimension in range(1, dimension):
        for entity, inner in enumerate(element.entity_dofs[entity_dimension]):
            if inner:
                bent = np.flatnonzero(np.isin(keys[:, inner[0]], facet_keys))
                wanted = targets[np.searchsorted(facet_keys, keys[bent][:, inner])]
                blend = _blending(dimension, order, entity_dimension, entity)
                nodes[bent] += blend @ (wanted - nodes[bent][:, inner])
    return Simplices(nodes, dimension, order)


@cache
def _blending(dimension: int, order: int, entity_dimension: int, entity: int) -> Floats:
    """Carries the shifts of the nodes inside an edge or face to all the cell's nodes.

    The shift is the entity's bubble Πλ_i times a polynomial that is constant towards the opposite
    vertices. Each degree keeps its degree, so the k-th derivatives of the map stay O(h^k), which
    the full rate of convergence needs.
    """
    element = lagrange(dimension, order)
    vertices = basix.topology(CELL_TYPES[dimension])[entity_dimension][entity]
    weights = barycentric(element.points)[:, vertices]
    projected = weights + (1 - weights.sum(axis=1, keepdims=True)) / len(vertices)
    polynomials = basix.tabulate_polynomials(
        basix.PolynomialType.legendre,
        CELL_TYPES[entity_dimension],
        order - len(vertices),
        np.ascontiguousarray(projected[:, 1:]),
    )
    shapes = weights.prod(axis=1, keepdims=True) * polynomials.T
    return shapes @ np.linalg.inv(shapes[element.entity_dofs[entity_dimension][entity]])
