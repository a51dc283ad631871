"""The script that reads a mesh with a library and writes its arrays, in a child process.

It reports the blocks of cells and their groups. Each array is given by its number in `arrays.npz`.
meshio refuses common types of cell in Exodus, MED and HMF files, so netCDF4 and h5py read those.
"""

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
    **{"WED": "wedge", "HEX": "hexahedron", "CIR": "vertex"},
}
MED_SHAPES = {
    **{"PO1": "vertex", "SE": "line", "TR": "triangle", "QU": "quad", "TE": "tetra"},
    **{"PY": "pyramid", "PE": "wedge", "HE": "hexahedron", "T10": "tetra", "P13": "pyramid"},
    **{"P15": "wedge", "P18": "wedge", "H20": "hexahedron", "H27": "hexahedron"},
}
MED_POLYTOPES = {"POG": "polygon", "PO2": "polygon", "POE": "polyhedron", "O12": "polyhedron"}
UNSUPPORTED = "its {} cells are not supported; export triangles or tetrahedra"


class Refusal(Exception):
    """What is wrong with the file and the cure, in words for the user."""


class Found:
    """`values` has an array with an entry for each cell; a group lists cells, faces or nodes."""

    def __init__(self, points: NDArray) -> None:
        self.arrays = [np.asarray(points, float)]
        keys = ("blocks", "values", "groups", "warnings")
        self.report: dict[str, list[Any]] = {key: [] for key in keys}

    def add(self, key: str, array: Any, *facts: Any) -> None:
        self.report[key].append([len(self.arrays), *facts])
        self.arrays.append(np.asarray(array))


def main(library: str, name: str) -> dict[str, Any]:
    readers = {"gmsh": by_gmsh, "netCDF4": from_exodus, "h5py": from_med, "hmf": from_hmf}
    try:
        found = readers[library](name) if library in readers else by_meshio(library, name)
    except Refusal as refusal:
        return {"refusal": str(refusal)}
    np.savez("arrays.npz", *found.arrays)
    return found.report


def by_gmsh(name: str) -> Found:
    """Elements come in the order of their numbers, which is mostly the file's."""
    import gmsh

    gmsh.initialize(readConfigFiles=False)
    gmsh.merge(name)
    model = gmsh.model
    numbers, points, _ = model.mesh.getNodes()
    found, order = Found(points.reshape(-1, 3)), np.argsort(numbers)
    if len(meshes := model.list()[1:]) > 1:  # the first model is Gmsh's own, and empty
        found.report["warnings"].append(
            f"of its meshes {', '.join(meshes)}, only {model.getCurrent()} is read; for another, "
            "export that alone"
        )
    listed, start = {}, 0  # some programs number the elements of each type afresh
    for code, tags, nodes in zip(*model.mesh.getElements(), strict=True):
        rows = order[np.searchsorted(numbers, nodes, sorter=order)].reshape(len(tags), -1)
        found.add("blocks", rows[np.argsort(tags)], int(code))
        listed[code], start = (start, np.sort(tags)), start + len(tags)

    def add(dimension: int, tag: int, name: str, entities: list[int]) -> None:
        places = [
            listed[code][0] + np.searchsorted(listed[code][1], tags)
            for each in entities
            for code, tags, _ in zip(*model.mesh.getElements(dimension, each), strict=True)
        ]
        found.add("groups", np.concatenate([[], *places]), "cells", tag, name.strip() or None)

    for dimension in (1, 2, 3):
        for _, tag in (groups := model.getPhysicalGroups(dimension)):
            entities = model.getEntitiesForPhysicalGroup(dimension, tag)
            add(dimension, tag, model.getPhysicalName(dimension, tag), entities)
        for _, tag in () if groups else model.getEntities(dimension):
            add(dimension, tag, "", [tag])
    return found


