"""Read a domain, and mesh it for elements of an affordable order."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

from helmfx.formats import read_source, source_name
from helmfx.meshing import (
    DistributedMesh,
    FittedMesh,
    Geometry,
    Resolution,
    Scene,
    Waves,
    distribute,
    fewest_cells,
    fitted_mesh,
    geometry_of_mesh,
    geometry_of_shape,
    graded_sizing,
)
from helmfx.model import Domain, Mesh, MeshSource, Shape
from helmfx.runtime import (
    Comm,
    RootOnly,
    check_unknowns,
    from_root,
    held,
    on_root,
    ranks_here,
    stage,
)

_FEWEST_PER_RANK = 4  # cells; the partitioners may leave a rank empty if there are fewer
# A mesh is not refined past so many unknowns unasked: their factors take a few gigabytes.
MOST_REFINED = {2: 400_000, 3: 150_000}
# From so many boundary facets on, the cells are small enough for this order, and a higher one
# would only cost memory. The limits are empirical.
_ORDER_FOR_FACETS = {2: ((2000, 4), (20_000, 3)), 3: ((2500, 3), (12_000, 2))}


@dataclass(frozen=True, eq=False)
class GivenMesh:
    """How many `cells` a user's mesh has, and the DOLFINx mesh that it came from, if it did."""

    cells: int
    original: Any


def geometry_of(
    shape: Shape | MeshSource, read: Callable[[MeshSource], Mesh] = read_source
) -> Geometry:
    """The geometry of a built-in shape or of a mesh. Serial."""
    if isinstance(shape, Shape):
        return geometry_of_shape(shape)
    return geometry_of_mesh(read(shape), source_name(shape))


def load_geometry(comm: Comm, domain: Domain, read: Callable[[MeshSource], Mesh]) -> Geometry:
    """Read the domain on rank 0, and give the other ranks its boundary. Collective."""
    with stage("mesh", "Reading the domain"):
        geometry = on_root(comm, lambda: geometry_of(domain.shape, read))
    boundary_only = from_root(comm, lambda: held(geometry).without_mesh())
    return geometry or boundary_only


def unknowns_of(cells: float, dimension: int, order: int) -> float:
    """An estimate of the unknowns: a cube holds dimension! cells, and order^dimension nodes."""
    return cells * order**dimension / math.factorial(dimension)


def affordable_order(geometry: Geometry, order: int, given: GivenMesh | None = None) -> int:
    """A lower order where a user's mesh makes the cells small anyway."""
    dimension, facets = geometry.dimension, len(geometry.boundary.patches)
    if given is None:
        return min([order, *(low for many, low in _ORDER_FOR_FACETS[dimension] if facets > many)])
    while order > 2 and unknowns_of(given.cells, dimension, order) > MOST_REFINED[dimension]:
        order -= 1
    return order


def build_mesh(
    comm: Comm,
    scene: RootOnly[Scene],
    waves: RootOnly[Waves],
    resolution: Resolution,
    order: int,
    patterns: int = 0,
) -> DistributedMesh:
    """Mesh a scene for elements of `order`, and spread it. Collective."""
    job = (comm.size, ranks_here(comm))

    def build(scene: Scene, waves: Waves) -> FittedMesh:
        dimension = scene.geometry.dimension

        def check(cells: float) -> None:
            check_unknowns(unknowns_of(cells, dimension, order), dimension, patterns, *job)

        check(fewest_cells(scene, waves, resolution))
        sizing = graded_sizing(scene, waves, resolution)
        fitted = fitted_mesh(scene, sizing, order, waves.jumps)
        # A large case on many ranks still has small meshes, such as that for the inertia.
        while len(fitted.cells) < _FEWEST_PER_RANK * comm.size:
            sizing = sizing.scaled(0.7)  # twice the cells in 2D
            fitted = fitted_mesh(scene, sizing, order, waves.jumps)
        check(len(fitted.cells))
        return fitted

    with stage("mesh"):
        return distribute(comm, on_root(comm, lambda: build(held(scene), held(waves))))
