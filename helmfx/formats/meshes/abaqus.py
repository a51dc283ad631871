"""Abaqus input files, flat or as parts placed in an assembly.

meshio 5.3 fails `test_abaqus_sets_and_surfaces`: it refuses the acoustic element AC2D3 and a set
named in another case, and drops surfaces. With the first two taken out of the sample, it ignores
the second instance of `test_abaqus_instances_are_placed_and_joined`.
"""

import re
from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np
from scipy.spatial import KDTree
from scipy.spatial.transform import Rotation

from helmfx.formats.meshes.abaqus_cards import Card, element_of, read_cards
from helmfx.formats.meshes.contents import Contents, Marks, Numbering, integers
from helmfx.formats.text import ContentError, check_size
from helmfx.model import Floats, Ints

# These make or move nodes and elements, so passing over them would give another mesh.
_GENERATORS = {"NGEN", "NFILL", "NCOPY", "NMAP", "ELGEN", "ELCOPY", "SYSTEM"}


@dataclass
class _Instance:
    """Where the numbered nodes and elements of one placed part stand in the whole mesh."""

    nodes: Numbering
    elements: Numbering
    first_node: int
    first_element: int


@dataclass
class _Model:
    """The mesh so far. Names are keyed in capitals, as Abaqus ignores their case."""

    contents: Contents
    instances: dict[str, _Instance] = field(default_factory=dict)
    sets: dict[tuple[str, str], Ints] = field(default_factory=dict)
    faces: dict[str, tuple[Ints, ...]] = field(default_factory=dict)
    shown: dict[tuple[str, str], tuple[str, str]] = field(default_factory=dict)


def read_abaqus(path: Path) -> Contents:
    model = _Model(Contents("Abaqus input", np.empty((0, 3))))
    scopes = list(_scopes(read_cards(path)))
    size = sum(len(line) for _, _, cards in scopes for card in cards for line in card.lines)
    check_size(path, size, "the assembly of its parts")
    for name, placement, cards in scopes:
        _add_mesh(model, name, placement, cards)
    for name, _, cards in scopes:
        for card in cards:
            _add_set(model, name, card)

    contents = model.contents
    uses = Counter(name.upper() for _, name in set(model.shown.values()))
    for (kind, key), (scope, name) in model.shown.items():
        if scope and uses[name.upper()] > 1:  # a short name will do unless it is ambiguous
            name = f"{scope}.{name}"
        if kind == "ELSET":
            contents.marks.append(Marks(None, name, model.sets[kind, key]))
        elif kind == "SURFACE":
            contents.marks.append(Marks(None, name, faces=model.faces[key]))
        elif ("SURFACE", key) not in model.shown:
            contents.marks.append(Marks(None, name, nodes=model.sets[kind, key]))
    if len(scopes) > 2:
        _join_instances(model)
    return contents


def _scopes(cards: list[Card]) -> Iterator[tuple[str, Card | None, list[Card]]]:
    """Each instance's name, placement and cards, and last the cards outside every part."""
    parts: dict[str, list[Card]] = {}
    instances: list[tuple[Card, list[Card]]] = []
    outside: list[Card] = []
    current = outside
    for card in cards:
        if card.keyword in _GENERATORS and card.lines:
            raise ContentError(
                f"*{card.keyword} is not supported; export the mesh from Abaqus/CAE, which lists "
                "every node and element"
            )
        if card.keyword == "PART":
            current = parts.setdefault(card.option("NAME").upper(), [])
        elif card.keyword == "INSTANCE":
            instances.append((card, current := []))
        elif card.keyword in ("ENDPART", "ENDINSTANCE"):
            current = outside
        else:
            current.append(card)
    if current is not outside:
        raise ValueError("a part or an instance has no end")
    for card, own in instances:
        if card.option("PART").upper() not in parts:
            raise ValueError(f"part {card.option('PART')} is used but not defined")
        yield card.option("NAME"), card, parts[card.option("PART").upper()] + own
    if not instances:
        yield from ((name, None, part) for name, part in parts.items())
    yield "", None, outside


def _add_mesh(model: _Model, name: str, placement: Card | None, cards: list[Card]) -> None:
    contents = model.contents
    tables = [np.empty((0, 4))]
    for card in cards:
        if card.keyword == "NODE":
            if card.options.get("SYSTEM", "R").upper() != "R":
                raise ContentError("its nodes are not in Cartesian coordinates; export them so")
            tables.append(card.padded(4))
    table = np.vstack(tables)
    nodes, first_node = Numbering(integers(table[:, 0]), "node"), len(contents.points)
    contents.points = np.vstack([contents.points, _placed(table[:, 1:], placement)])

    first_element = sum(len(block.nodes) for block in contents.blocks)
    numbers = [np.empty(0, np.int64)]
    for card in cards:
        if card.keyword == "ELEMENT" and card.lines:
            element, rows = element_of(card)
            contents.add(element, first_node + nodes.rows(rows[:, 1:]), rows[:, 0])
            numbers.append(rows[:, 0])
    elements = Numbering(np.concatenate(numbers), "element")
    model.instances[name.upper()] = _Instance(nodes, elements, first_node, first_element)