def by_meshio(kind: str, name: str) -> Found:
    import meshio

    mesh = meshio.read(name, kind)
    found = Found(mesh.points)
    for key, array in mesh.field_data.items() if kind == "vtu" else ():  # see `vtk.py`
        found.add("values", array, key)
    for block in mesh.cells:
        found.add("blocks", block.data, block.type)
    starts = np.cumsum([0, *map(len, mesh.cells)])
    for key, parts in mesh.cell_data.items():
        if len(parts) and np.ndim(parts[0]):
            found.add("values", np.concatenate(parts), key)
    for key, parts in mesh.cell_sets.items():
        members = [
            start + np.asarray(part, int) for start, part in zip(starts, parts, strict=False)
        ]
        found.add("groups", np.concatenate(members), "cells", None, key)
    for group in GROUPS[kind](mesh, name) if kind in GROUPS else ():
        found.add("groups", *group)
    return found


def from_hmf(name: str) -> Found:
    """The names of its types of cell are XDMF's, and most start as Exodus's do."""
    import h5py

    others = {"Polyvertex": "vertex", "Polyline": "line"}
    with h5py.File(name, "r", locking=False) as file:
        grid = file["domain/grid"]
        found = Found(grid["Geometry"])
        for place in range(sum(key.startswith("Topology") for key in grid)):
            kind = (cells := grid[f"Topology{place}"]).attrs["TopologyType"]
            found.add("blocks", cells, EXODUS_SHAPES.get(kind[:3].upper(), others.get(kind, kind)))
        for key, values in grid.get("CellAttributes", {}).items():
            found.add("values", values, key)
    return found


def from_med(name: str) -> Found:
    """Each cell or node has a family, and each family belongs to some groups.

    This fails on several meshes or time steps, and on a family without groups. Gmsh reads those.
    """
    import h5py

    def rows(dataset: Any) -> NDArray:
        return dataset[()].reshape(dataset.attrs["NBR"], -1, order="F")

    def families(entities: Any, count: int) -> NDArray:
        return entities["FAM"][()].reshape(count) if "FAM" in entities else np.zeros(count, int)

    with h5py.File(name, "r", locking=False) as file:
        ((mesh_name, mesh),) = file["ENS_MAA"].items()
        (mesh,) = [mesh] if "NOE" in mesh else mesh.values()
        found, of_cells = Found(rows(mesh["NOE/COO"])), []
        for kind, cells in mesh["MAI"].items():
            if kind in MED_POLYTOPES:
                raise Refusal(UNSUPPORTED.format(MED_POLYTOPES[kind]))
            shape = MED_SHAPES.get(kind) or MED_SHAPES[kind[:2]]
            found.add("blocks", rows(cells["NOD"]) - 1, shape)
            of_cells.append(families(cells, len(found.arrays[-1])))
        tables = mesh["FAS"] if "FAS" in mesh else file.get(f"FAS/{mesh_name}", {})
        for what, key, numbers in (
            ("cells", "ELEME", np.concatenate(of_cells)),
            ("nodes", "NOEUD", families(mesh["NOE"], len(found.arrays[0]))),
        ):
            groups: dict[str | None, list[int]] = {}
            for family in tables.get(key, {}).values():
                for title in family["GRO/NOM"][()]:
                    groups.setdefault(name_in(title), []).append(family.attrs["NUM"])
            for title, own in groups.items():
                found.add("groups", np.flatnonzero(np.isin(numbers, own)), what, None, title)
    return found


def name_in(characters: NDArray) -> str | None:
    text = characters.tobytes().partition(b"\0")[0].strip()
    try:
        return text.decode() or None
    except UnicodeDecodeError:
        return text.decode("latin-1")


