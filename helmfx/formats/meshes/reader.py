"""Read a user's mesh file into a conforming mesh of simplices. Serial, and free of MPI."""

from collections.abc import Iterable
from pathlib import Path
from typing import Any

import numpy as np

from helmfx.formats.meshes.assembly import assemble_mesh
from helmfx.formats.meshes.contents import Contents
from helmfx.formats.meshes.detection import mesh_format, read_contents
from helmfx.formats.text import PathLike, reading
from helmfx.model import Group, Ints, Mesh


def read_mesh(path: PathLike, *, allow_geo: bool = False) -> Mesh:
    """The mesh in a file, as triangles or tetrahedra in the order of the file's cells.

    A `.geo` file is a program: unless helmfx ships it, it runs only with `allow_geo`.
    """
    return _read(Path(path), allow_geo)[1]


def describe_mesh(path: PathLike, *, allow_geo: bool = False) -> dict[str, Any]:
    """Facts about a mesh file, ready for JSON. Cells are counted before they are split."""
    contents, mesh, parents = _read(Path(path), allow_geo)
    blocks = [b for b in contents.joined_blocks() if b.element.shape.dimension == mesh.dimension]
    cell_types: dict[str, int] = {}
    for block in blocks:
        name = block.element.shape.name
        cell_types[name] = cell_types.get(name, 0) + len(block.nodes)
    volumes = mesh.volumes()
    nodes = mesh.points
    if mesh.edge_points is not None:
        nodes = np.vstack([nodes, *mesh.edge_points.swapaxes(0, 1)])
    return {
        "format": contents.format,
        "dimension": mesh.dimension,
        "cells": sum(cell_types.values()),
        "cell_types": cell_types,
        "order": max(block.element.order for block in blocks),
        "simplices": len(mesh.cells),
        "vertices": len(mesh.points),
        "volume": float(volumes.sum()),
        "bounding_box": [nodes.min(axis=0).tolist(), nodes.max(axis=0).tolist()],
        "regions": _by_label(
            (group, len(np.unique(parents[group.members])), volumes[group.members].sum())
            for group in mesh.regions
        ),
        "boundaries": _by_label(
            (group, len(group.members), _facet_area(mesh, group.members))
            for group in mesh.boundaries
        ),
    }


def is_mesh_file(path: PathLike) -> bool:
    """Whether a file holds a mesh or a geometry, not measurements. It may still be damaged."""
    return mesh_format(Path(path)) is not None


def _read(path: Path, allow_geo: bool) -> tuple[Contents, Mesh, Ints]:
    with reading(path, "mesh"):
        contents = read_contents(path, allow_geo)
        return contents, *assemble_mesh(contents, str(path))


def _by_label(groups: Iterable[tuple[Group, int, float]]) -> dict[str, dict[str, Any]]:
    facts: dict[str, dict[str, Any]] = {}
    for group, cells, size in groups:
        label = group.label
        while label in facts:
            label += "'"
        facts[label] = {"tag": group.tag, "cells": cells, "size": float(size)}
    return facts


def _facet_area(mesh: Mesh, facets: Ints) -> float:
    spans = mesh.points[facets[:, 1:]] - mesh.points[facets[:, :1]]
    normals = spans[:, 0] if mesh.dimension == 2 else np.cross(spans[:, 0], spans[:, 1]) / 2
    return float(np.linalg.norm(normals, axis=1).sum())
