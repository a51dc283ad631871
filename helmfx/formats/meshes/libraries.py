"""Read a mesh through a library, in a process of its own since that may hang or crash."""

import re
import tempfile
from collections import defaultdict
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from helmfx.formats.failures import ContentError
from helmfx.formats.meshes import elements
from helmfx.formats.meshes.contents import Contents, Marks, integers
from helmfx.formats.meshes.library_formats import Format
from helmfx.formats.meshes.padding import STAND_INS, unpadded
from helmfx.formats.originals import former_path
from helmfx.formats.text import check_size
from helmfx.model import warn
from helmfx.runtime import import_gmsh, run_script

# meshio's names, in lower case and without the count of nodes.
_SHAPES = {shape.name: shape for shape in elements.CELL_SHAPES} | {
    **{"vertex": elements.POINT, "tetra": elements.TETRAHEDRON},
    **{"quad": elements.QUADRILATERAL, "pixel": elements.QUADRILATERAL},
    **{"wedge": elements.PRISM, "voxel": elements.HEXAHEDRON},
}
_POLYGONS = {3: elements.TRIANGLE, 4: elements.QUADRILATERAL}
_BY_AXES = [0, 1, 3, 2, 4, 5, 7, 6]  # VTK's pixels and voxels do not list their corners in turn
# The arrays that programs add to number or to hide the cells.
_NO_TAGS = re.compile(r"vtk|gmsh:(?!physical)|GlobalElementId|PedigreeElementId|cell_ids")
_LIKELY_TAGS = re.compile(r"physical|CellEntityIds|:ref|:tag|material|region|domain", re.IGNORECASE)


def read_by_library(path: Path, format: Format) -> Contents:
    """Each of the format's libraries is tried in turn."""
    with tempfile.TemporaryDirectory() as folder:
        copy = Path(folder, f"model{format.suffix_for(former_path(path))}")
        check = format.stage(path, copy)
        for library in format.libraries:
            if library in STAND_INS:
                copy.write_text(re.sub(*STAND_INS[library], copy.read_text("utf-8")), "utf-8")
            if not (found := converted(path, copy, library)):
                continue
            contents = _contents(format.name, found)
            if contents.blocks and not (problem := check(contents)):
                for warning in found["warnings"]:
                    warn("mesh-file", f"{path}: {warning}")
                return contents
            if contents.blocks and library == format.libraries[-1]:
                raise ContentError(problem)
    raise unreadable(format.name, *format.libraries)


def converted(path: Path, copy: Path, library: str) -> dict[str, Any] | None:
    """What `converter.py` finds in `copy`, the staged form of the user's file; None if it fails."""
    # Chosen to end a hang and never a sound read: time to start, and then 50 kB a second.
    seconds = 20 + path.stat().st_size / 5e4
    if library == "gmsh":
        import_gmsh()  # names the cure, if the child would fail to import it
    script, written = Path(__file__).with_name("converter.py"), copy.with_name("arrays.npz")
    try:
        report = run_script(script, copy.parent, seconds, library, copy.name)
    except (ChildProcessError, TimeoutError):
        return None
    except MemoryError:
        raise ContentError(
            "reading it takes more than half of the memory; give the job more, or a coarser mesh"
        ) from None
    if "refusal" in report:
        raise ContentError(report["refusal"])
    check_size(path, written.stat().st_size, "its unpacked content")
    with np.load(written) as file:
        arrays = [file[key] for key in file.files]
    for entry in report["blocks"] + report["groups"]:
        entry[0] = arrays[entry[0]]
    return report | {"points": arrays[0], "values": {k: arrays[n] for n, k in report["values"]}}


def unreadable(kind: str, *libraries: str) -> ContentError:
    known = {"gmsh": "Gmsh", "h5py": "h5py", "hmf": "h5py", "netCDF4": "netCDF4"}
    names = dict.fromkeys(known.get(each, "meshio") for each in libraries)
    return ContentError(
        f"{' and '.join(names)} could read no cells from this {kind} file; check that it is "
        "whole, or export it in another format, such as Gmsh's .msh"
    )


def _contents(name: str, found: dict[str, Any]) -> Contents:
    contents = Contents(name, found["points"])
    for array, kind in found["blocks"]:
        nodes = integers(array)
        if isinstance(kind, int):
            contents.add(elements.gmsh_element(kind), nodes)
        elif len(nodes):
            for run in unpadded(kind, nodes):
                add_cells(contents, *run)
    add_values(contents, found["values"])
    faces = defaultdict(list)
    for array, what, tag, title in found["groups"]:
        members = integers(array)
        if what == "faces":
            faces[tag, title].append(members)
        elif what == "nodes":
            contents.marks.append(Marks(tag, title, nodes=members))
        else:
            contents.marks.append(Marks(tag, title, members))
    contents.marks += [Marks(*label, faces=tuple(each)) for label, each in faces.items()]
    return contents


def add_values(contents: Contents, arrays: dict[str, NDArray]) -> None:
    """Make groups from those arrays, with an entry for each cell, that may be tags."""
    keys = sorted(arrays, key=lambda key: not _LIKELY_TAGS.search(key))
    positions = np.arange(sum(len(block.nodes) for block in contents.blocks))
    contents.add_tags([(key, arrays[key], positions) for key in keys if not _NO_TAGS.match(key)])


def add_cells(contents: Contents, kind: str, nodes: NDArray) -> None:
    """Append cells of a `kind` that meshio names. Nodes after the corners may have any order."""
    name, count = kind.lower().rstrip("0123456789"), nodes.shape[1]
    shape = _POLYGONS.get(count) if name == "polygon" else _SHAPES.get(name)
    element = shape and elements.any_element(shape, count)
    if not element:
        raise unsupported(f"type {name} with {count} nodes")
    if name in ("pixel", "voxel"):
        nodes = nodes[:, _BY_AXES[:count]]
    if nodes.min() >= 0 and nodes.max() < len(contents.points):
        nodes = elements.in_order_of_places(element, nodes, contents.points)
    contents.add(element, nodes)


def unsupported(kind: str) -> ContentError:
    return ContentError(
        f"it holds cells of the {kind}, which are not supported; export triangles or tetrahedra"
    )