def from_exodus(name: str) -> Found:
    import netCDF4

    with netCDF4.Dataset(name) as file:
        arrays, sizes = file.variables, {key: len(each) for key, each in file.dimensions.items()}
        axes = [arrays[key][:] for key in ("coord", "coordx", "coordy", "coordz") if key in arrays]
        found = Found(np.ma.vstack(axes).filled(np.nan).T)
        file.set_auto_mask(False)
        file.set_auto_chartostring(False)

        def numbered(start: str, prefix: str) -> Iterator[tuple[str, int, str | None]]:
            """The key, tag and name of each block or set, in the order of their places."""
            tags, names = (arrays.get(f"{prefix}_{each}") for each in ("prop1", "names"))
            keys = [key for key in arrays if re.fullmatch(rf"{start}\d+", key)]
            for place, key in sorted((int(key[len(start) :]), key) for key in keys):
                tag = place if tags is None or tags[place - 1] < 0 else int(tags[place - 1])
                yield key, tag, None if names is None else name_in(names[place - 1])

        blocks, count = [], 0
        for key, *label in numbered("connect", "eb"):
            kind, nodes = arrays[key].elem_type.upper(), arrays[key][:] - 1
            if kind[:3] not in EXODUS_SHAPES:
                raise Refusal(UNSUPPORTED.format(kind))
            found.add("blocks", nodes, EXODUS_SHAPES[kind[:3]])
            found.add("groups", count + np.arange(len(nodes)), "cells", *label)
            blocks.append((kind, nodes, count))
            count += len(nodes)
        if count < (declared := sizes.get("num_elem", 0)):
            raise Refusal(f"its blocks hold {count} of its {declared} elements; export it again")
        side_sets = {
            (tag, title): (arrays[key][:] - 1, arrays[key.replace("elem", "side")][:])
            for key, tag, title in numbered("elem_ss", "ss")
        }
        add_side_sets(found, blocks, side_sets)
        for key, tag, title in numbered("node_ns", "ns"):
            is_taken = any(tag == n or (title and title == other) for n, other in side_sets)
            own = (None, f"nodes:{title or tag}") if is_taken else (tag, title)
            found.add("groups", arrays[key][:] - 1, "nodes", *own)
    return found


def add_side_sets(
    found: Found,
    blocks: list[tuple[str, NDArray, int]],
    side_sets: dict[tuple[int, str | None], tuple[NDArray, NDArray]],
) -> None:
    """Exodus names a side by its cell and its number there. A block is (type, nodes, first cell).

    The sides 1 and 2 of a shell are its two faces, and its edges follow. In a file with three
    coordinates, every triangle is a shell.
    """
    is_solid = any(kind[:3] in ("TET", "PYR", "WED", "HEX") for kind, *_ in blocks)
    of_triangles = {
        int(side)
        for kind, nodes, start in blocks
        if kind.startswith("TRI") and "SHELL" not in kind
        for cells, sides in side_sets.values()
        for side in np.unique(sides[(start <= cells) & (cells < start + len(nodes))])
    }
    are_shells = found.arrays[0].shape[1] == 3
    if are_shells and not is_solid and max(of_triangles, default=0) == 3 > min(of_triangles):
        are_shells = False
        found.report["warnings"].append(
            "its triangles' sides are numbered 1 to 3, where a file with three coordinates has 3 "
            "to 5; they are taken as edges, so check the sizes of the boundaries"
        )
    for (tag, title), (cells, sides) in side_sets.items():
        is_known, left_out = np.zeros(len(cells), bool), 0
        for kind, nodes, start in blocks:
            is_own = (start <= cells) & (cells < start + len(nodes))
            table = EXODUS_SIDES.get(EXODUS_SHAPES[kind[:3]], ("1", "1"))  # or a bar's two ends
            if "SHELL" in kind or (are_shells and kind.startswith("TRI")):
                table = ("1234"[: len(table)],) * 2 + table
            for side, corners in enumerate(table, 1):
                is_known |= (is_chosen := is_own & (sides == side))
                if len(corners) in ((3, 4) if is_solid else (2,)):
                    faces = nodes[cells[is_chosen] - start][:, [int(n) - 1 for n in corners]]
                    found.add("groups", faces, "faces", tag, title)
                else:
                    left_out += is_chosen.sum()
        for place in np.flatnonzero(~is_known)[:1]:
            raise Refusal(
                f"its side set {title or tag} names side {sides[place]} of element "
                f"{cells[place] + 1}, and there is no such side; export it again"
            )
        if left_out:
            found.report["warnings"].append(
                f"{left_out} sides in its side set {title or tag} are no "
                f"{'faces' if is_solid else 'edges'} of cells, and are left out"
            )


type Group = tuple[NDArray, str, int | None, str | None]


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


GROUPS = {"dolfin-xml": dolfin_groups, "netgen": netgen_groups}
