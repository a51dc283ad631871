"""The syntax of Abaqus input: keyword lines, their data lines, and the names of element types."""

import re
from collections.abc import Iterator
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np

from helmfx.formats.meshes import elements
from helmfx.formats.meshes.contents import integers
from helmfx.formats.text import ContentError, read_text
from helmfx.model import Floats, Ints

# A type's name gives its dimension, and the digits after it the number of nodes.
_SOLID = re.compile(r"(?:[A-Z]*C3D|COH3D|SC|CSS)(\d+)")
_SURFACE = re.compile(r"(?:[A-Z]*C2D|D?CPE|CPS|CPEG|COH2D|S?F?M3D|R3D|D?S|STRI(?=3)|STRI(?=6))(\d)")
_LINE = re.compile(r"(?:T[23]D|R2D|RB[23]D|DC1D|AC1D|CONN[23]D|B[23]|PIPE[23])\d|SPRING[A2]")
_POINT = re.compile(r"MASS|ROTARYI|SPRING1|DASHPOT1|HEATCAP")
_SOLIDS = {
    **dict.fromkeys((4, 10), elements.TETRAHEDRON),
    **dict.fromkeys((5, 13), elements.PYRAMID),
    **dict.fromkeys((6, 15), elements.PRISM),
    **dict.fromkeys((8, 20), elements.HEXAHEDRON),
}


@dataclass
class Card:
    """A keyword in capitals and without spaces, its options, and its data lines."""

    keyword: str
    options: dict[str, str]
    lines: list[str] = field(default_factory=list)

    def option(self, name: str) -> str:
        if name not in self.options:
            raise ValueError(f"*{self.keyword} has no {name}")
        return self.options[name]

    def rows(self) -> Iterator[list[str]]:
        for line in self.lines:
            yield [entry.strip().replace('"', "") for entry in line.rstrip(",").split(",")]

    def padded(self, width: int) -> Floats:
        """The first numbers of each line; those left out are zero."""
        rows = [(row + [""] * width)[:width] for row in self.rows()]
        numbers = [float(entry.upper().replace("D", "E") or 0) for row in rows for entry in row]
        return np.array(numbers).reshape(-1, width)


def read_cards(path: Path) -> list[Card]:
    cards = [Card("", {})]
    for line in _lines(path, path.resolve().parent, set()):
        if line.startswith("*"):
            cards.append(_card(line))
        else:
            cards[-1].lines.append(line)
    return cards


def element_of(card: Card) -> tuple[elements.Element, Ints]:
    """The kind of element on an *ELEMENT card, and a row of its number and nodes for each."""
    name = card.option("TYPE").upper()
    # An element may run over several lines, so only the count of its nodes tells where it ends.
    values = integers(np.array(" ".join(card.lines).replace(",", " ").split(), float))
    if (solid := _SOLID.match(name)) and int(solid[1]) in _SOLIDS:
        element = elements.element_with(_SOLIDS[int(solid[1])], int(solid[1]))
    elif surface := _SURFACE.match(name):
        count = int(surface[1])
        shape = elements.TRIANGLE if count in (3, 6) else elements.QUADRILATERAL
        element = elements.element_with(shape, count)
    elif _LINE.match(name):
        rows = values.reshape(len(card.lines), -1)
        # The ends come first and last, but a beam may add a node that only orients it.
        end = 3 if re.match(r"(T[23]D|[AD]C1D)3|(B|PIPE)[23]2", name) else 2
        return elements.element_with(elements.LINE, 2), rows[:, [0, 1, end]]
    elif _POINT.match(name):
        element = elements.element_with(elements.POINT, 1)
    else:
        raise ContentError(
            f"element type {name} is not supported; use plane or solid elements, such as CPS3, "
            "CPE4, AC2D6 or C3D10"
        )
    if len(values) % (1 + element.nodes):
        raise ValueError(f"a {name} element does not have {element.nodes} nodes")
    rows = values.reshape(-1, 1 + element.nodes)
    return element, np.column_stack([rows[:, 0], elements.from_vtk_order(element, rows[:, 1:])])


def _card(line: str) -> Card:
    keyword, *options = re.findall(r'(?:"[^"]*"|[^,])+', line)
    pairs = (option.partition("=") for option in options)
    return Card(
        "".join(keyword[1:].split()).upper(),
        {key.strip().upper(): value.strip().strip('"') for key, _, value in pairs},
    )


def _lines(path: Path, folder: Path, seen: set[Path]) -> Iterator[str]:
    """Lines without comments, with included files in place and continued keyword lines joined."""
    seen.add(path.resolve())
    lines = [line.strip() for line in read_text(path).split("\n")]
    lines = [line for line in reversed(lines) if line and not line.startswith("**")]
    while lines:
        line = lines.pop()
        if not line.startswith("*"):
            yield line
            continue
        while line.endswith(",") and lines and re.match(r"[A-Za-z ]+=", lines[-1]):
            line += lines.pop()
        card = _card(line)
        if card.keyword != "INCLUDE":
            yield line
        if card.keyword in ("INCLUDE", "NODE", "ELEMENT") and "INPUT" in card.options:
            included = (folder / card.options["INPUT"].replace("\\", "/")).resolve()
            if not included.is_relative_to(folder) or included in seen:
                raise ContentError(
                    f"it includes {card.options['INPUT']} twice or from outside its own folder; "
                    "put that text in place of the include"
                )
            yield from _lines(included, folder, seen)
