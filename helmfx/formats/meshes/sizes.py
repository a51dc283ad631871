"""The lengths, areas and volumes of a mesh's cells and facets, with their curved edges."""

import itertools

import numpy as np

from helmfx.formats.meshes.contents import find_rows
from helmfx.model import EDGES, Floats, Ints, Mesh


def sizes_of(mesh: Mesh, simplices: Ints, *, curved: bool) -> Floats:
    """`simplices` are rows of vertices: cells, or facets."""
    dimension, corners = simplices.shape[1] - 1, mesh.points[simplices]
    spans, starts, ends = corners[:, 1:] - corners[:, :1], *np.array(EDGES[dimension]).T
    bulges, places = np.zeros((len(simplices), len(starts), mesh.dimension)), 1
    if curved and mesh.edge_points is not None:
        edges = mesh.cells[:, EDGES[mesh.dimension]].reshape(-1, 2)
        rows = find_rows(simplices[:, EDGES[dimension]].reshape(-1, 2), edges)
        middles = mesh.edge_points.reshape(len(edges), -1)[rows].reshape(bulges.shape)
        bulges = middles - (corners[:, starts] + corners[:, ends]) / 2
        # Three points along each axis are exact for a cell; a facet's size has a square root.
        places = 3 if dimension == mesh.dimension else 16 // dimension
    sizes = np.zeros(len(simplices))
    for point, weight in _rule(dimension, places):
        jacobians = spans + edge_slopes(point).T @ bulges
        sizes += weight * np.sqrt(np.abs(np.linalg.det(jacobians @ jacobians.mT)))
    return sizes


def edge_slopes(barycentric: Floats) -> Floats:
    """The gradient of each edge's 4 λ_i λ_j at the point λ of the unit simplex; a row an edge."""
    dimension, weights = len(barycentric) - 1, barycentric[:, None]
    starts, ends = np.array(EDGES[dimension]).T
    gradients = np.vstack([-np.ones(dimension), np.eye(dimension)])
    return 4 * (weights[starts] * gradients[ends] + weights[ends] * gradients[starts])


def _rule(dimension: int, places: int) -> list[tuple[Floats, float]]:
    """Barycentric points and weights, from Gauss's rule on a cube that is squeezed to a simplex."""
    nodes, weights = np.polynomial.legendre.leggauss(max(places, dimension - 1))
    rule = []
    for choice in itertools.product(range(len(nodes)), repeat=dimension):
        shares = (1 + nodes[list(choice)]) / 2
        rests = np.cumprod(np.r_[1, 1 - shares])
        weight = np.prod(weights[list(choice)] / 2 * rests[:-1])
        rule.append((np.r_[rests[-1], shares * rests[:-1]], float(weight)))
    return rule
