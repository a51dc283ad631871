"""Geometry in, distributed curved meshes out."""

from typing import TYPE_CHECKING

from helmfx._interface import load_on_first_use

if TYPE_CHECKING:
    from helmfx.meshing.arclength import ArcLength, Stretch
    from helmfx.meshing.boundary_mesh import facets_on, mesh_boundaries
    from helmfx.meshing.curving import number_nodes
    from helmfx.meshing.distributed import DistributedMesh, create_mesh, distribute
    from helmfx.meshing.fitted import FittedMesh, fitted_mesh
    from helmfx.meshing.geometry import Geometry, geometry_of_mesh, geometry_of_shape
    from helmfx.meshing.given import cell_labels, given_mesh
    from helmfx.meshing.grading import Resolution, Waves, fewest_cells, graded_sizing
    from helmfx.meshing.pixels import (
        box_simplices,
        even_pixels,
        given_pixels,
        grid_pixels,
        regular_pixels,
        regular_simplices,
    )
    from helmfx.meshing.sampling import dense_samples, points_in_domain, points_in_part
    from helmfx.meshing.scene import Scene, outer_first
    from helmfx.meshing.simplices import CELL_TYPES, Simplices, barycentric, lagrange, tabulate
    from helmfx.meshing.sizing import Sizing
    from helmfx.meshing.surfaces import PatchSurface, facet_patches, on_facet, surface_of
    from helmfx.meshing.topology import merge_points
else:
    __getattr__, __dir__ = load_on_first_use(__name__)
