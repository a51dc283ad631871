"""XDMF, with its arrays inline or in HDF5. Whole-number values on cells and facets are tags.

meshio 5.3 fails `test_xdmf_with_tags_in_grids_of_their_own`, the layout that DOLFINx writes: it
needs a version number, and given one, refuses a file with more than one grid.
"""

import math
import re
from collections.abc import Iterator
from pathlib import Path
from xml.etree import ElementTree

import numpy as np
from numpy.typing import NDArray

from helmfx.formats.containers import read_hdf5
from helmfx.formats.failures import ContentError, DamageError
from helmfx.formats.meshes import elements
from helmfx.formats.meshes.contents import Contents, integers, leading_rows
from helmfx.formats.originals import companion
from helmfx.formats.text import decode, read_bytes, read_text
from helmfx.model import Floats, Ints

_SHAPES = {
    "polyvertex": elements.POINT,
    "polyline": elements.LINE,
    "edge": elements.LINE,
    "tri": elements.TRIANGLE,
    "quad": elements.QUADRILATERAL,
    "tet": elements.TETRAHEDRON,
    "wedge": elements.PRISM,
    "hex": elements.HEXAHEDRON,
} | {shape.name: shape for shape in elements.CELL_SHAPES}
# The numbers that stand before each cell of a mixed topology.
_MIXED = {
    **{1: "polyvertex", 2: "polyline", 4: "tri", 5: "quad", 6: "tet", 7: "pyramid", 8: "wedge"},
    **{9: "hex", 34: "edge_3", 35: "quad_9", 36: "tri_6", 37: "quad_8", 38: "tet_10"},
    **{39: "pyramid_13", 40: "wedge_15", 41: "wedge_18", 48: "hex_20", 50: "hex_27"},
}
_HEAD = 1 << 24  # bytes; inline points come before the topology

type _Node = ElementTree.Element
type _Heavy = dict[str, dict[str, NDArray]]  # arrays by HDF5 file and name


def read_xdmf(path: Path) -> Contents:
    root = parse_xml(read_text(path))
    _resolve_references(root)
    grids = [grid for grid in root.iter("Grid") if grid.find("Topology") is not None]
    meshes = [grid for grid in grids if grid.find("Geometry") is not None]
    if not meshes:
        raise ContentError(
            "it has no grid with a topology and a geometry; give the mesh's own file"
        )
    heavy = _read_heavy(grids, path)
    contents = Contents("XDMF", _points(meshes[0], heavy))
    if any(not np.array_equal(_points(grid, heavy), contents.points) for grid in meshes[1:]):
        raise ContentError("it holds several meshes; write the one that you need to its own file")

    listings, attributes = [], []
    for index, grid in enumerate(grids):
        parts = [contents.add(*cells) for cells in _cells(grid.findall("Topology")[0], heavy)]
        positions = np.concatenate(parts)
        listings.append(np.full(len(positions), index))
        attributes += [(*each, positions) for each in _cell_arrays(grid, heavy)]
    contents.add_tags(attributes)
    contents.merge_repeats(np.concatenate(listings))
    return contents


def parse_xml(text: str) -> _Node:
    if "<!ENTITY" in text:
        raise ContentError("it defines XML entities, which are not read; write their text out")
    return ElementTree.fromstring(re.sub(r"^\s*<\?xml[^>]*>", "", text))


def _resolve_references(root: _Node) -> None:
    """Put a copy of what a node refers to in its place. FreeCAD shares a geometry so."""
    for node in [each for each in root.iter() if each.get("Reference")]:
        path = node.attrib["Reference"]
        path = ((node.text or "") if path == "XML" else path).strip()
        targets = root.findall("." + path.removeprefix("/Xdmf")) if path.startswith("/") else []
        targets = [t for t in targets if t.tag == node.tag and not t.get("Reference")]
        if not targets or node.tag not in ("Geometry", "Topology", "Attribute", "DataItem"):
            raise ContentError(
                f"helmfx cannot follow its reference to {path[:80]}; write the arrays out in place"
            )
        node.attrib, node.text, node[:] = dict(targets[0].attrib), targets[0].text, list(targets[0])


def holds_only_facets(path: Path, dimension: int) -> bool:
    """By the topologies that its start declares, for a mesh of this `dimension`."""
    kinds = re.findall(r'<Topology[^>]*Type="([A-Za-z]+)', decode(read_bytes(path, _HEAD)))
    shapes = [_SHAPES.get(kind.lower()) for kind in kinds]
    return bool(shapes) and all(shape and shape.dimension == dimension - 1 for shape in shapes)


