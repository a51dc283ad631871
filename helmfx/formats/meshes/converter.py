"""The script that reads a mesh with meshio or gmsh and writes its arrays, in a child process.

It reports the blocks of cells and their groups. Each array is given by its number in `arrays.npz`.
"""

import contextlib
import io
import re
from collections.abc import Iterator
from pathlib import Path
from typing import Any
from xml.etree import ElementTree

import numpy as np
from numpy.typing import NDArray

# The corners of each side of an Exodus element, counted from 1.
EXODUS_SIDES = {
    "triangle": ("12", "23", "31"),
    "quad": ("12", "23", "34", "41"),
    "tetra": ("124", "234", "143", "132"),
    "pyramid": ("125", "235", "345", "415", "1432"),
    "wedge": ("1254", "2365", "1463", "132", "456"),
    "hexahedron": ("1265", "2376", "3487", "1584", "1432", "5678"),
}
EXODUS_SHAPES = {
    **{"BAR": "line", "BEA": "line", "TRU": "line", "EDG": "line", "SPH": "vertex"},
    **{"TRI": "triangle", "QUA": "quad", "SHE": "quad", "TET": "tetra", "PYR": "pyramid"},
    **{"WED": "wedge", "HEX": "hexahedron", "CIR": "vertex", "NSI": "polygon", "NFA": "polygon"},
}


class Found:
    """`values` has an array with an entry for each cell; a group lists cells, faces or nodes."""

    def __init__(self, points: NDArray) -> None:
        self.arrays = [np.asarray(points, float)]
        self.report: dict[str, list[Any]] = {"blocks": [], "values": [], "groups": [], "lost": []}

    def add(self, key: str, array: Any, *facts: Any) -> None:
        self.report[key].append([len(self.arrays), *facts])
        self.arrays.append(np.asarray(array))


def main(library: str, name: str) -> dict[str, list[Any]]:
    found = by_gmsh(name) if library == "gmsh" else by_meshio(library, name)
    np.savez("arrays.npz", *found.arrays, allow_pickle=False)
    return found.report


def by_gmsh(name: str) -> Found:
    """Elements come in the order of their numbers, which is mostly the file's."""
    import gmsh

    gmsh.initialize(readConfigFiles=False)
    gmsh.merge(name)
    model = gmsh.model
    numbers, points, _ = model.mesh.getNodes()
    found, order = Found(points.reshape(-1, 3)), np.argsort(numbers)
    listed = [np.empty(0, np.uint64)]
    for code, tags, nodes in zip(*model.mesh.getElements(), strict=True):
        rows = order[np.searchsorted(numbers, nodes, sorter=order)].reshape(len(tags), -1)
        found.add("blocks", rows[np.argsort(tags)], int(code))
        listed.append(np.sort(tags))
    known = np.concatenate(listed)
    order = np.argsort(known)

    def add(dimension: int, tag: int, name: str, entities: list[int]) -> None:
        own = [tags for each in entities for tags in model.mesh.getElements(dimension, each)[1]]
        places = np.searchsorted(known, np.concatenate([listed[0], *own]), sorter=order)
        found.add("groups", order[places], "cells", tag, name.strip() or None)

    for dimension in (1, 2, 3):
        for _, tag in (groups := model.getPhysicalGroups(dimension)):
            entities = model.getEntitiesForPhysicalGroup(dimension, tag)
            add(dimension, tag, model.getPhysicalName(dimension, tag), entities)
        for _, tag in () if groups else model.getEntities(dimension):
            add(dimension, tag, "", [tag])
    return found


def by_meshio(kind: str, name: str) -> Found:
    import meshio

    widen(meshio)
    with contextlib.redirect_stderr(io.StringIO()) as said:
        mesh = meshio.read(name, kind)
    found = Found(mesh.points)
    # It passes over these with a remark. The types 2 and 4 are points and lines.
    lost = re.findall(r"cannot handle \(type (?![24]\))(\d+)\)", " ".join(said.getvalue().split()))
    found.report["lost"] = [f"VTK type {number}" for number in lost]
    if any(block.type.startswith("polyhedron") for block in mesh.cells):
        found.report["lost"].append("type polyhedron")
        return found
    for block in mesh.cells:
        found.add("blocks", block.data, block.type)
    starts = np.cumsum([0, *map(len, mesh.cells)])
    for key, parts in mesh.cell_data.items():
        if kind not in ("med", "exodus") and len(parts) and np.ndim(parts[0]):
            found.add("values", np.concatenate(parts), key)
    for key, parts in mesh.cell_sets.items():
        members = [
            start + np.asarray(part, int) for start, part in zip(starts, parts, strict=False)
        ]
        found.add("groups", np.concatenate(members), "cells", None, key)
    for group in GROUPS[kind](mesh, name) if kind in GROUPS else ():
        found.add("groups", *group)
    return found


