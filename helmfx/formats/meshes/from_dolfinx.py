"""Gather a DOLFINx mesh with its tags, and check and split it like the content of a file."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from helmfx.formats.meshes.assembly import assemble_mesh
from helmfx.formats.meshes.contents import Contents, Marks, by_value
from helmfx.formats.meshes.elements import Element, gmsh_element
from helmfx.formats.meshes.sources import source_name
from helmfx.formats.text import ContentError, reading
from helmfx.model import DolfinxMesh, GatheredMesh, Ints
from helmfx.runtime import MPI, Comm, basix, dolfinx, gmsh_session


def gather_mesh(source: DolfinxMesh) -> GatheredMesh:
    """The whole mesh on every rank, with its cells in their original order. Collective.

    That order, unlike DOLFINx's own, does not depend on the number of ranks.
    """
    mesh, name = source.mesh, source_name(source)
    with reading(name, "mesh"):
        _check(source)
    owned = mesh.topology.index_map(mesh.topology.dim).size_local
    geometry, numbers = mesh.geometry, _node_numbers(mesh)
    nodes, places = _joined(mesh.comm, numbers, geometry.x[:, : geometry.dim])
    used, first = np.unique(nodes, return_index=True)
    cells, order = _joined(mesh.comm, numbers[geometry.dofmaps[0][:owned]], _original_order(mesh))
    order = np.argsort(order, kind="stable")

    marks = []
    if (tags := source.cell_tags) is not None:
        is_owned = tags.indices < owned
        start = mesh.topology.index_map(mesh.topology.dim).local_range[0]
        values, members = _joined(mesh.comm, tags.values[is_owned], start + tags.indices[is_owned])
        for tag, positions in by_value(values, np.argsort(order)[members]):
            marks.append(Marks(tag, _name(source, tags.dim, tag), positions))
    if (tags := source.facet_tags) is not None:
        values, corners = _joined(mesh.comm, tags.values, numbers[_facet_corners(mesh, tags)])
        for tag, faces in by_value(values, np.searchsorted(used, corners)):
            marks.append(Marks(tag, _name(source, tags.dim, tag), faces=(faces,)))

    contents = Contents("DOLFINx", places[first].astype(float), marks=marks)
    with reading(name, "mesh"):
        element, node_order = _as_in_gmsh(mesh)
        contents.add(element, np.searchsorted(used, cells[order][:, node_order]))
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
        if tags is not None and tags.dim != dimension:
            raise ContentError(
                f"{key} marks entities of dimension {tags.dim}, not {dimension}; "
                "give the tags of the cells first, and then those of the facets"
            )
        if tags is not None and tags.topology is not topology._cpp_object:
            raise ContentError(f"{key} belongs to another mesh; give this mesh's own tags")


def _joined(comm: Comm, *arrays: NDArray[Any]) -> list[NDArray[Any]]:
    """Each array with the other ranks' rows, in the order of the ranks."""
    return [np.concatenate(shares) for shares in zip(*comm.allgather(arrays), strict=True)]


def _node_numbers(mesh: Any) -> Ints:
    """A number for each of this rank's nodes, which is the same on all ranks that have the node."""
    return np.asarray(mesh.geometry.input_global_indices)


def _original_order(mesh: Any) -> Ints:
    """Where each of this rank's cells stood in the input. A submesh does not remember."""
    numbering = mesh.topology.index_map(mesh.topology.dim)
    try:
        original = np.asarray(mesh.topology.original_cell_index)
    except (IndexError, RuntimeError):
        original = np.empty(0, np.int64)
    if mesh.comm.allreduce(len(original) >= numbering.size_local, MPI.LAND):
        return original[: numbering.size_local]
    return np.arange(*numbering.local_range)


def _facet_corners(mesh: Any, tags: Any) -> Ints:
    """The local nodes at the corners of each tagged facet, in order around it."""
    dimension = mesh.topology.dim
    mesh.topology.create_connectivity(dimension - 1, dimension)
    mesh.topology.create_connectivity(dimension, dimension - 1)
    nodes = dolfinx.mesh.entities_to_geometry(mesh, dimension - 1, tags.indices)
    is_square = mesh.topology.cell_type == dolfinx.mesh.CellType.hexahedron
    return nodes[:, [0, 1, 3, 2] if is_square else slice(dimension)]


def _name(source: DolfinxMesh, dimension: int, tag: int) -> str | None:
    names = (name for name, given in source.names.items() if given in (tag, (dimension, tag)))
    return next(names, None)


def _as_in_gmsh(mesh: Any) -> tuple[Element, Ints]:
    """gmsh's element for the mesh's cells, and where each of its nodes stands in DOLFINx's."""
    cell, nodes = mesh.topology.cell_type, mesh.geometry.dofmaps[0].shape[1]
    if mesh.topology.dim < 2:
        raise ContentError("it is a line; give a mesh in 2D or 3D")
    family = {"quadrilateral": "quadrangle"}.get(cell.name, cell.name)
    with gmsh_session() as gmsh:
        code = gmsh.model.mesh.getElementType(family, mesh.geometry.cmaps[0].degree)
    return gmsh_element(code), np.argsort(dolfinx.cpp.io.perm_gmsh(cell, nodes))
