"""Split quadrilaterals, pyramids, prisms and hexahedra into simplices that fit their neighbours."""

import math
from dataclasses import dataclass

import numpy as np

from helmfx.formats.failures import ContentError
from helmfx.formats.meshes.contents import Block, find_rows
from helmfx.formats.meshes.elements import QUADRILATERAL, midpoint_weights
from helmfx.model import EDGES, Floats, Ints

# Chosen some thousand times above the rounding of doubles, and far below any usable cell.
FLATNESS = 1e-12
"""A simplex with a lower `shape_quality` counts as having no volume."""

# The two triangles of a quadrilateral, for the diagonal through corner 0 and through corner 1.
HALVES = np.array([[[0, 1, 2], [0, 2, 3]], [[1, 2, 3], [1, 3, 0]]])


@dataclass(frozen=True, eq=False)
class SplitCells:
    """The pieces of a file's cells, in the file's order, each with its parent element."""

    points: Floats
    cells: Ints
    edge_points: Floats | None
    positions: Ints
    numbers: Ints


def shape_quality(corners: Floats) -> Floats:
    """The signed volume of each simplex over the cube (or square) of its size."""
    dimension = corners.shape[-1]
    spans = corners[..., 1:, :] - corners[..., :1, :]
    spread = corners - corners.mean(axis=-2, keepdims=True)
    size = np.maximum(np.linalg.norm(spread, axis=(-2, -1)), np.finfo(float).tiny)
    return np.linalg.det(spans / size[..., None, None]) / math.factorial(dimension)


def split(points: Floats, blocks: list[Block]) -> SplitCells:
    dimension = points.shape[1]
    is_curved = any(block.element.order > 1 for block in blocks)
    cells, edge_points, positions, numbers = [], [], [], []
    for block in blocks:
        parents, pieces = _pieces(points, block, blocks)
        vertices = block.corners
        centred = np.unique(parents[np.any(pieces == vertices.shape[1], axis=1)])
        if len(centred):
            vertices = np.pad(vertices, ((0, 0), (0, 1)))
            vertices[centred, -1] = len(points) + np.arange(len(centred))
            points = np.vstack([points, _centres(points, block.subset(centred))])
        cells.append(vertices[parents[:, None], pieces])
        if block.element.order > 1:
            edge_points.append(_edge_points(points, block, parents, pieces))
        elif is_curved:
            edge_points.append(points[cells[-1][:, EDGES[dimension]]].mean(axis=2))
        positions.append(block.positions[parents])
        numbers.append(block.numbers[parents])
    order = np.argsort(np.concatenate(positions), kind="stable")
    return SplitCells(
        points,
        np.concatenate(cells)[order],
        np.concatenate(edge_points)[order] if is_curved else None,
        np.concatenate(positions)[order],
        np.concatenate(numbers)[order],
    )


def _pieces(points: Floats, block: Block, blocks: list[Block]) -> tuple[Ints, Ints]:
    """For each simplex, its row in `block` and which of that element's corners it joins."""
    shape, rows = block.element.shape, np.arange(len(block.nodes))
    if shape.corners == shape.dimension + 1:
        return rows, np.tile(np.arange(shape.corners), (len(rows), 1))
    if shape == QUADRILATERAL:
        quality = shape_quality(points[block.corners[:, HALVES]])
        # The halves of a non-convex quadrilateral turn opposite ways for one of its diagonals.
        worst = np.abs(quality).min(axis=2) * np.sign(quality).prod(axis=2)
        _refuse_tangled(block, worst.max(axis=1))
        # A chosen margin above rounding, so that a tie always takes the first diagonal.
        return rows.repeat(2), HALVES[(worst[:, 1] > worst[:, 0] + 1e-9).astype(int)].reshape(-1, 3)
    return _cones(points, block, _surface_triangles(points, block, blocks))


