"""What a mesh file holds, whatever its format, before anything is split or checked."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field, replace

import numpy as np
from numpy.typing import NDArray

from helmfx.formats.failures import DamageError
from helmfx.formats.meshes.elements import CellShape, Element
from helmfx.model import Floats, Ints

# Chosen, not measured: more groups than anyone would name in a case.
_MOST_TAGS = 1000  # an array with more distinct values is a field, not a set of tags


@dataclass(frozen=True, eq=False)
class Block:
    """Elements of one kind.

    `nodes` holds row numbers of the points. `positions` counts through all the file's elements,
    from 0; `numbers` is what the file calls them.
    """

    element: Element
    nodes: Ints
    positions: Ints
    numbers: Ints

    @property
    def corners(self) -> Ints:
        return self.nodes[:, : self.element.shape.corners]

    def subset(self, rows: NDArray) -> "Block":
        return Block(self.element, self.nodes[rows], self.positions[rows], self.numbers[rows])


@dataclass(frozen=True, eq=False)
class Marks:
    """A group as files give it: positions of elements, faces as rows of corners, or nodes."""

    tag: int | None
    name: str | None
    positions: Ints = field(default_factory=lambda: np.empty(0, np.int64))
    faces: tuple[Ints, ...] = ()
    nodes: Ints | None = None


@dataclass(eq=False)
class Contents:
    format: str
    points: Floats
    blocks: list[Block] = field(default_factory=list)
    marks: list[Marks] = field(default_factory=list)

    @property
    def dimension(self) -> int:
        return max((b.element.shape.dimension for b in self.blocks if len(b.nodes)), default=0)

    def add(self, element: Element, nodes: Ints, numbers: Ints | None = None) -> Ints:
        """Append elements, and return their positions."""
        start = self.blocks[-1].positions[-1] + 1 if self.blocks else 0
        positions = start + np.arange(len(nodes))
        if len(nodes):
            labels = positions + 1 if numbers is None else numbers
            self.blocks.append(Block(element, nodes, positions, labels))
        return positions

    def add_tags(self, arrays: Iterable[tuple[str, NDArray, Ints]]) -> None:
        """Make groups from those named arrays, on the elements at some positions, that are tags.

        The first on cells, and the first on facets, gives the tags. Later ones go by their names.
        """
        dimensions = np.empty(sum(len(block.nodes) for block in self.blocks), np.int64)
        for block in self.blocks:
            dimensions[block.positions] = block.element.shape.dimension
        tagged: set[int] = set()
        for name, array, positions in arrays:
            values = array.ravel()
            is_whole = np.all((values == np.round(values)) & (np.abs(values) < 2**31))
            if len(values) != len(positions) or not is_whole or len(np.unique(values)) > _MOST_TAGS:
                continue
            for dimension, chosen in by_value(dimensions[positions], np.arange(len(positions))):
                for tag, members in by_value(integers(values[chosen]), positions[chosen]):
                    later = Marks(None, f"{name}:{tag}", members)
                    self.marks.append(later if dimension in tagged else Marks(tag, None, members))
                tagged.add(dimension)

    def joined_blocks(self) -> list[Block]:
        """One block for each kind of element."""
        kinds: dict[Element, list[Block]] = {}
        for block in self.blocks:
            kinds.setdefault(block.element, []).append(block)
        return [
            Block(
                element,
                np.concatenate([block.nodes for block in blocks]),
                np.concatenate([block.positions for block in blocks]),
                np.concatenate([block.numbers for block in blocks]),
            )
            for element, blocks in kinds.items()
        ]

    def free_faces(self, corners: Ints, shape: CellShape) -> Iterator[Ints]:
        """Those faces of the given cells that no other cell shares."""
        cells = [block for block in self.blocks if block.element.shape.dimension == shape.dimension]
        for width in {len(face) for face in shape.faces}:
            faces = np.vstack([corners[:, face] for face in shape.faces if len(face) == width])
            every = np.vstack(
                [
                    block.corners[:, face]
                    for block in cells
                    for face in block.element.shape.faces
                    if len(face) == width
                ]
            )
            keys = row_numbers(np.sort(every, axis=1))
            yield faces[np.bincount(keys)[keys[find_rows(faces, every)]] == 1]

    def renumber_nodes(self, rows: Ints) -> None:
        """Use point `rows[i]` wherever point i was used."""
        self.blocks = [replace(block, nodes=rows[block.nodes]) for block in self.blocks]
        self.marks = [
            replace(
                marks,
                faces=tuple(rows[face] for face in marks.faces),
                nodes=None if marks.nodes is None else rows[marks.nodes],
            )
            for marks in self.marks
        ]

    def merge_repeats(self, listings: Ints) -> None:
        """Keep the first copy of an element that the file lists again for each of its groups.

        `listings[position]` says which list holds it. A repeat within one list is a fault of the
        mesh, so it stays to be reported.
        """
        originals = np.arange(len(listings))
        blocks = self.joined_blocks()
        for index, block in enumerate(blocks):
            keys = row_numbers(np.sort(block.corners, axis=1))
            first = block.positions[np.unique(keys, return_index=True)[1]][keys]
            is_copy = listings[first] != listings[block.positions]
            originals[block.positions[is_copy]] = first[is_copy]
            blocks[index] = block.subset(~is_copy)
        self.blocks = blocks
        self.marks = [replace(marks, positions=originals[marks.positions]) for marks in self.marks]


class Numbering:
    """Finds rows by the numbers that a file gives them, which may have gaps and any order."""

    def __init__(self, numbers: Ints, noun: str) -> None:
        self._noun = noun
        self._rows = np.argsort(numbers, kind="stable")
        self._sorted = numbers[self._rows]
        repeated = self._sorted[1:][self._sorted[1:] == self._sorted[:-1]]
        if len(repeated):
            raise DamageError(f"{noun} {repeated[0]} is defined twice")

    def find(self, numbers: Ints) -> Ints:
        """With −1 for a number that is not there."""
        places = np.searchsorted(self._sorted, numbers)
        is_there = places < np.searchsorted(self._sorted, numbers, side="right")
        return np.append(self._rows, -1)[np.where(is_there, places, -1)]

    def rows(self, numbers: Ints) -> Ints:
        rows = self.find(numbers)
        if np.any(rows < 0):
            raise DamageError(f"{self._noun} {numbers[rows < 0][0]} is used but not defined")
        return rows

    def within(self, first: int, last: int, step: int) -> Ints:
        """The rows of a range of numbers, which may span gaps."""
        span = slice(*np.searchsorted(self._sorted, [first, last + 1]))
        return self._rows[span][(self._sorted[span] - first) % step == 0]


def integers(values: NDArray) -> Ints:
    """Values that must be whole numbers, as such."""
    if values.dtype.kind == "f":
        wrong = ~(np.abs(values) < 2.0**53) | (values != np.round(values))
        if wrong.any():
            raise DamageError(f"found {values[wrong][0]} where a whole number belongs")
    return values.astype(np.int64)


def by_value(values: Ints, members: Ints) -> Iterator[tuple[int, Ints]]:
    """Each distinct value, with the members that have it."""
    order = np.argsort(values, kind="stable")
    distinct, starts = np.unique(values[order], return_index=True)
    return zip(distinct.tolist(), np.split(members[order], starts[1:]), strict=False)


def row_numbers(rows: NDArray) -> Ints:
    """Number the distinct rows from 0, several times faster than `np.unique` along an axis."""
    order = np.lexsort(rows.T)
    is_new = np.any(rows[order[1:]] != rows[order[:-1]], axis=1)
    keys = np.zeros(len(rows), np.int64)
    keys[order[1:]] = np.cumsum(is_new)
    return keys


def find_rows(rows: Ints, table: Ints) -> Ints:
    """Where each row stands in `table`, its entries taken in any order; −1 if it is not there."""
    keys = row_numbers(np.sort(np.vstack([table, rows]), axis=1))
    places = np.full(len(keys), -1)
    places[keys[: len(table)]] = np.arange(len(table))
    return places[keys[len(table) :]]


def leading_rows(values: Ints, width: int, header: slice) -> Ints:
    """The leading rows of this width whose `header` columns equal those of the first."""
    if width > len(values):
        raise DamageError("the last element is incomplete")
    rows = values[: len(values) // width * width].reshape(-1, width)
    length = 1
    while length < len(rows):  # doubling keeps the search linear when the runs are short
        differs = np.any(rows[length : 2 * length, header] != rows[0, header], axis=1)
        if differs.any():
            return rows[: length + differs.argmax()]
        length *= 2
    return rows
