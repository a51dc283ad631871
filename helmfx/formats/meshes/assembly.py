"""Turn the contents of a file into a checked mesh of simplices with its groups."""

from dataclasses import replace

import numpy as np

from helmfx.formats.failures import ContentError, DamageError
from helmfx.formats.meshes.contents import Block, Contents, Marks, find_rows
from helmfx.formats.meshes.splitting import HALVES, split
from helmfx.formats.meshes.validity import SortedFacets, checked_facets, usable_edge_points
from helmfx.model import Floats, Group, Ints, Mesh, warn


def assemble_mesh(contents: Contents, source: str) -> tuple[Mesh, Ints]:
    """The mesh, and for each of its cells the position of the element that it came from."""
    dimension = contents.dimension
    if dimension < 2:
        raise ContentError(
            "it holds no surface or volume cells; mesh it in 2D or 3D (Gmsh saves only the cells "
            "of physical groups, if there are any), or give it as domain.facets if it tags facets"
        )
    blocks = contents.joined_blocks()
    for block in blocks:
        if block.nodes.min() < 0 or block.nodes.max() >= len(contents.points):
            raise DamageError("an element uses a node that is not defined")
    cell_blocks = [block for block in blocks if block.element.shape.dimension == dimension]
    order = max(block.element.order for block in cell_blocks)
    if order > 2:
        warn(
            "mesh-file",
            f"{source}: its cells are of order {order}; their geometry is reduced to second order",
        )

    simplices = split(_coordinates(contents.points, cell_blocks), cell_blocks)
    facets = checked_facets(simplices, source)
    edge_points = usable_edge_points(simplices, source)
    used, cells = np.unique(simplices.cells, return_inverse=True)

    regions = [
        Group(marks.tag, marks.name, np.flatnonzero(np.isin(simplices.positions, marks.positions)))
        for marks in contents.marks
    ]
    sides = [block for block in blocks if block.element.shape.dimension == dimension - 1]
    boundaries = _boundaries(contents.marks, sides, facets, source)
    mesh = Mesh(
        simplices.points[used],
        cells.reshape(simplices.cells.shape),
        edge_points,
        tuple(group for group in regions if len(group.members)),
        tuple(replace(group, members=np.searchsorted(used, group.members)) for group in boundaries),
    )
    return mesh, simplices.positions


def flat_axis(points: Floats) -> int | None:
    """The last of the three axes along which the points do not vary, if there is one."""
    extents = np.ptp(points, axis=0)
    # Single precision's rounding of the extent, plus a chosen 16 last places of the offset.
    tolerance = 1e-7 * extents.max() + 16 * np.spacing(np.abs(points).max())
    return next((axis for axis in (2, 1, 0) if extents[axis] <= tolerance), None)


def _coordinates(points: Floats, blocks: list[Block]) -> Floats:
    """The points, with as many coordinates as the cells have dimensions."""
    dimension = blocks[0].element.shape.dimension
    used = points[np.unique(np.concatenate([block.nodes.ravel() for block in blocks]))]
    # The square of a volume, a sixth power, then stays below the largest double.
    if not np.all(np.abs(used) < 1e50):
        raise ContentError("a node has a coordinate that is not a finite number; export it again")
    if points.shape[1] < dimension:
        raise DamageError(f"its nodes have fewer than {dimension} coordinates")
    if points.shape[1] == dimension:
        return points
    if (axis := flat_axis(used)) is not None:
        return np.delete(points, axis, axis=1)
    spreads = np.linalg.svd(used - used.mean(axis=0), compute_uv=False)
    # Ten times the share in `flat_axis`; it only chooses between two messages.
    if spreads[-1] <= 1e-6 * spreads[0]:
        raise ContentError("its surface is flat but tilted; rotate it into the xy-plane")
    raise ContentError(
        "it is a surface that is not flat; give a flat 2D mesh, or mesh the volume inside (Gmsh "
        "saves it only if it is in a physical group, or if there are none)"
    )


def _boundaries(
    marks: list[Marks], sides: list[Block], facets: SortedFacets, source: str
) -> list[Group]:
    """The groups that hold facets. All faces are looked up at once, as each search sorts them."""
    faces = [block.corners for block in sides] + [face for group in marks for face in group.faces]
    found = iter(_facets_of(faces, facets.vertices))
    of_sides = [next(found) for _ in sides]
    strays = sum(np.count_nonzero(places.max(axis=1) < 0) for places in of_sides)
    if strays:
        noun = "line" if facets.vertices.shape[1] == 2 else "surface"
        warn(
            "mesh-file",
            f"{source}: {strays} {noun} elements are no side of any cell, and are left out",
        )

    groups = []
    for group in marks:
        parts = [next(found) for _ in group.faces] + [
            places[np.isin(block.positions, group.positions)]
            for block, places in zip(sides, of_sides, strict=True)
        ]
        if group.nodes is not None:
            is_marked = np.isin(facets.vertices, group.nodes).all(axis=1)
            on_outside = is_marked & facets.is_outer
            parts.append(np.flatnonzero(on_outside if on_outside.any() else is_marked))
        members = np.unique(np.concatenate([[-1], *(part.ravel() for part in parts)]))[1:]
        if len(members):
            groups.append(Group(group.tag, group.name, facets.vertices[members]))
    return groups


def _facets_of(faces: list[Ints], facets: Ints) -> list[Ints]:
    """For each face in each array, a row of the facets that it consists of, padded with −1."""
    if not faces:
        return []
    halves = HALVES.reshape(4, 3)
    candidates = [rows[:, halves] if rows.shape[1] == 4 else rows[:, None] for rows in faces]
    flat = [rows.reshape(-1, facets.shape[1]) for rows in candidates]
    places = np.split(find_rows(np.vstack(flat), facets), np.cumsum([len(rows) for rows in flat]))
    return [part.reshape(rows.shape[:2]) for part, rows in zip(places, candidates, strict=False)]
