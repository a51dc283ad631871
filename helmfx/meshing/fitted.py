"""A curved, graded mesh that follows a scene's parts, built on rank 0."""

from dataclasses import dataclass

import numpy as np

from helmfx.meshing.boundary_mesh import BoundaryMesh, mesh_boundaries
from helmfx.meshing.curving import number_nodes
from helmfx.meshing.filling import MeshingError, fill
from helmfx.meshing.scene import Scene
from helmfx.meshing.simplices import Simplices
from helmfx.meshing.sizing import Sizing
from helmfx.meshing.untangling import curve_and_untangle, tangled
from helmfx.model import Floats, Ints, Mesh, connected_labels, facets_of, row_keys, warn

# A failed mesh is tried again with all sizes times `_SHRINK`. Both numbers are empirical. A factor
# nearer 1 may repeat the failure, and a smaller one wastes cells: this one adds 29 % in 2D and 47 %
# in 3D. The last attempt has 0.88⁴ = 0.6 times the sizes.
_ATTEMPTS = 5
_SHRINK = 0.88


@dataclass(frozen=True, eq=False)
class FittedMesh:
    """Cells of a given `order`, as node numbers in Basix's order, and the part each lies in."""

    points: Floats
    cells: Ints
    order: int
    labels: Ints


def fitted_mesh(scene: Scene, sizing: Sizing, order: int, jumps: Floats) -> FittedMesh:
    """Mesh a scene, with vertices at the boundary's parameters `jumps`."""
    boundary = scene.geometry.boundary.with_breaks(jumps)
    for attempt in range(1, _ATTEMPTS + 1):
        boundary_mesh = mesh_boundaries(scene.geometry, boundary, scene.interfaces, sizing, order)
        try:
            mesh = fill(boundary_mesh, sizing)
        except MeshingError:
            if attempt == _ATTEMPTS:
                raise
        else:
            mesh, cells = curve_and_untangle(mesh, boundary_mesh)
            if not len(tangled(cells)):
                break
        sizing = sizing.scaled(_SHRINK)
    else:
        warn(
            "tangled-mesh",
            "some curved cells are nearly inside out, so the fields may be less accurate than "
            "estimated; set a smaller forward.mesh_size",
        )
    points, numbers = number_nodes(mesh.cells, cells.nodes, order)
    return FittedMesh(points, numbers, order, _labels(scene, mesh, cells, boundary_mesh))


def _labels(scene: Scene, mesh: Mesh, cells: Simplices, boundary_mesh: BoundaryMesh) -> Ints:
    """Label each subdomain between the facets by its largest cell, whose centre is in no doubt."""
    facets = facets_of(mesh.cells)
    is_open = (facets.other >= 0) & ~np.isin(facets.keys, row_keys(boundary_mesh.connectivity[1]))
    subdomains = connected_labels(len(cells), facets.cell[is_open], facets.other[is_open])
    by_size = np.argsort(-mesh.volumes(), kind="stable")
    largest = by_size[np.unique(subdomains[by_size], return_index=True)[1]]
    return scene.labels(cells[largest].centers())[subdomains]