def widen(meshio: Any) -> None:
    """meshio 5.3 reads more types of cell than its tables admit."""
    meshio._mesh.topological_dimension.update(wedge15=3, pyramid13=3, pixel=2, voxel=3, polygon=2)
    meshio._common.num_nodes_per_cell.update(wedge15=15, pyramid13=13, pixel=4, voxel=8)
    meshio._vtk_common.vtk_to_meshio_type[11] = "voxel"
    meshio.vtk._vtk_42.vtk_type_to_numnodes[[8, 11]] = 4, 8
    meshio.med._med.med_to_meshio_type.update(QU9="quad9", H27="hexahedron27", P18="wedge18")

    class ByStart(dict):
        def __missing__(self, name: str) -> str:
            return EXODUS_SHAPES[name[:3]]

    meshio.exodus._exodus.exodus_to_meshio_type = ByStart()


type Group = tuple[NDArray, str, int | None, str | None]


def med_groups(mesh: Any, _: str) -> Iterator[Group]:
    """Each cell or node has a family, and each family belongs to some groups."""
    cells = np.concatenate(mesh.cell_data.get("cell_tags") or [[]])
    for what, families, table in (
        ("cells", cells, mesh.cell_tags),
        ("nodes", mesh.point_data.get("point_tags", []), mesh.point_tags),
    ):
        for name in dict.fromkeys(name for names in table.values() for name in names):
            own = [family for family, names in table.items() if name in names]
            yield np.flatnonzero(np.isin(families, own)), what, None, name.strip()


def exodus_groups(mesh: Any, name: str) -> Iterator[Group]:
    """meshio keeps neither the numbers of the blocks nor the side sets."""
    import netCDF4

    starts = np.cumsum([0, *map(len, mesh.cells)])
    with netCDF4.Dataset(name) as file:
        file.set_auto_mask(False)
        arrays = file.variables

        def label(prefix: str, key: str) -> tuple[int, str | None]:
            place = int(re.sub(r"\D", "", key)) - 1
            tags, names = (arrays.get(f"{prefix}_{each}") for each in ("prop1", "names"))
            text = b"" if names is None else names[place].tobytes().partition(b"\0")[0]
            tag = place + 1 if tags is None else int(tags[place])
            return (tag if tag >= 0 else place + 1), text.decode(errors="replace").strip() or None

        keys = [key for key in arrays if key.startswith("connect")]
        for key, start, end in zip(keys, starts, starts[1:], strict=False):
            yield np.arange(start, end), "cells", *label("eb", key)
        taken = set()
        for key in [key for key in arrays if key.startswith("elem_ss")]:
            cells, sides = arrays[key][:] - 1, arrays[key.replace("elem", "side")][:] - 1
            taken.add(label("ss", key))
            for own, block, start in zip(keys, mesh.cells, starts, strict=False):
                is_shell = "SHELL" in arrays[own].elem_type.upper()  # its two faces come first
                is_own = (start <= cells) & (cells < start + len(block))
                for side, corners in enumerate(EXODUS_SIDES.get(block.type, ()), 2 * is_shell):
                    chosen = np.asarray(block.data)[cells[is_own & (sides == side)] - start]
                    yield chosen[:, [int(n) - 1 for n in corners]], "faces", *label("ss", key)
        for key in [key for key in arrays if key.startswith("node_ns")]:
            tag, title = label("ns", key)
            if any(tag == number or (title and title == other) for number, other in taken):
                yield arrays[key][:] - 1, "nodes", None, f"nodes:{title or tag}"
            else:
                yield arrays[key][:] - 1, "nodes", tag, title


def dolfin_groups(mesh: Any, name: str) -> Iterator[Group]:
    """Markers in the file or beside it. Facet i of a cell lies opposite its i-th lowest vertex."""
    cells = np.sort(mesh.cells[0].data, axis=1)
    dimension = cells.shape[1] - 1
    for path in [Path(name), *sorted(Path().glob("markers-*.xml"))]:
        for node in ElementTree.parse(path).iter():
            keys = ("cell_index", "local_entity") if "collection" in node.tag else ("index",) * 2
            is_facets = node.get("dim") == str(dimension - 1) and "collection" in node.tag
            if not node.tag.startswith(("mesh_", "meshf")) or "int" not in node.get("type", ""):
                continue
            if not is_facets and node.get("dim") != str(dimension):
                continue
            rows = [
                [int(e.attrib[k]) for k in (*keys, "value")] for e in node if "value" in e.attrib
            ]
            owners, sides, tags = np.reshape(rows, (-1, 3)).astype(int).T
            for tag in np.unique(tags[tags < 2**31]).tolist():
                chosen = owners[tags == tag]
                if is_facets:
                    kept = np.arange(dimension + 1) != sides[tags == tag, None]
                    yield cells[chosen][kept].reshape(-1, dimension), "faces", tag, None
                else:
                    yield chosen, "cells", tag, None


def netgen_groups(mesh: Any, _: str) -> Iterator[Group]:
    tags = np.concatenate(mesh.cell_data["netgen:index"])
    dimensions = np.concatenate([[block.dim] * len(block) for block in mesh.cells])
    for name, (tag, dimension) in mesh.field_data.items():
        yield np.flatnonzero((tags == tag) & (dimensions == dimension)), "cells", None, name


GROUPS = {
    "med": med_groups,
    "exodus": exodus_groups,
    "dolfin-xml": dolfin_groups,
    "netgen": netgen_groups,
}
