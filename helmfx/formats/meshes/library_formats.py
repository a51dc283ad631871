"""The mesh formats that a library reads for us, and what each library would miss in them."""

import glob
import re
from collections import Counter
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from helmfx.formats.failures import ContentError, DamageError
from helmfx.formats.meshes import nastran
from helmfx.formats.meshes.contents import Contents
from helmfx.formats.originals import companion, former_path
from helmfx.formats.text import check_file, read_bytes, read_text
from helmfx.model import notice, warn

type Check = Callable[[Contents], str | None]
"""Says what is wrong with what a library has read, if anything."""


_MEDIT_NODES = {"Triangles": 3, "Quadrilaterals": 4, "Tetrahedra": 4, "Prisms": 6, "Hexahedra": 8}
# The starts of Tecplot's names for cells, by dimension.
_TECPLOT_CELLS = {"LINE": 1, "TRI": 2, "QUAD": 2, "POLYG": 2, "TETRA": 3, "BRICK": 3, "POLYH": 3}


def _sound(_: Contents) -> None:
    return None


def _has_cells(declared: int, what: str, cure: str) -> Check:
    def check(contents: Contents) -> str | None:
        count = sum(len(b.nodes) for b in contents.blocks if b.element.shape.dimension > 1)
        return None if count == declared else f"only {count} of {what} could be read; {cure}"

    return check


def _as_it_is(path: Path, copy: Path) -> Check:
    copy.symlink_to(path.resolve())
    return _sound


def _as_text(path: Path, copy: Path) -> Check:
    copy.write_text(read_text(path), "utf-8")
    return _sound


def _text_or_binary(path: Path, copy: Path) -> Check:
    """A byte-order mark or DOS line ends show that it is text which the libraries would misread."""
    content = read_bytes(path)
    is_marked = content.startswith((b"\xef\xbb\xbf", b"\xff\xfe", b"\xfe\xff"))
    is_text = is_marked or (b"\0" not in content and b"\r\n" in content[:1000])
    return (_as_text if is_text else _as_it_is)(path, copy)


def _closed_by(pattern: str, line: str, path: Path, text: str) -> None:
    if not re.search(pattern, text, re.MULTILINE):
        warn(
            "mesh-file",
            f"{path}: it lacks its last line, {line}; if it was cut short, cells are missing",
        )


def _nastran(path: Path, copy: Path) -> Check:
    text = read_text(path).upper().expandtabs(8)
    _closed_by(r"^ENDDATA", "ENDDATA", path, text)
    text = re.split(r"(?m)^ENDDATA", re.split(r"(?m)^ *BEGIN +BULK.*\n", text, maxsplit=1)[-1])[0]
    text = re.sub(r"(?m)^\$.*\n|^ *\n|\$.*", "", text)
    text = re.sub(r"(?m)^CQUADR", "CQUAD4", re.sub(r"(?m)^CTRIAR", "CTRIA3", text))
    cards = Counter(re.findall(r"(?m)^[A-Z]\w*", text))
    if "INCLUDE" in cards:
        raise ContentError("its INCLUDE is not followed; put that file's text in its place")
    has_systems = any(name.startswith("CORD") for name in cards)
    text = nastran.with_plain_nodes(nastran.without_repeats(text), has_systems)
    cells = {name: count for name, count in cards.items() if re.match(nastran.CELL_CARDS, name)}
    for name in cells:
        if name.endswith(("X", "X3", "X4", "X6", "X8")):
            raise ContentError(f"its {name} elements are axisymmetric; use plane or solid ones")
    copy.write_text(f"BEGIN BULK\n{text}\nENDDATA\n", "utf-8")
    count = sum(cells.values())
    cure = "export it with small fields, or as an Abaqus .inp file"
    return _has_cells(count, f"its {count} elements ({', '.join(cells)})", cure)


def _su2(path: Path, copy: Path) -> Check:
    if (count := len(re.findall(r"(?m)^\s*NDIME *=", read_text(path)))) > 1:
        raise ContentError(f"it has {count} zones, and only one can be read; merge them")
    return _as_text(path, copy)


def _tecplot(path: Path, copy: Path) -> Check:
    """meshio reads the first zone. Others may be its boundaries, or its later time steps."""
    zones = re.split(r"(?m)^\s*ZONE\b", re.sub(r'"[^"\n]*"|#.*', "", read_text(path).upper()))[1:]

    def check(contents: Contents) -> str | None:
        others = [zone for zone in zones[1:] if not _is_time_step(zone, contents)]
        if any(_zone_dimension(zone) >= contents.dimension for zone in others):
            return f"it has {len(others) + 1} zones, and only one can be read; merge them"
        if others:
            warn(
                "mesh-file",
                f"{path}: its zones of lower dimension are left out, and name no boundaries",
            )
        return None

    _as_text(path, copy)
    return check


