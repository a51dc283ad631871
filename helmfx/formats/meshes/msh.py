"""Gmsh's MSH format, versions 2 and 4, as text or binary.

It is read here because gmsh 4.15 fails these tests in ways that only a parser could mend:

- `test_cells_keep_the_order_of_the_file`: in version 2 it gives groups to whole entities, so cells
  of one entity with different physical tags all end up in every one of those groups.
- `test_cells_keep_their_order_under_any_numbers`: it returns the cells numbered 9, 4, 6 as 4, 6, 9,
  and users' pixel values are in the file's order.
- `test_binary_gmsh_files_from_meshio`: it refuses binary files of version 4.0.
"""

import re
from collections.abc import Iterator

import numpy as np

from helmfx.formats.failures import ContentError, DamageError
from helmfx.formats.meshes.contents import (
    Contents,
    Marks,
    Numbering,
    by_value,
    integers,
    leading_rows,
)
from helmfx.formats.meshes.cursor import Cursor
from helmfx.formats.meshes.elements import TETRAHEDRON, gmsh_element
from helmfx.formats.text import decode
from helmfx.model import Floats, Ints

_HEADER = re.compile(rb"\$MeshFormat\s+(\d(?:\.\d)?)\s+([01])\s+([48])[ \t\r]*\n")
_SECTION = re.compile(rb"\$(\w+)[ \t\r]*\n")

type _Groups = dict[tuple[int, int], list[Ints]]  # (dimension, tag) → positions of elements


def read_msh(content: bytes) -> Contents:
    header = _HEADER.search(content)
    if not header or header[2] == b"0":
        content = decode(content).encode()
        header = _HEADER.search(content)
    if not header or header[1][:1] not in b"24":
        raise ContentError("it has no $MeshFormat of version 2 or 4; save it from Gmsh again")
    version, byte_order = float(header[1]), None
    if header[2] == b"1":
        byte_order = "<" if content[header.end()] == 1 else ">"
    sections = list(_sections(content))

    def cursors(name: str) -> list[Cursor]:
        bodies = (body for title, body in sections if title == name)
        return [Cursor(body, byte_order, int(header[3])) for body in bodies]

    tables = [_read_nodes(each, version) for each in cursors("Nodes")]
    tables += [_read_parametric_nodes(each) for each in cursors("ParametricNodes")]
    if not tables and any(title.endswith("Data") for title, _ in sections):
        raise ContentError("it holds only values on a mesh; give the file of the mesh itself")
    if not tables or "Elements" not in dict(sections):
        raise DamageError(f"it has no ${'Elements' if tables else 'Nodes'} section")
    numbers, points = map(np.concatenate, zip(*tables, strict=True))
    contents = Contents(f"Gmsh {version:g}, {'binary' if byte_order else 'text'}", points)
    nodes = Numbering(numbers, "node")
    groups: _Groups = {}
    physicals: dict[tuple[int, int], list[int]] = {}
    for title in ("Entities", "PartitionedEntities") if version >= 4 else ():
        for cursor in cursors(title):
            physicals |= _read_entities(cursor, version, title != "Entities")
    for cursor in cursors("Elements"):
        if version < 4:
            _read_elements_2(cursor, nodes, contents, groups)
        else:
            _read_elements_4(cursor, version, nodes, physicals, contents, groups)

    names = _read_names(dict(sections).get("PhysicalNames", b""))
    for (dimension, tag), positions in sorted(groups.items()):
        contents.marks.append(Marks(tag, names.get((dimension, tag)), np.concatenate(positions)))
    if version < 4:
        listings = np.zeros(sum(len(block.nodes) for block in contents.blocks), np.int64)
        for index, marks in enumerate(contents.marks, 1):
            listings[marks.positions] = index
        contents.merge_repeats(listings)
    for title, body in sections:
        if title == "ElementData":
            contents.marks.extend(_read_skfem_marks(body, byte_order, contents))
    return contents


def _sections(content: bytes) -> Iterator[tuple[str, bytes]]:
    at = 0
    while start := _SECTION.search(content, at):
        title = start[1].decode()
        end = content.find(b"$End" + start[1], start.end())
        if end < 0:
            raise DamageError(f"${title} has no $End{title}")
        yield title, content[start.end() : end]
        at = end + 1


def _read_names(body: bytes) -> dict[tuple[int, int], str]:
    entries = re.findall(r'^[ \t]*(\d)[ \t]+(\d+)[ \t]+"(.*)"', decode(body), re.MULTILINE)
    return {(int(dimension), int(tag)): name for dimension, tag, name in entries if name}


def _read_nodes(cursor: Cursor, version: float) -> tuple[Ints, Floats]:
    if version < 4:
        tables = [cursor.table(cursor.count_line(), ("i", 1), ("d", 3))]
    else:
        tables = [[np.empty((0, 1), np.int64), np.empty((0, 3))]]
        for _ in range(cursor.take(2 if version == 4 else 4, "s")[0]):
            dimension, _, is_parametric, count = _block_header(cursor, version)
            coordinates = ("d", 3 + (dimension if is_parametric else 0))
            if version == 4:
                tables.append(cursor.table(count, ("i", 1), coordinates))
            else:
                tables.append(cursor.table(count, ("s", 1)) + cursor.table(count, coordinates))
    cursor.finish()
    numbers = np.concatenate([table[0][:, 0] for table in tables])
    return numbers, np.concatenate([table[1][:, :3] for table in tables])


