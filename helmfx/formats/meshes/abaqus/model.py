"""Place the nodes and elements of each part of an Abaqus model in one mesh."""

from collections import Counter, defaultdict
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass, field

import numpy as np
from scipy.spatial import KDTree
from scipy.spatial.transform import Rotation

from helmfx.formats.failures import ContentError, DamageError
from helmfx.formats.meshes.abaqus.cards import Card, key_of
from helmfx.formats.meshes.abaqus.element_types import element_rows, kind_of
from helmfx.formats.meshes.contents import Contents, Numbering, integers
from helmfx.formats.meshes.elements import from_vtk_order
from helmfx.model import Floats, Ints

NODES, ELEMENTS = "NSET", "ELSET"


@dataclass
class Model:
    """The mesh so far. Instances go by the `key_of` their names, and "" is outside of all."""

    contents: Contents = field(default_factory=lambda: Contents("Abaqus input", np.empty((0, 3))))
    # For nodes and for elements of each instance: their numbers, and the place of the first.
    numbers: dict[tuple[str, str], tuple[Numbering, int]] = field(default_factory=dict)
    made: dict[tuple[str, int], Ints] = field(default_factory=dict)  # by instance and card's id
    shells: list[Ints] = field(default_factory=list)
    types: Counter[str] = field(default_factory=Counter)
    overfull: set[str] = field(default_factory=set)

    def add(self, scope: str, placement: Card | None, cards: list[Card]) -> None:
        self._add_nodes(scope, placement, cards)
        first = sum(len(block.nodes) for block in self.contents.blocks)
        numbers = [self._add_elements(scope, card) for card in cards if card.keyword == "ELEMENT"]
        joined = np.concatenate([np.empty(0, np.int64), *numbers])
        self.numbers[ELEMENTS, scope] = Numbering(joined, "element"), first

    def places(self, kind: str, scope: str, labels: Sequence[str]) -> Ints:
        """Rows of nodes or positions of elements, and −1 where there is none of that number.

        A label may name its instance, as in `PLATE-1.7`.
        """
        with suppress(ValueError):  # mostly all are plain numbers
            return self._places(kind, scope, np.array(labels, float))
        places, groups = np.empty(len(labels), np.int64), defaultdict(list)
        for place, label in enumerate(labels):
            groups[label.rpartition(".")[0] or scope].append(place)
        for owner, chosen in groups.items():
            numbers = np.array([labels[n].rpartition(".")[2] for n in chosen], float)
            places[chosen] = self._places(kind, owner, numbers)
        return places

    def _places(self, kind: str, owner: str, numbers: Floats) -> Ints:
        numbering, first = self.numbering(kind, owner)
        rows = numbering.find(integers(numbers))
        return np.where(rows < 0, -1, first + rows)

    def numbering(self, kind: str, owner: str) -> tuple[Numbering, int]:
        for name in (owner, owner.partition(".")[2] or owner):  # the assembly's may come first
            if (kind, name) in self.numbers:
                return self.numbers[kind, name]
        raise DamageError(f"instance {owner} is used but not defined")

    def join_instances(self) -> None:
        """Give instances that touch one node for each place where both have one."""
        points = self.contents.points
        starts = [first for (kind, _), (_, first) in self.numbers.items() if kind == NODES]
        owners = np.searchsorted(starts, np.arange(len(points)), side="right")
        # About the rounding of single precision, or of coordinates printed with seven digits.
        tolerance = 1e-7 * np.ptp(points, axis=0).max()
        pairs = KDTree(points).query_pairs(tolerance, output_type="ndarray")
        pairs = pairs[owners[pairs[:, 0]] != owners[pairs[:, 1]]]
        rows = np.arange(len(points))
        np.minimum.at(rows, pairs[:, 1], pairs[:, 0])
        self.contents.renumber_nodes(rows)

    def _add_nodes(self, scope: str, placement: Card | None, cards: list[Card]) -> None:
        tables, frame = {0: np.empty((0, 4))}, (np.zeros(3), np.eye(3))
        for card in cards:
            if card.keyword == "SYSTEM":
                frame = _frame(card)
            elif card.keyword == "NODE":
                table = tables[id(card)] = card.padded(4)
                table[:, 1:] = frame[0] + _cartesian(card, table[:, 1:]) @ frame[1]
        table = np.vstack(list(tables.values()))
        table = table[np.sort(np.unique(table, axis=0, return_index=True)[1])]
        numbers, counts = np.unique(integers(table[:, 0]), return_counts=True)
        if counts.max(initial=1) > 1:
            raise ContentError(
                f"node {numbers[counts.argmax()]} is defined twice, in two places; remove one"
            )
        numbering, first = Numbering(integers(table[:, 0]), "node"), len(self.contents.points)
        self.numbers[NODES, scope] = numbering, first
        self.contents.points = np.vstack([self.contents.points, _placed(table[:, 1:], placement)])
        for card_id, own in tables.items():
            self.made[scope, card_id] = first + numbering.rows(integers(own[:, 0]))

    def _add_elements(self, scope: str, card: Card) -> Ints:
        """Returns their numbers."""
        numbers = self.made[scope, id(card)] = np.empty(0, np.int64)
        if not card.lines:
            return numbers
        name = key_of(card.option("TYPE"))
        if (kind := kind_of(name)) is None:
            self.types[name] += len(card.lines)
            return numbers
        if "OFFSET" in card.options:
            raise ContentError("*ELEMENT, OFFSET is not supported; list every node of each element")
        rows, has_surplus = element_rows(card, name, kind.listed)
        self.types[name] += len(rows)
        if has_surplus and kind.element.shape.dimension > 1:  # a beam's further node orients it
            self.overfull.add(name)
        labels = [row[1 + place] for row in rows for place in kind.places]
        nodes = self.places(NODES, scope, labels)
        if nodes.min() < 0:
            raise DamageError(f"node {labels[nodes.argmin()]} is used but not defined")
        nodes = from_vtk_order(kind.element, nodes.reshape(len(rows), -1))
        numbers = integers(np.array([row[0] for row in rows], float))
        positions = self.made[scope, id(card)] = self.contents.add(kind.element, nodes, numbers)
        self.shells += [positions] * kind.is_shell
        return numbers