def _zone_dimension(zone: str) -> int:
    """That of a Tecplot zone's cells, or the number of axes of a zone that is a grid."""
    if kind := re.search(rf"\b(?:ET|ZONETYPE) *= *(?:FE)?({'|'.join(_TECPLOT_CELLS)})", zone):
        return _TECPLOT_CELLS[kind[1]]
    sizes = re.findall(r"\b[IJK] *= *(\d+)", zone)
    return sum(int(size) > 1 for size in sizes) if sizes else 3


def _is_time_step(zone: str, first: Contents) -> bool:
    """Whether a Tecplot zone shares the cells of the `first`, or repeats them and its points."""
    if re.search("CONNECTIVITYSHARE|FECONNECT", zone):
        return True
    rows = re.findall(r"(?m)^[ \t]*[-+.\d][-+.,\dE \t]*$", zone)
    numbers = np.array(" ".join(rows).replace(",", " ").split(), float)
    cells, (count, width) = first.blocks[0].nodes.ravel() + 1, first.points.shape
    values = numbers[: -len(cells)]
    by_points = values[: len(values) // count * count].reshape(count, -1)[:, :width]
    return np.array_equal(numbers[-len(cells) :], cells) and (
        bool(re.search(r"(?:VARSHARELIST|\bD) *= *\( *\[? *1\b", zone))
        or np.array_equal(by_points, first.points)
        or np.array_equal(values[: count * width], first.points.T.ravel())
    )


def _unv(path: Path, copy: Path) -> Check:
    text = read_text(path)
    _closed_by(r"^ *-1\s*\Z", "-1", path, text)
    copy.write_text(text, "utf-8")
    return _sound


def _medit(path: Path, copy: Path) -> Check:
    if copy.suffix == ".meshb":
        return _as_it_is(path, copy)
    text = re.sub(r"#.*", "", read_text(path))
    _closed_by(r"^\s*End\b", "End", path, text)
    # Both libraries want a keyword and its count on lines of their own.
    text = re.sub(r"(?m)^[ \t]*(?!MeshVersion)([A-Z]\w+)\s+(\d+)", r"\1\n\2", text)
    copy.write_text(re.sub(r"(MeshVersionFormatted)\s+\d", r"\1 2", text), "utf-8")
    for name, count, rows in re.findall(r"(?m)^([A-Za-z]+)\n(\d+)\s([\d\s-]*)", text):
        if name in _MEDIT_NODES and len(rows.split()) != int(count) * (_MEDIT_NODES[name] + 1):
            raise DamageError(f"its {name} are not {count} rows of {_MEDIT_NODES[name]} nodes")
    counts = re.findall(r"(?m)^(?:Triang|Quadril|Tetrah|Hexa|Prism|Pyram)\w+\n(\d+)", text)
    return _has_cells(sum(map(int, counts)), "the cells that it declares", "export it again")


def _fluent(path: Path, copy: Path) -> Check:
    if re.search(rb"\((?:20|30)?13 *\( *[1-9a-fA-F]", read_bytes(path)):
        raise ContentError(
            "it describes its cells by their faces, as Ansys Fluent does, which meshio does not "
            "read; export it as CGNS, or as a Nastran or Abaqus file"
        )
    return _text_or_binary(path, copy)


def _dolfin(path: Path, copy: Path) -> Check:
    """dolfin-convert writes the tags to files whose names go on from the mesh's."""
    text = read_text(path)
    if "<!ENTITY" in text or not re.search(r"<mesh\s", text):
        raise ContentError("it holds no plain <mesh>; give the file of the mesh itself")
    copy.write_text(re.sub(r"^\s*<\?xml[^>]*>", "", text), "utf-8")
    dimension = 3 if 'celltype="tetrahedron"' in text else 2
    for other in sorted(path.parent.glob(f"{glob.escape(former_path(path).stem)}_*.xml")):
        markers = read_text(other)
        if "<!ENTITY" in markers or re.search(r"<mesh\s", markers):
            continue
        if "<entity " in markers and f'dim="{dimension - 1}"' in markers:
            notice(
                f"{other} is left out, since only DOLFIN knows how it numbers the facets; to name "
                "boundaries, give the file that the mesh was converted from"
            )
        markers = re.sub(r'"np\.\w+\((-?\d+)\)"', r'"\1"', markers)  # from meshio with NumPy 2
        copy.with_name(f"markers-{other.name}").write_text(markers, "utf-8")
    return _sound


def _tetgen(path: Path, copy: Path) -> Check:
    for suffix in (".node", ".ele"):
        check_file(part := companion(path, former_path(path).stem + suffix))
        _as_text(part, copy.with_suffix(suffix))
    return _sound


def _old_msh(path: Path, copy: Path) -> Check:
    """Gmsh would run a file that starts in another way as a program."""
    content = read_bytes(path).lstrip()
    if not content.startswith((b"$NOD", b"$MeshFormat")):
        raise ContentError("it is of an old version of MSH; save it from Gmsh as version 4.1")
    copy.write_bytes(content)
    return _sound


@dataclass(frozen=True)
class Format:
    """`libraries` holds "gmsh", "h5py", "netCDF4", or meshio's name for the format.

    `stage` copies the user's file, under the format's own suffix: gmsh chooses its reader by that.
    """

    name: str
    suffixes: tuple[str, ...]
    libraries: tuple[str, ...]
    signature: str = ""
    stage: Callable[[Path, Path], Check] = _as_text

    def suffix_for(self, path: Path) -> str:
        if self.name == "UGRID":  # which says there how its numbers are stored
            return "".join(path.suffixes[-2:])
        return path.suffix.lower() if path.suffix.lower() in self.suffixes else self.suffixes[0]


VTK = Format("VTK", (".vtk",), ("vtk", "gmsh"), r"\A# vtk DataFile", _text_or_binary)
FORMATS = (
    Format(
        "Nastran",
        (".bdf", ".nas"),
        ("gmsh", "nastran"),
        r"^(?: *(?i:BEGIN +BULK)|GRID\*?[ ,\t]+\d+[ ,\t].*\n(?:[*$].*\n)*GRID)",
        _nastran,
    ),
    Format("Medit", (".mesh", ".meshb"), ("medit", "gmsh"), r"^\s*MeshVersionFormatted", _medit),
    Format("Exodus", (".exo", ".e", ".ex2", ".exii", ".g", ".gen"), ("netCDF4",), "", _as_it_is),
    Format("MED", (".med", ".rmed", ".mmed"), ("h5py", "gmsh"), "", _as_it_is),
    Format("UNV", (".unv",), ("gmsh",), r"^ +-1 *\n +(?:2411|2412|781) *$", _unv),
    Format("Ansys", (".msh",), ("ansys",), r"^\((?:20|30)?10 *\(", _fluent),
    Format("DOLFIN XML", (".xml",), ("dolfin-xml",), r"<dolfin\b", _dolfin),
    Format("Gmsh 1 or 3", (".msh",), ("gmsh",), r"\A\s*\$(?:NOD\b|MeshFormat\s+3)", _old_msh),
    Format("CGNS", (".cgns",), ("gmsh", "cgns"), "", _as_it_is),
    Format("Gambit", (".neu",), ("gmsh",), r"\*\* GAMBIT NEUTRAL FILE"),
    Format("Diffpack", (".diff",), ("gmsh",), r"Finite element mesh \(GridFE\)"),
    Format("Plot3D", (".p3d",), ("gmsh",)),
    Format("Netgen", (".vol",), ("netgen",), r"\Amesh3d\n"),
    Format("SU2", (".su2",), ("su2",), r"^NDIME *=", _su2),
    Format("TetGen", (".node", ".ele"), ("tetgen",), "", _tetgen),
    Format("UGRID", (".ugrid",), ("ugrid",), "", _as_it_is),
    Format("FLAC3D", (".f3grid",), ("flac3d",), "", _text_or_binary),
    Format("AVS-UCD", (".avs",), ("avsucd",)),
    Format("PERMAS", (".post", ".dato"), ("permas",)),
    Format("Kratos", (".mdpa",), ("mdpa",)),
    Format("MOAB", (".h5m",), ("h5m",), "", _as_it_is),
    Format("HMF", (".hmf",), ("hmf",), "", _as_it_is),
    Format(
        "Tecplot",
        (".tec",),
        ("tecplot",),
        r"(?i)\b(?:F|ZONETYPE) *= *FE(?:POINT|BLOCK|TRI|QUAD|TETRA|BRICK)",
        _tecplot,
    ),
    Format("STL", (".stl",), ("stl", "gmsh"), r"\A\s*solid\b.*\s+facet normal", _text_or_binary),
    Format("PLY", (".ply",), ("ply",), r"\Aply\n", _text_or_binary),
    Format("OBJ", (".obj",), ("obj",)),
    Format("OFF", (".off",), ("off",), r"\AOFF\n"),
    Format("VRML", (".wrl", ".vrml"), ("gmsh",), r"\A#VRML"),
    Format("WKT", (".wkt",), ("wkt",), r"\ATIN *\("),
)
