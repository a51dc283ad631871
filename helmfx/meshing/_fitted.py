"""A curved, graded mesh that follows a scene's parts, built on rank 0."""

from dataclasses import dataclass

import numpy as np

from helmfx.meshing._curving import number_nodes
from helmfx.meshing._fill import MeshingError, fill
from helmfx.meshing._mending import curve_and_mend, tangled
from helmfx.meshing._scene import Scene
from helmfx.meshing._simplices import Simplices
from helmfx.meshing._sizing import Sizing
from helmfx.meshing._skin import Skin, build_skin
from helmfx.meshing._topology import components, facets_of, row_keys
from helmfx.model._arrays import Floats, Ints
from helmfx.model._errors import warn
from helmfx.model._mesh import Mesh

_ATTEMPTS = 5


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
        skin = build_skin(scene.geometry, boundary, scene.interfaces, sizing, order)
        try:
            mesh = fill(skin, sizing)
        except MeshingError:
            if attempt == _ATTEMPTS:
                raise
        else:
            mesh, cells = curve_and_mend(mesh, skin)
            if not len(tangled(cells)):
                break
        sizing = sizing.scaled(0.88)
    else:
        warn(
            "some curved cells are nearly inside out, so the fields may be less accurate than "
            "estimated; set a smaller forward.mesh_size"
        )
    points, numbers = number_nodes(mesh.cells, cells.nodes, order)
    return FittedMesh(points, numbers, order, _labels(scene, mesh, cells, skin))


def _labels(scene: Scene, mesh: Mesh, cells: Simplices, skin: Skin) -> Ints:
    """Label each room that the skin walls off by its largest cell, whose centre is in no doubt."""
    facets = facets_of(mesh.cells)
    is_open = (facets.other >= 0) & ~np.isin(facets.keys, row_keys(skin.connectivity[1]))
    rooms = components(len(cells), facets.cell[is_open], facets.other[is_open])
    by_size = np.argsort(-mesh.volumes(), kind="stable")
    largest = by_size[np.unique(rooms[by_size], return_index=True)[1]]
    return scene.labels(cells[largest].centers())[rooms]
