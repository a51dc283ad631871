"""Write the cards of Nastran's bulk data in the plain forms that Gmsh and meshio read rightly."""

import re
from itertools import batched

from helmfx.formats.failures import ContentError, DamageError

CELL_CARDS = "CTRIA|CQUAD|CTETRA|CHEXA|CPENTA|CPYRA|CSHEAR|CTRAX|CPLST"
CONTINUED = r".*(?:\n(?![A-Z]| *=).+)*"  # the rest of a card
_REAL = re.compile(r"([+-]?(?:\d+\.?\d*|\.\d+))(?:(?:[ED]|(?=[+-]))([+-]?\d+))?")


def fields_of(card: str) -> list[str]:
    """The fields after a card's name. A line has eight, or four wide ones if a * ends the name."""
    count, width = (4, 16) if re.match(r"\w+\*", card) else (8, 8)
    fields: list[str] = []
    for place, line in enumerate(card.split("\n")):
        fixed = [line[start : start + width] for start in range(8, 72, width)]
        # This drops the mark by which the previous line points to this one.
        fields = (fields + [""] * count)[: place * count]
        fields += line.split(",")[1:] if "," in line else fixed
    return [field.strip() for field in fields]


def free_card(name: str, fields: list[str]) -> str:
    return f"{name},{',+\n+,'.join(map(','.join, batched(fields, 8)))}"


def without_repeats(bulk: str) -> str:
    """In nodes and elements, put the previous card's field for =, and all its others for ==."""
    cards, name = re.findall(f".{CONTINUED}", bulk), ""
    for place, card in enumerate(cards):
        name = own[0] if (own := re.match(r"\w+", card)) else name
        if re.search(r"=|\*\(", card) and re.match(f"GRID|CROD|CBAR|CBEAM|{CELL_CARDS}", name):
            fields = fields_of(card)
            above = fields_of(cards[place - 1]) + [""] * len(fields)
            if not own or not place or "*(" in card:
                raise ContentError(
                    f"it generates {name} cards with = or *(...); export it with the cards in full"
                )
            if "==" in fields:
                fields = fields[: fields.index("==")] + above[fields.index("==") :]
            fields = [old if new == "=" else new for new, old in zip(fields, above, strict=False)]
            cards[place] = free_card(name, ",".join(fields).rstrip(",").split(","))
    return "\n".join(cards)


def with_plain_nodes(bulk: str, has_systems: bool) -> str:
    """Write the GRID cards again, since Gmsh takes `+2.` and any misprint for zero."""
    places: dict[int, list[float]] = {}

    def rewritten(card: re.Match[str]) -> str:
        number, system, *coordinates = (fields_of(card[0]) + [""] * 5)[:5]
        if has_systems and system.strip("+0"):
            raise ContentError(
                "it gives nodes in a local coordinate system (CP); export them in the basic one"
            )
        if card[1] == "GRDSET":
            return card[0]
        place = []
        for word in coordinates:
            if not (parts := _REAL.fullmatch(word or "0")):
                raise DamageError(f"GRID {number} has {word!r} where a coordinate belongs")
            place.append(float(f"{parts[1]}E{parts[2] or 0}"))
        if places.setdefault(int(number), place) != place:
            raise DamageError(f"GRID {number} is defined twice, in different places")
        return f"GRID,{int(number)},,{','.join(map(repr, place))}"

    return re.sub(r"(?m)^(GRID|GRDSET)\b(?:\*.*\n(?![A-Z]))?.*", rewritten, bulk)
