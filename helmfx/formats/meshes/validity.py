"""Check that simplices form a conforming mesh, and that their curved edges are usable."""

import itertools
from dataclasses import dataclass

import numpy as np
from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components
from scipy.spatial import KDTree

from helmfx.formats.failures import ContentError
from helmfx.formats.meshes.contents import row_numbers
from helmfx.formats.meshes.sizes import edge_slopes
from helmfx.formats.meshes.splitting import FLATNESS, SplitCells, shape_quality
from helmfx.model import EDGES, Floats, Ints, Mask, warn

# Chosen as about ten times the rounding of single precision.
_CONTACT = 1e-6  # a point this close to a facet, relative to the facet's size, touches it


@dataclass(frozen=True, eq=False)
class SortedFacets:
    """Each facet of a mesh once, as a sorted row of vertices."""

    vertices: Ints
    is_outer: Mask


def checked_facets(mesh: SplitCells, source: str) -> SortedFacets:
    """The facets of a mesh, which is refused unless each has one cell on either side at most."""
    cells = np.sort(mesh.cells, axis=1)
    corners = cells.shape[1]
    quality = shape_quality(mesh.points[cells])
    _refuse(mesh, np.abs(quality) <= FLATNESS, "is degenerate (it has no area or volume)")
    keys = row_numbers(cells)
    _refuse(mesh, np.bincount(keys)[keys] > 1, "is a duplicate of another")

    facets = np.stack([np.delete(cells, corner, axis=1) for corner in range(corners)], axis=1)
    facets = facets.reshape(-1, corners - 1)
    keys = row_numbers(facets)
    owners = np.bincount(keys)
    crowded = (owners > 2)[keys].reshape(-1, corners).any(axis=1)
    _refuse(mesh, crowded, "shares a side with two others, so the mesh is not a manifold")
    sides = np.sign(quality)[:, None] * (-1) ** np.arange(corners)
    folded = (np.abs(np.bincount(keys, sides.ravel())) > 1)[keys].reshape(-1, corners).any(axis=1)
    _refuse(mesh, folded, "overlaps its neighbour")

    distinct = np.empty((len(owners), corners - 1), np.int64)
    distinct[keys] = facets
    _check_contacts(mesh.points, distinct[owners == 1], source)
    links = coo_array((np.ones(len(keys)), (np.arange(len(keys)) // corners, keys))).tocsr()
    pieces = connected_components(links @ links.T, directed=False)[0]
    if pieces > 1:
        warn(
            "mesh-file",
            f"{source}: the mesh has {pieces} separate pieces; no wave passes between them",
        )
    return SortedFacets(distinct, owners == 1)


def usable_edge_points(mesh: SplitCells, source: str) -> Floats | None:
    """One middle for each edge, straight where it would turn a cell inside out; None if all are."""
    if mesh.edge_points is None:
        return None
    dimension = mesh.points.shape[1]
    ends = np.sort(mesh.cells[:, EDGES[dimension]], axis=2)
    edges = row_numbers(ends.reshape(-1, 2)).reshape(len(ends), -1)
    straight = mesh.points[ends].mean(axis=2)
    # Where a first-order cell meets a curved one, the larger bulge is written last and stays.
    offsets = (mesh.edge_points - straight).reshape(-1, dimension)
    order = np.argsort(np.linalg.norm(offsets, axis=1), kind="stable")
    bulges = np.zeros((edges.max() + 1, dimension))
    bulges[edges.ravel()[order]] = offsets[order]

    straightened = 0
    suspects = np.arange(len(edges))
    while len(suspects):
        is_tangled = _is_tangled(mesh.points[mesh.cells[suspects]], bulges[edges[suspects]])
        changed = edges[suspects[is_tangled]]
        bulges[changed] = 0
        straightened += len(changed)
        suspects = np.flatnonzero(np.isin(edges, changed).any(axis=1))
    if straightened:
        warn(
            "mesh-file",
            f"{source}: {straightened} curved cells turn inside out and were made straight; "
            "to keep their shape, refine the mesh there or optimise its high-order nodes",
        )
    # A chosen 16 last places cover the rounding of a midpoint that was computed and printed.
    if np.abs(bulges).max() <= 16 * np.spacing(np.abs(straight).max()):
        return None
    return straight + bulges[edges]


def _is_tangled(corners: Floats, bulges: Floats) -> Mask:
    """Whether the Jacobian of x = Σ λ_i x_i + 4 Σ λ_i λ_j b_ij changes sign, on a lattice of λ."""
    dimension = corners.shape[2]
    spans = corners[:, 1:] - corners[:, :1]
    relative = bulges @ np.linalg.inv(spans)
    # Each bulge changes the Jacobian by at most 4√3 times its length, so small ones are safe:
    # 0.1 is 1/(4√3) = 0.144, rounded down.
    doubtful = np.flatnonzero(np.linalg.norm(relative, axis=2).sum(axis=1) > 0.1)
    is_tangled = np.zeros(len(corners), bool)
    for choice in itertools.combinations_with_replacement(range(dimension + 1), 4):
        slopes = edge_slopes(np.bincount(choice, minlength=dimension + 1) / 4)
        jacobians = np.eye(dimension) + slopes.T @ relative[doubtful]
        # The straight cell has 1 here; the margin above 0 is chosen, not fitted.
        is_tangled[doubtful] |= ~(np.linalg.det(jacobians) > 1e-6)
    return is_tangled


def _check_contacts(points: Floats, outer: Ints, source: str) -> None:
    """Find outer facets that touch a vertex not their own: hanging nodes and unjoined seams."""
    vertices = np.unique(outer)
    corners = points[outer]
    centres = corners.mean(axis=1)
    radii = np.linalg.norm(corners - centres[:, None], axis=2).max(axis=1)
    # Chosen, not fitted: a facet's own corners and about one ring of vertices around them.
    count = min(len(vertices), 12)
    near = vertices[KDTree(points[vertices]).query(centres, k=count)[1]]
    spans = corners[:, 1:] - corners[:, :1]
    offsets = points[near] - corners[:, :1]
    weights = offsets @ np.linalg.pinv(spans)
    gaps = np.linalg.norm(offsets - weights @ spans, axis=2)
    weights = np.concatenate([1 - weights.sum(axis=2, keepdims=True), weights], axis=2)
    touches = (gaps < _CONTACT * radii[:, None]) & (weights.min(axis=2) > -_CONTACT)
    touches &= np.all(near[:, :, None] != outer[:, None], axis=2)
    hanging = touches & (weights.max(axis=2) < 1 - _CONTACT)
    if hanging.any():
        raise ContentError(
            f"the node at {_place(points[near[hanging][0]])} lies on the side of a cell without "
            "being its corner; mesh the parts together, so that they share their nodes"
        )
    if touches.any():
        warn(
            "mesh-file",
            f"{source}: cells touch without sharing their nodes, as at "
            f"{_place(points[near[touches][0]])}; such a seam reflects waves like a crack, so "
            "merge the nodes if none is meant",
        )


def _place(point: Floats) -> str:
    return f"({', '.join(f'{coordinate:.8g}' for coordinate in point)})"


def _refuse(mesh: SplitCells, is_bad: Mask, fault: str) -> None:
    if is_bad.any():
        number = mesh.numbers[np.flatnonzero(is_bad)[-1]]
        raise ContentError(f"element {number} {fault}; repair the mesh and export it again")
