"""Mend the cells that bending would flatten or turn inside out."""

import numpy as np

from helmfx.meshing.boundary_mesh import BoundaryMesh
from helmfx.meshing.curving import curve
from helmfx.meshing.simplices import Simplices
from helmfx.meshing.topology import row_keys
from helmfx.model import EDGES, Ints, Mesh

_FLAT = 0.02  # the least Jacobian in a cell, as a share of its mean


def tangled(cells: Simplices) -> Ints:
    """The cells that are inside out somewhere, or nearly."""
    bent = np.flatnonzero(cells.curved)
    determinants = np.linalg.det(cells[bent].jacobians_all(cells.element.points))
    return bent[np.min(determinants / determinants.mean(axis=1, keepdims=True), axis=1) < _FLAT]


def curve_and_untangle(mesh: Mesh, boundary_mesh: BoundaryMesh) -> tuple[Mesh, Simplices]:
    """Bend a mesh onto its skin, after cutting up the cells that lie flat against it.

    A cell with two facets on one smooth surface has an angle of 180° once it is bent. Halving its
    chord, the edge that joins two vertices of the skin but is not on it, parts those facets.
    """
    vertices, facets = boundary_mesh.connectivity
    on_facets = row_keys(facets[:, np.array(EDGES[mesh.dimension - 1])])
    cells = curve(mesh, boundary_mesh)
    edges = np.sort(mesh.cells[tangled(cells)][:, np.array(EDGES[mesh.dimension])]).reshape(-1, 2)
    chords = edges[(edges[:, 1] < len(vertices)) & ~np.isin(row_keys(edges), on_facets)]
    for start, end in np.unique(chords, axis=0):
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
