"""Read a mesh through meshio or gmsh, in a process of its own since both may hang or crash."""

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
from helmfx.formats.text import check_size
from helmfx.runtime import import_gmsh, run_script

# meshio's names, in lower case and without the count of nodes.
_SHAPES = {shape.name: shape for shape in elements.CELL_SHAPES} | {
    **{"vertex": elements.POINT, "curve": elements.LINE, "tetra": elements.TETRAHEDRON},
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
    # Chosen to end a hang and never a sound read: time to start, and then 50 kB a second.
    seconds = 20 + path.stat().st_size / 5e4
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        copy = folder / f"model{format.suffix_for(path)}"
        check = format.stage(path, copy)
        for library in format.libraries:
            if library == "gmsh":
                import_gmsh()  # names the cure, if the child would fail to import it
            try:
                script = Path(__file__).with_name("converter.py")
                report = run_script(script, folder, seconds, library, copy.name)
            except (ChildProcessError, TimeoutError):
                continue
            check_size(path, (folder / "arrays.npz").stat().st_size, "its unpacked content")
            with np.load(folder / "arrays.npz") as file:
                contents = _contents(format.name, report, [file[key] for key in file.files])
            if contents.blocks and not (problem := check(contents)):
                return contents
            if contents.blocks and library == format.libraries[-1]:
                raise ContentError(problem)
    names = dict.fromkeys("Gmsh" if each == "gmsh" else "meshio" for each in format.libraries)
    raise ContentError(
        f"{' and '.join(names)} could read no cells from this {format.name} file; check that it is "
        "whole, or export it in another format, such as Gmsh's .msh"
    )


def _contents(name: str, report: dict[str, list[Any]], arrays: list[NDArray]) -> Contents:
    for lost in report["lost"][:1]:
        raise _unsupported(lost)
    contents = Contents(name, arrays[0])
    for number, kind in report["blocks"]:
        nodes = integers(arrays[number])
        if isinstance(kind, int):
            contents.add(elements.gmsh_element(kind), nodes)
        elif len(nodes):
            contents.add(*_from_meshio(kind, nodes, contents.points))
    named = sorted(report["values"], key=lambda each: not _LIKELY_TAGS.search(each[1]))
    positions = np.arange(sum(len(block.nodes) for block in contents.blocks))
    contents.add_tags(
        [(key, arrays[number], positions) for number, key in named if not _NO_TAGS.match(key)]
    )
    faces = defaultdict(list)
    for number, what, tag, title in report["groups"]:
        members = integers(arrays[number])
        if what == "faces":
            faces[tag, title].append(members)
        elif what == "nodes":
            contents.marks.append(Marks(tag, title, nodes=members))
        else:
            contents.marks.append(Marks(tag, title, members))
    contents.marks += [Marks(*label, faces=tuple(each)) for label, each in faces.items()]
    return contents


def _from_meshio(kind: str, nodes: NDArray, points: NDArray) -> tuple[elements.Element, NDArray]:
    """meshio leaves the nodes after the corners in each format's own order."""
    name, count = kind.lower().removeprefix("vtk_lagrange_").rstrip("0123456789"), nodes.shape[1]
    shape = _POLYGONS.get(count) if name == "polygon" else _SHAPES.get(name)
    element = shape and elements.any_element(shape, count)
    if not element:
        raise _unsupported(f"type {name} with {count} nodes")
    if name in ("pixel", "voxel"):
        nodes = nodes[:, _BY_AXES[:count]]
    is_known = nodes.min() >= 0 and nodes.max() < len(points)
    return element, elements.in_order_of_places(element, nodes, points) if is_known else nodes


def _unsupported(kind: str) -> ContentError:
    return ContentError(
        f"it holds cells of the {kind}, which are not supported; export triangles or tetrahedra"
    )