def _read_parametric_nodes(cursor: Cursor) -> tuple[Ints, Floats]:
    """In version 2, each names its entity, and has a parameter for each axis of a curve or face."""
    numbers, points = [], []
    for _ in range(cursor.count_line()):
        number, point, entity = cursor.table(1, ("i", 1), ("d", 3), ("i", 2))
        cursor.table(int(entity[0, 0]) % 3, ("d", 1))
        numbers.append(number[0, 0])
        points.append(point[0])
    cursor.finish()
    return np.array(numbers, np.int64), np.reshape(points, (-1, 3))


def _block_header(cursor: Cursor, version: float) -> tuple[int, int, int, int]:
    """The dimension and tag of a block's entity, its type, and its length."""
    dimension, entity, kind = cursor.take(3, "i")
    if version == 4:
        dimension, entity = entity, dimension
    return dimension, entity, kind, cursor.take(1, "s")[0]


def _read_entities(
    cursor: Cursor, version: float, partitioned: bool
) -> dict[tuple[int, int], list[int]]:
    """The physical tags of each entity, by its dimension and tag."""
    if partitioned:
        _, ghosts = cursor.take(2, "s")
        cursor.take(2 * ghosts, "i")
    physicals = {}
    for dimension, count in enumerate(cursor.take(4, "s")):
        for _ in range(count):
            (entity,), parent_dimension = cursor.take(1, "i"), dimension
            if partitioned:
                parent_dimension, _ = cursor.take(2, "i")
                cursor.counted("i")
            cursor.take(3 if dimension == 0 and version > 4 else 6, "d")
            tags = [abs(tag) for tag in cursor.counted("i")]  # the sign is an orientation
            # A cut between partitions repeats the tags of the region that it lies in.
            physicals[dimension, entity] = tags if parent_dimension == dimension else []
            if dimension:
                cursor.counted("i")
    return physicals


def _read_elements_4(
    cursor: Cursor,
    version: float,
    nodes: Numbering,
    physicals: dict[tuple[int, int], list[int]],
    contents: Contents,
    groups: _Groups,
) -> None:
    kind = "i" if version == 4 else "s"
    for _ in range(cursor.take(2 if version == 4 else 4, "s")[0]):
        dimension, entity, code, count = _block_header(cursor, version)
        element = gmsh_element(code)
        numbers, members = cursor.table(count, (kind, 1), (kind, element.nodes))
        positions = contents.add(element, nodes.rows(members), numbers[:, 0])
        for tag in physicals.get((dimension, entity), ()):
            groups.setdefault((dimension, tag), []).append(positions)
    cursor.finish()


def _read_elements_2(cursor: Cursor, nodes: Numbering, contents: Contents, groups: _Groups) -> None:
    remaining = cursor.count_line()
    for code, rows in _binary_runs(cursor) if cursor.is_binary else _text_runs(cursor):
        element = gmsh_element(code)
        positions = contents.add(element, nodes.rows(rows[:, -element.nodes :]), rows[:, 0])
        remaining -= len(rows)
        if rows.shape[1] > 1 + element.nodes:
            for tag, members in by_value(np.abs(rows[:, 1]), positions):
                if tag:
                    groups.setdefault((element.shape.dimension, tag), []).append(members)
    if remaining:
        raise DamageError("$Elements does not hold as many elements as it declares")
    cursor.finish()


def _text_runs(cursor: Cursor) -> Iterator[tuple[int, Ints]]:
    """Runs of elements of one type, as rows of number, tags and nodes."""
    values = cursor.rest()
    while len(values):
        _, code, tags = values[:3].tolist()
        rows = leading_rows(values, 3 + max(tags, 0) + gmsh_element(code).nodes, slice(1, 3))
        yield code, np.delete(rows, [1, 2], axis=1)
        values = values[rows.size :]


def _binary_runs(cursor: Cursor) -> Iterator[tuple[int, Ints]]:
    """The same from a binary file, in which gmsh puts a header before every element."""
    values = cursor.rest()
    while len(values):
        code, count, tags = values[:3].tolist()
        width = 1 + max(tags, 0) + gmsh_element(code).nodes
        rows = leading_rows(values, 3 + max(count, 0) * width, slice(0, 3))
        yield code, rows[:, 3:].reshape(-1, width)
        values = values[rows.size :]


def _read_skfem_marks(body: bytes, byte_order: str | None, contents: Contents) -> Iterator[Marks]:
    """scikit-fem saves a region as a flag for each cell, and a boundary as a bit for each facet."""
    title = re.match(rb'\s*1\s+"skfem:([sb]):(.+)"\s+1\s+\S+\s+3\s+\d+\s+1\s+(\d+)\r?\n', body)
    blocks = contents.joined_blocks()
    if not title or len(blocks) != 1:
        return
    cursor = Cursor(body[title.end() :], byte_order, 8)
    numbers, values = cursor.table(int(title[3]), ("i", 1), ("d", 1))
    cells = blocks[0].subset(Numbering(blocks[0].numbers, "element").rows(numbers[:, 0]))
    flags, name, shape = integers(values[:, 0]), decode(title[2]), cells.element.shape
    if title[1] == b"s":
        yield Marks(None, name, cells.positions[flags != 0])
    elif shape.dimension == 2 or shape == TETRAHEDRON:
        faces = shape.faces if shape.dimension == 2 else sorted(map(sorted, shape.faces))
        marked = (cells.corners[flags >> bit & 1 == 1][:, face] for bit, face in enumerate(faces))
        yield Marks(None, name, faces=tuple(marked))
