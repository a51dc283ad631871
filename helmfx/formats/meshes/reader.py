"""Read a user's mesh file into a conforming mesh of simplices. Serial, and free of MPI."""

from collections.abc import Iterable
from pathlib import Path
from typing import Any

import numpy as np

from helmfx.formats.failures import reading
from helmfx.formats.meshes.assembly import assemble_mesh
from helmfx.formats.meshes.contents import Contents
from helmfx.formats.meshes.detection import read_contents, reader_of
from helmfx.formats.meshes.facet_files import facet_marks, marks_beside
from helmfx.formats.meshes.sizes import sizes_of
from helmfx.formats.text import PathLike
from helmfx.model import Group, Ints, Mesh


def read_mesh(path: PathLike, *, allow_geo: bool = False, facets: Path | None = None) -> Mesh:
    """The mesh in a file, as triangles or tetrahedra in the order of the file's cells.

    A `.geo` file is a program: unless helmfx ships it, it runs only with `allow_geo`. The file
    `facets` adds boundaries.
    """
    return _read(Path(path), allow_geo, facets)[1]


def describe_mesh(
    path: PathLike, *, allow_geo: bool = False, facets: Path | None = None
) -> dict[str, Any]:
    """Facts about a mesh file, ready for JSON. Cells are counted before they are split."""
    contents, mesh, parents = _read(Path(path), allow_geo, facets)
    blocks = [b for b in contents.joined_blocks() if b.element.shape.dimension == mesh.dimension]
    cell_types: dict[str, int] = {}
    for block in blocks:
        name = block.element.shape.name
        cell_types[name] = cell_types.get(name, 0) + len(block.nodes)
    straight, curved = mesh.volumes(), sizes_of(mesh, mesh.cells, curved=True)
    nodes = mesh.points
    if mesh.edge_points is not None:
        nodes = np.vstack([nodes, *mesh.edge_points.swapaxes(0, 1)])

    def of_region(cells: Ints) -> tuple[int, float, float]:
        return len(np.unique(parents[cells])), straight[cells].sum(), curved[cells].sum()

    def of_boundary(facets: Ints) -> tuple[int, float, float]:
        plain, bent = (sizes_of(mesh, facets, curved=each).sum() for each in (False, True))
        return len(facets), plain, bent

    return {
        "format": contents.format,
        "dimension": mesh.dimension,
        "cells": sum(cell_types.values()),
        "cell_types": cell_types,
        "order": max(block.element.order for block in blocks),
        "simplices": len(mesh.cells),
        "vertices": len(mesh.points),
        "volume": float(straight.sum()),
        "curved_volume": float(curved.sum()),
        "bounding_box": [nodes.min(axis=0).tolist(), nodes.max(axis=0).tolist()],
        "regions": _by_label((group, *of_region(group.members)) for group in mesh.regions),
        "boundaries": _by_label((group, *of_boundary(group.members)) for group in mesh.boundaries),
    }


def is_mesh_file(path: PathLike) -> bool:
    """Whether a file holds a mesh or a geometry, not measurements. It may still be unreadable."""
    return reader_of(Path(path)) is not None


def _read(path: Path, allow_geo: bool, facets: Path | None) -> tuple[Contents, Mesh, Ints]:
    with reading(path, "mesh"):
        contents = read_contents(path, allow_geo)
        if facets is not None and contents.dimension > 1:
            with reading(facets, "mesh"):
                contents.marks += facet_marks(contents, read_contents(facets, allow_geo))
        elif contents.format == "XDMF" and contents.dimension > 1:
            contents.marks += marks_beside(path, contents)
        return contents, *assemble_mesh(contents, str(path))


def _by_label(groups: Iterable[tuple[Group, int, float, float]]) -> dict[str, dict[str, Any]]:
    facts: dict[str, dict[str, Any]] = {}
    for group, cells, straight, curved in groups:
        label = group.label
        while label in facts:
            label += "'"
        sizes = {"size": float(straight), "curved_size": float(curved)}
        facts[label] = {"tag": group.tag, "cells": cells, **sizes}
    return facts
