"""VTK's unstructured grids, in XML and in the legacy format. meshio only decodes their arrays.

Left to itself, meshio 5.3 keeps only the last piece of a grid, refuses voxels and quadratic wedges
and pyramids, and drops the values on the cells of a legacy file that has polygons.
"""

import re
import tempfile
from dataclasses import dataclass
from pathlib import Path
from typing import Any
from xml.etree import ElementTree

import numpy as np
from numpy.typing import NDArray

from helmfx.formats.failures import ContentError, DamageError
from helmfx.formats.meshes import libraries
from helmfx.formats.meshes.contents import Contents, integers, row_numbers
from helmfx.formats.meshes.library_formats import VTK
from helmfx.formats.meshes.xdmf import parse_xml
from helmfx.formats.text import decode, read_bytes
from helmfx.model import Floats, Ints

# VTK's numbers for each kind of cell, of any order.
_TYPES = {
    **{"vertex": (1,), "line": (3, 21, 35, 68), "triangle": (5, 22, 69), "polygon": (7,)},
    **{"pixel": (8,), "quad": (9, 23, 28, 70), "tetra": (10, 24, 71), "voxel": (11,)},
    **{"hexahedron": (12, 25, 29, 72), "wedge": (13, 26, 32, 73), "pyramid": (14, 27, 74)},
}
_KINDS = {code: kind for kind, codes in _TYPES.items() for code in codes}
_PASSED_OVER = (0, 2, 4)  # empty cells, sets of points and chains of lines
_ONE_VERTEX = """<Piece NumberOfPoints="1" NumberOfCells="1">
<Points><DataArray type="Int8" NumberOfComponents="1">0</DataArray></Points><Cells>
<DataArray type="Int8" Name="connectivity">0</DataArray>
<DataArray type="Int8" Name="offsets">1</DataArray>
<DataArray type="Int8" Name="types">1</DataArray></Cells></Piece>"""


@dataclass(frozen=True, eq=False)
class _Piece:
    """Cell i is of type `types[i]`, and has the nodes `nodes[offsets[i] : offsets[i + 1]]`."""

    points: Floats
    nodes: Ints
    offsets: Ints
    types: Ints
    values: dict[str, NDArray]


def read_vtu(path: Path) -> Contents:
    content = read_bytes(path)
    if b"\0" in content[:100]:
        content = decode(content).encode()
    kind = re.search(rb'<VTKFile[^>]*\stype="(\w+)"', content)
    if kind and kind[1] != b"UnstructuredGrid":
        raise ContentError(
            f"it is a VTK file of the type {kind[1].decode()}; in ParaView, apply Append Datasets "
            "and save one .vtu file"
        )
    head, mark, appended = content.partition(b"<AppendedData")  # which need not be text
    end = "</VTKFile>" if mark else ""
    root = parse_xml(decode(head) + end)
    staged = _as_field_data(root).removesuffix(end).encode() + mark + appended
    if not (found := _decoded(path, staged, "vtu")):
        raise libraries.unreadable("VTU", "vtu")
    pieces = [piece for piece in root.iter("Piece") if int(piece.attrib["NumberOfCells"])]
    return _joined("VTU", [_vtu_piece(piece, found["values"]) for piece in pieces])


def _as_field_data(root: ElementTree.Element) -> str:
    """A VTU file whose field data are all the arrays under `root`. They get a `key` there."""
    staged = ElementTree.Element("VTKFile", root.attrib | {"version": "1.0"})
    grid = ElementTree.SubElement(staged, "UnstructuredGrid")
    fields = ElementTree.SubElement(grid, "FieldData")
    # meshio renumbers raw offsets one by one, and in rising order may take a new one for an old.
    arrays = sorted(root.iter("DataArray"), key=lambda array: -int(array.get("offset", 0)))
    for key, array in enumerate(arrays):
        array.set("key", str(key))
        facts = {k: v.strip() for k, v in array.items() if k in ("type", "format", "offset")}
        ElementTree.SubElement(fields, "DataArray", facts, Name=str(key)).text = array.text or " "
    grid.append(ElementTree.fromstring(_ONE_VERTEX))
    return ElementTree.tostring(staged, "unicode")


