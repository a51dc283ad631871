"""Pass prisms of 15 nodes and pyramids of 13 through meshio, which parses but then refuses them.

The staged file calls them hexahedra of 20 nodes, and repeats the first node to fill the row. No
true hexahedron ends so, since it would be flat.
"""

import re
from collections.abc import Callable, Iterator

import numpy as np

from helmfx.formats.meshes.nastran import CONTINUED, fields_of, free_card
from helmfx.model import Ints

# Where each of VTK's nodes stands in the format's own order.
_NASTRAN_HEXAHEDRON = (*range(12), 16, 17, 18, 19, 12, 13, 14, 15)
_NETGEN_HEXAHEDRON = (0, 3, 2, 1, 4, 7, 6, 5, 10, 9, 11, 8, 16, 19, 18, 17, 14, 13, 15, 12)
_NETGEN_CORNERS = {13: (0, 3, 2, 1, 4), 15: (0, 2, 1, 3, 5, 4)}


def _as_hexahedron(nodes: list[str], order: tuple[int, ...]) -> list[str]:
    full = nodes + nodes[:1] * (20 - len(nodes))
    return [full[order.index(place)] for place in range(20)]


def _nastran_card(card: re.Match[str]) -> str:
    fields = fields_of(card[0])
    nodes = [field for field in fields[2:] if field]
    if len(nodes) != (15 if card[1] == "CPENTA" else 13):
        return card[0]
    return free_card("CHEXA", fields[:2] + _as_hexahedron(nodes, _NASTRAN_HEXAHEDRON))


def _netgen_row(row: re.Match[str]) -> str:
    nodes, corners = row[3].split()[: int(row[2])], _NETGEN_CORNERS[int(row[2])]
    nodes[: len(corners)] = [nodes[corner] for corner in corners]
    return " ".join([row[1], "20", *_as_hexahedron(nodes, _NETGEN_HEXAHEDRON)])


def _netgen_section(section: re.Match[str]) -> str:
    return re.sub(r"(?m)^ *(\d+) +(13|15) (.*)", _netgen_row, section[0])


def _kratos_section(section: re.Match[str]) -> str:
    rows = (row + f" {row.split()[2]}" * 7 + "\n" for row in section[1].splitlines())
    return "Begin Elements Hexahedra3D20\n" + "".join(rows)


# What to replace in a file's text, and by what, under meshio's name for the format.
STAND_INS: dict[str, tuple[str, str | Callable[[re.Match[str]], str]]] = {
    "nastran": (rf"(?m)^(CPENTA|CPYRA){CONTINUED}", _nastran_card),
    "netgen": (r"volumeelements\b(?:#.*|[\d\s]+)*+", _netgen_section),
    "permas": (r"(?i)\bPENTA15\b", "PENTA6"),  # here meshio does not count the nodes
    "mdpa": (r"Begin Elements.*\n((?:(?:[ \t]*\d+\b){15}[ \t]*\n)+)", _kratos_section),
}


def unpadded(kind: str, nodes: Ints) -> Iterator[tuple[str, Ints]]:
    """Each run of cells of one true kind, in a block that meshio has read."""
    if (kind, nodes.shape[1]) != ("hexahedron20", 20):
        yield kind, nodes
        return
    is_padded = [np.all(nodes[:, count:] == nodes[:, :1], axis=1) for count in (13, 15)]
    counts = np.select(is_padded, [13, 15], 20)
    for run in np.split(np.arange(len(nodes)), np.flatnonzero(np.diff(counts)) + 1):
        count = counts[run[0]]
        yield {13: "pyramid", 15: "wedge"}.get(count, kind), nodes[run, :count]
