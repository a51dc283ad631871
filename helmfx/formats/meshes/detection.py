"""Tell a mesh file's format by its content, and hand it to that format's reader."""

import re
from pathlib import Path

from helmfx.formats.meshes.abaqus import read_abaqus
from helmfx.formats.meshes.cad import read_geo, read_step
from helmfx.formats.meshes.comsol import read_comsol
from helmfx.formats.meshes.contents import Contents
from helmfx.formats.meshes.msh import read_msh
from helmfx.formats.meshes.xdmf import read_xdmf
from helmfx.formats.text import ContentError, decode, read_bytes, read_text

_SIGNATURES = {
    "Gmsh": r"^[ \t]*\$MeshFormat\b",
    "STEP": r"\A\s*ISO-10303-21[ \t]*;",
    "XDMF": r"<Xdmf\b",
    "COMSOL": r"^[ \t]*4[ \t]+Mesh\b",
    "Abaqus": r"(?i)^[ \t]*\*(heading|node|part|include)[ \t]*(,|$)",
}
_SUFFIXES = {
    **{".geo": "geo", ".msh": "Gmsh", ".step": "STEP", ".stp": "STEP", ".xdmf": "XDMF"},
    **{".xmf": "XDMF", ".mphtxt": "COMSOL", ".inp": "Abaqus"},
    **dict.fromkeys((".vtk", ".vtu", ".stl", ".med", ".unv", ".mphbin", ".iges", ".igs"), "other"),
}


def mesh_format(path: Path) -> str | None:
    """The format that the start of the file shows, or else its suffix. None if it is no mesh."""
    # A chosen length, to reach past the comments that may come before a signature.
    head = read_bytes(path, 1 << 16)
    if path.suffix.lower() != ".geo" and head.startswith((b"PK\3\4", b"\x89HDF", b"MATLAB")):
        return _SUFFIXES.get(path.suffix.lower())
    text = decode(head)
    for name, signature in _SIGNATURES.items():
        if re.search(signature, text, re.MULTILINE):
            return name
    return _SUFFIXES.get(path.suffix.lower())


def read_contents(path: Path, allow_geo: bool) -> Contents:
    match mesh_format(path):
        case "Gmsh":
            return read_msh(read_bytes(path))
        case "geo":
            return read_geo(path, allow_geo)
        case "STEP":
            return read_step(path)
        case "XDMF":
            return read_xdmf(path)
        case "COMSOL":
            return read_comsol(read_text(path))
        case "Abaqus":
            return read_abaqus(path)
    raise ContentError(
        "this is not a mesh that helmfx reads; give a Gmsh .msh or .geo, STEP, XDMF, COMSOL "
        ".mphtxt or Abaqus .inp file"
    )