def _surface_triangles(points: Floats, block: Block, blocks: list[Block]) -> Ints:
    """The faces of each solid as triangles, by a rule that both owners of a face agree on.

    A quadrilateral is cut through its lowest-numbered vertex, unless that folds it, or unless
    a neighbour's edge already runs along the other diagonal.
    """
    edges = np.vstack(
        [
            other.corners[:, [face[side - 1], face[side]]]
            for other in blocks
            for face in other.element.shape.faces
            for side in range(len(face))
            if len(face) == 3 and face[side - 1] < face[side]
        ]
        or [np.empty((0, 2), np.int64)]
    )
    triangles = []
    for face in map(np.array, block.element.shape.faces):
        if len(face) == 3:
            triangles.append(np.broadcast_to(face, (len(block.nodes), 1, 3)))
            continue
        vertices = block.corners[:, face]
        halves = points[vertices[:, HALVES]]
        spans = halves[..., 1:, :] - halves[..., :1, :]
        normals = np.cross(spans[..., 0, :], spans[..., 1, :])
        is_folded = np.sum(normals[:, :, 0] * normals[:, :, 1], axis=-1) <= 0
        is_edge = find_rows(vertices[:, [0, 2, 1, 3]].reshape(-1, 2), edges).reshape(-1, 2) >= 0
        has_lowest = vertices.argmin(axis=1)[:, None] % 2 == np.arange(2)
        triangles.append(face[HALVES[np.argmax(4 * is_edge - 2 * is_folded + has_lowest, axis=1)]])
    return np.concatenate(triangles, axis=1)


def _cones(points: Floats, block: Block, triangles: Ints) -> tuple[Ints, Ints]:
    """Join the best corner of each solid to the triangles opposite; failing that, its centre."""
    shape, rows = block.element.shape, np.arange(len(block.nodes))
    faces = [face for face in shape.faces for _ in range(len(face) - 2)]
    corners = points[block.corners]
    corners = np.concatenate([corners, corners.mean(axis=1, keepdims=True)], axis=1)
    is_opposite = np.array(
        [[apex not in face for face in faces] for apex in range(shape.corners + 1)]
    )
    worst = np.zeros((len(rows), shape.corners + 1))
    for apex, opposite in enumerate(is_opposite):
        fits = np.all(np.any(triangles[:, ~opposite] == apex, axis=2), axis=1)
        if apex == shape.corners:
            # A new vertex is only worth it to avoid a sliver; the bound is chosen, not fitted.
            fits = worst.max(axis=1) < 1e-4
        cone = np.pad(triangles[fits][:, opposite], ((0, 0), (0, 0), (0, 1)), constant_values=apex)
        quality = shape_quality(corners[rows[fits, None, None], cone])
        worst[fits, apex] = np.maximum(quality.min(axis=1), -quality.max(axis=1))
    _refuse_tangled(block, worst.max(axis=1))
    # Doubles hold about 16 digits; without the last two, a tie takes the first apex.
    apexes = worst.round(14).argmax(axis=1)
    parents, sides = np.nonzero(is_opposite[apexes])
    return parents, np.column_stack([triangles[parents, sides], apexes[parents]])


def _refuse_tangled(block: Block, quality: Floats) -> None:
    if quality.min() <= FLATNESS:
        raise ContentError(
            f"element {block.numbers[quality.argmin()]}, a {block.element.shape.name}, is "
            "degenerate or twisted; repair it in the mesher, or export triangles or tetrahedra"
        )


def _centres(points: Floats, block: Block) -> Floats:
    if block.element.order == 1:
        return points[block.corners].mean(axis=1)
    return midpoint_weights(block.element)[-1, -1] @ points[block.nodes]


def _edge_points(points: Floats, block: Block, parents: Ints, pieces: Ints) -> Floats:
    """The parents' own maps, evaluated at the middles of their pieces' edges."""
    weights = midpoint_weights(block.element)
    origins = points[block.nodes[parents, 0]]  # keeps rounding small far from the origin
    nodes = points[block.nodes[parents]] - origins[:, None]
    middles = [
        origins + np.einsum("cn,cnx->cx", weights[pieces[:, start], pieces[:, end]], nodes)
        for start, end in EDGES[points.shape[1]]
    ]
    return np.stack(middles, axis=1)
