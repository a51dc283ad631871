"""Fitted borders: outlines as a table and as a Gmsh geometry, and surfaces as STL."""

import math
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from helmfx.formats.versions import FORMAT_VERSION

type Components = Sequence[Mapping[str, Any]]

_MOST_CORNERS = 32  # a smooth outline has four times as many points


def write_outlines(components: Components, folder: Path) -> None:
    """Write outlines.csv and outlines.geo, or surfaces.stl, if the components have borders."""
    if any("surface" in part for part in components):
        (folder / "surfaces.stl").write_text(_solids(components))
    if any("outline" in part for part in components):
        (folder / "outlines.csv").write_text(_table(components))
        (folder / "outlines.geo").write_text(_geometry(components))


def _table(components: Components) -> str:
    # The version is a column, since spreadsheets and most readers stumble over comments.
    indices = [part.get("index", math.nan) for part in components]  # an obstacle has none
    has_holes = any(part.get("holes") for part in components)
    rows = [
        f"{number},{x!r},{y!r},{indices[number - 1]!r},{FORMAT_VERSION}{f',{hole}' * has_holes}\n"
        for number, part in enumerate(components, start=1)
        for hole, loop in enumerate([part["outline"], *part.get("holes", ())])
        for x, y in loop
    ]
    return "".join([f"scatterer,x,y,index,format_version{',hole' * has_holes}\n", *rows])


def _geometry(components: Components) -> str:
    """Tags count on from those in use, so that the file can be included in another."""
    lines = [f"// Outlines fitted by helmfx. format_version = {FORMAT_VERSION}"]
    for number, part in enumerate(components, start=1):
        holes = {
            f"hole_{number}_{n}": each for n, each in enumerate(part.get("holes", ()), start=1)
        }
        loops = {f"loop_{number}": part["outline"], **holes}
        material = part["obstacle"] if "obstacle" in part else f"of index {part['index']:.6g}"
        lines += ["", f"// Scatterer {number}, {material}"]
        lines.append(f"size = {part['volume'] ** 0.5 / 10:.3g};")
        for name, points in loops.items():
            lines += [
                "p = newp;",
                *(
                    f"Point(p + {n}) = {{{x!r}, {y!r}, 0, size}};"
                    for n, (x, y) in enumerate(points)
                ),
                *_loop(name, len(points)),
            ]
        lines += [
            f"s = news; Plane Surface(s) = {{{', '.join(loops)}}};",
            f'Physical Surface("scatterer_{number}") = {{s}};',
        ]
    return "\n".join(lines) + "\n"


def _loop(name: str, count: int) -> list[str]:
    """A curve through so many points from the tag p on. A few are the corners of a polygon."""
    if count > _MOST_CORNERS:
        spline = f"c = newc; Spline(c) = {{p : p + {count - 1}, p}};"
        return [spline, f"{name} = newcl; Curve Loop({name}) = {{c}};"]
    sides = [f"Line(c + {n}) = {{p + {n}, p + {(n + 1) % count}}};" for n in range(count)]
    return ["c = newc;", *sides, f"{name} = newcl; Curve Loop({name}) = {{c : c + {count - 1}}};"]


def _solids(components: Components) -> str:
    """A solid for each scatterer, whose normals point out of it."""
    lines = []
    for number, part in enumerate(components, start=1):
        lines.append(f"solid scatterer_{number}")
        for corners in np.array(part["surface"])[part["triangles"]]:
            normal = np.cross(*(corners[1:] - corners[0]))
            lines.append("facet normal {:e} {:e} {:e}".format(*normal / np.linalg.norm(normal)))
            vertices = ("vertex {:.9e} {:.9e} {:.9e}".format(*corner) for corner in corners)
            lines += ["outer loop", *vertices, "endloop", "endfacet"]
        lines.append(f"endsolid scatterer_{number}")
    return "\n".join(lines) + "\n"
