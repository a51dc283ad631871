"""Gather a DOLFINx mesh with its tags, and check and split it like the content of a file."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from helmfx.formats.failures import ContentError, DamageError, reading
from helmfx.formats.meshes.assembly import assemble_mesh
from helmfx.formats.meshes.contents import Contents, Marks, by_value, integers
from helmfx.formats.meshes.elements import Element, gmsh_element
from helmfx.formats.meshes.sources import source_name
from helmfx.model import DolfinxMesh, GatheredMesh, Ints
from helmfx.runtime import MPI, Comm, basix, dolfinx, gmsh_session


def gather_mesh(source: DolfinxMesh) -> GatheredMesh:
    """The whole mesh on every rank. Collective.

    DOLFINx's own order depends on the number of ranks. So the cells and nodes come in their
    original order, or, for a submesh, which has none, sorted by their coordinates.
    """
    mesh, name = source.mesh, source_name(source)
    with reading(name, "mesh"):
        _check(source)
    owned = mesh.topology.index_map(mesh.topology.dim).size_local
    geometry, numbers = mesh.geometry, _node_numbers(mesh)
    nodes, places = _joined(mesh.comm, numbers, geometry.x[:, : geometry.dim])
    used, first = np.unique(nodes, return_index=True)
    (cells,) = _joined(mesh.comm, numbers[geometry.dofmaps[0][:owned]])
    points, cells = places[first].astype(float), np.searchsorted(used, cells)
    rows, order = np.arange(len(points)), _original_order(mesh)
    if order is None:
        by_place = np.lexsort(points.T[::-1])
        points, rows = points[by_place], np.argsort(by_place)
        order = np.lexsort(np.sort(rows[cells], axis=1).T[::-1])

    marks = []
    if (tags := source.cell_tags) is not None:
        is_owned = tags.indices < owned
        start = mesh.topology.index_map(mesh.topology.dim).local_range[0]
        values, members = _joined(mesh.comm, tags.values[is_owned], start + tags.indices[is_owned])
        for tag, positions in by_value(integers(values), np.argsort(order)[members]):
            marks += [Marks(tag, name, positions) for name in _names(source, tags.dim, tag)]
    if (tags := source.facet_tags) is not None:
        values, corners = _joined(mesh.comm, tags.values, numbers[_facet_corners(mesh, tags)])
        for tag, faces in by_value(integers(values), rows[np.searchsorted(used, corners)]):
            marks += [Marks(tag, name, faces=(faces,)) for name in _names(source, tags.dim, tag)]

    contents = Contents("DOLFINx", points, marks=marks)
    with reading(name, "mesh"):
        element, node_order = _as_in_gmsh(mesh)
        contents.add(element, rows[cells[order][:, node_order]])
        content = assemble_mesh(contents, name)[0]
    return GatheredMesh(mesh, source.cell_tags, source.facet_tags, source.names, content=content)


def _check(source: DolfinxMesh) -> None:
    topology, (shape_map, *others) = source.mesh.topology, source.mesh.geometry.cmaps
    if others:
        raise ContentError("it mixes kinds of cell; give it as a file")
    if shape_map.degree > 2 and shape_map.variant != basix.LagrangeVariant.equispaced.value:
        raise ContentError("its nodes are not evenly spaced in each cell; use cells of order 2")
    for key, dimension in (("cell_tags", topology.dim), ("facet_tags", topology.dim - 1)):
        tags = getattr(source, key)
        if tags is None:
            continue
        if tags.dim != dimension:
            raise ContentError(
                f"{key} marks entities of dimension {tags.dim}, not {dimension}; "
                "give the tags of the cells first, and then those of the facets"
            )
        if tags.topology.index_map(topology.dim) is not topology.index_map(topology.dim):
            raise ContentError(f"{key} belongs to another mesh; give this mesh's own tags")
        (values,) = _joined(source.mesh.comm, np.unique(tags.values))
        try:
            integers(values)
        except DamageError as error:
            raise ContentError(f"{key}: {error}; tag the mesh with integers") from None


def _joined(comm: Comm, *arrays: NDArray[Any]) -> list[NDArray[Any]]:
    """Each array with the other ranks' rows, in the order of the ranks."""
    return [np.concatenate(shares) for shares in zip(*comm.allgather(arrays), strict=True)]


def _node_numbers(mesh: Any) -> Ints:
    """A number for each of this rank's nodes, which is the same on all ranks that have the node."""
    return np.asarray(mesh.geometry.input_global_indices)


def _original_order(mesh: Any) -> Ints | None:
    """All ranks' cells in the order of the input. None for a submesh, which does not remember."""
    owned = mesh.topology.index_map(mesh.topology.dim).size_local
    try:
        original = np.asarray(mesh.topology.original_cell_index)
    except (IndexError, RuntimeError):
        original = np.empty(0, np.int64)
    if not mesh.comm.allreduce(len(original) >= owned, MPI.LAND):
        return None
    return np.argsort(_joined(mesh.comm, original[:owned])[0], kind="stable")


def _facet_corners(mesh: Any, tags: Any) -> Ints:
    """The local nodes at the corners of each tagged facet, in order around it."""
    dimension = mesh.topology.dim
    mesh.topology.create_connectivity(dimension - 1, dimension)
    mesh.topology.create_connectivity(dimension, dimension - 1)
    nodes = dolfinx.mesh.entities_to_geometry(mesh, dimension - 1, tags.indices)
    is_square = mesh.topology.cell_type == dolfinx.mesh.CellType.hexahedron
    return nodes[:, [0, 1, 3, 2] if is_square else slice(dimension)]


def _names(source: DolfinxMesh, dimension: int, tag: int) -> Sequence[str | None]:
    names = [name for name, given in source.names.items() if given in (tag, (dimension, tag))]
    return names or [None]


def _as_in_gmsh(mesh: Any) -> tuple[Element, Ints]:
    """gmsh's element for the mesh's cells, and where each of its nodes stands in DOLFINx's."""
    cell, nodes = mesh.topology.cell_type, mesh.geometry.dofmaps[0].shape[1]
    if mesh.topology.dim < 2:
        raise ContentError("it is a line; give a mesh in 2D or 3D")
    family = {"quadrilateral": "quadrangle"}.get(cell.name, cell.name)
    with gmsh_session() as gmsh:
        code = gmsh.model.mesh.getElementType(family, mesh.geometry.cmaps[0].degree)
    return gmsh_element(code), np.argsort(dolfinx.cpp.io.perm_gmsh(cell, nodes))