def _read_heavy(grids: list[_Node], path: Path) -> _Heavy:
    """The arrays that the grids need, with one visit to each HDF5 file."""
    wanted: dict[str, list[str]] = {}
    for grid in grids:
        for owner in ("Geometry", "Topology", "Attribute[@Center='Cell']"):
            for item in grid.findall(f"{owner}/DataItem"):
                if item.get("Format", "").upper() == "HDF":
                    file, name = _address(item)
                    wanted.setdefault(file, []).append(name)
    return {file: read_hdf5(companion(path, file), names).arrays for file, names in wanted.items()}


def _address(item: _Node) -> tuple[str, str]:
    file, _, name = (item.text or "").strip().rpartition(":")
    return file, name.strip("/")


def _points(grid: _Node, heavy: _Heavy) -> Floats:
    geometry = grid.findall("Geometry")[0]
    layout = (geometry.get("GeometryType") or geometry.get("Type") or "XYZ").upper()
    arrays = [_array(item, heavy).astype(float) for item in geometry.findall("DataItem")]
    if layout in ("X_Y", "X_Y_Z"):
        return np.column_stack([array.ravel() for array in arrays[:3]])
    if layout not in ("XY", "XYZ"):
        raise ContentError(
            f"its geometry type, {layout}, is not supported; save an unstructured grid"
        )
    return arrays[0].reshape(-1, len(layout))


def _cells(topology: _Node, heavy: _Heavy) -> Iterator[tuple[elements.Element, Ints]]:
    name = (topology.get("TopologyType") or topology.get("Type") or "").lower()
    element = None if name == "mixed" else _element(name)
    if element and (count := int(topology.get("NodesPerElement", element.nodes))) != element.nodes:
        raise ContentError(f"a {name} with {count} nodes is not supported; export first order")
    values = integers(_array(topology.findall("DataItem")[0], heavy)).ravel()
    offset = int(topology.get("BaseOffset", 0))
    for kind, nodes in [(element, values)] if element else _mixed_cells(values):
        yield kind, elements.from_vtk_order(kind, nodes.reshape(-1, kind.nodes) - offset)


def _mixed_cells(values: Ints) -> Iterator[tuple[elements.Element, Ints]]:
    while len(values):
        code = int(values[0])
        element = _element(_MIXED.get(code, str(code)))
        header = 2 if code <= 2 else 1  # points and lines also state their length
        rows = leading_rows(values, header + element.nodes, slice(0, header))
        if header == 2 and rows[0, 1] != element.nodes:
            raise ContentError("it holds a chain of lines as one element; export single lines")
        yield element, rows[:, header:]
        values = values[rows.size :]


def _element(name: str) -> elements.Element:
    shape, _, nodes = name.partition("_")
    if shape not in _SHAPES:
        raise ContentError(
            f"its topology type, {name}, is not supported; save an unstructured grid"
        )
    return elements.element_with(_SHAPES[shape], int(nodes or _SHAPES[shape].corners))


def _cell_arrays(grid: _Node, heavy: _Heavy) -> Iterator[tuple[str, NDArray]]:
    attributes = [node for node in grid.findall("Attribute") if node.get("Center") == "Cell"]
    for attribute in sorted(attributes, key=lambda node: node.get("Name") != "gmsh:physical"):
        yield attribute.get("Name", ""), _array(attribute.findall("DataItem")[0], heavy)


def _array(item: _Node, heavy: _Heavy) -> NDArray:
    storage, text = item.get("Format", "XML").upper(), (item.text or "").strip()
    if storage not in ("XML", "HDF") or len(item):
        raise ContentError("its arrays are not plain XML or HDF5; save it with one of those")
    if storage == "XML":
        values = np.array(text.split(), float)
    else:
        file, name = _address(item)
        if name not in heavy[file]:
            raise DamageError(f"{file} holds no array {name}")
        values = heavy[file][name]
    shape = [int(length) for length in item.get("Dimensions", str(values.size)).split()]
    if values.dtype.kind == "c" or values.size != math.prod(shape):
        raise DamageError(
            f"an array does not hold the {' × '.join(map(str, shape))} numbers declared"
        )
    return values
