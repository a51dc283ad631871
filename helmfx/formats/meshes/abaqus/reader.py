"""Read an Abaqus input file."""

from collections.abc import Iterator, Mapping
from pathlib import Path

from helmfx.formats.failures import ContentError, DamageError
from helmfx.formats.meshes.abaqus.cards import GENERATORS, Card, key_of, read_cards
from helmfx.formats.meshes.abaqus.element_types import is_infinite, kind_of
from helmfx.formats.meshes.abaqus.model import Model
from helmfx.formats.meshes.abaqus.sets import Sets
from helmfx.formats.meshes.contents import Contents
from helmfx.formats.text import check_size
from helmfx.model import notice, warn


def read_abaqus(path: Path) -> Contents:
    model, scopes = Model(), list(_scopes(read_cards(path)))
    size = sum(len(line) for _, _, cards in scopes for card in cards for line in card.lines)
    check_size(path, size, "the assembly of its parts")
    for name, placement, cards in scopes:
        model.add(key_of(name), placement, cards)
    sets = Sets(model)
    sets.add_all([(name, card) for name, _, cards in scopes for card in cards])
    model.contents.marks = list(sets.marks())
    if len(scopes) > 2:
        model.join_instances()
    _say_what_is_left_out(path, model, sets)
    return model.contents


def _scopes(cards: list[Card]) -> Iterator[tuple[str, Card | None, list[Card]]]:
    """Each instance's name, placement and cards, and last the cards outside every part."""
    parts: dict[str, list[Card]] = {}
    instances: list[tuple[Card, list[Card]]] = []
    outside: list[Card] = []
    current = outside
    for card in cards:
        is_imported = card.keyword == "INSTANCE" and {"INSTANCE", "LIBRARY"} & card.options.keys()
        if card.keyword in GENERATORS or is_imported:
            raise ContentError(
                f"*{'IMPORT' if is_imported else card.keyword} is not supported; export the mesh "
                "from Abaqus/CAE, which lists every node and element"
            )
        if card.keyword == "PART":
            current = parts.setdefault(key_of(card.option("NAME")), [])
        elif card.keyword == "INSTANCE":
            instances.append((card, current := []))
        elif card.keyword in ("ENDPART", "ENDINSTANCE"):
            current = outside
        else:
            current.append(card)
    if current is not outside and not any(card.keyword == "STEP" for card in current):
        raise DamageError("a part or an instance has no end")  # CalculiX needs none
    for card, own in instances:
        if (part := key_of(card.option("PART"))) not in parts:
            raise DamageError(f"part {card.option('PART')} is used but not defined")
        yield card.option("NAME"), card, parts[part] + own
    if not instances:
        yield from ((name, None, part) for name, part in parts.items())
    yield "", None, outside


def _say_what_is_left_out(path: Path, model: Model, sets: Sets) -> None:
    def listed(counts: Mapping[str, int]) -> str:
        return ", ".join(f"{count} of the type {name}" for name, count in counts.items())

    infinite = {name: count for name, count in model.types.items() if is_infinite(name)}
    others = {n: count for n, count in model.types.items() if not kind_of(n) and n not in infinite}
    if infinite:
        warn(
            "mesh-file",
            f"{path}: its infinite elements ({listed(infinite)}) are not modelled, so waves are "
            'reflected there; for an unbounded medium, set domain.exterior = "open"',
        )
    if others:
        notice(f"{path}: elements that are no cells are left out ({listed(others)})")
    if model.overfull:
        notice(
            f"{path}: elements of the type {', '.join(sorted(model.overfull))} list more nodes "
            "than they have; as in CalculiX, the surplus is ignored"
        )
    if sets.unread:
        notice(
            f"{path}: the surfaces {', '.join(sorted(sets.unread))} are left out, since they are "
            "analytical, cut through the mesh, or cropped by a turned box; list their faces instead"
        )
