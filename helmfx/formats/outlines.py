"""Fitted outlines as a table, and as a Gmsh geometry."""

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

from helmfx.formats.versions import FORMAT_VERSION

type Components = Sequence[Mapping[str, Any]]


def write_outlines(components: Components, folder: Path) -> None:
    """Write outlines.csv and outlines.geo, if the components have outlines."""
    if any("outline" in part for part in components):
        (folder / "outlines.csv").write_text(_table(components))
        (folder / "outlines.geo").write_text(_geometry(components))


def _table(components: Components) -> str:
    # The version is a column, since spreadsheets and most readers stumble over comments.
    rows = [
        f"{number},{x!r},{y!r},{part['index']!r},{FORMAT_VERSION}\n"
        for number, part in enumerate(components, start=1)
        for x, y in part["outline"]
    ]
    return "".join(["scatterer,x,y,index,format_version\n", *rows])


def _geometry(components: Components) -> str:
    """Tags count on from those in use, so that the file can be included in another."""
    lines = [f"// Outlines fitted by helmfx. format_version = {FORMAT_VERSION}"]
    for number, part in enumerate(components, start=1):
        points, size = part["outline"], part["volume"] ** 0.5 / 10
        lines += [
            "",
            f"// Scatterer {number}, of index {part['index']:.6g}",
            f"size = {size:.3g};",
            "p = newp;",
            *(f"Point(p + {n}) = {{{x!r}, {y!r}, 0, size}};" for n, (x, y) in enumerate(points)),
            f"c = newc; Spline(c) = {{p : p + {len(points) - 1}, p}};",
            f"loop_{number} = newcl; Curve Loop(loop_{number}) = {{c}};",
            f"s = news; Plane Surface(s) = {{loop_{number}}};",
            f'Physical Surface("scatterer_{number}") = {{s}};',
        ]
    return "\n".join(lines) + "\n"
