"""The kinds of element that mesh files hold. Their nodes are kept in gmsh's order throughout."""

from dataclasses import dataclass
from functools import cache

import numpy as np

from helmfx.formats.failures import ContentError
from helmfx.model import Floats, Ints
from helmfx.runtime import gmsh_session


@dataclass(frozen=True)
class CellShape:
    """A reference cell. Its `faces` all turn the same way round it."""

    name: str
    dimension: int
    corners: int
    faces: tuple[tuple[int, ...], ...] = ()


POINT = CellShape("point", 0, 1)
LINE = CellShape("line", 1, 2)
TRIANGLE = CellShape("triangle", 2, 3, ((0, 1), (1, 2), (2, 0)))
QUADRILATERAL = CellShape("quadrilateral", 2, 4, ((0, 1), (1, 2), (2, 3), (3, 0)))
# The faces are in Abaqus's order, S1, S2, ...
TETRAHEDRON = CellShape("tetrahedron", 3, 4, ((0, 1, 2), (0, 3, 1), (1, 3, 2), (2, 3, 0)))
PYRAMID = CellShape("pyramid", 3, 5, ((0, 1, 2, 3), (0, 4, 1), (1, 4, 2), (2, 4, 3), (3, 4, 0)))
PRISM = CellShape("prism", 3, 6, ((0, 1, 2), (3, 5, 4), (0, 3, 4, 1), (1, 4, 5, 2), (2, 5, 3, 0)))
HEXAHEDRON = CellShape(
    "hexahedron",
    3,
    8,
    ((0, 1, 2, 3), (4, 7, 6, 5), (0, 4, 5, 1), (1, 5, 6, 2), (2, 6, 7, 3), (3, 7, 4, 0)),
)
CELL_SHAPES = (POINT, LINE, TRIANGLE, QUADRILATERAL, TETRAHEDRON, PYRAMID, PRISM, HEXAHEDRON)


@dataclass(frozen=True)
class Element:
    """A shape with so many nodes, corners first. `code` is gmsh's number for the type."""

    code: int
    shape: CellShape
    nodes: int
    order: int


# Gmsh's code for each number of nodes, up to second order.
_CODES = {
    POINT: {1: 15},
    LINE: {2: 1, 3: 8},
    TRIANGLE: {3: 2, 6: 9},
    QUADRILATERAL: {4: 3, 8: 16, 9: 10},
    TETRAHEDRON: {4: 4, 10: 11},
    PYRAMID: {5: 7, 13: 19, 14: 14},
    PRISM: {6: 6, 15: 18, 18: 13},
    HEXAHEDRON: {8: 5, 20: 17, 27: 12},
}
_COMMON = {
    code: Element(code, shape, nodes, 1 if nodes == shape.corners else 2)
    for shape, codes in _CODES.items()
    for nodes, code in codes.items()
}
# Orders 3 to 10, wherever gmsh's shape functions are sound: not for prisms, for incomplete
# pyramids, or for the highest orders of complete pyramids and hexahedra.
_HIGH_ORDER = {137}.union(
    range(20, 34), range(36, 67), range(71, 76), range(79, 84), range(92, 96), range(99, 106)
).union(range(118, 121))

# Where each of gmsh's nodes after the corners stands in VTK's order, if the two differ.
_FROM_VTK = {
    TETRAHEDRON: (4, 5, 6, 7, 9, 8),
    PYRAMID: (5, 8, 9, 6, 10, 7, 11, 12, 13),
    PRISM: (6, 8, 12, 7, 13, 14, 9, 11, 10, 15, 17, 16),
    HEXAHEDRON: (8, 11, 16, 9, 17, 10, 18, 19, 12, 15, 13, 14, 24, 22, 20, 21, 23, 25, 26),
}


def element_with(shape: CellShape, nodes: int) -> Element:
    """The element of first or second order that has this shape and so many nodes."""
    if nodes not in _CODES[shape]:
        raise ContentError(
            f"a {shape.name} with {nodes} nodes is not supported; export cells of order 1 or 2"
        )
    return _COMMON[_CODES[shape][nodes]]


@cache
def gmsh_element(code: int) -> Element:
    """The element that gmsh's files give this type number."""
    if code in _COMMON:
        return _COMMON[code]
    if code not in _HIGH_ORDER:
        raise ContentError(f"element type {code} is not supported; save cells of order 1 or 2")
    with gmsh_session() as gmsh:
        _, dimension, order, nodes, _, corners = gmsh.model.mesh.getElementProperties(code)
    (shape,) = (s for s in CELL_SHAPES if (s.dimension, s.corners) == (dimension, corners))
    return Element(code, shape, nodes, order)


def from_vtk_order(element: Element, nodes: Ints) -> Ints:
    """Reorder rows of nodes from VTK's order, which XDMF and Abaqus share."""
    if element.shape not in _FROM_VTK:
        return nodes
    order = [*range(element.shape.corners), *_FROM_VTK[element.shape]]
    return nodes[:, order[: element.nodes]]


@cache
def reference_nodes(element: Element) -> Floats:
    """The places of the element's nodes in its reference cell, with three coordinates each."""
    dimension = max(element.shape.dimension, 1)
    with gmsh_session() as gmsh:
        places = gmsh.model.mesh.getElementProperties(element.code)[4].reshape(-1, dimension)
    return np.pad(places, ((0, 0), (0, 3 - dimension)))


@cache
def midpoint_weights(element: Element) -> Floats:
    """w[i, j, n], the n-th shape function halfway between corners i and j.

    One more "corner", after the last, stands for the mean of the corners.
    """
    corners = reference_nodes(element)[: element.shape.corners]
    corners = np.vstack([corners, corners.mean(axis=0)])
    middles = (corners[:, None] + corners) / 2
    with gmsh_session() as gmsh:
        values = gmsh.model.mesh.getBasisFunctions(element.code, middles.ravel(), "Lagrange")[1]
    return values.reshape(len(corners), len(corners), element.nodes)


def any_element(shape: CellShape, nodes: int) -> Element | None:
    """The element of any order that has this shape and so many nodes."""
    if nodes in _CODES[shape]:
        return element_with(shape, nodes)
    higher = map(gmsh_element, sorted(_HIGH_ORDER))
    return next((each for each in higher if (each.shape, each.nodes) == (shape, nodes)), None)


def in_order_of_places(element: Element, nodes: Ints, points: Floats) -> Ints:
    """Sort the nodes after the corners by where they lie, alike for all the rows."""
    from scipy.optimize import linear_sum_assignment  # slow to load

    corners = element.shape.corners
    if element.nodes == corners:
        return nodes
    places, straight = reference_nodes(element)[corners:], element_with(element.shape, corners)
    with gmsh_session() as gmsh:
        weights = gmsh.model.mesh.getBasisFunctions(straight.code, places.ravel(), "Lagrange")[1]
    sample = points[nodes[:: len(nodes) // 200 + 1]]
    expected = weights.reshape(len(places), corners) @ sample[:, :corners]
    gaps = np.sum((expected[:, :, None] - sample[:, None, corners:]) ** 2, axis=(0, 3))
    order = linear_sum_assignment(np.nan_to_num(gaps))[1]
    return nodes[:, [*range(corners), *(corners + order)]]