def _placed(points: Floats, placement: Card | None) -> Floats:
    """An instance is first shifted, and then turned about the line through two points."""
    for row in placement.padded(7) if placement else ():
        if not row[3:].any():
            points = points + row[:3]
        elif row[6]:
            axis = (row[3:6] - row[:3]) / np.linalg.norm(row[3:6] - row[:3])
            turn = Rotation.from_rotvec(row[6] * axis, degrees=True)
            points = row[:3] + turn.apply(points - row[:3])
    return points


def _add_set(model: _Model, owner: str, card: Card) -> None:
    kind = {"NODE": "NSET", "ELEMENT": "ELSET"}.get(card.keyword, card.keyword)
    name = card.options.get("NAME" if kind == "SURFACE" else kind)
    if kind not in ("NSET", "ELSET", "SURFACE") or not name:
        return
    key = f"{owner}.{name}".upper()
    scope = card.options.get("INSTANCE", owner).upper()
    if kind == "SURFACE" and card.options.get("TYPE", "ELEMENT").upper() == "ELEMENT":
        model.faces[key] = model.faces.get(key, ()) + tuple(_faces(model, scope, card))
    elif kind != "SURFACE" or card.options["TYPE"].upper() == "NODE":
        kind = "NSET" if kind == "SURFACE" else kind
        members = _members(model, kind, scope, list(_entries(model, card)))
        model.sets[kind, key] = np.union1d(model.sets.get((kind, key), members), members)
    else:
        return  # an analytical surface has no facets
    if "INTERNAL" not in card.options:
        model.shown.setdefault((kind, key), (owner, name))


def _entries(model: _Model, card: Card) -> Iterator[str]:
    """The numbers and the names of other sets that a card lists."""
    if card.keyword == "ELEMENT":
        yield from map(str, element_of(card)[1][:, 0]) if card.lines else ()
    elif card.keyword in ("NODE", "SURFACE"):
        yield from (row[0] for row in card.rows())
    elif "GENERATE" in card.options:
        most = len(model.contents.points) + sum(len(b.nodes) for b in model.contents.blocks)
        for first, last, step in integers(card.padded(3)).tolist():
            numbers = range(first, last + 1, step or 1)
            # Chosen, not measured: room for gaps in the numbers, but not for endless ranges.
            if len(numbers) > 100 * most:
                raise ValueError(f"a set runs from {first} to {last}, far past the mesh")
            yield from map(str, numbers)
    else:
        yield from (entry for row in card.rows() for entry in row if entry)


def _members(model: _Model, kind: str, scope: str, entries: list[str]) -> Ints:
    """Rows of nodes, or positions of elements. An entry may name its instance: `Plate-1.7`."""
    parts = [np.empty(0, np.int64)]
    numbers: dict[str, list[int]] = {}
    for entry in map(str.upper, entries):
        if numbered := re.fullmatch(r"(?:(.+)\.)?(\d+)", entry):
            numbers.setdefault(numbered[1] or scope, []).append(int(numbered[2]))
        elif known := [k for k in (f"{scope}.{entry}", entry) if (kind, k) in model.sets]:
            parts.append(model.sets[kind, known[0]])
        else:
            raise ValueError(f"set {entry} is used but not defined")
    for name, listed in numbers.items():
        if name not in model.instances:
            raise ValueError(f"instance {name} is used but not defined")
        instance = model.instances[name]
        if kind == "NSET":
            parts.append(instance.first_node + instance.nodes.known_rows(np.array(listed)))
        else:
            parts.append(instance.first_element + instance.elements.known_rows(np.array(listed)))
    return np.concatenate(parts)


def _faces(model: _Model, scope: str, card: Card) -> Iterator[Ints]:
    """The corners of a surface's faces: side Sn of the elements named, or else their free sides."""
    sides: dict[str, list[str]] = {}
    for entry, side, *_ in ([*row, ""] for row in card.rows()):
        sides.setdefault(side.upper(), []).append(entry)
    dimension = model.contents.dimension
    for side, entries in sides.items():
        positions = _members(model, "ELSET", scope, entries)
        for block in model.contents.joined_blocks():
            shape = block.element.shape
            corners = block.corners[np.isin(block.positions, positions)]
            if shape.dimension == dimension - 1:
                yield corners
            elif shape.dimension == dimension and len(corners):
                if numbered := re.fullmatch(r"[SE]([1-6])", side):
                    yield corners[:, shape.faces[int(numbered[1]) - 1]]
                elif not side:
                    yield from model.contents.free_faces(corners, shape)


def _join_instances(model: _Model) -> None:
    """Give instances that touch one node for each place where both have one."""
    contents = model.contents
    starts = [instance.first_node for instance in model.instances.values()]
    owners = np.searchsorted(starts, np.arange(len(contents.points)), side="right")
    # About the rounding of single precision, or of coordinates printed with seven digits.
    tolerance = 1e-7 * np.ptp(contents.points, axis=0).max()
    pairs = KDTree(contents.points).query_pairs(tolerance, output_type="ndarray")
    pairs = pairs[owners[pairs[:, 0]] != owners[pairs[:, 1]]]
    rows = np.arange(len(contents.points))
    np.minimum.at(rows, pairs[:, 1], pairs[:, 0])
    contents.renumber_nodes(rows)
