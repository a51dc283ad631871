"""The mesh formats that a library reads for us, and what each library would miss in them."""

import glob
import re
from collections import Counter
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path

from helmfx.formats.failures import ContentError, DamageError
from helmfx.formats.meshes.contents import Contents
from helmfx.formats.text import check_file, read_bytes, read_text
from helmfx.model import notice, warn

type Check = Callable[[Contents], str | None]
"""Says what is wrong with what a library has read, if anything."""


_MEDIT_NODES = {"Triangles": 3, "Quadrilaterals": 4, "Tetrahedra": 4, "Prisms": 6, "Hexahedra": 8}
_NASTRAN_REAL = re.compile(r"([+-]?(?:\d+\.?\d*|\.\d+))(?:(?:[ED]|(?=[+-]))([+-]?\d+))?")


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
        warn(f"{path}: it lacks its last line, {line}; if it was cut short, cells are missing")


def _nastran(path: Path, copy: Path) -> Check:
    text = read_text(path).upper().expandtabs(8)
    _closed_by(r"^ENDDATA", "ENDDATA", path, text)
    text = re.split(r"(?m)^ENDDATA", re.split(r"(?m)^ *BEGIN +BULK.*\n", text, maxsplit=1)[-1])[0]
    text = re.sub(r"(?m)^\$.*\n|^ *\n|\$.*", "", text)
    text = re.sub(r"(?m)^CQUADR", "CQUAD4", re.sub(r"(?m)^CTRIAR", "CTRIA3", text))
    cards = Counter(re.findall(r"(?m)^[A-Z]\w*", text))
    if "INCLUDE" in cards:
        raise ContentError("its INCLUDE is not followed; put that file's text in its place")
    if re.search(r"(?m)(?:^|,) *(?:=|\*\()", text):
        raise ContentError("it repeats fields with = or *(...); export it with the cards in full")
    text = _with_plain_nodes(text, has_systems=any(name.startswith("CORD") for name in cards))
    is_cell = re.compile(r"CTRIA|CQUAD|CTETRA|CHEXA|CPENTA|CPYRA|CSHEAR|CTRAX|CPLST").match
    cells = {name: count for name, count in cards.items() if is_cell(name)}
    for name in cells:
        if name.endswith(("X", "X3", "X4", "X6", "X8")):
            raise ContentError(f"its {name} elements are axisymmetric; use plane or solid ones")
    copy.write_text(f"BEGIN BULK\n{text}\nENDDATA\n", "utf-8")
    count = sum(cells.values())
    cure = "export it with small fields, or as an Abaqus .inp file"
    return _has_cells(count, f"its {count} elements ({', '.join(cells)})", cure)


def _with_plain_nodes(bulk: str, has_systems: bool) -> str:
    """Write Nastran's GRID cards again, since Gmsh takes `+2.` and any misprint for zero."""
    places: dict[int, list[float]] = {}

    def rewritten(card: re.Match[str]) -> str:
        number, system, *coordinates = (_nastran_fields(card[0]) + [""] * 5)[:5]
        if has_systems and system.strip("+0"):
            raise ContentError(
                "it gives nodes in a local coordinate system (CP); export them in the basic one"
            )
        if card[1] == "GRDSET":
            return card[0]
        place = []
        for word in coordinates:
            if not (parts := _NASTRAN_REAL.fullmatch(word or "0")):
                raise DamageError(f"GRID {number} has {word!r} where a coordinate belongs")
            place.append(float(f"{parts[1]}E{parts[2] or 0}"))
        if places.setdefault(int(number), place) != place:
            raise DamageError(f"GRID {number} is defined twice, in different places")
        return f"GRID,{int(number)},,{','.join(map(repr, place))}"

    return re.sub(r"(?m)^(GRID|GRDSET)\b(?:\*.*\n(?![A-Z]))?.*", rewritten, bulk)


def _nastran_fields(card: str) -> list[str]:
    """The fields after a card's name. A line has eight, or four wide ones if a * ends the name."""
    count, width = (4, 16) if re.match(r"\w+\*", card) else (8, 8)
    fields: list[str] = []
    for place, line in enumerate(card.split("\n")):
        fixed = [line[start : start + width] for start in range(8, 72, width)]
        # This drops the mark by which the previous line points to this one.
        fields = (fields + [""] * count)[: place * count]
        fields += line.split(",")[1:] if "," in line else fixed
    return [field.strip() for field in fields]


def _one_zone(pattern: str) -> Callable[[Path, Path], Check]:
    """For a format in which `pattern` starts each part of a mesh. meshio keeps only one part."""

    def stage(path: Path, copy: Path) -> Check:
        if (count := len(re.findall(pattern, read_text(path)))) > 1:
            raise ContentError(f"it has {count} zones, and only one can be read; merge them")
        return _as_text(path, copy)

    return stage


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
    for other in sorted(path.parent.glob(f"{glob.escape(path.stem)}_*.xml")):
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
        check_file(path.with_suffix(suffix))
        _as_text(path.with_suffix(suffix), copy.with_suffix(suffix))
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
    Format("SU2", (".su2",), ("su2",), r"^NDIME *=", _one_zone(r"(?m)^\s*NDIME *=")),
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
        # A zone that shares another's cells is a later time step.
        _one_zone(r"(?ims)^ *ZONE\b(?!(?:(?!^ *[-+.\d]).)*(?:CONNECTIVITYSHARE|FECONNECT))"),
    ),
    Format("STL", (".stl",), ("stl", "gmsh"), r"\A\s*solid\b.*\s+facet normal", _text_or_binary),
    Format("PLY", (".ply",), ("ply",), r"\Aply\n", _text_or_binary),
    Format("OBJ", (".obj",), ("obj",)),
    Format("OFF", (".off",), ("off",), r"\AOFF\n"),
    Format("VRML", (".wrl", ".vrml"), ("gmsh",), r"\A#VRML"),
    Format("WKT", (".wkt",), ("wkt",), r"\ATIN *\("),
)
