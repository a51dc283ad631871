"""Hand a mesh from rank 0 to DOLFINx, which spreads it over the ranks."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from helmfx.meshing.fitted import FittedMesh
from helmfx.meshing.simplices import CELL_TYPES, Simplices, lagrange
from helmfx.model import Floats, Ints
from helmfx.runtime import (
    Comm,
    RootOnly,
    basix,
    collect_garbage,
    dolfinx,
    fetch_rows,
    from_root,
    held,
    ufl,
    watch,
)


@dataclass(frozen=True, eq=False)
class DistributedMesh:
    """A DOLFINx mesh, and the part that each of this rank's own cells lies in, or else −1.

    A mesh that `is_given` by the user follows its regions, but no shape: the `labels` know none.
    """

    comm: Comm
    mesh: Any
    order: int
    labels: Ints
    is_given: bool = False

    @property
    def dimension(self) -> int:
        return self.mesh.topology.dim

    @cached_property
    def cells(self) -> Simplices:
        """This rank's own cells."""
        geometry = self.mesh.geometry
        nodes = geometry.x[geometry.dofmaps[0][: len(self.labels)], : self.dimension]
        return Simplices(nodes, self.dimension, self.order)

    @cached_property
    def all_cells(self) -> Simplices:
        """Those of one rank after another, so that each can locate its own points. Collective."""
        if self.comm.size == 1:
            return self.cells
        return replace(self.cells, nodes=np.concatenate(self.comm.allgather(self.cells.nodes)))

    def boundary_facets(self) -> tuple[Ints, Ints]:
        """This rank's facets on ∂Ω, as cells and the facets' numbers in them. Collective."""
        topology = self.mesh.topology
        topology.create_connectivity(self.dimension - 1, self.dimension)
        topology.create_connectivity(self.dimension, self.dimension - 1)
        facets = topology.connectivity(self.dimension, self.dimension - 1).array
        outer = np.isin(facets, dolfinx.mesh.exterior_facet_indices(topology))
        return np.divmod(np.flatnonzero(outer), self.dimension + 1)


def distribute(comm: Comm, fitted: RootOnly[FittedMesh]) -> DistributedMesh:
    """Spread a mesh over the ranks. Collective."""
    dimension, order = from_root(comm, lambda: (held(fitted).points.shape[1], held(fitted).order))
    if fitted is None:
        no_cells = np.empty((0, lagrange(dimension, order).dim), dtype=np.int64)
        fitted = FittedMesh(np.empty((0, dimension)), no_cells, order, no_cells[:, 0])
    collect_garbage(comm)
    mesh = create_mesh(comm, fitted.points, fitted.cells, dimension, order)
    watch(comm, mesh)
    labels = fetch_rows(comm, fitted.labels, np.asarray(mesh.topology.original_cell_index))
    return DistributedMesh(comm, mesh, order, labels)


def create_mesh(comm: Comm, points: Floats, cells: Ints, dimension: int, order: int) -> Any:
    """A DOLFINx mesh of curved simplices, at any order. Collective."""
    element = basix.ufl.element(
        "Lagrange",
        CELL_TYPES[dimension],
        order,
        lagrange_variant=basix.LagrangeVariant.equispaced,
        shape=(points.shape[1],),
    )
    return dolfinx.mesh.create_mesh(comm, cells, ufl.Mesh(element), points)
