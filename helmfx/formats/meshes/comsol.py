"""COMSOL's text format, `.mphtxt`. Each geometric entity and each named selection is a group.

meshio 5.3 has no reader for it, so it refuses the sample of `test_comsol_entities_and_selections`.
"""

import re
from collections import deque

import numpy as np

from helmfx.formats.failures import ContentError, DamageError
from helmfx.formats.meshes import elements
from helmfx.formats.meshes.contents import Contents, Marks, by_value, integers
from helmfx.model import Floats, Ints

_SHAPES = {
    "vtx": elements.POINT,
    "edg": elements.LINE,
    "tri": elements.TRIANGLE,
    "quad": elements.QUADRILATERAL,
    "tet": elements.TETRAHEDRON,
    "pyr": elements.PYRAMID,
    "prism": elements.PRISM,
    "hex": elements.HEXAHEDRON,
}
_OBJECT = re.compile(r"^0[ \t]+0[ \t]+1\n\d+[ \t]+([A-Z]\w+)$", re.MULTILINE)


class _Lines:
    """The lines of one object, which have lost their comments."""

    def __init__(self, text: str) -> None:
        self._lines = deque(text.strip().split("\n"))

    def take(self, count: int) -> list[str]:
        if not 0 <= count <= len(self._lines):
            raise DamageError("it holds fewer lines than it declares")
        return [self._lines.popleft() for _ in range(count)]

    def number(self) -> int:
        return int(self.take(1)[0])

    def string(self) -> str:
        return self.take(1)[0].split(maxsplit=1)[-1]  # its length comes first

    def table(self, rows: int, columns: int) -> Floats:
        values = np.array(" ".join(self.take(rows)).split(), float)
        if len(values) != rows * columns:
            raise DamageError(f"a table does not hold the {rows} × {columns} numbers declared")
        return values.reshape(rows, columns)

    def skip_to_vertices(self, space: int) -> int:
        """Pass over the geometric model, whose length depends on its flags; gives their count.

        Two lines before the first element type stands the last vertex.
        """
        lines = list(self._lines)
        end = next((n for n, line in enumerate(lines) if re.match(r"\d+\s+[a-z]", line)), 0) - 1
        start = next((n for n in range(end, 0, -1) if len(lines[n - 1].split()) != space), 0)
        if not start or lines[start - 1] != str(end - start):
            raise DamageError("it does not hold as many vertices as it declares")
        self.take(start)
        return end - start

    def counted(self) -> Ints:
        return integers(self.table(self.number(), 1)[:, 0])


def read_comsol(text: str) -> Contents:
    lines = (_without_comment(line.strip()) for line in text.split("\n"))
    parts = _OBJECT.split("\n".join(line for line in lines if line))
    objects = list(zip(parts[1::2], parts[2::2], strict=True))
    meshes = [body for kind, body in objects if kind == "Mesh"]
    if len(meshes) != 1:
        raise ContentError(
            f"it holds {len(meshes)} meshes, not one; in COMSOL, export a single mesh "
            "(not the geometry)"
        )
    contents, entities = _read_mesh(_Lines(meshes[0]))
    contents.marks = [Marks(tag, None, members) for (_, tag), members in sorted(entities.items())]
    for kind, body in objects:
        if kind == "Selection":
            contents.marks.extend(_read_selection(_Lines(body), entities))
    return contents


def _without_comment(line: str) -> str:
    string = re.match(r"(\d{1,4}) (?=[^\W\d])", line)  # a label may have a # within its length
    comment = line.find("#", string.end() + int(string[1]) if string else 0)
    return line if comment < 0 else line[:comment].rstrip()


def _read_mesh(lines: _Lines) -> tuple[Contents, dict[tuple[int, int], Ints]]:
    """The mesh, and the positions of each entity's elements by its dimension and number."""
    version, space = lines.number(), lines.number()
    if space < 2:
        raise ContentError("its mesh is empty or a line; export a mesh in 2D or 3D")
    if version <= 4:
        count, first_node = lines.number(), lines.number()
    else:
        count, first_node = lines.skip_to_vertices(space), 0
    contents = Contents("COMSOL text", lines.table(count, space))
    entities: dict[tuple[int, int], Ints] = {}
    for _ in range(lines.number()):
        name = lines.string()
        if name.removesuffix("2") not in _SHAPES:
            raise ContentError(
                f"element type '{name}' is not supported; export cells of order 1 or 2"
            )
        element = elements.element_with(_SHAPES[name.removesuffix("2")], lines.number())
        nodes = integers(lines.table(lines.number(), element.nodes)) - first_node
        positions = contents.add(element, nodes[:, _node_order(element)])
        if version < 4:  # parameters of the geometry
            lines.number()
            lines.take(lines.number())
        tags = lines.counted()
        if len(tags) not in (0, len(positions)):
            raise DamageError(f"it has {len(tags)} entity indices for {len(positions)} elements")
        for tag, members in by_value(tags, positions):
            key = element.shape.dimension, tag
            entities[key] = np.concatenate([entities.get(key, members[:0]), members])
        if version < 4:  # the domains on either side
            lines.take(lines.number())
    return contents, entities


def _node_order(element: elements.Element) -> Ints:
    """COMSOL lists the corners, and then the other nodes, by rising z, then y, then x."""
    if element.order == 1:
        has_square = element.shape.corners in (5, 8) or element.shape == elements.QUADRILATERAL
        return np.array([0, 1, 3, 2, 4, 5, 7, 6] if has_square else range(6))[: element.nodes]
    is_inner = np.arange(element.nodes) >= element.shape.corners
    return np.argsort(np.lexsort([*elements.reference_nodes(element).round(9).T, is_inner]))


def _read_selection(lines: _Lines, entities: dict[tuple[int, int], Ints]) -> list[Marks]:
    _version, name, _mesh, dimension = lines.number(), lines.string(), lines.take(1), lines.number()
    parts = [entities[dimension, tag] for tag in lines.counted() if (dimension, tag) in entities]
    return [Marks(None, name, np.concatenate(parts))] if parts else []
