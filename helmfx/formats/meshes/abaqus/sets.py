"""The sets and surfaces of an Abaqus model."""

import re
from collections import Counter, defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from functools import cached_property, reduce

import numpy as np

from helmfx.formats.failures import DamageError
from helmfx.formats.meshes.abaqus.cards import Card, key_of
from helmfx.formats.meshes.abaqus.model import ELEMENTS, NODES, Model
from helmfx.formats.meshes.contents import Block, Marks, find_rows, integers
from helmfx.model import Ints

_SURFACE = "SURFACE"
_GREATEST_NUMBER = 999_999_999  # that Abaqus allows a node or an element
_NONE = np.empty(0, np.int64)
# A surface of elements is kept as rows of four corners; a shorter face repeats its last.
_NO_FACES = np.empty((0, 4), np.int64)


class _UndefinedError(DamageError):
    pass


@dataclass
class Sets:
    """`members` go by their kind and their full name. A surface of nodes has only one axis."""

    model: Model
    members: dict[tuple[str, str], Ints] = field(default_factory=dict)
    shown: dict[tuple[str, str], tuple[str, str]] = field(default_factory=dict)
    unread: set[str] = field(default_factory=set)  # the surfaces that are no list of faces

    def add_all(self, cards: Sequence[tuple[str, Card]]) -> None:
        """In their order, but surfaces last; CalculiX lets a set be used before it is made."""
        waiting = sorted(cards, key=lambda each: each[1].keyword == _SURFACE)
        while waiting:
            failures = []
            for scope, card in waiting:
                try:
                    self._add(scope, card)
                except _UndefinedError as error:
                    failures.append((scope, card, error))
            if len(failures) == len(waiting):
                raise failures[0][2]
            waiting = [(scope, card) for scope, card, _ in failures]

    def marks(self) -> Iterator[Marks]:
        uses = Counter(key_of(name) for _, name in set(self.shown.values()))
        for (kind, key), (scope, name) in self.shown.items():
            if scope and uses[key_of(name)] > 1:  # a short name will do unless it is ambiguous
                name = f"{scope}.{name}"
            members = self.members[kind, key]
            if kind == ELEMENTS:
                yield Marks(None, name, members)
            elif members.ndim == 2:
                widths = 1 + np.sum(members[:, 1:] != members[:, :-1], axis=1)
                faces = (
                    members[widths == width, :width] for width in np.unique(widths[widths > 1])
                )
                yield Marks(None, name, faces=tuple(faces))
            elif kind == _SURFACE or (_SURFACE, key) not in self.shown:
                yield Marks(None, name, nodes=members)

    def _add(self, owner: str, card: Card) -> None:
        kind = {"NODE": NODES, "ELEMENT": ELEMENTS}.get(card.keyword, card.keyword)
        name = card.options.get("NAME" if kind == _SURFACE else kind)
        if kind not in (NODES, ELEMENTS, _SURFACE) or not name:
            return
        scope, key = key_of(card.options.get("INSTANCE", owner)), (kind, key_of(f"{owner}.{name}"))
        if not any(
            name for _, name in self.model.numbers
        ):  # CalculiX has no instances, and ignores their names
            scope = ""
        if kind == _SURFACE:
            members = self._surface(scope, card)
        elif card.keyword != kind:
            members = self.model.made[scope, id(card)]
        else:
            members = self._set(kind, scope, card)
        if members is None:
            self.unread.add(name)
            members = _NO_FACES
        self.members[key] = _combined("UNION", self.members.get(key, members[:0]), members)
        if "INTERNAL" not in card.options:
            self.shown.setdefault(key, (owner, name))

    def _set(self, kind: str, scope: str, card: Card) -> Ints:
        parts = [_NONE]
        if kind == NODES and (source := card.options.get(ELEMENTS)):
            positions = self._named(ELEMENTS, scope, key_of(source))
            parts += [b.nodes[np.isin(b.positions, positions)].ravel() for b in self._blocks]
        if "GENERATE" not in card.options:
            entries = [entry for row in card.rows() for entry in row if entry]
            return np.concatenate([*parts, self._listed(kind, scope, entries)])
        numbering, first = self.model.numbering(kind, scope)
        for start, end, step in integers(card.padded(3)).tolist():
            if end > _GREATEST_NUMBER:
                raise DamageError(f"a set runs from {start} to {end}, far past the mesh")
            parts.append(first + numbering.within(start, end or start, step or 1))
        return np.concatenate(parts)

    def _listed(self, kind: str, scope: str, entries: list[str]) -> Ints:
        """Entries are numbers, or the names of sets. As in Abaqus, an unused number is ignored."""
        is_number = [bool(re.fullmatch(r"(?:.+\.)?\d+", entry)) for entry in entries]
        numbers = [entry for entry, flag in zip(entries, is_number, strict=True) if flag]
        names = [entry for entry, flag in zip(entries, is_number, strict=True) if not flag]
        places = self.model.places(kind, scope, numbers)
        return np.concatenate([places[places >= 0], *(self._named(kind, scope, n) for n in names)])

    def _named(self, kind: str, scope: str, name: str) -> Ints:
        rest = name.partition(".")[2]  # after the assembly's name
        for key in (f"{scope}.{name}", name, f".{name}", *([rest, f".{rest}"] if rest else [])):
            if (kind, key) in self.members:
                return self.members[kind, key]
        raise _UndefinedError(f"set {name} is used but not defined")

    def _surface(self, scope: str, card: Card) -> Ints | None:
        rows = list(card.rows())
        if "COMBINE" in card.options:
            how = card.choice("COMBINE", "UNION", "INTERSECTION", "DIFFERENCE")
            parts = [self._named(_SURFACE, scope, name) for row in rows for name in row if name]
            return reduce(lambda a, b: _combined(how, a, b), parts) if parts else _NO_FACES
        if "CROP" in card.options:
            if len(rows) != 2:  # a third line turns the box
                return None
            members, box = self._named(_SURFACE, scope, rows[0][0]), card.padded(6, 1).reshape(2, 3)
            points = self.model.contents.points[members]
            inside = np.all((box.min(axis=0) <= points) & (points <= box.max(axis=0)), axis=-1)
            return members[inside.any(axis=1) if members.ndim == 2 else inside]
        match card.choice("TYPE", "ELEMENT", "NODE"):
            case "NODE":
                return self._listed(NODES, scope, [row[0] for row in rows if row[0]])
            case "ELEMENT" if not any("INTERIOR" in row[1:] for row in rows):
                faces = self._faces(scope, rows or [[""]])
                padded = (np.pad(each, ((0, 0), (0, 4 - each.shape[1])), "edge") for each in faces)
                return np.vstack([_NO_FACES, *padded])
        return None

    def _faces(self, scope: str, rows: list[list[str]]) -> Iterator[Ints]:
        """The sides that are named, or else the free ones. An empty name means all elements."""
        sides, contents = defaultdict(list), self.model.contents
        for entry, side, *_ in ([*row, ""] for row in rows):
            sides[side].append(entry)
        for side, entries in sides.items():
            positions = self._listed(ELEMENTS, scope, list(filter(None, entries)))
            for block in self._blocks:
                shape = block.element.shape
                chosen = block.subset(np.isin(block.positions, positions) | ("" in entries))
                if not len(chosen.nodes) or shape.dimension < contents.dimension - 1:
                    continue
                if shape.dimension < contents.dimension:
                    yield chosen.corners
                elif side in ("", "EDGE"):
                    yield from contents.free_faces(chosen.corners, shape)
                elif re.fullmatch(r"[SE]\d", side):
                    yield from self._sides(chosen, side)

    def _sides(self, cells: Block, side: str) -> Iterator[Ints]:
        """CalculiX counts a shell's two faces first, and calls its edges S3 and so on."""
        shape = cells.element.shape
        is_shell = np.isin(cells.positions, np.concatenate([_NONE, *self.model.shells]))
        numbers = int(side[1]) - 1 - 2 * (is_shell & (side[0] == "S"))
        for number in np.unique(numbers[numbers >= 0]):
            if number >= len(shape.faces):
                raise DamageError(f"a surface names the side {side} of a {shape.name}")
            yield cells.corners[numbers == number][:, shape.faces[number]]

    @cached_property
    def _blocks(self) -> list[Block]:
        return self.model.contents.joined_blocks()


def _combined(how: str, one: Ints, other: Ints) -> Ints:
    if one.ndim != other.ndim:
        raise DamageError("a surface of nodes is combined with one of elements")
    if how == "UNION":
        return np.concatenate([one, other]) if one.ndim == 2 else np.union1d(one, other)
    if one.ndim == 1 or not len(one) or not len(other):
        is_shared = np.isin(one, other) if one.ndim == 1 else np.zeros(len(one), bool)
    else:
        is_shared = find_rows(*map(_without_repeats, (one, other))) >= 0
    return one[is_shared == (how == "INTERSECTION")]


def _without_repeats(faces: Ints) -> Ints:
    return np.where(np.diff(faces, axis=1, prepend=-1) == 0, -1, faces)
