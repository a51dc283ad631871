"""Tell a mesh file's format by its content, and hand it to that format's reader."""

import gzip
import re
import tempfile
import zlib
from collections.abc import Callable
from contextlib import suppress
from functools import partial
from pathlib import Path
from typing import NamedTuple, NoReturn

from helmfx.formats.failures import ContentError
from helmfx.formats.meshes.abaqus.reader import read_abaqus
from helmfx.formats.meshes.cad import read_geo, read_shape, read_step
from helmfx.formats.meshes.comsol import read_comsol
from helmfx.formats.meshes.contents import Contents
from helmfx.formats.meshes.libraries import read_by_library
from helmfx.formats.meshes.library_formats import FORMATS, VTK
from helmfx.formats.meshes.msh import read_msh
from helmfx.formats.meshes.vtk import read_vtk, read_vtu
from helmfx.formats.meshes.xdmf import read_xdmf
from helmfx.formats.originals import former_path
from helmfx.formats.text import check_size, decode, read_bytes, read_text, size_limit

_HEAD = 1 << 16  # a chosen length, to reach past the comments that may come before a signature
_GZIP = b"\x1f\x8b"
_OF_DATA = (b"PK\3\4", b"\x89HDF", b"MATLAB", b"\x93NUMPY")  # text in these is no signature


class _Reader(NamedTuple):
    suffixes: tuple[str, ...]
    signature: str
    read: Callable[[Path], Contents]


def _unread(name: str, cure: str, *suffixes: str, signature: str = "") -> _Reader:
    def read(_: Path) -> NoReturn:
        raise ContentError(f"it is {name}, which helmfx does not read; {cure}")

    return _Reader(suffixes, signature, read)


_EXPORT = "export the mesh as a Nastran, Abaqus, VTU or Gmsh file"
_AS_STEP = "export the part as a STEP file"
_MSH = _Reader((".msh",), r"^[ \t]*\$MeshFormat\b(?!\s+3)", lambda path: read_msh(read_bytes(path)))
# The first whose signature fits is taken; or else the first with the file's suffix.
_READERS = (
    _MSH,
    _Reader((".step", ".stp"), r"\A\s*ISO-10303-21[ \t]*;", read_step),
    _Reader((".iges", ".igs"), r"\A.{72}S[ 0]{6}1$", partial(read_shape, kind="IGES")),
    _Reader((".brep",), r"^CASCADE Topology V", partial(read_shape, kind="BREP")),
    _Reader((".xdmf", ".xmf"), r"<Xdmf\b", read_xdmf),
    _Reader((".mphtxt",), r"^[ \t]*4[ \t]+Mesh\b", lambda path: read_comsol(read_text(path))),
    _unread("an LS-DYNA deck", _EXPORT, ".dyn", signature=r"(?i)^\*KEYWORD\b"),
    _Reader((".inp",), r"(?i)^[ \t]*\*(heading|node|part|include)[ \t]*(,|$)", read_abaqus),
    _Reader((".vtu", ".pvtu", ".vtp", ".vts"), r"<VTKFile\b", read_vtu),
    _Reader(VTK.suffixes, VTK.signature, read_vtk),
    *(_Reader(f.suffixes, f.signature, partial(read_by_library, format=f)) for f in FORMATS),
    _unread("an Ansys archive", _EXPORT, ".cdb", signature=r"(?i)^NBLOCK,"),
    _unread("an MFEM mesh", "save it as VTK", signature=r"\AMFEM \w* ?mesh v"),
    _unread("a CalculiX result", "give the .inp file", ".frd"),
    _unread("in a binary format of COMSOL", "export the mesh as .mphtxt", ".mphbin", ".mph"),
    _unread("an Abaqus database", "write an input file", ".odb", ".cae"),
    _unread("a CAD program's own file", _AS_STEP, ".sat", ".x_t", ".x_b", ".sldprt", ".fcstd"),
    _unread("a drawing", _AS_STEP, ".dxf", ".dwg"),
    _unread("a collection of VTK files", "give one .vtu file", ".pvd", ".vtm", ".vtkhdf"),
)


def _head(path: Path) -> bytes:
    head = read_bytes(path, _HEAD)
    if head.startswith(_GZIP):
        with suppress(zlib.error):
            return zlib.decompressobj(wbits=31).decompress(head, _HEAD)
    return head


def _plain_name(path: Path) -> str:
    """The file's name before it was compressed or moved aside."""
    return re.sub(r"(?i)\.gz$", "", former_path(path).name) or "mesh"


def reader_of(
    path: Path, allow_geo: bool = False, *, by_suffix: bool = True
) -> Callable[[Path], Contents] | None:
    """None if the file is no mesh."""
    head, suffix = _head(path), Path(_plain_name(path)).suffix.lower() * by_suffix
    text = "" if head.startswith(_OF_DATA) else decode(head)
    for reader in _READERS:
        if reader.signature and re.search(reader.signature, text, re.MULTILINE):
            return reader.read
    if suffix == ".geo":
        return partial(read_geo, allow_geo=allow_geo)
    if head.startswith((b"CDF", b"\x89HDF")):  # these keep the names of their arrays in the open
        known = {b"num_el_blk": ".exo", b"ENS_MAA": ".med"}
        suffix = next((each for name, each in known.items() if name in head), suffix)
    return next((reader.read for reader in _READERS if suffix in reader.suffixes), None)


def read_contents(path: Path, allow_geo: bool) -> Contents:
    if (read := reader_of(path, allow_geo)) is None:
        raise ContentError(
            "this is not a mesh that helmfx reads; give a file of Gmsh, Abaqus, Nastran or COMSOL, "
            "or in a format such as STEP, XDMF, VTU, MED or Exodus"
        )
    if read_bytes(path, len(_GZIP)) != _GZIP:
        return read(path)
    with tempfile.TemporaryDirectory() as folder, gzip.open(path) as packed:
        plain = Path(folder, _plain_name(path))
        with plain.open("wb") as file:
            while file.tell() <= size_limit() and (chunk := packed.read(1 << 24)):
                file.write(chunk)
        check_size(path, plain.stat().st_size, "its unpacked content")
        return read(plain)
