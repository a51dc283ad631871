"""Have gmsh fill a boundary mesh with triangles or tetrahedra."""

from itertools import pairwise
from typing import Any

import numpy as np
from scipy.spatial import cKDTree

from helmfx.meshing.boundary_mesh import BoundaryMesh
from helmfx.meshing.sizing import Sizing
from helmfx.model import Floats, Ints, Mesh, NumericalError, facet_vertices, row_keys
from helmfx.runtime import gmsh_session

_GMSH_SIMPLEX = {2: 2, 3: 4}  # gmsh's element types for the triangle and the tetrahedron
# In 2D the grid is about 2¹² times finer than the smallest facet: too fine to distort it, yet far
# coarser than rounding. The odd fraction keeps round ratios off the step to the next power of 2.
_GRID_BITS_PER_FACET = 12.123
# In 3D the grid's step is 6e-11 of the domain. Facets of one plane must stay in it, or gmsh puts
# flat cells between them.
_GRID_BITS_3D = 34
_GRID_OFFSET = 0.123  # odd, so that no round coordinate lies halfway between two grid points
# Cells beside a facet are at most so many of its radii wide, which is about 1.5 times its length,
# and grow at this rate. Both are empirical: more gives thin cells at the facets, less more cells.
_FACET_RADII, _FACET_GROWTH = 3, 0.8
# A cell is flat below this volume over widthᵈ. It is a choice, far above rounding and far below any
# usable cell.
_FLAT = 1e-9


class MeshingError(NumericalError):
    """gmsh found no mesh that keeps every facet of the boundary mesh."""

    def __init__(self, cause: object) -> None:
        super().__init__(cause)

    def __str__(self) -> str:
        return (
            f"gmsh could not mesh the geometry ({self.args[0]}); look for parts that nearly touch "
            "or a boundary that crosses itself, or set a smaller forward.mesh_size"
        )


class _UnitFrame:
    """Coordinates in which the domain has size 1, rounded to a grid.

    gmsh's tolerances are absolute, and it breaks ties by the last digit, but a problem must get the
    same mesh in every unit of length.
    """

    def __init__(self, boundary_mesh: BoundaryMesh) -> None:
        points = boundary_mesh.connectivity[0]
        self.origin, self.scale = points.min(axis=0), float(np.ptp(points, axis=0).max())
        finest = np.log2(self.scale / boundary_mesh.facets.radii.min())
        bits = np.ceil(finest + _GRID_BITS_PER_FACET) if points.shape[1] == 2 else _GRID_BITS_3D
        self._steps = 2.0**bits

    def points(self, points: Floats) -> Floats:
        steps = (points - self.origin) / self.scale * self._steps
        unit = np.round(steps + _GRID_OFFSET) / self._steps
        return np.pad(unit, ((0, 0), (0, 3 - points.shape[1])))

    def length(self, length: float) -> float:
        """A cell size in this frame. Six digits are ample, and hide the rounding of the unit."""
        return float(f"{length / self.scale:.6g}")


