"""Untangle the cells that bending would flatten or turn inside out."""

import numpy as np

from helmfx.meshing.boundary_mesh import BoundaryMesh
from helmfx.meshing.curving import curve
from helmfx.meshing.simplices import Simplices
from helmfx.model import EDGES, Ints, Mesh, row_keys

# The least Jacobian in a cell, as a share of its mean. It is empirical. The Jacobian is seen only
# at the nodes, so 0 would miss cells that fold between them; a larger value rejects usable meshes.
_FLAT = 0.02


def tangled(cells: Simplices) -> Ints:
    """The cells that are inside out somewhere, or nearly."""
    bent = np.flatnonzero(cells.curved)
    determinants = np.linalg.det(cells[bent].jacobians_all(cells.element.points))
    return bent[np.min(determinants / determinants.mean(axis=1, keepdims=True), axis=1) < _FLAT]


def curve_and_untangle(mesh: Mesh, boundary_mesh: BoundaryMesh) -> tuple[Mesh, Simplices]:
    """Bend a mesh onto its boundary mesh, after cutting up the cells that lie flat against that.

    A cell with two facets on one smooth surface has an angle of 180° once it is bent. Halving its
    chord, the edge that joins two vertices of the boundary mesh but is not on it, parts those
    facets.
    """
    vertices, facets = boundary_mesh.connectivity
    boundary_edges = row_keys(facets[:, np.array(EDGES[mesh.dimension - 1])])
    cells = curve(mesh, boundary_mesh)
    edges = np.sort(mesh.cells[tangled(cells)][:, np.array(EDGES[mesh.dimension])]).reshape(-1, 2)
    chords = edges[(edges[:, 1] < len(vertices)) & ~np.isin(row_keys(edges), boundary_edges)]
    for start, end in np.unique(chords, axis=0).tolist():
        mesh = _halve(mesh, start, end)
    return mesh, curve(mesh, boundary_mesh) if len(chords) else cells


def _halve(mesh: Mesh, start: int, end: int) -> Mesh:
    around = np.isin(mesh.cells, (start, end)).sum(axis=1) == 2
    halves = [
        np.where(mesh.cells[around] == vertex, len(mesh.points), mesh.cells[around])
        for vertex in (start, end)
    ]
    points = np.vstack([mesh.points, mesh.points[[start, end]].mean(axis=0)])
    return Mesh(points, np.vstack([mesh.cells[~around], *halves]))