def _vtu_piece(piece: ElementTree.Element, fields: dict[str, NDArray]) -> _Piece:
    def arrays(section: str) -> dict[str, NDArray]:
        own = piece.findall(f"{section}/DataArray")
        return {array.get("Name", ""): fields[array.attrib["key"]] for array in own}

    (points,), cells = arrays("Points").values(), arrays("Cells")
    width = int(piece.findall("Points/DataArray")[0].get("NumberOfComponents") or 3)
    nodes, ends, types = (integers(cells[key]) for key in ("connectivity", "offsets", "types"))
    for what, count in (("Points", len(points) / width), ("Cells", len(types))):
        if count != (declared := int(piece.attrib[f"NumberOf{what}"])):
            raise DamageError(f"a piece has {count:g} of its {declared} {what.lower()}")
    return _Piece(points.reshape(-1, width), nodes, np.append(0, ends), types, arrays("CellData"))


def read_vtk(path: Path) -> Contents:
    """meshio reads the points and the values, from a copy in which each cell is a vertex."""
    content = read_bytes(path)
    is_binary = bool(re.match(rb"(?i)#.*\n.*\n\s*BINARY", content))
    content = content if is_binary else decode(content).encode()
    keywords = rb"(?i)\n[ \t]*CELLS\s+(\d+)\s+(\d+).*\n", rb"(?i)CELL_TYPES\s+(\d+).*\n"
    cells, listed = (re.search(keyword, content) for keyword in keywords)
    if not cells or not listed:  # a structured grid, or polygonal data
        return libraries.read_by_library(path, VTK)

    def section(heading: re.Match[bytes] | None, count: int) -> tuple[Ints, int]:
        """The integers after a line that may name their type, and the place where they end."""
        if not heading:
            raise DamageError("its cells lack their connectivity")
        start, width = heading.end(), 8 if re.search(rb"int64|long", heading[0]) else 4
        if is_binary:
            end = min(start + width * count, len(content))
            values = np.frombuffer(content, f">i{width}", (end - start) // width, start)
        else:
            word = re.compile(rb"[^\d\s+-]").search(content, start)
            end = word.start() if word else len(content)
            values = np.array(content[start:end].split(), np.int64)
        if len(values) != count:
            raise DamageError(f"{heading[0].split()[0].decode()} lacks its {count} numbers")
        return integers(values), end

    types, end = section(listed, count := int(listed[1]))
    if heading := re.compile(rb"\s*OFFSETS.*\n").match(content, cells.end()):  # since version 5
        offsets, middle = section(heading, int(cells[1]))
        heading = re.compile(rb"CONNECTIVITY.*\n").search(content, middle)
        nodes = section(heading, int(cells[2]))[0]
    else:
        nodes, offsets = _without_lengths(section(cells, int(cells[2]))[0])
    one = b"\0\0\0\1" if is_binary else b"1 "
    vertices = b"\nCELLS %d %d\n%b\nCELL_TYPES %d\n%b\n"
    vertices %= count, 2 * count, one * 2 * count, count, one * count
    staged = _as_version_4(content[: cells.start()] + vertices + content[end:].lstrip())
    if not (found := _decoded(path, staged, "vtk")):
        _kinds(types)  # names an unsupported type, which Gmsh would not
        return libraries.read_by_library(path, VTK)
    return _joined("VTK", [_Piece(found["points"], nodes, offsets, types, found["values"])])


def _without_lengths(listing: Ints) -> tuple[Ints, Ints]:
    """The nodes and the offsets of cells, from a list that gives each one's length before it."""
    starts = [0]
    while starts[-1] < len(listing):
        starts.append(starts[-1] + 1 + abs(listing.item(starts[-1])))
    return np.delete(listing, starts[:-1]), np.array(starts) - np.arange(len(starts))


def _as_version_4(legacy: bytes) -> bytes:
    """With that version's names of number types. In version 5, meshio takes `int` for 8 bytes."""
    names = {b"8": b"char", b"16": b"short", b"32": b"int", b"64": b"long"}
    body = re.sub(
        rb"vtktype(u?)int(8|16|32|64)",
        lambda name: b"unsigned_" * len(name[1]) + names[name[2]],
        legacy.partition(b"\n")[2],
    )
    return b"# vtk DataFile Version 4.2\n" + body


def _decoded(path: Path, staged: bytes, kind: str) -> dict[str, Any] | None:
    with tempfile.TemporaryDirectory() as folder:
        copy = Path(folder, f"model.{kind}")
        copy.write_bytes(staged)
        return libraries.converted(path, copy, kind)


def _kinds(types: Ints) -> dict[int, str]:
    codes = np.setdiff1d(types, _PASSED_OVER).tolist()
    for code in set(codes) - set(_KINDS):
        raise libraries.unsupported("type polyhedron" if code == 42 else f"VTK type {code}")
    return {code: _KINDS[code] for code in codes}


def _joined(name: str, pieces: list[_Piece]) -> Contents:
    """Pieces repeat the points that they share, and may hold ghost copies of each other's cells."""
    if not pieces:
        return Contents(name, np.empty((0, 3)))
    if unshared := {key for p in pieces for q in pieces for key in p.values if key not in q.values}:
        raise ContentError(f"only some of its pieces have {min(unshared)}; give it to all or none")
    contents = Contents(name, np.vstack([piece.points for piece in pieces]).astype(float))
    starts = np.cumsum([0, *(len(piece.points) for piece in pieces)])
    values: dict[str, list[NDArray]] = {key: [] for key in pieces[0].values}
    for piece, start in zip(pieces, starts, strict=False):
        kept = _add_piece(contents, piece, start, drops_ghosts=len(pieces) > 1)
        for key, array in piece.values.items():
            if array.size % len(piece.types) or not array.size:
                raise DamageError(f"{key} has {array.size} values for {len(piece.types)} cells")
            values[key].append(array.reshape(len(piece.types), -1)[kept])
    libraries.add_values(contents, {key: np.vstack(parts) for key, parts in values.items()})
    if len(pieces) > 1:
        keys = row_numbers(contents.points)
        first = np.unique(keys, return_index=True)[1][keys]
        # Points that coincide within one piece are the two sides of a crack.
        is_earlier = first < np.repeat(starts[:-1], np.diff(starts))
        contents.renumber_nodes(np.where(is_earlier, first, np.arange(len(first))))
    return contents


def _add_piece(contents: Contents, piece: _Piece, first_point: int, drops_ghosts: bool) -> Ints:
    """Append a piece's cells, and return the numbers of those that were kept."""
    kinds, lengths = _kinds(piece.types), np.diff(piece.offsets)
    if len(lengths) != len(piece.types) or piece.offsets[-1] > len(piece.nodes):
        raise DamageError(f"it does not list the nodes of {len(piece.types)} cells")
    if np.any(piece.nodes < 0) or np.any(piece.nodes >= len(piece.points)):
        raise DamageError("an element uses a node that is not defined")
    ghosts = (piece.values.get("vtkGhostType", 0) % 2) + piece.values.get("vtkGhostLevels", 0)
    kept = np.flatnonzero(
        np.isin(piece.types, list(kinds)) & (np.ravel(ghosts) * drops_ghosts == 0)
    )
    changes = np.flatnonzero(np.diff(piece.types[kept]) | np.diff(lengths[kept])) + 1
    for run in filter(len, np.split(kept, changes)):
        code, length = piece.types[run[0]], lengths[run[0]]
        nodes = piece.nodes[piece.offsets[run, None] + np.arange(length)] + first_point
        if code == 13 and length == 6:  # VTK's wedge turns the other way round than Gmsh's
            nodes = nodes[:, [0, 2, 1, 3, 5, 4]]
        libraries.add_cells(contents, kinds[code], nodes)
    return kept