def fill(boundary_mesh: BoundaryMesh, sizing: Sizing) -> Mesh:
    """A straight-sided mesh that has the boundary mesh's facets, and its vertices first."""
    vertices, facets = boundary_mesh.connectivity
    dimension, frame = vertices.shape[1], _UnitFrame(boundary_mesh)
    sizing = sizing.with_features(
        boundary_mesh.facets.centers(), _FACET_RADII * boundary_mesh.facets.radii, _FACET_GROWTH
    )
    with gmsh_session() as gmsh:
        try:
            describe = _describe_plane if dimension == 2 else _describe_solid
            describe(gmsh, frame.points(vertices), facets, boundary_mesh.loops)
            _set_sizes(gmsh, sizing, frame)
            gmsh.model.mesh.generate(dimension)
            tags, coordinates, _ = gmsh.model.mesh.getNodes()
            cell_tags = gmsh.model.mesh.getElementsByType(_GMSH_SIMPLEX[dimension])[1]
        except Exception as error:  # gmsh raises nothing more specific
            raise MeshingError(error) from error
    used, cells = np.unique(cell_tags, return_inverse=True)
    if len(used) < len(vertices):
        raise MeshingError("it left vertices out")
    by_tag = np.argsort(tags)
    unit = coordinates.reshape(-1, 3)[by_tag[np.searchsorted(tags, used, sorter=by_tag)]]
    on_facets = cKDTree(unit).query(frame.points(vertices))[1]
    inner = np.setdiff1d(np.arange(len(used)), on_facets)
    numbers = np.argsort(np.concatenate([on_facets, inner]))
    cells = numbers[cells].reshape(-1, dimension + 1)
    if not np.isin(row_keys(facets), row_keys(cells[:, facet_vertices(dimension)])).all():
        raise MeshingError("it changed a facet")
    mesh = Mesh(np.vstack([vertices, frame.origin + frame.scale * unit[inner, :dimension]]), cells)
    widths = np.ptp(mesh.points[cells], axis=1).max(axis=1)
    if np.any(mesh.volumes() < _FLAT * widths**dimension):
        raise MeshingError("it left a flat cell")
    return mesh


def _describe_plane(gmsh: Any, points: Floats, facets: Ints, loops: Ints) -> None:
    geo = gmsh.model.geo
    tags = [geo.addPoint(*point) for point in points.tolist()]
    lines = [geo.addLine(tags[start], tags[end]) for start, end in facets.tolist()]
    for line in lines:
        geo.mesh.setTransfiniteCurve(line, 2)
    plane = geo.addPlaneSurface([geo.addCurveLoop(lines[a:b]) for a, b in pairwise(loops)])
    geo.synchronize()
    gmsh.model.mesh.embed(1, lines[loops[-1] :], 2, plane)


def _describe_solid(gmsh: Any, points: Floats, facets: Ints, loops: Ints) -> None:
    model = gmsh.model
    surfaces, placed = [], np.zeros(len(points), dtype=bool)
    for triangles in np.split(facets, loops[-1:]):
        if len(triangles):
            surfaces.append(model.addDiscreteEntity(2))
            new = np.setdiff1d(triangles, np.flatnonzero(placed))
            placed[new] = True
            model.mesh.addNodes(2, surfaces[-1], new + 1, points[new].ravel())
            model.mesh.addElementsByType(surfaces[-1], _GMSH_SIMPLEX[2], [], triangles.ravel() + 1)
    solid = model.geo.addVolume([model.geo.addSurfaceLoop(surfaces[:1])])
    model.geo.synchronize()
    model.mesh.embed(2, surfaces[1:], 3, solid)


def _set_sizes(gmsh: Any, sizing: Sizing, frame: _UnitFrame) -> None:
    field, largest = gmsh.model.mesh.field, frame.length(sizing.largest)
    anchors = [
        [gmsh.model.geo.addPoint(*point) for point in frame.points(group.tree.data).tolist()]
        for group in sizing.features
    ]
    gmsh.model.geo.synchronize()
    limits = []
    for group, tags in zip(sizing.features, anchors, strict=True):
        distance, limit = field.add("Distance"), field.add("Threshold")
        field.setNumbers(distance, "PointsList", tags)
        size = frame.length(group.size)
        settings = {"InField": distance, "SizeMin": size, "SizeMax": largest, "DistMin": 0}
        for name, value in (settings | {"DistMax": (largest - size) / group.growth}).items():
            field.setNumber(limit, name, value)
        limits.append(limit)
    if limits:
        least = field.add("Min")
        field.setNumbers(least, "FieldsList", limits)
        field.setAsBackgroundMesh(least)
    gmsh.option.setNumber("Mesh.MeshSizeMax", largest)
    gmsh.option.setNumber("Mesh.MeshSizeExtendFromBoundary", 0)
    gmsh.option.setNumber("Mesh.MeshSizeFromPoints", 0)