def _frame(card: Card) -> tuple[Floats, Floats]:
    """The origin of a *SYSTEM, and its axes as rows. Without data lines it is the global one."""
    rows = np.vstack([card.padded(6), np.zeros((1, 6))])
    origin, along = rows[0, :3], rows[0, 3:] - rows[0, :3]
    if not any(any(row[3:]) for row in list(card.rows())[:1]):
        return origin, np.eye(3)
    if len(card.lines) == 1:
        along[2], normal = 0, np.array([0.0, 0, 1])
    else:
        normal = np.cross(along, rows[1, :3] - origin)
    axes = np.array([along, np.cross(normal, along), normal])
    if not np.all((lengths := np.linalg.norm(axes, axis=1, keepdims=True)) > 0):
        raise DamageError("the points of a *SYSTEM do not span a plane")
    return origin, axes / lengths


def _cartesian(card: Card, points: Floats) -> Floats:
    system = key_of(card.options.get("SYSTEM", "R"))[:1]
    if system == "C":
        radii, angles = points[:, 0], np.radians(points[:, 1])
        return np.column_stack([radii * np.cos(angles), radii * np.sin(angles), points[:, 2]])
    if system != "R":
        raise ContentError("its nodes are in spherical coordinates; export Cartesian ones")
    return points


def _placed(points: Floats, placement: Card | None) -> Floats:
    """An instance is first shifted, and then turned about the line through two points."""
    for row, entries in (
        zip(placement.padded(7), placement.rows(), strict=True) if placement else ()
    ):
        if not any(entries[3:]) or (len(entries) < 7 and not row[3:].any()):
            points = points + row[:3]
        elif row[6]:
            axis = (row[3:6] - row[:3]) / np.linalg.norm(row[3:6] - row[:3])
            turn = Rotation.from_rotvec(row[6] * axis, degrees=True)
            points = row[:3] + turn.apply(points - row[:3])
    return points
