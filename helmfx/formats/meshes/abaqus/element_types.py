"""What the name of an Abaqus element says, and the rows of an *ELEMENT card."""

import re
from typing import NamedTuple

from helmfx.formats.failures import ContentError, DamageError
from helmfx.formats.meshes import elements
from helmfx.formats.meshes.abaqus.cards import Card

# A type's name gives its dimension, and the digits after it the number of nodes.
_SOLID = re.compile(r"(?:[A-Z]*C3D|COH3D|GK3D(?!4L|6L|12M)|Q3D|F3D(?=[68])|SC|CSS)(\d+)")
_SHELL = re.compile(r"(?:S?F?M3D|R3D|[DU]?S|STRI(?=[36]))([34689])")
_PLANE = re.compile(r"(?:[A-Z]*C2D|D?CPE|CPS|CPEG|COH2D|WARP2D|GKP[ES]|A(?:CIN|SI)3D)([34689])")
_LINE = re.compile(r"(?:T[23]D|R2D|RB[23]D|DCC?1D|AC1D|A(?:CIN|SI)2D)([23])")
_BEAM = re.compile(r"(?:B|PIPE|ELBOW)[23]([123])|FRAME[23]D")
_NO_CELL = re.compile(
    r"SPRING|DASHPOT|D?GAP|CONN[23]D|D?COUP[23]D|JOINT|ITS|ITT|MASS|ROTARYI|HEATCAP|DRAG[23]D"
    r"|P[CD]3D$|ASI1$|D$"
)
_INFINITE = re.compile(r"CIN(?:3D|PE|PS)")
_SOLIDS = {
    **dict.fromkeys((4, 10), elements.TETRAHEDRON),
    **dict.fromkeys((5, 13), elements.PYRAMID),
    **dict.fromkeys((6, 15), elements.PRISM),
    **dict.fromkeys((8, 20), elements.HEXAHEDRON),
}
_FULL_LINE = 8  # entries; CalculiX goes on after such a line without a comma


class Kind(NamedTuple):
    """Each row lists `listed` nodes, of which the `element` takes those at the `places`."""

    element: elements.Element
    listed: int
    places: tuple[int, ...]
    is_shell: bool = False


def is_infinite(name: str) -> bool:
    return name.startswith("ACIN") or bool(_INFINITE.match(name))


def kind_of(name: str) -> Kind | None:
    """None for springs, masses, couplings and the like, and for infinite solids."""
    if _NO_CELL.match(name) or _INFINITE.match(name):
        return None
    if (solid := _SOLID.match(name)) and (count := {27: 20}.get(n := int(solid[1]), n)) in _SOLIDS:
        return Kind(elements.element_with(_SOLIDS[count], count), count, tuple(range(count)))
    if surface := _PLANE.match(name) or _SHELL.match(name):
        count = int(surface[1])
        shape = elements.TRIANGLE if count in (3, 6) else elements.QUADRILATERAL
        element = elements.element_with(shape, count)
        return Kind(element, count, tuple(range(count)), surface.re is _SHELL)
    if line := _LINE.match(name) or _BEAM.match(name):
        count = 3 if line[1] == ("3" if line.re is _LINE else "2") else 2
        return Kind(elements.element_with(elements.LINE, 2), count, (0, count - 1))
    cause = " (it is axisymmetric)" * ("AX" in name)
    raise ContentError(
        f"element type {name} is not supported{cause}; use plane or solid elements, such as CPS3, "
        "CPE4, AC2D6 or C3D10"
    )


def element_rows(card: Card, name: str, listed: int) -> tuple[list[list[str]], bool]:
    """Each element's number and its first `listed` nodes; and whether some had more."""
    rows: list[list[str]] = []
    has_surplus, has_comma, width = False, False, 1 + listed
    is_variable = name.startswith(("C3D27", "C3D15V"))  # their nodes in faces are optional
    for line, entries in zip(card.lines, card.rows(), strict=True):
        if "," not in line.rstrip(","):
            entries = line.upper().rstrip(",").split()
        if rows and (len(rows[-1]) < width or (is_variable and has_comma)):
            if not has_comma and (len(rows[-1]) < _FULL_LINE or len(rows[-1] + entries) > width):
                break
            rows[-1] += entries
        else:
            rows.append(entries)
        has_comma = line.endswith(",")
        has_surplus |= len(rows[-1]) > width
    if len(rows[-1]) < width:
        number = "".join(rows[-1][:1])
        raise DamageError(f"element {number}, a {name}, does not have {listed} nodes")
    return [row[:width] for row in rows], has_surplus and not is_variable
