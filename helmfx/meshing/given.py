"""Solve on a user's mesh exactly as it is."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np

from helmfx.meshing.curving import number_nodes
from helmfx.meshing.distributed import DistributedMesh, distribute
from helmfx.meshing.fitted import FittedMesh
from helmfx.meshing.geometry import Geometry
from helmfx.meshing.scene import Scene
from helmfx.meshing.simplices import CELL_TYPES
from helmfx.model import Floats, Ints
from helmfx.runtime import MPI, Comm, RootOnly, held, on_root


def given_mesh(comm: Comm, scene: RootOnly[Scene], original: Any = None) -> DistributedMesh:
    """The domain's own mesh, with the scene's regions marked. Collective.

    If it came from DOLFINx, that `original` serves itself where it can, so that the fields live on
    it. Otherwise the cells are spread anew.
    """
    if original is not None and _can_serve(comm, original):
        owned = original.topology.index_map(original.topology.dim).size_local
        order = original.geometry.cmaps[0].degree
        mesh = DistributedMesh(comm, original, order, np.full(owned, -1))
    else:
        mesh = distribute(comm, on_root(comm, lambda: _numbered(held(scene).geometry)))
    labels = cell_labels(mesh, lambda centers: held(scene).region_labels(centers))
    return replace(mesh, labels=labels, is_given=True)


def cell_labels(mesh: DistributedMesh, label: Callable[[Floats], Ints]) -> Ints:
    """What rank 0 says of the centres of this rank's cells. Collective."""
    centers = mesh.comm.gather(mesh.cells.centers())
    return mesh.comm.scatter(on_root(mesh.comm, lambda: list(map(label, held(centers)))))


def _can_serve(comm: Comm, mesh: Any) -> bool:
    """Not so with quadrilaterals, or where a study gives each run only some of the mesh's ranks."""
    dimension, geometry = mesh.topology.dim, mesh.geometry
    return (
        MPI.Comm.Compare(comm, mesh.comm) in (MPI.IDENT, MPI.CONGRUENT)
        and mesh.basix_cell() == CELL_TYPES[dimension]
        and (geometry.dim, geometry.x.dtype) == (dimension, np.float64)
    )


def _numbered(geometry: Geometry) -> FittedMesh:
    cells, corners = geometry.cells, held(geometry.mesh).cells
    points, numbers = number_nodes(corners, cells.nodes, cells.order)
    return FittedMesh(points, numbers, cells.order, np.full(len(cells), -1))
